// The shapes of load. Each moves `count` messages, checks them, and notes how long each call took.
import { messagesOf, Tally } from './messages.js';

async function timed(latencies, call) {
  const startedAt = performance.now();
  const result = await call();
  latencies.push(performance.now() - startedAt);
  return result;
}

async function pushInBatches(client, messages, batch, latencies) {
  for (let from = 0; from < messages.length; from += batch)
    await timed(latencies, () => client.pushMany(messages.slice(from, from + batch)));
}

function byCallers(clients, callers, count, step) {
  let next = 0;
  const loop = async (_, caller) => {
    while (next < count) await step(clients[caller % clients.length], next++);
  };
  return Promise.all(Array.from({ length: callers }, loop));
}

export const PATTERNS = {
  async batches([client], messages, tally, latencies, { batch }) {
    await pushInBatches(client, messages, batch, latencies);
    for (let left = messages.length; left > 0; left -= batch) {
      for (const message of await timed(latencies, () => client.pullMany(Math.min(batch, left)))) tally.add(message);
    }
  },
  async callers(clients, messages, tally, latencies, { callers }) {
    await byCallers(clients, callers, messages.length, (client, index) =>
      timed(latencies, () => client.push(messages[index])),
    );
    await byCallers(clients, callers, messages.length, async (client) =>
      tally.add(await timed(latencies, client.pull)),
    );
  },
  /** Only the pushes are timed; the messages are pulled afterwards, to be checked. */
  async pushes(clients, messages, tally, latencies, { callers }) {
    await byCallers(clients, callers, messages.length, (client, index) =>
      timed(latencies, () => client.push(messages[index])),
    );
    return async () => {
      while (!tally.isComplete)
        for (const message of await clients[0].pullMany(Math.min(1000, messages.length - tally.count)))
          tally.add(message);
    };
  },
  async jobs([client], messages, tally, latencies, { concurrency }) {
    await pushInBatches(client, messages, 1000, latencies);
    let finish;
    const finished = new Promise((resolve) => (finish = resolve));
    const handler = (message) => {
      tally.add(message);
      if (tally.isComplete) finish();
    };
    await client.work(handler, finished, concurrency, messages.length);
  },
};

/** One round of a pattern against connected clients. */
export async function runPattern(clients, plan) {
  const messages = messagesOf(plan.message, plan.count);
  const tally = new Tally(plan.count);
  const latencies = [];
  const startedAt = performance.now();
  const afterwards = await PATTERNS[plan.pattern](clients, messages, tally, latencies, plan);
  const seconds = (performance.now() - startedAt) / 1000;
  await afterwards?.();
  tally.check();
  const left = await clients[0].size();
  if (left !== 0) throw new Error(`${left} messages were left in the queue`);
  const sorted = Float64Array.from(latencies).sort();
  const at = (fraction) => sorted[Math.ceil(fraction * sorted.length) - 1];
  return { value: plan.count / seconds, p50: at(0.5), p99: at(0.99) };
}
