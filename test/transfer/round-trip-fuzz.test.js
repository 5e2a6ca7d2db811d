// Random queues go through the three stores, and must then look and behave as their source does.
import { expect, test } from 'vitest';
import { FUZZ_TIMEOUT, seeds } from '../support/arbitraries.js';
import { outcome, untilStats } from '../support/fixtures.js';
import { range, seeded } from '../support/random.js';
import { exportOf, importInto, listAll, STORES, serversOnEachStore, workOff } from '../support/transfer.js';

const serveOn = serversOnEachStore();
const HOUR = 3_600_000;
const QUEUES = ['jobs', 'we"ird \\ {名前}'];
const KEYS = [...range(12).map((n) => `k${n}`), '"\u0000\n💌'];
const GROUPS = ['a', 'b', 'c', 'd\u2028'];
const VALUES = [
  (n) => `${n}`,
  (n) => `{"n": ${n},\t"big":123456789012345678901234567890}`,
  (n) => `[${n},1.0,1e2,NaN,-Infinity]`,
  (n) => `"${n} é \\u00e9 \\ud800 \u2028 \ufeff 💌 \\n"`,
];

async function reserve(queue, count, maxAttempts = 1000) {
  const leases = await outcome(queue.reserve(count, { timeoutMs: 0, leaseMs: HOUR, maxAttempts }));
  return Array.isArray(leases) ? leases : [];
}

/** Gives a queue a random history. */
async function fill(queue, { below, chance, pick }, delayMs) {
  let count = 0;
  const value = () => pick(VALUES)(count++);
  const maybe = (probability, make) => (chance(probability) ? make() : undefined);
  const options = () => {
    const [delay, group] = [maybe(0.2, () => delayMs + below(3) * 10), maybe(0.4, () => pick(GROUPS))];
    return {
      // If it is overdue at an import, such a message gets ahead of the others that have gone to the front.
      end: maybe(delay && group && delayMs < HOUR ? 0 : 0.2, () => 'front'),
      priority: maybe(0.25, () => below(3) - 1),
      delayMs: delay,
      ttlMs: maybe(0.15, () => 2 * HOUR),
      group,
      meta: maybe(0.25, () => ({ at: below(2), text: '\u001f"' })),
    };
  };
  const keyed = () => ({ key: pick(KEYS), keepMs: maybe(0.5, () => HOUR), replace: chance(0.2) });
  const failure = () => ({ error: maybe(0.8, () => pick(['', 'no "luck"\n💥', 'the lease expired'])) });
  const steps = [
    () => queue.push(value(), options()),
    () => queue.push(value(), { ...options(), ...keyed() }),
    () => queue.push(value(), { ...options(), ...keyed() }),
    () => queue.pushMany(range(1 + below(5)).map(value), options()),
    () => queue.pushMany(range(3).map(value), { ...options(), meta: [{ a: 1 }, null, { a: 1 }] }),
    async () => queue.ack(await reserve(queue, 1 + below(2))),
    async () => queue.release(await reserve(queue, 1 + below(2)), { ...failure(), delayMs: pick([0, delayMs]) }),
    async () => queue.release(await reserve(queue, 1), { refund: true, delayMs }),
    async () => queue.release(await reserve(queue, 1 + below(2)), { ...failure(), dead: true }),
    () => maybe(0.3, () => queue.redrive(1)),
  ];
  for (let left = 30 + below(40); left > 0; left--) await pick(steps)();
}

/** Returns the leases that it leaves running. */
async function defineAndLease(queue, { below, chance, pick }) {
  const value = () => pick(VALUES)(0);
  await queue.schedule('nightly', value(), { cron: '0 3 29 2 *', timeZone: 'Asia/Tokyo', key: 'tick', priority: 2 });
  if (chance(0.5)) await queue.schedule('"often"', value(), { everyMs: HOUR + below(999), group: 'a', ttlMs: 1500 });
  const running = await reserve(queue, below(4));
  const settings = { maxLength: 1, concurrency: 50, rate: { count: 5000, perMs: 1100 }, retentionMs: HOUR };
  if (chance(0.5)) await queue.configure({ ...settings, paused: chance(0.5), pauseMs: pick([null, HOUR]) });
  if (chance(0.5)) await queue.queue(`${queue.name}.dead`).configure({ retentionMs: 24 * HOUR });
  return running;
}

const withoutId = ({ id: _, ...rest }) => rest;

/** All that a user can learn of a queue, first by looking and then by working it off. */
async function observe(queue) {
  const dead = queue.queue(`${queue.name}.dead`);
  const statuses = () => Promise.all(KEYS.map(async (key) => withoutId((await queue.status({ key })) ?? {})));
  const lists = await Promise.all(['ready', 'delayed', 'leased', 'dead'].map((state) => listAll(queue, state)));
  // Those that are due at one moment are listed in order of id.
  lists[1].sort((a, b) => a.dueAt - b.dueAt || a.value.localeCompare(b.value));
  const seen = {
    lists: lists.map((list) => list.map(withoutId)),
    byKey: await Promise.all(KEYS.map(async (key) => (await queue.list({ key })).messages.map(withoutId))),
    statuses: await statuses(),
    settings: [await queue.configure(), await dead.configure()],
    schedules: await queue.schedules(),
  };
  await queue.configure({ paused: false, maxLength: null });
  const atOnce = await workOff(queue);
  for (const { id } of lists[1]) await queue.retry({ id });
  const onceDue = await workOff(queue);
  await queue.redrive();
  const redriven = await workOff(queue);
  const kept = (await statuses()).map(({ state, attempt }) => [state, attempt]);
  return { ...seen, atOnce, onceDue, redriven, kept };
}

test.each(seeds(12, 1))('what has gone round the stores equals its source, for seed %i', FUZZ_TIMEOUT, async (seed) => {
  const random = seeded(seed);
  const order = seed % 4 === 0 ? 'lifo' : 'fifo';
  const route = range(STORES.length + 1).map((step) => STORES[(seed + step * (seed % 2 ? 1 : 2)) % STORES.length]);
  const source = await serveOn(route[0], { order });
  const running = [];
  for (const name of QUEUES) {
    await fill(source.client.queue(name), random, HOUR);
    running.push(await defineAndLease(source.client.queue(name), random));
  }

  let server = source;
  for (const store of route.slice(1)) {
    const { text, warnings } = await exportOf(server.client);
    expect(warnings).toEqual([]);
    server = await serveOn(store, { order });
    await importInto(server.client, text);
    server = await server.reopened();
  }

  for (const [at, name] of QUEUES.entries()) {
    await source.client.queue(name).release(running[at]);
    expect(await observe(server.client.queue(name))).toEqual(await observe(source.client.queue(name)));
  }
});

test.each(seeds(9, 1))(
  'delayed messages come due in the order of their source, for seed %i',
  FUZZ_TIMEOUT,
  async (seed) => {
    const [source, target] = await Promise.all(
      [seed, Math.floor(seed / 3)].map((at) => serveOn(STORES[at % STORES.length])),
    );
    // Some come due before the export, some during it or the import, and the rest afterwards.
    await fill(source.client, seeded(seed), [20, 60, 200][Math.floor(seed / 2) % 3]);
    const { text, warnings } = await exportOf(source.client);
    await importInto(target.client, text);
    await Promise.all([source, target].map(({ client }) => untilStats(client, { delayed: 0 })));
    expect(await workOff(target.client)).toEqual(await workOff(source.client));
    expect(warnings).toEqual([]);
  },
);
