// A token learns nothing of the queues that it does not have, and changes nothing in them.
import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { MAX_LISTED_QUEUES } from '../../../dist/protocol/stats.js';
import { shardOf } from '../../../dist/store/redis/keys.js';
import { serveWithAccess, tokenOf } from '../../support/access.js';
import { drain, http, outcome, statsOf, tempDirectory, untilStats } from '../../support/fixtures.js';
import { startCluster, startRedis } from '../../support/redis.js';
import { lacks } from '../../support/tools.js';

const GRANTS = { team: 'admin mine jobs.*', undertaker: 'admin mine.dead' };

/** On Redis it shares its keys and its scripts with `mine`. */
const OTHER = Array.from({ length: 5000 }, (_, i) => `other${i}`).find((name) => shardOf(name) === shardOf('mine'));

async function leaseOf(queue) {
  await queue.push('job');
  return (await queue.reserve(1, { leaseMs: 600_000 }))[0];
}

function onStore(optionsOf) {
  const start = () => serveWithAccess(GRANTS, optionsOf());

  test.each([
    ['ack', {}],
    ['release', { pause: 600, dead: true }],
    ['extend', { lease: 0.001 }],
  ])("%s takes another queue's receipt for stale, live or not, and acts on its own", async (action, kwargs) => {
    const server = await start();
    const other = server.root.queue(OTHER);
    const [live, stale] = [await leaseOf(other), await leaseOf(other)];
    await stale.ack();
    const { ask } = await server.peerAs('team');
    for (const queue of [undefined, 'mine']) {
      const own = await leaseOf(server.root.queue(queue ?? 'jobs.1'));
      const foreign = [live.receipt, stale.receipt];
      expect(await ask([action, [own.receipt, ...foreign], { ...kwargs, queue }])).toEqual(['success', foreign]);
      await untilStats(server.root.queue(queue ?? 'jobs.1'), { leased: 0 });
    }
    const { leased, settings, totals } = await statsOf(other);
    expect([leased, settings, totals]).toMatchObject([1, undefined, { acked: 1, retried: 0, dead: 0 }]);
  });

  test('receipts follow the same patterns as names do', async () => {
    const server = await start();
    const covered = {
      team: ['mine', 'mine.dead', 'mine.dead.dead', 'jobs.', 'jobs.é', 'jobs.a.dead'],
      undertaker: ['mine.dead', 'mine.dead.dead'],
    };
    const names = [...covered.team, 'mine2', 'min', 'Mine', 'mine.deadly', 'jobs', 'jobsX', 'my.jobs.a', '.dead', '*'];
    for (const [token, expected] of Object.entries(covered)) {
      const { ask } = await server.peerAs(token);
      for (const queue of names) {
        const { receipt } = await leaseOf(server.root.queue(queue));
        const [[status], [, stale]] = [await ask(['peek', [], { queue }]), await ask(['ack', [receipt]])];
        const isCovered = expected.includes(queue);
        expect([token, queue, status === 'success', stale.length === 0]).toEqual([token, queue, isCovered, isCovered]);
      }
    }
  });

  test('stats and metrics have only its queues, in their sums too', async () => {
    const server = await start();
    const { root } = server;
    await root.queue('mine').pushMany([1, 2]);
    await root.queue('mine.dead').push(1);
    await root.queue(OTHER).pushMany([1, 2, 3, 4, 5]);
    for (const name of ['jobs.paused', 'other.paused']) await root.queue(name).configure({ paused: true });
    await root.queue('other.scheduled').schedule('hourly', 1, { everyMs: 3_600_000 });
    for (const name of ['jobs.idle', 'other.idle']) {
      void outcome(root.queue(name).pull());
      await untilStats(root.queue(name), { waiting: 1 });
    }
    const [, stats] = await (await server.peerAs('team')).ask(['stats', [], { idle: true }]);
    expect(Object.keys(stats).sort()).toEqual(['jobs.idle', 'jobs.paused', 'mine', 'mine.dead']);

    const [own, all] = await Promise.all(['team', 'root'].map((name) => server.httpAs(name, 'GET', '/metrics')));
    expect(own.text).not.toMatch(/other|events_total|memory_bytes|disk_bytes|zenqueue_connections|refusals_total/);
    const sums = ['messages{state="ready"} 3', 'queues 3', 'waiting 1', 'paused_queues 1', 'up 1'];
    for (const line of [...sums, 'queue_messages{queue="mine",state="ready"} 2'])
      expect(own.text).toContain(`zenqueue_${line}\n`);
    expect(all.text).toContain('zenqueue_messages{state="ready"} 8\n');
  });

  test("another queue's id or cursor names nothing", async () => {
    const server = await start();
    const [other, mine] = [server.root.queue(OTHER), server.as('team', 'mine')];
    await other.pushMany([1, 2], { delayMs: 600_000 });
    await mine.push('own');
    const { messages, next } = await other.list({ state: 'delayed', limit: 1 });
    const [{ id }] = messages;
    expect([await mine.status({ id }), await mine.retry({ id }), await mine.remove({ id })]).toEqual([
      undefined,
      false,
      false,
    ]);
    expect((await mine.list({ state: 'delayed', after: next })).messages).toEqual([]);
    expect((await statsOf(other)).delayed).toBe(2);
  });

  test('a dead queue gives no way into its queue', async () => {
    const server = await start();
    const [mine, dead] = [server.root.queue('mine'), server.as('undertaker', 'mine.dead')];
    await (await leaseOf(mine)).release({ dead: true });
    const { id } = await mine.push('live', { key: 'k', report: true, delayMs: 600_000 });
    const [letter] = await dead.peek();
    expect([await dead.redrive(), await dead.retry({ id: letter.id })]).toEqual([0, false]);
    expect([await dead.status({ id }), await dead.remove({ key: 'k' })]).toEqual([undefined, false]);
    await expect(dead.queue('mine').redrive()).rejects.toMatchObject({ code: 'unauthorized' });
    expect(await statsOf(mine)).toMatchObject({ ready: 0, delayed: 1 });
  });

  test.each([[{}], [{ report: true }]])(
    'of merged pushes with %j, only those to other queues fail',
    async (options) => {
      const server = await start();
      const client = server.as('team');
      const names = ['mine', OTHER, 'jobs.a', 'mine', 'default', OTHER, 'jobs.a'];
      const ends = await Promise.all(names.map((name, at) => outcome(client.queue(name).push(at, options))));
      expect(server.logger.lines).toContainEqual(expect.objectContaining({ level: 'debug', action: 'push_each' }));
      expect(ends.map((end) => end?.message?.match(/^unauthorized: .* queue "(.*)"/)[1])).toEqual(
        names.map((name) => (name === OTHER || name === 'default' ? name : undefined)),
      );
      const stored = ['mine', 'jobs.a', OTHER, 'default'].map((name) => drain(server.root.queue(name)));
      expect(await Promise.all(stored)).toEqual([[0, 3], [2, 6], [], []]);
    },
  );
}

