// Requests that arrive together share a script. None may notice.
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { SILENT } from '../../dist/base/logger.js';
import { RedisStore } from '../../dist/store/redis/redis-store.js';
import { closedAfter, connect, drain, outcome, peer, proxyTo, serve, untilStats } from '../support/fixtures.js';
import { until } from '../support/processes.js';
import { range } from '../support/random.js';
import { commandsDuring, startRedis } from '../support/redis.js';
import { delivered, parseItems, push, want } from '../support/stores.js';
import { lacks } from '../support/tools.js';

const valuesOf = (leases) => leases.map(({ value }) => value);
const receiptsOf = (leases) => leases.map(({ receipt }) => receipt);
const codesOf = async (calls) => (await Promise.all(calls.map(outcome))).map((each) => each?.code);
const reserve = (store, count, { waits, ...terms } = {}) =>
  delivered(store.reserve('q', want(count, { waits }), { leaseMs: 60_000, maxAttempts: 9, ...terms }));

describe.skipIf(lacks('redis-server'))('on Redis', () => {
  let redis;
  let prefixes = 0;
  beforeAll(async () => {
    redis = await startRedis();
  });
  afterAll(() => redis.close());

  /** What it hears from Redis or from its own pushes is in its `heard`. */
  async function open(prefix = `g${prefixes++}`) {
    const store = closedAfter(await RedisStore.open({ url: redis.url, prefix, replicas: 0, logger: SILENT }));
    const heard = [];
    store.attach({ wake: (queue) => heard.push(queue), waiting: () => new Map() });
    return Object.assign(store, { heard, prefix });
  }

  async function distantServer() {
    const proxy = await proxyTo(redis.url, { delayMs: 20 });
    return serve({ redis: proxy.url, redisPrefix: `g${prefixes++}` });
  }

  /** The command and the steps of each shared script that runs during `work`. */
  async function batchesOf(work) {
    const seen = await commandsDuring(redis, work);
    return seen
      .filter((args) => args[0].startsWith('eval') && args[7]?.startsWith('[['))
      .map((args) => ({ command: args[0], steps: JSON.parse(args[7]).length }));
  }

  test('the pushes, acks, reserves and pulls of a turn are one script, and keep their order', async () => {
    const store = await open();
    await push(store, 'q', ['first'], { keys: ['k'] });
    const leases = await reserve(store, 1);
    let results;
    const batches = await batchesOf(async () => {
      results = await Promise.all([
        push(store, 'q', ['duplicate'], { keys: ['k'] }),
        reserve(store, 5),
        store.ack(receiptsOf(leases)),
        store.ack(receiptsOf(leases)),
        ...['second', 'duplicate'].map((value) => push(store, 'q', [value], { keys: ['k'] })),
        reserve(store, 5).then(valuesOf),
        push(store, 'q', ['third']),
        delivered(store.take('q', want())),
      ]);
    });
    expect(results).toEqual([
      undefined,
      [],
      [],
      receiptsOf(leases),
      undefined,
      undefined,
      ['second'],
      undefined,
      ['third'],
    ]);
    expect(batches).toMatchObject([{ steps: 8 }]);
  });

  test('a lone push goes by digest', async () => {
    const store = await open();
    const pushAlone = () => batchesOf(() => push(store, 'q', [1]));
    // That begins once Redis has given one quick answer.
    await until(async () => (await pushAlone())[0].command === 'evalsha');
    expect(await pushAlone()).toEqual([{ command: 'evalsha', steps: 1 }]);
  });

  test('a script of another kind does not overtake a push', async () => {
    const store = await open();
    const last = want(1, { end: 'back' });
    const peeks = range(50).map((value) => push(store, 'q', [value]) && store.peek('q', last).then(parseItems));
    expect((await Promise.all(peeks)).flatMap(valuesOf)).toEqual(range(50));
  });

  test('each push is stored or refused by itself', async () => {
    const store = await open();
    await store.configure('q', { maxLength: 3 });
    const pushes = [[0], [1, 2, 3], [4], [5], [6], [7]].map((values) =>
      push(store, 'q', values, { keys: values.map((value) => (value % 7 === 0 ? 'k' : null)) }),
    );
    expect(await codesOf(pushes)).toEqual([undefined, 'full', undefined, undefined, 'full', undefined]);
    expect(await delivered(store.take('q', want()))).toEqual([0, 4, 5]);
  });

  test('a full Redis refuses the pushes of a script, and runs its acks', async () => {
    const store = await open();
    await push(store, 'q', [1, 2]);
    const [one, two] = receiptsOf(await reserve(store, 2));
    await redis.admin.config('SET', 'maxmemory', 1);
    onTestFinished(() => redis.admin.config('SET', 'maxmemory', 0));
    const calls = [store.ack([one]), push(store, 'q', [3]), store.ack([two]), push(store, 'q', [4])];
    expect(await codesOf(calls)).toEqual([undefined, 'full', undefined, 'full']);
    expect((await store.stats({ queue: 'q' })).get('q')).toMatchObject({ ready: 0, leased: 0, totals: { acked: 2 } });
  });

  test('the reserves of a script all get the room that a Redis far past its limit gives', async () => {
    const client = connect((await serve({ redis: redis.url, redisPrefix: `g${prefixes++}` })).url);
    await client.configure({ paused: true });
    await client.pushMany(range(4));
    const reserves = range(4).map(() => client.reserve(1));
    await untilStats(client, { waiting: 4 });
    const used = Number(/used_memory:(\d+)/.exec(await redis.admin.info('memory'))[1]);
    await redis.admin.config('SET', 'maxmemory', Math.floor(used / 4));
    onTestFinished(() => redis.admin.config('SET', 'maxmemory', 0));
    await client.configure({ paused: false });
    expect((await Promise.all(reserves)).flatMap(valuesOf)).toEqual(range(4));
  });

  test('a pull that needs many scripts does not hold up another queue of its shard', async () => {
    const store = await open();
    await push(store, 'q', range(5000), { keys: range(5000).map(String) });
    await push(store, 'q.dead', ['small']);
    const [large, small] = [store.take('q', want(5000)), store.take('q.dead', want(1))];
    expect((await Promise.race([large, small])).count).toBe(1);
    expect(await delivered(large)).toEqual(range(5000));
  });

  test('other servers hear of a short lease, whatever follows it in the script', async () => {
    const store = await open();
    const other = await open(store.prefix);
    await reserve(other, 1);
    await Promise.all([
      push(store, 'q', [1]),
      reserve(store, 1, { leaseMs: 500 }),
      push(store, 'q', [2]),
      reserve(store, 5),
    ]);
    await until(() => other.heard.includes('q'));
    expect(other.heard.filter(Boolean)).toEqual(['q']);
  });

  test('no push fails or changes place while Redis loses its scripts and another server brings them back', async () => {
    const [store, other] = [await open(), await open()];
    const pushes = [];
    for (const value of range(400)) {
      if (value % 10 === 0) void redis.admin.script('FLUSH');
      pushes.push(push(other, 'q', [value]), push(store, 'q', [value]));
      if (value % 3 === 0) pushes.push(store.peek('q', want(1)));
      await redis.admin.ping();
    }
    await Promise.all(pushes);
    expect(await delivered(store.take('q', want()))).toEqual(range(400));
  });

  test('a reserve that would wait is served by a push of its own script', async () => {
    const store = await open();
    const [leases] = await Promise.all([reserve(store, 5, { waits: true }), push(store, 'q', ['just after'])]);
    expect(valuesOf(leases)).toEqual(['just after']);
  });

  test.each([
    ['a delay', { delayMs: 500 }, {}],
    ['a short lease', {}, { leaseMs: 500 }],
  ])(
    'other servers hear of %s, though a reserve in the same script leaves the queue empty',
    async (_, terms, lease) => {
      const store = await open();
      const other = await open(store.prefix);
      await reserve(other, 1);
      await Promise.all([push(store, 'q', [1], terms), reserve(store, 5, lease)]);
      await until(() => other.heard.includes('q'));
      expect(other.heard.filter(Boolean)).toEqual(['q']);
    },
  );

  test('a waiter hears of a slot that is taken and freed in the script that bars it', async () => {
    const store = await open();
    await store.configure('q', { concurrency: 2 });
    await push(store, 'q', range(3));
    const leases = await reserve(store, 1);
    store.heard.length = 0;
    const [, barred] = await Promise.all([reserve(store, 1), reserve(store, 1), store.ack(receiptsOf(leases))]);
    expect(barred).toEqual([]);
    await until(() => store.heard.includes('q'));
  });

  describe('far from Redis', () => {
    test.each([
      ['reserve', (worker) => worker.reserve().then(valuesOf)],
      ['pull', (worker) => worker.pull()],
      ['pullMany', (worker) => worker.pullMany(1)],
    ])('workers that wait in %s share their round trips, and are served in order', async (_, take) => {
      const server = await distantServer();
      const client = connect(server.url);
      const waits = [];
      for (const _ of range(40)) {
        const worker = connect(server.url);
        await worker.pullMany(0);
        waits.push(take(worker));
        await worker.pullMany(0);
      }
      const batches = await batchesOf(async () => {
        await client.pushMany(range(25));
        for (const value of range(15, 25)) void client.pushMany([value]);
        expect((await Promise.all(waits)).flat()).toEqual(range(40));
      });
      expect(batches.length).toBeLessThan(10);
    });

    test('reserves that need several scripts each are served whole, in order', async () => {
      const client = connect((await distantServer()).url);
      const reserves = range(3).map(() => client.reserve(1500));
      await client.pushMany(range(4500));
      expect((await Promise.all(reserves)).map(valuesOf)).toEqual(range(3).map((i) => range(1500, i * 1500)));
    });

    test('pulls that share a round trip keep to a rate', async () => {
      const server = await distantServer();
      const client = connect(server.url);
      await client.configure({ rate: { count: 3, perMs: 3_600_000 } });
      const { send, reply } = await peer(server.url);
      send(...range(10).map((id) => ['pull', [], {}, id]));
      await untilStats(client, { waiting: 10 });
      await client.pushMany(range(10));
      for (const id of range(3)) expect(await reply()).toEqual(['success', id, id]);
      await untilStats(client, { ready: 7, leased: 0, waiting: 7 });
    });

    test('a pullMany that gets only some lets those behind it have their turn', async () => {
      const { send, reply } = await peer((await distantServer()).url);
      send(['pull', [], {}, 0], ['pull_many', [3], {}, 1], ['pull', [], {}, 2], ['push_many', range(3), {}, 8]);
      await Promise.all([reply(), reply()]);
      send(['push_many', range(2, 3), {}, 9]);
      expect(await Promise.all(range(3).map(reply))).toEqual(
        expect.arrayContaining([
          ['success', 3, 2],
          ['success', [1, 2, 4], 1],
        ]),
      );
    });

    test.each([
      ['pull', [], (message) => message],
      ['reserve', [1], ([lease]) => lease.value],
    ])('what a cancelled %s took is not overtaken by what the next one took', async (action, args, messageOf) => {
      const proxy = await proxyTo(redis.url);
      const options = { redisPrefix: `g${prefixes++}` };
      const server = await serve({ ...options, redis: proxy.url });
      const [near, client] = [connect(server.url), connect((await serve({ ...options, redis: redis.url })).url)];
      const [lost, next] = [await peer(server.url), await peer(server.url)];
      for (const [waiting, { send }] of [lost, next].entries()) {
        send([action, args, {}, 0]);
        await untilStats(near, { waiting: waiting + 1 });
      }
      const letGo = proxy.holdReplies();
      const pushed = near.pushMany(range(3));
      await untilStats(client, { ready: 1 });
      lost.socket.resetAndDestroy();
      await connect(server.url).pullMany(0);
      letGo();
      await pushed;
      expect(messageOf((await next.reply())[1])).toBe(0);
      expect(await drain(client)).toEqual([1, 2]);
    });

    test('what a lost connection took in one round trip goes back in order', async () => {
      const proxy = await proxyTo(redis.url);
      const options = { redisPrefix: `g${prefixes++}` };
      const server = await serve({ ...options, redis: proxy.url });
      const client = connect((await serve({ ...options, redis: redis.url })).url);
      const { send, reply, socket } = await peer(server.url);
      send(...range(2).map((id) => ['reserve', [1], {}, id]));
      await untilStats(client, { waiting: 2 });
      const letGo = proxy.holdReplies();
      send(['push_many', range(3), {}, 8], ['ping', [], {}, 9]);
      await Promise.all([reply(), untilStats(client, { leased: 2 })]);
      socket.resetAndDestroy();
      await connect(server.url).pullMany(0);
      letGo();
      await untilStats(client, { ready: 3 });
      expect(await drain(client)).toEqual(range(3));
    });
  });
});
