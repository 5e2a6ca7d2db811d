// What is peculiar to Redis about done keys and reports. The contract and the model have the rules.
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { outcome } from '../support/fixtures.js';
import { until } from '../support/processes.js';
import { range } from '../support/random.js';
import { commandsDuring, startRedis } from '../support/redis.js';
import { NIGHTLY } from '../support/redis-layouts.js';
import { NEIGHBOURS, openStore, QUEUE, START_MS } from '../support/redis-stores.js';
import { delivered, push, want } from '../support/stores.js';
import { lacks } from '../support/tools.js';

const KEPT = { keys: ['k'], keepMs: 1000 };
const KEY = { key: 'k' };
const keysOf = (count, name = 'k') => range(count).map((i) => `${name}${i}`);

describe.skipIf(lacks('redis-server'))('on Redis', () => {
  let redis;
  beforeAll(async () => {
    redis = await startRedis();
  });
  afterAll(() => redis.close());
  const open = (other) => openStore(redis.url, other);

  async function fill() {
    await redis.admin.config('SET', 'maxmemory', 1);
    onTestFinished(() => redis.admin.config('SET', 'maxmemory', 0));
  }

  // A shard in which any queue has settings leaves every step to the rules.
  describe.each([
    ['in plain steps', {}],
    ['by the rules', { maxLength: 99 }],
  ])('%s', (_how, settings) => {
    async function openWithSettings() {
      const server = await open();
      await server.store.configure(QUEUE, settings);
      return server;
    }

    test('a key that is kept from its push ends on time, while its message stays', async () => {
      const server = await openWithSettings();
      const fromPush = { ...KEPT, keepsFromPush: true };
      const [{ id }] = await server.report(['first'], fromPush);
      server.time.passedMs = 999;
      expect(await server.report(['dropped'], fromPush)).toEqual([{ id, isDuplicate: true }]);
      server.time.passedMs = 1000;
      await server.report(['second'], fromPush);
      expect(await delivered(server.store.take(QUEUE, want()))).toEqual(['first', 'second']);
      expect((await server.store.status(QUEUE, KEY)).doneAt).toBe(START_MS + 1000);
    });

    test('a key that one server has acknowledged is a duplicate for another, until it ends', async () => {
      const one = await openWithSettings();
      const other = await open(one);
      const [{ id }] = await one.report(['first'], KEPT);
      one.time.passedMs = 5;
      await one.store.ack(await one.receipts());
      one.time.passedMs = 1004;
      expect(await other.report(['again'], KEPT)).toEqual([{ id, isDuplicate: true }]);
      expect(await other.store.status(QUEUE, KEY)).toEqual({ id, state: 'done', attempt: 1, doneAt: START_MS + 5 });
      one.time.passedMs = 1005;
      expect(await other.store.status(QUEUE, KEY)).toBeUndefined();
      await other.report(['later'], { keys: ['k'] });
      expect(await one.take()).toEqual(['later']);
    });

    test.each(['back', 'front'])('pushes to the %s that share a step each get their own reports', async (end) => {
      const { store, report } = await openWithSettings();
      const reports = await Promise.all([
        report(['a', 'b', 'c'], { end }, 'pushEach'),
        report(['d', 'e', 'f', 'again'], { end, keys: [null, null, 'k', 'k'] }, 'pushEach'),
        report(['again'], { end, keys: ['k'] }),
      ]);
      const { messages } = await store.list(QUEUE, { count: 99, bytes: 1e6 });
      const idOf = Object.fromEntries(messages.map(({ id, value }) => [JSON.parse(value), id]));
      const duplicate = { id: idOf.f, isDuplicate: true };
      const stored = [...'abcdef'].map((value) => ({ id: idOf[value], isDuplicate: false }));
      expect(reports.flat()).toEqual([...stored, duplicate, duplicate]);
    });

    test('a reserve gives the details of each message', async () => {
      const { store, time } = await openWithSettings();
      await push(store, QUEUE, [1]);
      time.passedMs = 7;
      await push(store, QUEUE, [2], { keys: ['clé'] });
      const claim = await store.reserve(QUEUE, want(2), { leaseMs: 99, maxAttempts: 3, details: true });
      expect(await delivered(claim)).toMatchObject([
        { pushedAt: START_MS, key: undefined },
        { pushedAt: START_MS + 7, key: 'clé' },
      ]);
    });
  });

  test('a push to the front that is cut short reports the messages that fitted', async () => {
    const { store, report } = await open();
    await store.configure(QUEUE, { maxLength: 2 });
    const reports = await report(['a', 'b', 'c'], { end: 'front' }, 'pushEach');
    const [b, a] = (await store.list(QUEUE, { count: 9, bytes: 1e6 })).messages;
    expect(reports).toMatchObject([{ id: a.id }, { id: b.id }, 'full']);
  });

  test('a job with a keep needs none of the rules', async () => {
    const { store, receipts } = await open();
    const work = async () => {
      await push(store, QUEUE, [1], { ...KEPT, hasMeta: true });
      await store.ack(await receipts());
    };
    const commands = await commandsDuring(redis, work);
    // The rules count the timers that are due for a second time.
    const count = (name) => commands.filter(([command]) => command === name).length;
    expect([count('SETRANGE'), count('ZCOUNT')]).toEqual([3, 3]);
  });

  describe('a pull that is cancelled', () => {
    async function openTaken(params) {
      const server = await open();
      const [{ id }] = await server.report(['first'], KEPT);
      return { ...server, id, claim: await server.store.take(QUEUE, want(9, params)) };
    }

    test.each([
      ['had been answered', {}],
      ['was holding its messages', { waitsForMore: true }],
    ])('and %s keeps the key taken throughout, and leaves it live', async (_what, params) => {
      const { store, id, claim, report, take } = await openTaken(params);
      expect(await report(['meanwhile'], KEPT)).toEqual([{ id, isDuplicate: true }]);
      claim.restore();
      expect(await store.status(QUEUE, KEY)).toEqual({ id, state: 'ready', attempt: 0 });
      expect(await store.remove(QUEUE, { ...KEY, state: 'done' })).toBe(false);
      expect(await take()).toEqual(['first']);
      expect(await store.status(QUEUE, KEY)).toMatchObject({ id, state: 'done', attempt: 1 });
    });

    test('gives way to a replace that came meanwhile', async () => {
      const { store, claim, take } = await openTaken();
      await push(store, QUEUE, ['second'], { ...KEPT, replace: true });
      claim.restore();
      expect(await take()).toEqual(['second']);
    });

    test('leaves alone a key that is done with a later message', async () => {
      const { store, time, claim, report, take } = await openTaken();
      time.passedMs = 1000;
      const [{ id }] = await report(['second'], KEPT);
      await take();
      claim.restore();
      expect(await take()).toEqual(['first']);
      expect(await store.status(QUEUE, KEY)).toMatchObject({ id, state: 'done' });
    });
  });

  test('a held message is leased, and is done only once it is delivered', async () => {
    const { store, time, report } = await open();
    const [{ id }] = await report(['first'], KEPT);
    const claim = await store.take(QUEUE, want(9, { waitsForMore: true }));
    for (const target of [KEY, { id }])
      expect(await store.status(QUEUE, target)).toEqual({ id, state: 'leased', attempt: 0 });
    time.passedMs = 30;
    await delivered(claim);
    expect(await store.status(QUEUE, KEY)).toEqual({ id, state: 'done', attempt: 1, doneAt: START_MS + 30 });
  });

  test('status reads no body, even of one message in a run', async () => {
    const { store, report } = await open();
    const [, { id }] = await report([1, 2, 3]);
    let status;
    const commands = await commandsDuring(redis, async () => {
      status = await store.status(QUEUE, { id });
    });
    expect(status).toEqual({ id, state: 'ready', attempt: 0 });
    expect(commands.filter(([, key]) => key?.endsWith(':bodies'))).toEqual([]);
  });

  describe('when it is full', () => {
    test('an ack still leaves its key done', async () => {
      const { store, receipts } = await open();
      await push(store, QUEUE, [1], KEPT);
      const leased = await receipts();
      await fill();
      expect(await store.ack(leased)).toEqual([]);
      expect(await store.status(QUEUE, KEY)).toMatchObject({ state: 'done' });
    });

    test('a duplicate succeeds, beside pushes that are refused', async () => {
      const { finish, report } = await open();
      await finish(['k'], 1000);
      await fill();
      const duplicate = { isDuplicate: true };
      expect(await report([1, 2], { keys: ['new', 'k'] }, 'pushEach')).toMatchObject(['full', duplicate]);
      const pushes = [{ keys: ['new'] }, KEPT, { ...KEPT, replace: true }].map((terms) => outcome(report([1], terms)));
      expect(await Promise.all(pushes)).toMatchObject([{ code: 'full' }, [duplicate], { code: 'full' }]);
      await expect(report([1, 2], { keys: ['new', 'k'] })).rejects.toThrow('maxmemory');
    });

    test("a schedule's tick with a done key moves on", async () => {
      const { store, finish, take } = await open();
      const schedule = { ...NIGHTLY, queue: QUEUE };
      await store.schedule(schedule);
      await finish([schedule.key], 1000);
      await fill();
      expect([await store.tick(schedule, schedule.nextAt + 1), await take()]).toEqual([true, []]);
    });
  });

  test('no policy that evicts only expiring keys can drop a done key', async () => {
    const { finish, shard } = await open();
    await finish(['k'], 1000);
    const expiries = await Promise.all([`done:${QUEUE}`, 'sweeps'].map((name) => redis.admin.ttl(shard + name)));
    expect(expiries).toEqual([-1, -1]);
  });

  describe('done keys that have ended', () => {
    const remainsOf = async (shard) => (await redis.admin.keys(`${shard}*`)).filter((key) => /:(done|sweep)/.test(key));

    test('are removed from queues that nobody uses again, even in a full Redis', async () => {
      const { finish, time, shard } = await open();
      await finish(keysOf(3000), 10);
      for (const queue of NEIGHBOURS.slice(1, 25)) await finish(['k'], 10, queue);
      expect(await remainsOf(shard)).toHaveLength(26);
      await fill();
      time.passedMs = 10;
      await until(async () => (await remainsOf(shard)).length === 0);
    });

    test('are removed by another server, and those that have not ended stay', async () => {
      const first = await open();
      const { time, shard } = first;
      await first.finish(keysOf(1000, 'long'), 3_600_000);
      await first.finish(keysOf(2000), 10);
      await first.store.close();
      time.passedMs = 10;
      await (await open(first)).store.dueSchedules();
      await until(async () => (await redis.admin.hlen(`${shard}done:${QUEUE}`)) <= 1000);
      expect((await redis.admin.hkeys(`${shard}done:${QUEUE}`)).sort()).toEqual(keysOf(1000, 'long').sort());
    });

    test('cause no scan while they are few among many', async () => {
      const { finish, time, shard } = await open();
      await finish(keysOf(2000), 3_600_000);
      await finish(['short'], 10);
      const isPutOff = async () => Number(await redis.admin.zscore(`${shard}sweeps`, QUEUE)) > (START_MS + 10) * 1000;
      const commands = await commandsDuring(redis, () => {
        time.passedMs = 10;
        return until(isPutOff);
      });
      expect(commands.filter(([name]) => name === 'HSCAN')).toEqual([]);
    });
  });

  test('each death is told to the one server whose script made it', async () => {
    const one = await open();
    const other = await open(one);
    await push(one.store, QUEUE, range(3));
    const [first] = await one.receipts(3, { leaseMs: 10, maxAttempts: 1 });
    await one.store.release([first], { outcome: 'retry', delayMs: 0 });
    one.time.passedMs = 10;
    for (const { store } of [other, one]) await store.stats({ queue: QUEUE });
    expect([one.deaths, other.deaths]).toEqual([[[QUEUE, 1]], [[QUEUE, 2]]]);
  });
});
