// The shapes of load. Each moves `count` messages, checks them, and notes how long each call took.
import { setTimeout as sleep, setImmediate as turn } from 'node:timers/promises';
import { indexOf, jitterOf, keyOf, messagesOf, Tally } from './messages.js';
import { expectCount } from './steps.js';

export async function timed(latencies, call) {
  const startedAt = performance.now();
  const result = await call();
  latencies.push(performance.now() - startedAt);
  return result;
}

async function pushInBatches(client, messages, batch, latencies) {
  for (let from = 0; from < messages.length; from += batch)
    await timed(latencies, () => client.pushMany(messages.slice(from, from + batch)));
}

export function byCallers(clients, callers, count, step) {
  let next = 0;
  const loop = async (_, caller) => {
    while (next < count) await step(clients[caller % clients.length], next++);
  };
  return Promise.all(Array.from({ length: callers }, loop));
}

/** Runs a worker until every message has been through `step` and is acknowledged. */
export function workOnAll(client, tally, concurrency, count, step) {
  let finish;
  const finished = new Promise((resolve) => (finish = resolve));
  const done = (message) => {
    tally.add(message);
    if (tally.isComplete) finish();
  };
  return client.work(step === undefined ? done : (message) => step(message, done), finished, concurrency, count);
}

const priorityOf = (message) => 1 + (message.id % 3);
const everydayOptionsOf = (message) => ({ key: keyOf(message), priority: priorityOf(message) });

let rounds = 0;

/** The options of a round's jobs. Where some contenders keep their keys, all have new ones in each round. */
export function jobOptionsFor({ keeps }) {
  if (keeps === undefined) return everydayOptionsOf;
  const round = rounds++;
  const keyIn = (message) => `${round}-${keyOf(message)}`;
  if (!keeps) return (message) => ({ key: keyIn(message), priority: priorityOf(message) });
  return (message) => ({
    key: keyIn(message),
    priority: priorityOf(message),
    keepMs: 3_600_000,
    meta: { requestId: `request-${message.id}` },
  });
}

const MIXED_QUEUES = 8;
/** The options of a push, by what differs from one push to the next. */
const MIXED_OPTIONS = {
  key: (message) => ({ key: keyOf(message) }),
  priority: (message) => ({ priority: priorityOf(message) }),
  delay: (message) => ({ delayMs: jitterOf(message) }),
};

/** A handler that awaits, while callers push each job singly. */
async function pushWhileWorking([client], messages, tally, latencies, { callers, concurrency }, optionsOf, check) {
  const handle = async (message, done) => {
    await turn();
    check?.(message);
    done(message);
  };
  await Promise.all([
    workOnAll(client, tally, concurrency, messages.length, handle),
    byCallers([client], callers, messages.length, (_, index) =>
      timed(latencies, () => client.push(messages[index], optionsOf(messages[index]))),
    ),
  ]);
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
  /** The same for a server that can only count what it gets. */
  async counted(clients, messages, tally, latencies, { callers }) {
    await byCallers(clients, callers, messages.length, (client, index) =>
      timed(latencies, () => client.push(messages[index])),
    );
    return async () => {
      for (const message of messages.slice(0, await clients[0].purge())) tally.add(message);
    };
  },
  async jobs([client], messages, tally, latencies, { concurrency }) {
    await pushInBatches(client, messages, 1000, latencies);
    await workOnAll(client, tally, concurrency, messages.length);
  },
  everyday: (clients, messages, tally, latencies, plan) =>
    pushWhileWorking(clients, messages, tally, latencies, plan, jobOptionsFor(plan)),
  /** Keyed jobs in this many `groups`, or in none. Each group's order is checked. */
  async grouped(clients, messages, tally, latencies, plan) {
    const groupOf = (message) => plan.groups && `customer-${message.id % plan.groups}`;
    const lastIds = new Map();
    let overtaken = 0;
    const check = (message) => {
      if (plan.groups && lastIds.get(groupOf(message)) > message.id) overtaken++;
      lastIds.set(groupOf(message), message.id);
    };
    const optionsOf = (message) => ({ key: keyOf(message), group: groupOf(message) });
    await pushWhileWorking(clients, messages, tally, latencies, plan, optionsOf, check);
    expectCount('out of order', overtaken, 0);
  },
  /** One job a millisecond, whether or not the last has been answered. The latency is from push to handler. */
  async paced([client], messages, tally, latencies, { concurrency }) {
    const pushedAt = new Float64Array(messages.length);
    const working = workOnAll(client, tally, concurrency, messages.length, (message, done) => {
      latencies.push(performance.now() - pushedAt[indexOf(message)]);
      done(message);
    });
    // The worker's start is no part of a job's latency.
    await sleep(200);
    const pushes = [];
    const startedAt = performance.now();
    for (const [index, message] of messages.entries()) {
      while (performance.now() < startedAt + index) await sleep(1);
      pushedAt[index] = performance.now();
      pushes.push(client.push(message, everydayOptionsOf(message)));
    }
    await Promise.all([working, ...pushes]);
  },
  /** Single pushes in which one thing `differs`. No call is timed, since that cost would hide some of the difference. */
  async mixed([client], messages, tally, _latencies, { callers, differs }) {
    const queues = Array.from({ length: differs === 'queue' ? MIXED_QUEUES : 0 }, (_, i) => client.queue(`queue-${i}`));
    if (queues.length === 0) queues.push(client);
    const optionsOf = MIXED_OPTIONS[differs];
    await byCallers([client], callers, messages.length, (_, index) =>
      queues[index % queues.length].push(messages[index], optionsOf?.(messages[index])),
    );
    return async () => {
      for (const queue of queues)
        for (const message of await queue.pullMany(messages.length / queues.length)) tally.add(message);
    };
  },
};

export function percentilesOf(latencies) {
  const sorted = Float64Array.from(latencies).sort();
  const at = (fraction) => sorted[Math.ceil(fraction * sorted.length) - 1];
  return { p50: at(0.5), p99: at(0.99) };
}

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
  const { p50, p99 } = percentilesOf(latencies);
  return { value: plan.pattern === 'paced' ? p50 : plan.count / seconds, p50, p99 };
}
