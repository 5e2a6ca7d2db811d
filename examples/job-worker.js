// A worker whose jobs are retried when they throw, and survive its death. Ctrl-C finishes the running ones.
// Start a server, run `node examples/job-worker.js`, and then:
//   zenqueue push -q emails --json '{"to": "ada@example.com"}'
import { createClient } from 'zenqueue';

const emails = createClient(process.env.ZENQUEUE_URL, { queue: 'emails' });

const consumer = emails.consume(
  async ({ to }, { attempt }) => {
    if (typeof to !== 'string') throw new Error('the job has no address');
    console.log(`sent to ${to} on attempt ${attempt}`);
  },
  { concurrency: 8, onError: (error) => console.error(error.message) },
);

process.on('SIGINT', async () => {
  await consumer.stop({ timeoutMs: 10_000 });
  await emails.close();
});