function onRedis(startTopology, more = () => {}) {
  let redis;
  beforeAll(async () => {
    redis = await startTopology();
  });
  afterAll(() => redis.close());
  const optionsOf = () => ({ redis: redis.url, redisPrefix: randomUUID() });
  onStore(optionsOf);
  more(optionsOf);
}

function withManyQueues(optionsOf) {
  test('stats lists its queues among more than can be listed', async () => {
    const { root, as } = await serveWithAccess(GRANTS, optionsOf());
    await Promise.all(Array.from({ length: MAX_LISTED_QUEUES * 1.2 }, (_, i) => root.queue(`other${i}`).push(1)));
    const own = Array.from({ length: 50 }, (_, i) => `jobs.${i}`);
    await Promise.all(own.map((name) => root.queue(name).push(1)));
    expect(Object.keys(await as('team').stats()).sort()).toEqual(own.sort());
  });
}

describe('in memory', () => {
  onStore(() => ({}));
  withManyQueues(() => ({}));
});
describe('on disk', () => onStore(() => ({ data: tempDirectory() })));
describe.skipIf(lacks('redis-server'))('on Redis', () => onRedis(startRedis, withManyQueues));
describe.skipIf(lacks('redis-server'))('on a Redis Cluster', () => onRedis(startCluster));

describe('a session', () => {
  test('can be neither resumed nor ended by another token', async () => {
    const server = await serveWithAccess({ one: 'push mine', two: 'push mine' });
    const owner = await server.peerAs('one', { session: '' });
    const { session } = owner.greeting;
    for (const name of ['two', 'root'])
      expect((await server.peerAs(name, { session })).greeting.session).not.toBe(session);
    expect(await owner.ask(['ping'])).toEqual(['success', null]);
    expect((await server.peerAs('one', { session })).greeting.session).toBe(session);
  });

  test('passes to a new token with the same name, only if its rights are the same too', async () => {
    const server = await serveWithAccess({ app: 'push mine' });
    const { session } = (await server.peerAs('app', { session: '' })).greeting;
    await server.rewrite(`app ${tokenOf('new')} push mine\napp ${tokenOf('narrower')} push other`);
    expect((await server.peerAs('narrower', { session })).greeting.session).not.toBe(session);
    expect((await server.peerAs('new', { session })).greeting.session).toBe(session);
  });

  test('answers a resend as it did the first time, though the rights have changed', async () => {
    const server = await serveWithAccess({ app: 'push a' });
    const pushes = [
      ['push', [1], { queue: 'b' }, 1],
      ['push', [2], { queue: 'a' }, 2],
    ];
    const first = await server.peerAs('app', { session: '' });
    const replies = [await first.ask(pushes[0]), await first.ask(pushes[1])];
    expect(replies.map(([status]) => status)).toEqual(['error:request', 'success']);
    await server.rewrite({ app: 'push b' });
    const second = await server.peerAs('app', { session: first.greeting.session });
    expect([await second.ask(pushes[0]), await second.ask(pushes[1])]).toEqual(replies);
  });
});

test('a second hello cannot change the token, or tell a valid one from a wrong one', async () => {
  const { ask } = await (await serveWithAccess({ support: 'read' })).peerAs('support');
  const [valid, wrong] = [
    await ask(['hello', [], { token: tokenOf('root') }]),
    await ask(['hello', [], { token: 'wrong' }]),
  ];
  expect([valid[0], valid]).toEqual(['error:request', wrong]);
  expect((await ask(['hello', [], { token: tokenOf('support') }]))[0]).toBe('success');
  expect((await ask(['purge']))[0]).toBe('error:request');
});

test.skipIf(lacks('redis-server'))(
  'only a token that reads all queues is told why the store is unavailable',
  async () => {
    const redis = await startRedis();
    const server = await serveWithAccess(
      { all: 'read', some: 'read mine', pusher: 'push' },
      { redis: redis.url },
    ).finally(redis.close);
    await expect.poll(async () => (await http(server.httpUrl, 'GET', '/health')).status).toBe(503);
    const isTold = async (name) => 'reason' in JSON.parse((await server.httpAs(name, 'GET', '/health')).text);
    expect(await Promise.all(['all', 'root', 'some', 'pusher', 'nobody'].map(isTold))).toEqual([
      true,
      true,
      false,
      false,
      false,
    ]);
  },
);
