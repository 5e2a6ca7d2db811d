import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { SILENT } from '../../../dist/base/logger.js';
import { KeyNames, shardOf } from '../../../dist/store/redis/keys.js';
import { RedisStore } from '../../../dist/store/redis/redis-store.js';
import { closedAfter, connect, drain, outcome, peer, serve, serveApart } from '../../support/fixtures.js';
import { until } from '../../support/processes.js';
import { range, seeded } from '../../support/random.js';
import { commandsDuring, startCluster, startRedis } from '../../support/redis.js';
import { delivered, push, want } from '../../support/stores.js';
import { lacks } from '../../support/tools.js';

const START_MS = 1_800_000_000_000;
const RETRY = { outcome: 'retry', delayMs: 0, error: 'failed' };
let prefixes = 0;

/** Two stores on one prefix and one clock. What each hears is in its `heard`. */
async function openStores(url) {
  const prefix = `p${prefixes++}`;
  const time = { passedMs: 0 };
  const clock = () => (START_MS + time.passedMs) * 1000;
  const open = async () => {
    const store = closedAfter(await RedisStore.open({ url, prefix, replicas: 0, logger: SILENT, clock }));
    const heard = [];
    // With no waiters to report, nothing but news from Redis wakes it.
    store.attach({
      wake: (queue) => heard.push(queue),
      schedulesChanged: () => heard.push('schedules'),
      waiting: () => new Map(),
    });
    return Object.assign(store, { heard });
  };
  const [a, b] = await Promise.all([open(), open()]);
  return { a, b, time, shard: new KeyNames(prefix).shard(shardOf('q')) };
}

async function openServers(url) {
  const options = { redis: url, redisPrefix: `p${prefixes++}` };
  const servers = await Promise.all([serve(options), serve(options)]);
  const [a, b] = servers.map((server) => connect(server.url));
  return { servers, a, b };
}

const take = (store, count) => delivered(store.take('q', want(count)));
const reserve = (store, count, terms) =>
  delivered(store.reserve('q', want(count), { leaseMs: 1000, maxAttempts: 9, ...terms }));
const receiptsOf = (leases) => leases.map(({ receipt }) => receipt);
const valuesOf = (messages) => messages.map(({ value }) => value);
const statsOf = async (store, queue = 'q') => (await store.stats({ queue })).get(queue);
const every = (everyMs, more) => ({ queue: 'q', name: 's', everyMs, value: '1', nextAt: START_MS + everyMs, ...more });

/** Every page, with `between` called after each. */
async function listAll(store, params, between) {
  const all = [];
  for (let page; page === undefined || page.next !== undefined; await between?.(page)) {
    page = await store.list('q', { count: 1000, bytes: 1e9, ...params, after: page?.next });
    all.push(...page.messages.map((message) => ({ ...message, value: JSON.parse(message.value) })));
  }
  return all;
}

