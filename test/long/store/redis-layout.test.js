import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { SILENT } from '../../../dist/base/logger.js';
import { KeyNames, shardOf } from '../../../dist/store/redis/keys.js';
import { RedisStore } from '../../../dist/store/redis/redis-store.js';
import { loadSources } from '../../../dist/store/redis/scripts/sources.js';
import { closedAfter, outcome, recordingLogger } from '../../support/fixtures.js';
import { until } from '../../support/processes.js';
import { range } from '../../support/random.js';
import { startCluster, startRedis } from '../../support/redis.js';
import {
  BULK,
  commandsFor,
  KEPT_KEYS,
  loadLayout,
  NIGHTLY,
  SETTINGS,
  WITH_META,
  WRITTEN_AT,
} from '../../support/redis-layouts.js';
import { delivered, parseItems, push, want } from '../../support/stores.js';
import { lacks } from '../../support/tools.js';

const KEYS = new KeyNames('zenqueue');

async function open(url, logger = SILENT) {
  const time = { passedMs: 0 };
  const clock = () => WRITTEN_AT + time.passedMs * 1000;
  return { time, store: closedAfter(await RedisStore.open({ url, prefix: 'zenqueue', replicas: 0, logger, clock })) };
}

async function listed(store, queue, params) {
  const { messages } = await store.list(queue, { count: 1000, bytes: 1e9, ...params });
  return messages.map((message) => ({ ...message, value: JSON.parse(message.value) }));
}

/** Checks all that `writeHistory` left. */
async function expectHistory({ store, time }, [live, runsOut]) {
  await until(() => store.trouble === undefined);
  const peek = async (queue) =>
    parseItems(await store.peek(queue, want(100))).map(({ value, attempt, error }) =>
      attempt === 0 ? value : [value, attempt, error],
    );
  const stats = await store.stats({ idle: true });
  const names = [...stats.keys()].filter((name) => !/^(grouped|timed)/.test(name));
  expect(names.sort()).toEqual(['bulk', 'emptied', 'jobs', 'jobs.dead']);
  expect(stats.get('jobs')).toMatchObject({
    ready: 7,
    delayed: 3,
    leased: 2,
    totals: { pushed: 13, retried: 2, dead: 1 },
  });
  expect(await peek('jobs.dead')).toEqual([['dead', 1, 'broken']]);
  const values = async (queue, params) => (await listed(store, queue, params)).map(({ value }) => value);
  expect(await Promise.all(['dead', 'leased', 'delayed'].map((state) => values('jobs', { state })))).toEqual([
    ['dead'],
    ['acked', 'runs out'],
    ['delayed', 'delayed too', 'put off'],
  ]);
  expect([await values('bulk', { state: 'delayed' }), await values('jobs', { key: 'clé' })]).toEqual([
    range(BULK),
    ['expires'],
  ]);
  await push(store, 'jobs', range(5), { keys: ['a', 'b', 'd', 'e', 'clé'] });
  await push(store, 'bulk', range(BULK), { keys: range(BULK).map(String) });
  const first = ['urgent', 'front', ['retried', 1, 'é!'], 1, 2, 3];
  expect([await peek('jobs'), await peek('bulk')]).toEqual([[...first, 'expires'], []]);
  expect(await store.ack([live])).toEqual([]);

  time.passedMs = 9999;
  expect(await peek('jobs')).toEqual(first);
  expect(await delivered(store.take('bulk', want()))).toEqual(range(BULK));
  time.passedMs = 30_000;
  await push(store, 'jobs', ['a', 'clé'], { keys: ['a', 'clé'] });
  const returned = [
    ['runs out', 1, 'the lease expired'],
    ['put off', 1, 'later'],
  ];
  expect(await peek('jobs')).toEqual(['urgent', ...returned, ...first.slice(1), 'delayed', 'delayed too', 'a', 'clé']);
  expect([await store.ack([runsOut]), await store.redrive('jobs', 9), await store.purge('jobs')]).toEqual([
    [runsOut],
    1,
    13,
  ]);
}

