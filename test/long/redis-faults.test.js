import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { parseRedisUrl } from '../../dist/store/redis/connection/url.js';
import {
  closedAfter,
  connect,
  drain,
  healthOf,
  metricsOf,
  outcome,
  peer,
  proxyTo,
  recordingLogger,
  serve,
  serveApart,
  statsOf,
  untilHealth,
  untilStats,
} from '../support/fixtures.js';
import { freePort, until } from '../support/processes.js';
import { range } from '../support/random.js';
import { startRedis } from '../support/redis.js';
import { lacks } from '../support/tools.js';

test.each(['Ab+Cd', 'a@b/c?d', '50%', 'a b', 'x=y#z'])('a sentinel password of %s is read as written', (password) => {
  expect(parseRedisUrl(`redis-sentinel://:p+q@host/main?sentinelPassword=${password}&sentinelUsername=a%26b`)).toEqual(
    expect.objectContaining({
      nodes: [{ host: 'host', port: 26_379 }],
      password: 'p+q',
      sentinelPassword: password,
      sentinelUsername: 'a&b',
    }),
  );
});

describe.skipIf(lacks('redis-server'))('with Redis', () => {
  const start = async (settings) => closedAfter(await startRedis(settings));

  describe('what a wait has gathered', () => {
    async function gather(server) {
      const client = connect(server.url);
      await client.pushMany([0, 1, 2]);
      await client.push(3, { key: 'k', ttlMs: 1e6 });
      await client.push('urgent', { priority: 1 });
      const controller = new AbortController();
      const pulled = outcome(client.pullMany(10, { signal: controller.signal }));
      await untilStats(client, { ready: 0, leased: 0, delayed: 0, waiting: 1 });
      return { client, pulled, controller };
    }
    const GATHERED = ['urgent', 0, 1, 2, 3].map((value) => ({ value, attempt: 0, error: null }));

    test('is back in its place when its server has died', async () => {
      const redis = await start();
      const doomed = await serveApart(['--redis', redis.url]);
      const other = connect((await serve({ redis: redis.url })).url);
      await gather(doomed);
      await doomed.stop('SIGKILL');
      await other.push('duplicate', { key: 'k' });
      await untilStats(other, { ready: 5, leased: 0 });
      expect(await other.peek()).toMatchObject(GATHERED);
      expect((await statsOf(other)).totals).toMatchObject({ pushed: 5, pulled: 0, retried: 0 });
    });

    test('is kept while Redis is a replica', async () => {
      const redis = await start();
      const server = await serve({ redis: redis.url });
      const { client, pulled } = await gather(server);
      await redis.admin.replicaof('127.0.0.1', await freePort());
      expect(await pulled).toMatchObject({ code: 'unavailable' });
      await redis.admin.replicaof('NO', 'ONE');
      await untilHealth(server, 200);
      await untilStats(client, { ready: 5 });
      expect(await client.peek()).toMatchObject(GATHERED);
    });

    test('is delivered whole or not at all, if its hold has run out meanwhile', async () => {
      const redis = await start();
      const sleeper = await serveApart(['--redis', redis.url]);
      const other = connect((await serve({ redis: redis.url })).url);
      const { pulled } = await gather(sleeper);
      sleeper.child.kill('SIGSTOP');
      expect(await other.pull()).toBe('urgent');
      await other.pushMany(range(5, 4));
      sleeper.child.kill('SIGCONT');
      expect(await pulled).toMatchObject({ code: 'unavailable' });
      await untilStats(other, { ready: 9 });
      expect(await drain(other)).toEqual(range(9));
    });

    test('stays with a wait that lasts longer than a hold, however many pieces it is in', async () => {
      const client = connect((await serve({ redis: (await start()).url })).url);
      await client.pushMany(range(500), { key: range(500).map(String) });
      const pulled = client.pullMany(501);
      await untilStats(client, { ready: 0, waiting: 1 });
      await client.push(500, { delayMs: 7000 });
      expect([await pulled, await client.stats()]).toEqual([range(501), {}]);
    });

    test('is delivered if Redis is lost while it is being removed', async () => {
      const redis = await start();
      const proxy = await proxyTo(redis.url);
      const client = connect((await serve({ redis: proxy.url })).url);
      await client.pushMany([1, 2]);
      proxy.cutBeforeReplyTo = 'deliver\r\n';
      expect(await client.pullMany(3, { timeoutMs: 50 })).toEqual([1, 2]);
      expect(proxy.cutBeforeReplyTo).toBeUndefined();
    });

    test('goes back once, though the answer to putting it back is lost', async () => {
      const redis = await start();
      const proxy = await proxyTo(redis.url);
      const server = await serve({ redis: proxy.url });
      const other = connect((await serve({ redis: redis.url })).url);
      await other.push('once');
      const letGo = proxy.holdReplies();
      const waiter = await peer(server.url);
      waiter.send(['pull', [], {}, 1]);
      await untilStats(other, { ready: 0 });
      await waiter.ask(['cancel', [1], {}, 2]);
      proxy.cutBeforeReplyTo = 'restored:';
      letGo();
      expect(await other.pull()).toBe('once');
      await untilHealth(server, 200);
      await server.close();
      expect([proxy.cutBeforeReplyTo, await drain(other)]).toEqual([undefined, []]);
    });

    test('counts as pulled only when it is delivered, so the counter never falls', async () => {
      const server = await serve({ redis: (await start()).url });
      const pulledSoFar = async () => (await metricsOf(server))['events_total{event="pulled"}'];
      const { client, controller } = await gather(server);
      const counts = [await pulledSoFar()];
      controller.abort();
      await untilStats(client, { ready: 5 });
      counts.push(await pulledSoFar());
      await client.pullMany(10, { timeoutMs: 1 });
      expect([...counts, await pulledSoFar()]).toEqual([0, 0, 5]);
    });
  });

  test('with its replica gone, pushes fail at once and are not stored, consumers go on, and it is logged', async () => {
    const primary = await start();
    const replica = await start([`replicaof 127.0.0.1 ${primary.port}`]);
    const logger = recordingLogger();
    const server = await serve({ redis: primary.url, redisWait: 1, logger });
    const client = connect(server.url);
    await untilHealth(server, 200);
    await client.queue('other').pushMany(range(300));
    logger.lines.length = 0;
    replica.child.kill('SIGSTOP');
    await untilHealth(server, 503);
    // Behind a WAIT for each push, these would take five minutes.
    for (const value of range(300)) {
      const [refused, pulled] = await Promise.all([outcome(client.push(value)), client.queue('other').pull()]);
      expect([refused.message, pulled]).toEqual([expect.stringContaining('not stored'), value]);
    }
    expect([await healthOf(server), await client.stats()]).toEqual([503, {}]);
    expect(logger.lines.filter(({ level }) => level === 'error')).toMatchObject([
      { error: expect.stringContaining('1 replica') },
    ]);
    replica.child.kill('SIGCONT');
    await untilHealth(server, 200);
    await client.push('confirmed');
  });

  test.each([
    ['is a replica', async (admin, on) => admin.replicaof(...(on ? ['127.0.0.1', await freePort()] : ['NO', 'ONE']))],
    ['wants more replicas', (admin, on) => admin.config('SET', 'min-replicas-to-write', on ? 1 : 0)],
    ['forbids what a push does', (admin, on) => admin.acl('SETUSER', 'default', on ? '-incrby' : '+incrby')],
  ])('health fails steadily while Redis %s', async (_how, set) => {
    const redis = await start();
    const logger = recordingLogger();
    const server = await serve({ redis: redis.url, logger });
    const client = connect(server.url);
    await set(redis.admin, true);
    const seen = new Set();
    const endAt = performance.now() + 2500;
    await until(async () => {
      seen.add((await outcome(client.push(1))).code).add(await healthOf(server));
      return performance.now() > endAt;
    });
    expect([...seen]).toEqual(['unavailable', 503]);
    expect(logger.lines.filter(({ message }) => message === 'Redis is back')).toEqual([]);
    await set(redis.admin, false);
    await untilHealth(server, 200);
  });

  test.each([
    ['a newer layout', '', ({ admin }) => admin.set('zenqueue:layout', 99), 'layout 99'],
    ['no such database', '/99', () => {}, 'DB index'],
  ])('a Redis that comes up later with %s is not written to', async (_what, path, prepare, cause) => {
    const redis = await start();
    await prepare(redis);
    const proxy = await proxyTo(`redis://127.0.0.1:${await freePort()}`);
    const server = await serve({ redis: proxy.url + path });
    proxy.target = redis.url;
    await until(async () => (await (await fetch(`${server.httpUrl}/health`)).text()).includes(cause));
    expect(await outcome(connect(server.url).push(1))).toMatchObject({ code: 'unavailable' });
    expect(await redis.admin.keys('*:v?:*')).toEqual([]);
  });

  describe('users', () => {
    async function logOfUse(rules) {
      const redis = await start();
      await redis.admin.acl('SETUSER', 'zenqueue', ...rules.split(' '));
      const server = await serveApart(['--redis', `redis://zenqueue:PASSWORD@127.0.0.1:${redis.port}/1`]);
      const client = connect(server.url);
      await client.pushMany([1, 2, 3], { key: ['a', 'b', 'c'], ttlMs: 1e6 });
      await client.push(4, { delayMs: 1 });
      const [first, second] = await client.reserve(2);
      await Promise.all([first.extend(), first.ack(), second.release({ dead: true })]);
      expect([await client.pullMany(9, { timeoutMs: 50 }), await client.redrive()]).toEqual([[3, 4], 1]);
      expect([(await client.peek()).length, (await metricsOf(server)).queues, await client.purge()]).toEqual([1, 1, 1]);
      await client.push(5, { key: 'kept', keepMs: 1 });
      expect(await client.pull()).toBe(5);
      await client.configure({ pauseMs: 60_000 });
      const { stderr, stdout } = await server.stop('SIGTERM');
      const lines = (stdout + stderr).trim().split('\n');
      return lines
        .map((line) => JSON.parse(line))
        .filter(({ level, msg }) => level > 30 && !msg.includes('dead queue'));
    }

    test("the manual's user can do everything", async () => {
      const [, rules] = /ACL SETUSER zenqueue (.*)/.exec(
        readFileSync(new URL('../../docs/scaling.md', import.meta.url)),
      );
      expect(await logOfUse(rules)).toEqual([]);
    });

    test.each(['+@all', '&* +@all -publish', '+@all -@dangerous -@pubsub'])(
      'one with %s works, with one warning and nothing but JSON in the log',
      async (rules) => {
        expect(await logOfUse(`on >PASSWORD ~zenqueue:* ${rules}`)).toMatchObject([
          { msg: expect.stringContaining('&zenqueue:v2:wake') },
        ]);
      },
    );
  });
});