describe.skipIf(lacks('redis-server')).each([
  ['one Redis', startRedis],
  ['a cluster', startCluster],
])('two servers on %s', (_title, start) => {
  let redis;
  beforeAll(async () => {
    redis = await start();
  });
  afterAll(() => redis.close());

  test('run each group in order and one at a time, through failures and within the concurrency', async () => {
    const { a, b } = await openServers(redis.url);
    await a.configure({ concurrency: 3 });
    const running = new Set();
    const done = range(5).map(() => []);
    const faults = [];
    const handle = async (value, { attempt }) => {
      const group = value % 5;
      if (running.has(group) || running.size === 3) faults.push(value);
      running.add(group);
      await a.stats('other');
      running.delete(group);
      if (value % 7 === 0 && attempt === 1) throw new Error('once');
      done[group].push(value);
    };
    const consumers = [a, b].map((client) => client.consume(handle, { concurrency: 4, backoffMs: 1, onError() {} }));
    await b.pushMany(range(100), { group: range(100).map((value) => `{é} ${value % 5}`) });
    await until(() => done.flat().length === 100);
    await Promise.all(consumers.map((consumer) => consumer.stop()));
    expect([faults, done]).toEqual([[], range(5).map((group) => range(20).map((i) => i * 5 + group))]);
  });

  test('tell each other when a slot frees, a group or a successor moves up, or a queue resumes', async () => {
    const { a, b } = await openStores(redis.url);
    const expectWakeFrom = async (change, value) => {
      expect(await reserve(b, 1)).toEqual([]);
      // News comes in order, so all that was on its way has come once this has.
      await a.configure('marker', { paused: null });
      await until(() => b.heard.includes('marker'));
      b.heard.length = 0;
      await change();
      await until(() => b.heard.includes('q'));
      const leases = await reserve(b, 1);
      expect(valuesOf(leases)).toEqual([value]);
      return leases;
    };
    await push(a, 'q', [1, 2], { groups: 'g', keys: [null, 'k'] });
    let leases = await reserve(a, 9);
    leases = await expectWakeFrom(() => a.ack(receiptsOf(leases)), 2);
    await push(a, 'q', [3], { keys: ['k'], replace: true });
    leases = await expectWakeFrom(() => a.release(receiptsOf(leases), RETRY), 3);
    await a.configure('q', { concurrency: 1 });
    await push(a, 'q', [4, 5, 6]);
    leases = await expectWakeFrom(() => a.ack(receiptsOf(leases)), 4);
    await expectWakeFrom(() => a.remove('q', { id: Number(leases[0].id) }), 5);
    await a.configure('q', { concurrency: null, paused: true });
    await expectWakeFrom(() => a.configure('q', { paused: false }), 6);
  });

  test('share a rate, against which held messages count until they go back', async () => {
    const { a, b, time } = await openStores(redis.url);
    await a.configure('q', { rate: { count: 5, perMs: 1000 } });
    await push(a, 'q', range(20));
    const held = await a.take('q', want(2));
    const rest = await b.take('q', want());
    expect([rest.capped, await delivered(rest), await reserve(b)]).toEqual([true, [2, 3, 4], []]);
    time.passedMs = 500;
    held.restore();
    expect([valuesOf(await reserve(a, 9, { leaseMs: 9000 })), await take(b)]).toEqual([[0, 1], []]);
    time.passedMs = 1000;
    expect(await take(b)).toEqual([]);
    time.passedMs = 1020;
    expect((await Promise.all([take(a), take(b)])).flat().sort()).toEqual([5, 6, 7]);
  });

  test('go on delivering as the rate allows', async () => {
    const { a, b } = await openServers(redis.url);
    await a.configure({ rate: { count: 1, perMs: 5 } });
    await a.pushMany(range(80));
    // If only the periodic look woke them, this would take longer than a test may.
    const pulled = await Promise.all(range(80).map((i) => [a, b][i % 2].pull()));
    expect(pulled.sort((x, y) => x - y)).toEqual(range(80));
  });

  test('give nothing to a pull that had gathered before a pause', async () => {
    const { a, b } = await openStores(redis.url);
    await push(a, 'q', [1, 2], { groups: 'g' });
    const gathered = await b.take('q', want(3, { waitsForMore: true }));
    await a.configure('q', { paused: true });
    await push(a, 'q', [3], { groups: 'g' });
    expect(await b.take('q', want(1), gathered)).toMatchObject({ count: 2, capped: false });
    expect(await delivered(gathered)).toEqual([]);
    await b.configure('q', { paused: false });
    expect(await take(a)).toEqual([1, 2, 3]);
  });

  test('let only one have a tick, and learn of the schedules that the other sets', async () => {
    const { a, b, time } = await openStores(redis.url);
    const queues = range(10).map((i) => `q${i}`);
    expect((await b.dueSchedules()).due).toEqual([]);
    b.heard.length = 0;
    for (const queue of queues) await a.schedule(every(100, { queue }));
    await until(() => b.heard.length === queues.length);
    expect(await b.dueSchedules()).toEqual({ now: START_MS, due: [], askAgainAt: START_MS + 100 });
    time.passedMs = 100;
    const offers = await Promise.all([a, b].map((store) => store.dueSchedules()));
    const ticks = [a, b].flatMap((store, i) => offers[i].due.map((due) => store.tick(due, START_MS + 200)));
    expect((await Promise.all(ticks)).sort()).toEqual([...queues.map(() => false), ...queues.map(() => true)]);
    expect([...(await a.stats({})).values()].map(({ ready }) => ready)).toEqual(queues.map(() => 1));
    expect(await b.dueSchedules()).toMatchObject({ due: [], askAgainAt: START_MS + 200 });
  });

  test('keep a schedule going when the one that set it is killed', async () => {
    const redisPrefix = `p${prefixes++}`;
    const doomed = await serveApart(['--redis', redis.url, '--redis-prefix', redisPrefix]);
    const client = connect((await serve({ redis: redis.url, redisPrefix })).url);
    await connect(doomed.url).schedule('often', 'tick', { everyMs: 100 });
    await doomed.stop('SIGKILL');
    await client.purge();
    expect(await client.pullMany(2)).toEqual(['tick', 'tick']);
  });

  if (start === startCluster) {
    test('tick the other schedules while the slot of one is being moved, and that one afterwards', async () => {
      const { a, time } = await openStores(redis.url);
      for (const queue of ['q', 'other']) await a.schedule(every(100, { queue }));
      const move = await redis.beginMove(await redis.slotOf('q'));
      time.passedMs = 100;
      const { due } = await a.dueSchedules();
      expect([due.map(({ queue }) => queue), await a.tick(due[0], START_MS + 1e6)]).toEqual([['other'], true]);
      await move.finish();
      await until(async () => {
        time.passedMs += 100;
        return (await a.dueSchedules()).due.some(({ queue }) => queue === 'q');
      });
    });
  }
});

