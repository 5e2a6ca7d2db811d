// The model test asks a store one thing at a time. Here calls wait, through real clients, and the model says who must be served.
import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { seeds } from '../support/arbitraries.js';
import { connect, outcome, serve, statsOf, tempDirectory } from '../support/fixtures.js';
import { Model } from '../support/model.js';
import { until } from '../support/processes.js';
import { range, seeded } from '../support/random.js';
import { startRedis } from '../support/redis.js';
import { lacks } from '../support/tools.js';

const QUEUE = 'default';
const HOUR_MS = 3_600_000;

async function checkProgress(seed, urls) {
  const random = seeded(seed);
  const model = new Model();
  const clients = urls.map((url) => connect(url));
  const [admin] = clients;
  const waiters = new Set();
  const leases = [];
  const delivered = [];
  let serial = 0;
  let context;

  const wait = (kind, call) => {
    const waiter = { kind };
    waiters.add(waiter);
    void outcome(call(random.pick(clients))).then((result) => {
      waiters.delete(waiter);
      if (result instanceof Error) return;
      if (kind === 'reserve') leases.push(...result);
      const values = kind === 'reserve' ? result.map(({ value }) => value) : [result].flat();
      delivered.push(...values);
      // The answer can come before that of the push.
      unrecorded.push(...values.map((value) => ({ value, kind })));
    });
  };
  const unrecorded = [];
  /** Whether nothing is on its way, and no message is ready that a waiter may have. */
  const isAtRest = async () => {
    for (const { value, kind } of unrecorded.splice(0)) model.noteDelivered(QUEUE, value, kind === 'reserve');
    const [{ waiting }, [next]] = await Promise.all([statsOf(admin), admin.peek(1)]);
    // Other servers report their waiters only once a second.
    if (unrecorded.length > 0 || (urls.length === 1 && waiting !== waiters.size)) return false;
    return ![...waiters].some(
      ({ kind }) => next !== undefined && model.mayDeliver(QUEUE, next.value, kind === 'reserve'),
    );
  };
  const settle = (isSo = isAtRest) =>
    until(isSo, { timeoutMs: 10_000, everyMs: 1 }).catch(() => expect.fail(`no progress: ${context}`));

  const steps = {
    async push() {
      const values = range(1 + random.below(4)).map(() => serial++);
      const group = random.pick([undefined, undefined, 'g']);
      const push = async () => (await outcome(random.pick(clients).pushMany(values, { group }))) === undefined;
      const { ready, leased } = await statsOf(admin);
      const { paused, maxLength = Infinity } = model.configure(QUEUE);
      // What pulls have gathered must make way for a push that would fit without it.
      const mustFit = !paused && ready === 0 && leased + values.length <= maxLength && model.rateLeft(QUEUE) > 0;
      if (mustFit) await settle(push);
      else if (!(await push())) return;
      model.add(QUEUE, values, group);
    },
    pull: () => wait('pull', (client) => client.pull()),
    pullMany: () => wait('pull', (client) => client.pullMany(2 + random.below(12))),
    reserve: () => wait('reserve', (client) => client.reserve(1 + random.below(3), { leaseMs: HOUR_MS })),
    async ack() {
      const lease = leases.shift();
      if (lease === undefined) return;
      expect(await lease.ack()).toBe(true);
      model.ack([model.withValue(lease.value)]);
    },
    async configure() {
      const [name, value] = random.pick([
        ['paused', random.chance(0.3)],
        ['concurrency', random.pick([null, 1, 2])],
        ['maxLength', random.pick([null, 4, 7])],
        // A new length of window starts the count afresh.
        ['rate', random.pick([null, { count: 2 + random.below(8), perMs: HOUR_MS + serial++ }])],
      ]);
      await admin.configure({ [name]: value });
      model.configure(QUEUE, { [name]: value });
    },
  };
  const names = [...Object.keys(steps), 'push', 'push', 'pullMany', 'ack'];
  for (const step of range(150)) {
    const name = random.pick(names);
    context = `seed ${seed}, step ${step}, after ${name}`;
    await steps[name]();
    await settle();
  }
  const lifted = { paused: null, concurrency: null, maxLength: null, rate: null };
  await admin.configure(lifted);
  model.configure(QUEUE, lifted);
  context = `seed ${seed}, with every limit lifted`;
  await settle();
  expect(delivered.length).toBeGreaterThan(5);
  expect(new Set(delivered).size).toBe(delivered.length);
}

const TITLE = 'if a message is ready and a waiter may have it, someone gets it';

test.each(seeds(4, 0))(`${TITLE}, in memory (seed %i)`, async (seed) => checkProgress(seed, [(await serve()).url]));

test.each(seeds(1, 100))(`${TITLE}, on disk (seed %i)`, async (seed) =>
  checkProgress(seed, [(await serve({ data: tempDirectory(), fsync: '1s' })).url]),
);

describe.skipIf(lacks('redis-server'))('on Redis', () => {
  let redis;
  beforeAll(async () => {
    redis = await startRedis();
  });
  afterAll(() => redis.close());

  test.each(seeds(2, 200))(`${TITLE}, over two servers (seed %i)`, async (seed) => {
    const options = { redis: redis.url, redisPrefix: randomUUID() };
    await checkProgress(seed, [(await serve(options)).url, (await serve(options)).url]);
  });
});
