// The fixtures of Redis layouts: what was done to write them, and how they are saved and loaded.
import { readFileSync } from 'node:fs';
import { range } from './random.js';
import { delivered, PLAIN, want } from './stores.js';

/** The time, in microseconds, at which the clock of a fixture stands. */
export const WRITTEN_AT = 1_800_000_000_000_000;
export const BULK = 520;

/** Leaves messages in every state, and returns the receipts of the live leases. */
export async function writeHistory(store, push) {
  const reserve = async (queue, count, leaseMs = 60_000) =>
    (await delivered(store.reserve(queue, want(count), { leaseMs, maxAttempts: 3 }))).map(({ receipt }) => receipt);
  await push('jobs', ['acked', 'runs out', 'dead', 'put off', 'retried'], { keys: ['a', 'b', 'c', 'd', 'e'] });
  const receipts = [...(await reserve('jobs', 1)), ...(await reserve('jobs', 1, 30_000))];
  const [dead, putOff, retried] = await reserve('jobs', 3);
  await store.release([dead], { outcome: 'dead', delayMs: 0, error: 'broken', stack: 'at work' });
  await store.release([putOff], { outcome: 'retry', delayMs: 20_000, error: 'later' });
  await store.release([retried], { outcome: 'retry', delayMs: 0, error: 'é!' });
  await push('jobs', [1, 2, 3]);
  await push('jobs', ['front'], { end: 'front' });
  await push('jobs', ['urgent'], { priority: 5 });
  await push('jobs', ['expires'], { ttlMs: 5000, keys: ['clé'] });
  await push('jobs', ['delayed', 'delayed too'], { delayMs: 10_000 });
  await push('bulk', range(BULK), { delayMs: 1000, keys: range(BULK).map(String) });
  await push('emptied', [0]);
  await delivered(store.take('emptied', want()));
  return receipts;
}

export const NIGHTLY = {
  queue: 'timed',
  name: 'nightly é',
  cron: '0 3 * * *',
  timeZone: 'Europe/Paris',
  value: '"cleanup"',
  key: 'night',
  group: 'chores',
  priority: 2,
  ttlMs: 60_000,
  nextAt: WRITTEN_AT / 1000 + 500,
};
export const SETTINGS = { concurrency: 3, rate: { count: 4, perMs: 500 }, maxLength: 6 };

/** Adds what layout 1 could not hold, on queues of its own. Returns the receipt of the live lease. */
export async function writeFeatures(store, push) {
  await store.configure('grouped', SETTINGS);
  await store.configure('grouped.dead', { paused: true, retentionMs: 900 });
  await push('grouped', ['g1', 'h1', 'g2', 'g3'], { groups: ['g', 'h', 'g', 'g'], keys: ['k', 'l', null, null] });
  const [leased, dead] = await delivered(store.reserve('grouped', want(), { leaseMs: 60_000, maxAttempts: 3 }));
  await store.release([dead.receipt], { outcome: 'dead', delayMs: 0, error: 'broken', stack: 'at work' });
  await push('grouped', ['successor'], { keys: ['k'], replace: true });
  await store.list('grouped', { state: 'leased', count: 9, bytes: 1e9 });
  await store.schedule(NIGHTLY);
  return leased.receipt;
}

export const KEPT_KEYS = ['acked é', 'pulled', 'dead', 'leased'];
export const WITH_META = '\x1f{"trace":"é"}\x1f"with meta"';

/** What layout 2 could not hold. Returns the receipt of the live lease. */
export async function writeKept(store, push) {
  await push('kept', KEPT_KEYS.with(0, 'acked'), { keys: KEPT_KEYS, keepMs: Float64Array.of(1000, 2000, 3000, 4000) });
  const reserve = () => delivered(store.reserve('kept', want(1), { leaseMs: 60_000, maxAttempts: 3 }));
  await store.ack([(await reserve())[0].receipt]);
  await delivered(store.take('kept', want(1)));
  await store.release([(await reserve())[0].receipt], { outcome: 'dead', delayMs: 0, error: 'broken' });
  const [{ receipt }] = await reserve();
  const bytes = Buffer.from(`${WITH_META},`);
  await store.push('kept', { bytes, offsets: [0, bytes.length], count: 1 }, { ...PLAIN, hasMeta: true });
  await store.configure('kept', { maxLength: 9, pauseMs: 500 });
  return receipt;
}

/** Every key, as the command that makes it. Bytes are written as Latin-1. */
export async function commandsFor(redis, pattern = '*') {
  const read = async (...command) => [await redis.callBuffer(...command)].flat().map((each) => each.toString('latin1'));
  const pairs = (list) => range(list.length / 2).map((i) => list.slice(i * 2, i * 2 + 2));
  const readers = {
    string: async (key) => ['SET', key, ...(await read('GET', key))],
    set: async (key) => ['SADD', key, ...(await read('SMEMBERS', key)).sort()],
    hash: async (key) => [
      'HSET',
      key,
      ...pairs(await read('HGETALL', key))
        .sort()
        .flat(),
    ],
    zset: async (key) => [
      'ZADD',
      key,
      ...pairs(await read('ZRANGE', key, 0, -1, 'WITHSCORES')).flatMap((pair) => pair.reverse()),
    ],
  };
  const keys = (await redis.keys(pattern)).sort();
  return Promise.all(keys.map(async (key) => readers[await redis.type(key)](key)));
}

/** `redisFor` gives the connection that serves a key. Resolves with the fixture's live receipts. */
export async function loadLayout(layout, redisFor) {
  const file = new URL(`../fixtures/redis-layout-${layout}/keys.json`, import.meta.url);
  const { commands, receipts } = JSON.parse(readFileSync(file));
  for (const [name, key, ...args] of commands) {
    await (await redisFor(key)).call(name, key, ...args.map((each) => Buffer.from(each, 'latin1')));
  }
  return receipts;
}
