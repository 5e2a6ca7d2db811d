// What is peculiar to Redis about timed pauses. The contract and the model have the rules.
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { MAX_CONFIGURED_QUEUES } from '../../dist/protocol/settings.js';
import { until } from '../support/processes.js';
import { range } from '../support/random.js';
import { startRedis } from '../support/redis.js';
import { NEIGHBOURS, openStore, QUEUE, START_MS } from '../support/redis-stores.js';
import { delivered, push, want } from '../support/stores.js';
import { lacks } from '../support/tools.js';

const REST = { outcome: 'refund', delayMs: 0, pauseMs: 100 };

describe.skipIf(lacks('redis-server'))('a timed pause on Redis', () => {
  let redis;
  beforeAll(async () => {
    redis = await startRedis();
  });
  afterAll(() => redis.close());
  const open = (other) => openStore(redis.url, other);

  test('ends by itself when the server that began it has gone', async () => {
    const first = await open();
    await push(first.store, QUEUE, [1]);
    await first.store.release(await first.receipts(), REST);
    await first.store.close();
    const { store, time, take } = await open(first);
    time.passedMs = 99;
    expect([await take(), await store.configure(QUEUE, {})]).toEqual([[], { pausedUntil: START_MS + 100 }]);
    time.passedMs = 100;
    expect([await take(), await store.configure(QUEUE, {})]).toEqual([[1], {}]);
  });

  test('leaves nothing in its shard, though its queue is never used again', async () => {
    const { store, time, shard } = await open();
    // More than one script clears away.
    await Promise.all(NEIGHBOURS.slice(1, 130).map((queue) => store.configure(queue, { pauseMs: 100 })));
    const remains = () => redis.admin.exists(['settings', 'pauses', 'configured'].map((name) => shard + name));
    expect(await remains()).toBe(3);
    time.passedMs = 100;
    await push(store, QUEUE, [1]);
    await until(async () => (await remains()) === 0);
  });

  test('lasts no longer than its length once the clock has gone back', async () => {
    const { store, time, take } = await open();
    await push(store, QUEUE, [1]);
    await store.configure(QUEUE, { pauseMs: 100 });
    time.passedMs = -3_600_000;
    expect(await take()).toEqual([]);
    time.passedMs += 99;
    expect(await take()).toEqual([]);
    time.passedMs += 1;
    expect(await take()).toEqual([1]);
  });

  test('is not shortened by a request that takes several scripts, which all have the time of the first', async () => {
    const one = await open();
    const { store, time } = one;
    await push(store, QUEUE, range(1001));
    const released = store.release(await one.receipts(1001), { ...REST, pauseMs: 1 });
    time.passedMs = 50;
    await Promise.all([store.configure(QUEUE, { pauseMs: 100 }), released]);
    expect(await store.configure(QUEUE, {})).toEqual({ pausedUntil: START_MS + 150 });
  });

  test('sends back what a pull is holding', async () => {
    const { store, time, take } = await open();
    await push(store, QUEUE, [1]);
    const claim = await store.take(QUEUE, want(9, { waitsForMore: true }));
    await store.configure(QUEUE, { pauseMs: 100 });
    expect(await delivered(claim)).toEqual([]);
    time.passedMs = 100;
    expect(await take()).toEqual([1]);
  });

  test('is left out of a release when its shard has too many queues with settings', async () => {
    const { store, shard, receipts, take } = await open();
    await store.configure(NEIGHBOURS[1], { paused: true });
    const packed = await redis.admin.hgetBuffer(`${shard}settings`, NEIGHBOURS[1]);
    await redis.admin.hset(`${shard}settings`, ...range(MAX_CONFIGURED_QUEUES - 1).flatMap((i) => [`x${i}`, packed]));
    await push(store, QUEUE, [1]);
    expect([await store.release(await receipts(), REST), await take()]).toEqual([[], [1]]);
    await expect(store.configure(QUEUE, { pauseMs: 100 })).rejects.toMatchObject({ code: 'full' });
  });

  test.each(['take', 'reserve'])('has a %s that it turns away look again at its end', async (method) => {
    const { store, time } = await open();
    await store.configure(QUEUE, { pauseMs: 100 });
    const wakeIn = vi.spyOn(store.wakeups, 'wakeIn');
    time.passedMs = 30;
    await store[method](QUEUE, want(), method === 'reserve' ? { leaseMs: 9, maxAttempts: 9 } : undefined);
    expect(wakeIn.mock.calls).toEqual([[0, 70]]);
  });

  test.each([
    ['shortened', { pauseMs: 5 }],
    ['lifted', { paused: false }],
  ])('wakes the other servers when it is %s', async (_how, change) => {
    const one = await open();
    await one.store.configure(QUEUE, { pauseMs: 60_000 });
    const other = await open(one);
    const woken = [];
    other.store.attach({ wake: (queue) => woken.push(queue), waiting: () => new Map() });
    await one.store.configure(QUEUE, change);
    await vi.waitFor(() => expect(woken).toContain(QUEUE), { timeout: 20_000 });
  });
});
