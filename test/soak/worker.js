// Says which jobs it has done before they are acknowledged. Of the plain ones, one in a thousand always fails.
// Of the application's, some fail, hang, block the process or end it on their first attempt.
// Of the webhooks, some are put off, and a few pause their queue.
import { createClient, Pool, RetryLater } from '../../dist/index.js';

const { urls, queue, applicationQueue, webhookQueue, heartbeatMs, leaseMs } = JSON.parse(process.argv[2]);
const client = createClient(urls, { queue, heartbeatMs });
const options = { concurrency: 8, leaseMs: 1000, backoffMs: 5, onError() {} };
const say = (line) => new Promise((resolve) => process.stdout.write(`${line}\n`, resolve));

const handle = ({ serial }) => {
  if (serial % 1000 === 999) throw new Error('this one never works');
  return say(serial);
};
client.consume(handle, { ...options, leaseMs });
// Workers of one slot, whose reserves a server gathers.
for (let left = 4; left > 0; left--)
  createClient(urls, { queue, heartbeatMs }).consume(handle, { ...options, leaseMs, concurrency: 1 });

client.queue(applicationQueue).consume(
  async ({ serial }, { attempt }) => {
    await say(`${serial} ${process.hrtime.bigint() / 1000n}`);
    if (attempt > 1) return;
    if (serial % 50 === 7) throw new Error('not this time');
    if (serial % 500 === 8) await new Promise(() => {});
    if (serial % 5000 === 209) process.exit(1);
    if (serial % 5000 === 2710) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1.5 * options.leaseMs);
  },
  { ...options, timeoutMs: 300 },
);

const POOL_SIZE = 3;
const pool = new Pool(POOL_SIZE);
let [running, calls] = [0, 0];
for (const each of [client, createClient(urls, { heartbeatMs })]) {
  each.queue(webhookQueue).consume(
    async (event, { id, meta }) => {
      if (++calls % 20 === 0) throw new RetryLater(30, { pause: calls % 200 === 0 });
      await say(JSON.stringify([event, id, meta.event, ++running > POOL_SIZE]));
      running--;
    },
    { pool, leaseMs: options.leaseMs, maxAttempts: 1000, onError() {} },
  );
}
