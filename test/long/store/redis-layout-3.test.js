// Layout 3 is taken only when something needs it. test/released/ has what earlier servers then do.
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { closedAfter, outcome } from '../../support/fixtures.js';
import { until } from '../../support/processes.js';
import { range } from '../../support/random.js';
import { commandsDuring, startCluster, startRedis } from '../../support/redis.js';
import { openStore, QUEUE } from '../../support/redis-stores.js';
import { push } from '../../support/stores.js';
import { lacks } from '../../support/tools.js';

const KEPT = { keys: ['k'], keepMs: 1000 };
const REST = { outcome: 'refund', delayMs: 0, pauseMs: 100 };

describe.skipIf(lacks('redis-server'))('layout 3 in Redis', () => {
  let redis;
  beforeAll(async () => {
    redis = await startRedis();
  });
  afterAll(() => redis.close());
  const open = (other) => openStore(redis.url, other);
  const layoutsOf = ({ prefix, shard }) => redis.admin.mget(`${prefix}:layout`, `${shard}layout`);

  test('is not taken for what stores nothing new', async () => {
    const server = await open();
    const { store, report, receipts } = server;
    await report([1, 2], { keys: ['k', 'l'], keepMs: 0 });
    await store.release(await receipts(1, { details: true }), { ...REST, pauseMs: 0 });
    for (const change of [{ paused: true }, { pauseMs: null }, { paused: false }]) await store.configure(QUEUE, change);
    await store.status(QUEUE, { key: 'k' });
    await store.remove(QUEUE, { key: 'k', state: 'ready' });
    await store.ack(await receipts());
    await store.dueSchedules();
    expect(await layoutsOf(server)).toEqual(['2', '2']);
  });

  test.each([
    ['meta', ({ store }) => push(store, QUEUE, [1], { hasMeta: true })],
    ['meta in a delayed message', ({ store }) => push(store, QUEUE, [1], { hasMeta: true, delayMs: 5 })],
    ['a keep', ({ store }) => push(store, QUEUE, [1], KEPT)],
    ['a timed pause', ({ store }) => store.configure(QUEUE, { pauseMs: 5 })],
    ['the pause of a release', async ({ store, receipts }) => store.release(await receipts(), REST)],
  ])('is taken for %s, first by the service and then by that one shard', async (_what, storeIt) => {
    const server = await open();
    await push(server.store, QUEUE, [0]);
    const commands = await commandsDuring(redis, () => storeIt(server));
    const raised = commands.filter(([name, key]) => name === 'SET' && key.endsWith(':layout'));
    expect(raised).toEqual([
      ['SET', `${server.prefix}:layout`, '3'],
      ['SET', `${server.shard}layout`, '3'],
    ]);
  });

  test('is taken by a step that merges a plain push with one that needs it', async () => {
    const server = await open();
    await server.store.configure('elsewhere', { pauseMs: 5 });
    await Promise.all([push(server.store, QUEUE, [1]), push(server.store, QUEUE, [2], { hasMeta: true })]);
    expect(await layoutsOf(server)).toEqual(['3', '3']);
  });

  test('no request overtakes the one that waits for the number to rise', async () => {
    const { store, take } = await open();
    const pushes = range(6).map((i) => push(store, QUEUE, [i], { hasMeta: i % 2 === 1 }));
    expect(await take()).toEqual(range(6));
    await Promise.all(pushes);
  });

  test('a server that starts lowers no number', async () => {
    const first = await open();
    await push(first.store, QUEUE, [1], KEPT);
    expect(await (await open(first)).take()).toEqual([1]);
    expect(await layoutsOf(first)).toEqual(['3', '3']);
  });

  test("the service's number is raised again if it has been undone", async () => {
    const first = await open();
    await push(first.store, QUEUE, [1], KEPT);
    await redis.admin.set(`${first.prefix}:layout`, 2);
    await (await open(first)).store.dueSchedules();
    await until(async () => (await layoutsOf(first))[0] !== '2');
    expect(await layoutsOf(first)).toEqual(['3', '3']);
  });

  test('a full Redis can take it for a pause', async () => {
    const server = await open();
    await push(server.store, QUEUE, [1]);
    await redis.admin.config('SET', 'maxmemory', 1);
    onTestFinished(() => redis.admin.config('SET', 'maxmemory', 0));
    expect(await server.store.configure(QUEUE, { pauseMs: 5 })).toHaveProperty('pausedUntil');
    expect(await layoutsOf(server)).toEqual(['3', '3']);
  });

  test('nothing new is stored under a number that has risen past it', async () => {
    const server = await open();
    await redis.admin.set(`${server.prefix}:layout`, 4);
    await expect(push(server.store, QUEUE, [1], KEPT)).rejects.toThrow('layout 4');
    expect(await layoutsOf(server)).toEqual(['4', '2']);
  });

  test('in a cluster, a push that cannot raise the number stores nothing, and others go on', async () => {
    const cluster = closedAfter(await startCluster());
    const owner = await cluster.primaryBeside(await cluster.ownerOf(await cluster.slotOf(QUEUE)));
    let prefix = 'p';
    while ((await cluster.ownerOf(await owner.admin.cluster('KEYSLOT', `${prefix}:layout`))) !== owner) prefix += 'p';
    const { store, take } = await openStore(cluster.url, { prefix });
    await owner.admin.config('SET', 'min-replicas-to-write', 1);
    const pushes = [push(store, QUEUE, ['kept'], KEPT), push(store, QUEUE, ['plain'])].map(outcome);
    const refused = { code: 'unavailable', message: expect.stringContaining('layout 3') };
    expect([await Promise.all(pushes), await take()]).toMatchObject([[refused, undefined], ['plain']]);
    await owner.admin.config('SET', 'min-replicas-to-write', 0);
    await push(store, QUEUE, ['kept'], KEPT);
    expect([await take(), await owner.admin.get(`${prefix}:layout`)]).toEqual([['kept'], '3']);
  });
});
