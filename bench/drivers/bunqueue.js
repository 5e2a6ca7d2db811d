// This client runs only under Bun, so the whole runner does.
import { Queue, Worker } from 'bunqueue/client';

/** On disk it is quicker if it `keepsFinished` jobs, as it does by default. Their ids then stay in use. */
export function connect(url, { durable, keepsFinished, groups }) {
  const [host, port] = url.split(':');
  const connection = { host, port: Number(port) };
  // It batches the adds of concurrent callers by default.
  const queue = new Queue('q', { connection, defaultJobOptions: { removeOnComplete: !keepsFinished, durable } });
  let round = 0;
  let worker;
  return {
    push: (data, { key, priority, group }) =>
      queue.add('job', data, { jobId: `${key}-${round}`, priority, group: group && { id: group } }),
    pushMany: (messages) => queue.addBulk(messages.map((data) => ({ name: 'job', data }))),
    work(handler, _finished, concurrency, count) {
      // Its manual advises batches and long polls. Half the slots to a batch was the quickest.
      const options = { connection, concurrency, batchSize: concurrency / 2, pollTimeout: 5000 };
      worker = new Worker('q', async ({ data }) => handler(data), { ...options, group: groups && { concurrency: 1 } });
      let left = count;
      return new Promise((resolve, reject) => {
        worker.on('completed', () => --left === 0 && resolve()).on('error', reject);
      });
    },
    async size() {
      // Closing a worker takes a while, which is no part of a job's cost.
      await worker?.close();
      round++;
      const { waiting, prioritized, active } = await queue.getJobCountsAsync();
      return waiting + prioritized + active;
    },
  };
}