/** Checks all that `writeFeatures` left, and clears it away, before any timer of `writeHistory` is due. */
async function expectFeatures({ store, time }, receipt) {
  const take = () => delivered(store.take('grouped', want()));
  expect([await store.configure('grouped', {}), await store.schedules('timed')]).toEqual([SETTINGS, [NIGHTLY]]);
  expect(await listed(store, 'grouped', { key: 'k' })).toMatchObject([
    { value: 'g1', state: 'leased', group: 'g' },
    { value: 'successor', state: 'delayed' },
  ]);
  expect(await listed(store, 'grouped', { key: 'l' })).toMatchObject([
    { value: 'h1', state: 'dead', stack: 'at work' },
  ]);
  expect([await take(), await delivered(store.take('grouped.dead', want()))]).toEqual([[], []]);
  // Two of the rate's four had been used.
  expect([await store.ack([receipt]), await take()]).toEqual([[], ['g2', 'successor']]);
  time.passedMs = 900;
  expect([await take(), await listed(store, 'grouped', { state: 'dead' })]).toEqual([['g3'], []]);
  expect((await store.dueSchedules()).due).toEqual([NIGHTLY]);
  await store.tick(NIGHTLY, NIGHTLY.nextAt + 86_400_000);
  expect(await listed(store, 'timed')).toMatchObject([
    { value: 'cleanup', key: 'night', group: 'chores', priority: 2 },
  ]);

  await Promise.all([store.unschedule('timed', NIGHTLY.name), store.purge('timed')]);
  await store.configure('grouped', { concurrency: null, rate: null, maxLength: null });
  await store.configure('grouped.dead', { paused: null, retentionMs: null });
  time.passedMs = 0;
}

