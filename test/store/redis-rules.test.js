import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { SILENT } from '../../dist/base/logger.js';
import { KeyNames, shardOf } from '../../dist/store/redis/keys.js';
import { RedisStore } from '../../dist/store/redis/redis-store.js';
import { closedAfter } from '../support/fixtures.js';
import { until } from '../support/processes.js';
import { range } from '../support/random.js';
import { startRedis } from '../support/redis.js';
import { delivered, parseItems, push, want } from '../support/stores.js';
import { lacks } from '../support/tools.js';

const START = 1_800_000_000_000_000;
const [QUEUE, BUSY, IDLE] = range(2000)
  .map((i) => `q${i}`)
  .filter((name) => shardOf(name) === 0);

describe.skipIf(lacks('redis-server'))('the Redis store', () => {
  let redis;
  let prefixes = 0;
  beforeAll(async () => {
    redis = await startRedis();
  });
  afterAll(() => redis.close());

  async function open() {
    const prefix = `p${prefixes++}`;
    const time = { passedMs: 0 };
    const clock = () => START + time.passedMs * 1000;
    const store = closedAfter(await RedisStore.open({ url: redis.url, prefix, replicas: 0, logger: SILENT, clock }));
    const reserve = (count, terms) =>
      delivered(store.reserve(QUEUE, want(count), { leaseMs: 10, maxAttempts: 9, ...terms }));
    return { store, time, reserve, shard: new KeyNames(prefix).shard(0) };
  }

  test('keeps neighbours with equal options and no key in one run, and bounds the runs of a push', async () => {
    const { store, shard } = await open();
    await push(store, QUEUE, range(7), {
      priority: [0, 0, 1, 1, 1, 1, 1],
      keys: [null, null, null, null, '"\0é', null, null],
    });
    expect(await redis.admin.hlen(`${shard}meta`)).toBe(4);
    expect(await redis.admin.hkeys(`${shard}keys:${QUEUE}`)).toEqual(['"\0é']);
    await expect(push(store, QUEUE, range(10_001), { delayMs: range(10_001) })).rejects.toMatchObject({
      code: 'too_large',
    });
    await push(store, QUEUE, range(10_000), { priority: range(10_000) });
    expect(await delivered(store.take(QUEUE, want(3)))).toEqual([9999, 9998, 9997]);
    expect(await store.purge(QUEUE)).toBe(10_004);
  });

  test("stores a failure's time and stack, until a redrive", async () => {
    const { store, time, reserve, shard } = await open();
    const READ = `local run = cmsgpack.unpack(redis.call('HVALS', KEYS[1])[1])
      return { run[15], run[18] and (run[18] - run[9]) / 1000 or false, run[19] or false }`;
    const failure = () => redis.admin.eval(READ, 1, `${shard}meta`);
    const fail = async (terms) => {
      time.passedMs++;
      await store.release([(await reserve(1))[0].receipt], { outcome: 'retry', delayMs: 0, ...terms });
      return failure();
    };
    await push(store, QUEUE, [1]);
    expect(await fail({ error: 'broken', stack: 'at work' })).toEqual(['broken', 1, 'at work']);
    expect(await fail({ stack: 'alone' })).toEqual(['broken', 1, 'at work']);
    await reserve(1);
    time.passedMs = 12;
    await store.stats({ queue: QUEUE });
    expect(await failure()).toEqual(['the lease expired', 12, null]);
    expect(await fail({ error: 'again', stack: 'at last', outcome: 'dead' })).toEqual(['again', 13, 'at last']);
    await store.redrive(QUEUE, 1);
    expect(await failure()).toEqual([null, null, null]);
  });

  describe('while many timers are due', () => {
    /** Each timer of another queue comes before those of the test, and the loop gets nowhere with them until `letGo`. */
    async function openBehind() {
      const opened = await open();
      await push(opened.store, BUSY, range(2000), { delayMs: 1, keys: range(2000).map(String) });
      const { scripts } = opened.store;
      const run = scripts.run.bind(scripts);
      let isStuck = true;
      const letGo = () => {
        isStuck = false;
      };
      scripts.run = (name, ...rest) =>
        name === 'advance' && isStuck ? redis.admin.ping().then(() => 1) : run(name, ...rest);
      return { ...opened, letGo };
    }

    test('a push goes ahead, and is not dropped for the key of a message that has ended', async () => {
      const { store, time, reserve, letGo } = await openBehind();
      await push(store, QUEUE, ['dies', 'returns'], { keys: ['dies', 'returns'] });
      await reserve(1, { maxAttempts: 1 });
      await reserve(1);
      await push(store, QUEUE, ['expires', 'stays'], { keys: ['expires', 'stays'], ttlMs: [5, 1000] });
      time.passedMs = 10;
      const keys = ['dies', 'returns', 'expires', 'expires', 'stays'];
      await push(store, QUEUE, range(5), { keys });
      letGo();
      await until(async () => (await store.stats({ queue: BUSY })).get(BUSY).delayed === 0);
      await store.purge(BUSY);
      await push(store, QUEUE, range(5), { keys });
      expect(await delivered(store.take(QUEUE, want()))).toEqual(['returns', 'stays', 0, 2]);
      expect(await delivered(store.take(`${QUEUE}.dead`, want()))).toEqual(['dies']);
    });

    test('a live lease can be used, and one that has run out is stale', async () => {
      const { store, time, reserve, letGo } = await openBehind();
      await push(store, QUEUE, [1, 2]);
      const [over, live] = [...(await reserve(1)), ...(await reserve(1, { leaseMs: 99 }))].map(
        ({ receipt }) => receipt,
      );
      time.passedMs = 10;
      expect([await store.extend([over, live], 99), await store.ack([over, live])]).toEqual([[over], [over]]);
      letGo();
    });

    test('readers get what is ready, but nothing that has expired', async () => {
      const { store, time, reserve, letGo } = await openBehind();
      await push(store, QUEUE, range(602), {
        ttlMs: range(602).map((i) => (i < 600 ? 5 : 99)),
        keys: range(602).map(String),
      });
      time.passedMs = 10;
      expect(parseItems(await store.peek(QUEUE, want(9)))).toMatchObject([{ value: 600 }, { value: 601 }]);
      expect(await delivered(store.take(QUEUE, want(1)))).toEqual([600]);
      expect(await reserve(9)).toMatchObject([{ value: 601 }]);
      expect(await delivered(store.take(IDLE, want()))).toEqual([]);
      expect((await store.stats({ queue: QUEUE })).get(QUEUE).totals.expired).toBe(600);
      letGo();
    });

    test.each([
      ['a delay', QUEUE, ({ store }) => push(store, QUEUE, [1], { delayMs: 5 })],
      ['a lease', QUEUE, ({ store, reserve }) => push(store, QUEUE, [1]).then(() => reserve(1))],
      [
        'a last attempt',
        `${QUEUE}.dead`,
        ({ store, reserve }) => push(store, QUEUE, [1]).then(() => reserve(1, { maxAttempts: 1 })),
      ],
    ])('a queue is not called empty when %s has ended', async (_what, queue, prepare) => {
      const opened = await openBehind();
      const { store, time, letGo } = opened;
      await prepare(opened);
      time.passedMs = 10;
      await store.stats({ queue });
      const taken = delivered(store.take(queue, want()));
      await store.stats({ queue });
      letGo();
      expect(await taken).toEqual([1]);
      expect(await delivered(store.take(BUSY, want()))).toEqual(range(2000));
    });
  });
});