describe.skipIf(lacks('redis-server'))('on Redis', () => {
  let redis;
  beforeAll(async () => {
    redis = await startRedis();
  });
  afterAll(() => redis.close());

  /** The commands that scripts run in the shard during `work`. */
  async function commandsOf(shard, work) {
    const seen = await commandsDuring(redis, work);
    return seen.filter(([, key]) => key?.startsWith(shard));
  }

  test('push_each at maxLength fails only what would have failed alone, even with another push behind it', async () => {
    const { servers, a } = await openServers(redis.url);
    await a.configure({ maxLength: 4 });
    await a.push('old', { key: 'k' });
    const { send, reply } = await peer(servers[0].url);
    send(['push_each', range(7), { key: ['l', 'l', null, null, null, 'k', 'm'], end: 'front' }], ['push', ['late']]);
    expect([await reply(), await reply()]).toMatchObject([
      ['success', [{ error: expect.stringMatching(/^full: /), indexes: [4, 6] }]],
      ['error:action', expect.stringMatching(/^full: /)],
    ]);
    expect(await drain(a)).toEqual([3, 2, 0, 'old']);
  });

  test('a push replaces a message that a pull has taken, if that pull is cancelled', async () => {
    const { a, b } = await openStores(redis.url);
    for (const waitsForMore of [true, false]) {
      await push(a, 'q', ['old'], { keys: ['k'], groups: 'g' });
      const claim = await a.take('q', want(2, { waitsForMore }));
      await push(b, 'q', ['new'], { keys: ['k'], groups: 'g', replace: true });
      claim.restore();
      expect(await take(a)).toEqual(['new']);
    }
  });

  test('a group goes on in order when the server that held some of it has gone', async () => {
    const { a, b, time } = await openStores(redis.url);
    await push(a, 'q', range(5), { groups: 'g' });
    await a.configure('q', { rate: { count: 3, perMs: 1 } });
    expect((await a.take('q', want())).count).toBe(3);
    await a.close();
    await b.configure('q', { rate: null });
    time.passedMs = 7000;
    expect([valuesOf(await listAll(b)), await take(b)]).toEqual([range(5), range(5)]);
  });

  test('no group, key or slot is stuck or doubled while pulls hold and give back messages', async () => {
    const { a, time, shard } = await openStores(redis.url);
    const { pick, below, chance } = seeded(1);
    const [claims, receipts, seen] = [[], [], new Set()];
    let serial = 0;
    const someKey = () => pick(['k', 'l', 'm']);
    const anyOf = (list) => list.splice(below(list.length), 1);
    const somePush = () => {
      const values = range(3).map(() => serial++);
      const times = { delayMs: pick([0, 0, 0, 300]), ttlMs: pick([Infinity, Infinity, 900]) };
      const names = {
        keys: values.map(() => pick([null, someKey()])),
        groups: values.map(() => pick([null, 'g', 'h'])),
      };
      return push(a, 'q', values, { ...times, ...names, priority: below(2), replace: chance(0.5) });
    };
    const operations = [
      somePush,
      somePush,
      async () => {
        const params = want(pick([1, 3, 9]), { waitsForMore: true, end: pick(['front', 'back']) });
        claims.push(await a.take(pick(['q', 'q', 'q.dead']), params));
      },
      () => anyOf(claims)[0]?.restore(),
      async () => {
        const values = await outcome(delivered(anyOf(claims)[0] ?? a.take('q', want(1))));
        if (values.code === 'unavailable') return;
        expect(values.filter((value) => seen.has(value))).toEqual([]);
        for (const value of values) seen.add(value);
      },
      async () => receipts.push(...receiptsOf(await reserve(a, 3, { maxAttempts: 2 }))),
      () => a.ack(anyOf(receipts)),
      () => a.release(anyOf(receipts), { outcome: pick(['retry', 'refund', 'dead']), delayMs: pick([0, 200]) }),
      () => a[pick(['remove', 'retry', 'retry'])]('q', { key: someKey() }),
      () => (chance(0.1) ? a.purge('q') : a.redrive('q', 1)),
      () => a.configure('q', { retentionMs: pick([null, 500, 2000]), rate: pick([null, { count: 9, perMs: 500 }]) }),
      () => {
        time.passedMs += chance(0.03) ? 7000 : below(300);
      },
    ];
    const expectNoneTwice = (names) => expect(names.filter(Boolean)).toEqual([...new Set(names)].filter(Boolean));
    await a.configure('q', { concurrency: 4 });
    for (let step = 0; step < 700; step++) {
      await pick(operations)();
      const [ready, delayed, leased] = await Promise.all(
        ['ready', 'delayed', 'leased'].map((state) => listAll(a, { state })),
      );
      expect(leased.length).toBeLessThanOrEqual(4);
      expectNoneTwice(leased.map(({ group }) => group));
      for (const other of [delayed, leased]) expectNoneTwice([...ready, ...other].map(({ key }) => key));
    }
    for (const claim of claims) claim.restore();
    await a.configure('q', { retentionMs: null, rate: null, concurrency: null });
    for (const queue of ['q', 'q', 'q.dead']) {
      time.passedMs += 7000;
      await delivered(a.take(queue, want()));
    }
    const left = await redis.admin.keys(`${shard}*`);
    expect(left.filter((key) => !/:(layout|counter|listing|queues|(counts|watched|restored):.*)$/.test(key))).toEqual(
      [],
    );
  });

  test('one pull takes a long group from either end, ahead of lower priorities', async () => {
    const { a } = await openStores(redis.url);
    for (const end of ['front', 'back']) {
      await push(a, 'q', ['low'], { priority: -1 });
      await push(a, 'q', range(600), { groups: 'g' });
      expect(await delivered(a.take('q', want(Infinity, { end })))).toEqual([...range(600), 'low']);
    }
  });

  test('a new retention reaches every message, though the server that set it has gone', async () => {
    const { a, b, time, shard } = await openStores(redis.url);
    await push(a, 'q', range(1200), { groups: range(1200).map((i) => `g${i % 400}`) });
    time.passedMs = 10;
    await push(a, 'q', ['young']);
    const { scripts } = a;
    const run = scripts.run.bind(scripts);
    scripts.run = (name, ...rest) => (name === 'advance' ? Promise.reject(new Error('gone')) : run(name, ...rest));
    await a.configure('q', { retentionMs: 15 });
    expect(await redis.admin.exists(`${shard}retiming`)).toBe(1);
    time.passedMs = 15;
    await until(async () => (await statsOf(b)).totals.expired === 1200);
    await b.configure('q', { retentionMs: 100 });
    time.passedMs = 109;
    expect(await statsOf(b)).toMatchObject({ ready: 1 });
    time.passedMs = 110;
    expect(await statsOf(b)).toMatchObject({ ready: 0, settings: { retentionMs: 100 } });
  });

  test.each(['ready', 'delayed', 'dead'])(
    '%s messages are listed once each, while those at the cursor go',
    async (state) => {
      const { a, b } = await openStores(redis.url);
      const [queue, terms] = [state === 'dead' ? 'q.dead' : 'q', { delayMs: state === 'delayed' ? 100 : 0 }];
      await push(a, queue, range(1500), terms);
      await push(a, queue, range(600, 1500), { ...terms, groups: 'g' });
      const removeLast = async ({ messages }) => expect(await b.remove('q', { id: messages.at(-1).id })).toBe(true);
      const expected = state === 'dead' ? range(2100).reverse() : range(2100);
      expect(valuesOf(await listAll(a, { state, count: 700 }, removeLast))).toEqual(expected);
      expect(valuesOf(await listAll(a, { state, count: 333 }))).toEqual(expected.filter((_, i) => i % 700 !== 699));
    },
  );

  test('leases are listed once each while they are extended, however many timers come before them', async () => {
    const { a, b, shard } = await openStores(redis.url);
    await push(a, 'q', range(700), { delayMs: 500, keys: range(700).map(String) });
    await push(a, 'q', range(30));
    const receipts = receiptsOf(await reserve(a, 20));
    const extend = () => b.extend(receipts.reverse(), 2000);
    expect(valuesOf(await listAll(a, { state: 'leased', count: 7 }, extend))).toEqual(range(20));
    await b.ack(receipts.slice(0, 10));
    await redis.admin.del(`${shard}listing`);
    await reserve(b, 5);
    expect(await listAll(a, { state: 'leased' })).toHaveLength(15);
  });

  test('an id names nothing in a queue of another shard that began at the same moment', async () => {
    const { a } = await openStores(redis.url);
    for (const queue of ['q', 'other']) await push(a, queue, range(3));
    const [{ id }] = await listAll(a);
    expect([await a.remove('other', { id }), await a.remove('q', { id })]).toEqual([false, true]);
  });

  test('a cursor is refused if it is made up, changed, or of another state', async () => {
    const { a } = await openStores(redis.url);
    await push(a, 'q', range(2));
    const page = (state, after) => outcome(a.list('q', { state, count: 1, bytes: 1e9, after }));
    const { next } = await page('ready');
    for (const refused of [page('ready', 'x'), page('ready', next.replace('-2', '-1')), page('dead', next)])
      expect(await refused).toMatchObject({ code: 'invalid', message: expect.stringContaining('after') });
  });

  test('the rest of a delayed push keeps its order when some of it is removed', async () => {
    const { a, time } = await openStores(redis.url);
    for (const end of ['back', 'front']) {
      await push(a, 'q', range(900), { delayMs: 10, end });
      await push(a, 'q', [900], { delayMs: 10, end });
      const gone = (await listAll(a, { state: 'delayed' })).filter(({ value }) => value % 400 === 50);
      for (const { id } of gone)
        expect([await a.remove('q', { id }), await a.remove('q', { id })]).toEqual([true, false]);
      time.passedMs += 10;
      const kept = range(901).filter((value) => value % 400 !== 50);
      expect(await take(a)).toEqual(end === 'back' ? kept : kept.reverse());
    }
  });

  test('a job, a page and a removal read no more behind twenty times the groups and the backlog', async () => {
    const workAt = async (size) => {
      const { a, shard } = await openStores(redis.url);
      await push(a, 'q', range(size), { groups: 'blocked' });
      await reserve(a, 1);
      await push(a, 'q', range(size), { groups: range(size).map((i) => `g${i % (size / 2)}`) });
      const { messages, next } = await a.list('q', { count: size / 2, bytes: 1e9 });
      const commands = await commandsOf(shard, async () => {
        await a.ack(receiptsOf(await reserve(a, 1)));
        await a.list('q', { count: 5, bytes: 1e9, after: next });
        await a.remove('q', { id: messages.at(-1).id });
      });
      return commands.flat().length;
    };
    expect(await workAt(2000)).toBe(await workAt(100));
  });

  test('a queue that uses nothing new touches no new key', async () => {
    const { a, shard } = await openStores(redis.url);
    const commands = await commandsOf(shard, async () => {
      await push(a, 'q', range(3), { keys: ['k', null, null] });
      await a.release(receiptsOf(await reserve(a, 1)), RETRY);
      await a.ack(receiptsOf(await reserve(a, 2)));
      await take(a);
    });
    const kinds = new Set(commands.map(([, key]) => key.slice(shard.length).split(':')[0]));
    expect([...kinds].sort().join(' ')).toBe(
      'bodies counter counts keys layout meta nothing queues ready timers watched',
    );
  });

  test('idle schedules cost no command, and are listed in order of their bytes', async () => {
    const { a, shard, time } = await openStores(redis.url);
    const names = ['Z', 'a\nb', '\uffff', '😀', ...range(200, 100).map((i) => `😀${i}`)];
    await Promise.all(names.toReversed().map((name) => a.schedule(every(1e6, { name }))));
    await a.schedule(every(1e6, { name: 'Z', value: '2', nextAt: 0 }));
    expect(await a.schedules('q')).toEqual(names.map((name) => every(1e6, { name, value: name === 'Z' ? '2' : '1' })));
    await until(() => a.heard.filter((news) => news === 'schedules').length > names.length + 1);
    await a.dueSchedules();
    time.passedMs = 1e6 - 1;
    expect(await commandsOf(shard, () => a.dueSchedules())).toEqual([]);
    time.passedMs = 1e6;
    expect((await a.dueSchedules()).due).toHaveLength(names.length);
  });

  test('a tick that is refused stays due, after a pause', async () => {
    const full = closedAfter(await startRedis());
    const { a, time } = await openStores(full.url);
    const schedule = every(100);
    await a.schedule(schedule);
    await push(a, 'q', [0]);
    const limits = [
      (isOn) => a.configure('q', { maxLength: isOn ? 1 : null }),
      (isOn) => full.admin.config('SET', 'maxmemory', isOn ? 1 : 0),
    ];
    time.passedMs = 100;
    for (const limit of limits) {
      await limit(true);
      expect((await a.dueSchedules()).due).toEqual([schedule]);
      expect(await outcome(a.tick(schedule, START_MS + 1e6))).toMatchObject({ code: 'full' });
      expect((await a.dueSchedules()).due).toEqual([]);
      await limit(false);
      time.passedMs += 500;
    }
    expect([await a.tick(schedule, START_MS + 1e6), await take(a)]).toEqual([true, [0, 1]]);
  });

  test('settings and schedules are bounded, and keep an empty queue in stats', async () => {
    const { a, shard } = await openStores(redis.url);
    const [timed, ...others] = range(60_000)
      .map((i) => `n${i}`)
      .filter((name) => shardOf(name) === shardOf('q'));
    await Promise.all(others.map((name) => a.configure(name, { maxLength: 2 ** 53 - 100 })));
    await a.schedule(every(100, { queue: timed }));
    const stats = await a.stats({});
    expect([...stats.keys()].sort()).toEqual([timed, ...others].sort());
    expect([stats.get(timed).settings, stats.get(others[0]).settings]).toEqual([
      undefined,
      { maxLength: 2 ** 53 - 100 },
    ]);

    const full = { code: 'full' };
    await redis.admin.hset(
      `${shard}settings`,
      range(10_000 - others.length).flatMap((i) => [i, '']),
    );
    expect(await outcome(a.configure('q', { paused: true }))).toMatchObject(full);
    expect([await a.configure('q', {}), await a.configure(others[0], { maxLength: 1 })]).toEqual([
      {},
      { maxLength: 1 },
    ]);
    await redis.admin.hset(`${shard}scheduled`, timed, 16 * 2 ** 20);
    expect(await outcome(a.schedule(every(100, { queue: timed, name: 'more' })))).toMatchObject(full);
    await redis.admin.zadd(
      `${shard}ticks`,
      range(49_999).flatMap((i) => [9e15, i]),
    );
    expect(await outcome(a.schedule(every(100)))).toMatchObject(full);
    await a.schedule(every(200, { queue: timed }));
  });
});