describe.skipIf(lacks('redis-server'))('the layout in Redis', () => {
  let redis;
  beforeAll(async () => {
    redis = await startRedis();
  });
  beforeEach(() => redis.admin.flushall());
  afterAll(() => redis.close());
  const load = (layout) => loadLayout(layout, () => redis.admin);

  test.each([1, 2])('layout %i opens whole, and leaves nothing behind', async (layout) => {
    const receipts = await load(layout);
    const server = await open(redis.url);
    if (layout === 2) await expectFeatures(server, receipts[2]);
    await expectHistory(server, receipts);
    const expected = /:layout$|:v1:.*:(timers|bodies)$|:v2:.*:(counter|listing|queues|counts:.*|watched:.*)$/;
    expect((await redis.admin.keys('*')).filter((key) => !expected.test(key))).toEqual([]);
  });

  test('layout 3 opens whole', async () => {
    const [receipt] = await load(3);
    const { store, time } = await open(redis.url);
    const at = WRITTEN_AT / 1000;
    const statusOf = (key) => store.status('kept', { key });
    const take = async () => Buffer.concat(await (await store.take('kept', want())).deliver()).toString();
    expect(await Promise.all(['acked é', 'pulled', 'dead'].map(statusOf))).toMatchObject([
      { state: 'done', attempt: 1, doneAt: at },
      { state: 'done', attempt: 1, doneAt: at },
      { state: 'dead', error: 'broken' },
    ]);
    expect([await store.configure('kept', {}), await take()]).toEqual([{ maxLength: 9, pausedUntil: at + 500 }, '']);
    expect([await store.ack([receipt]), await store.retry('kept', { key: 'dead' })]).toEqual([[], true]);
    time.passedMs = 500;
    expect(await take()).toBe(`${WITH_META},"dead",`);
    const states = async () => (await Promise.all(KEPT_KEYS.map(statusOf))).map((status) => status?.state);
    expect(await states()).toEqual(['done', 'done', 'done', 'done']);
    time.passedMs = 1000;
    expect(await states()).toEqual([undefined, 'done', 'done', 'done']);
    time.passedMs = 5000;
    await store.dueSchedules();
    await until(async () => (await redis.admin.exists(`${KEYS.shard(shardOf('kept'))}done:kept`)) === 0);
  });

  test('the messages of layout 1 can be removed and retried, and come under retention', async () => {
    await load(1);
    const { store, time } = await open(redis.url);
    const [dead] = await listed(store, 'jobs', { state: 'dead' });
    const two = (await listed(store, 'jobs')).find(({ value }) => value === 2);
    await store.configure('jobs.dead', { retentionMs: 10 });
    time.passedMs = 9;
    for (const target of [{ id: dead.id }, { key: 'd' }]) expect(await store.retry('jobs', target)).toBe(true);
    for (const target of [{ id: two.id }, { key: 'e' }]) expect(await store.remove('jobs', target)).toBe(true);
    expect(await delivered(store.take('jobs', want()))).toEqual([
      'urgent',
      'put off',
      'front',
      1,
      3,
      'expires',
      'dead',
    ]);
  });

  test('a move that stopped after any step is finished by several servers at once', async () => {
    const { text } = (await loadSources())('migrate');
    const step = (shard) => redis.admin.eval(text, 1, KEYS.oldShard(shard), 0, '', KEYS.shard(shard));
    let steps = 0;
    for (let left = ['bulk']; left.length > 0; steps++) {
      await redis.admin.flushall();
      const receipts = await load(1);
      await redis.admin.set(KEYS.layout, 2);
      left = ['bulk', 'jobs'];
      for (let i = 0; i < steps && left.length > 0; i++) if ((await step(shardOf(left[0]))).at(-1) === 0) left.shift();
      const servers = await Promise.all([open(redis.url), open(redis.url)]);
      await expectHistory(servers[0], receipts);
      for (const { store } of servers) await store.close();
    }
    expect(steps).toBeGreaterThan(3);
  });

  test('a full Redis is moved', async () => {
    const full = closedAfter(await startRedis());
    const receipts = await loadLayout(1, () => full.admin);
    await full.admin.config('SET', 'maxmemory', 1);
    const server = await open(full.url);
    await until(() => server.store.trouble === undefined);
    expect((await server.store.stats({ queue: 'bulk' })).get('bulk').delayed).toBe(BULK);
    await full.admin.config('SET', 'maxmemory', 0);
    await expectHistory(server, receipts);
  });

  async function expectToWaitFor(listener, url, snapshot, receipts) {
    await listener.subscribe(KEYS.oldWakeChannel);
    const before = await snapshot();
    const logger = recordingLogger();
    const server = await open(url, logger);
    const cause = expect.stringContaining('an earlier ZenQueue');
    expect(await outcome(push(server.store, 'jobs', [1]))).toMatchObject({ code: 'unavailable', message: cause });
    expect(logger.lines).toMatchObject([{ level: 'error', error: cause }]);
    expect(await snapshot()).toEqual(before);
    listener.disconnect();
    await expectHistory(server, receipts);
  }

  test('nothing is changed until the last earlier server has gone', async () => {
    await expectToWaitFor(redis.admin.duplicate(), redis.url, () => commandsFor(redis.admin), await load(1));
  });

  test('a cluster is moved, once no earlier server is on any node', async () => {
    const cluster = closedAfter(await startCluster());
    const ownerOf = async (key) => cluster.ownerOf(await cluster.nodes[0].admin.cluster('KEYSLOT', key));
    const receipts = await loadLayout(1, async (key) => (await ownerOf(key)).admin);
    const { admin } = await cluster.primaryBeside(await ownerOf(KEYS.layout));
    const snapshot = () => Promise.all(cluster.nodes.map((node) => commandsFor(node.admin)));
    await expectToWaitFor(admin.duplicate(), cluster.url, snapshot, receipts);
  });

  test('the commands with which scripts of layout 1 begin fail, even in a shard that had no keys', async () => {
    await open(redis.url);
    await expect(redis.admin.zrangebyscore(`${KEYS.oldShard(7)}timers`, 0, 1)).rejects.toThrow('WRONGTYPE');
    await expect(redis.admin.hset(`${KEYS.oldShard(7)}bodies`, 1, 1)).rejects.toThrow('WRONGTYPE');
  });

  test('a running server serves a Redis that was emptied, or put back to layout 1', async () => {
    const server = await open(redis.url);
    await redis.admin.flushall();
    await push(server.store, 'jobs', [1]);
    expect(await delivered(server.store.take('jobs', want()))).toEqual([1]);
    const copy = closedAfter(await startRedis());
    const receipts = await loadLayout(1, () => copy.admin);
    await redis.admin.replicaof('127.0.0.1', copy.port);
    await until(async () => (await redis.admin.info('replication')).includes('master_link_status:up'));
    await redis.admin.replicaof('NO', 'ONE');
    await until(async () => (await redis.admin.get(KEYS.layout)) === '2');
    await expectHistory(server, receipts);
  });

  test('a running server stops serving a shard, and then all, whose layout has risen', async () => {
    const { store } = await open(redis.url);
    const refused = { code: 'unavailable', message: expect.stringContaining('layout 4') };
    await redis.admin.set(`${KEYS.shard(shardOf('jobs'))}layout`, 4);
    expect(await outcome(push(store, 'jobs', [1]))).toMatchObject(refused);
    await redis.admin.set(KEYS.layout, 4);
    await until(() => store.trouble?.includes('upgrade it'));
    expect(await outcome(push(store, 'bulk', [1]))).toMatchObject(refused);
    expect(await redis.admin.keys('*:meta')).toEqual([]);
  });
});
