import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { parseRedisUrl } from '../../../dist/store/redis/connection/url.js';
import { shardOf } from '../../../dist/store/redis/keys.js';
import { makeCertificate } from '../../support/certificates.js';
import {
  closedAfter,
  connect,
  drain,
  outcome,
  peer,
  proxyTo,
  recordingLogger,
  serve,
  serveApart,
  statsOf,
  untilHealth,
  untilStats,
} from '../../support/fixtures.js';
import { freePort, until, zenqueue } from '../../support/processes.js';
import { range } from '../../support/random.js';
import { joinCluster, startCluster, startRedis, startSentinel } from '../../support/redis.js';
import { lacks } from '../../support/tools.js';

test('the URL chooses the topology, and its errors never repeat it', async () => {
  expect(parseRedisUrl('rediss://me:p%40ss@db:1/2')).toMatchObject({
    topology: 'standalone',
    tls: true,
    username: 'me',
    password: 'p@ss',
    db: 2,
  });
  expect(parseRedisUrl('redis-sentinel://a,b:1/main/3?sentinelPassword=x')).toMatchObject({
    nodes: [{ port: 26_379 }, { port: 1 }],
    group: 'main',
    db: 3,
  });
  for (const url of [
    'http://:secret@a',
    'redis://:secret%@a',
    'redis://:secret@a/x',
    'redis-sentinel://:secret@a',
    'redis://:secret@a,b',
  ]) {
    expect(() => parseRedisUrl(url)).toThrow(/^invalid: --redis ((?!secret).)*$/);
  }
  expect(await zenqueue(['serve', '--redis', 'redis://127.0.0.1:1', '--data', 'x']).exited).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('together'),
  });
});

describe.skipIf(lacks('redis-server'))('with Redis', () => {
  async function setUp(settings, options) {
    const redis = closedAfter(await startRedis(settings));
    const servers = [await serve({ redis: redis.url, ...options }), await serve({ redis: redis.url, ...options })];
    const [a, b] = servers.map(({ url }) => connect(url));
    return { redis, servers, a, b };
  }

  const scriptCalls = async (redis) =>
    [...(await redis.admin.info('commandstats')).matchAll(/cmdstat_eval(?:sha)?:calls=(\d+)/g)].reduce(
      (sum, [, calls]) => sum + Number(calls),
      0,
    );

  test('a push on one server wakes pulls on another by a message, with no connection for each', async () => {
    const { redis, a, b } = await setUp();
    const pulls = Promise.all(range(200).map(() => b.pull()));
    await untilStats(a, { waiting: 200 });
    expect((await redis.admin.client('LIST')).trim().split('\n')).toHaveLength(5);
    await a.pushMany(range(200));
    expect(await pulls).toEqual(range(200));

    // Each wake-up is heard of, and waiting costs next to nothing meanwhile.
    const published = async () => Number(/cmdstat_publish:calls=(\d+)/.exec(await redis.admin.info('commandstats'))[1]);
    const [publishedBefore, callsBefore] = [await published(), await scriptCalls(redis)];
    await expect(b.pull({ timeoutMs: 300 })).rejects.toMatchObject({ code: 'timeout' });
    await a.push(1);
    expect([(await published()) - publishedBefore, (await scriptCalls(redis)) - callsBefore < 10]).toEqual([1, true]);
  });

  test('a missed wake-up heals', async () => {
    const { redis, a, b } = await setUp();
    await redis.admin.acl('SETUSER', 'default', '-publish');
    const pulled = b.pull();
    await untilStats(b, { waiting: 1 });
    await a.push('quietly');
    expect(await pulled).toBe('quietly');
  });

  test('any server acks a lease, and leases and delays outlive the server that made them', async () => {
    const { servers, a, b } = await setUp();
    await a.pushMany(['acked', 'expires']);
    const [acked] = await a.reserve();
    const [expired] = await a.reserve(1, { leaseMs: 50 });
    await a.push('delayed', { delayMs: 200 });
    await servers[0].close();
    const [again] = await b.reserve();
    expect([again.value, await b.ack([acked, expired, again]), await b.pull()]).toEqual([
      'expires',
      [expired.receipt],
      'delayed',
    ]);
  });

  test('a dead waiter takes nothing, and bytes are kept', async () => {
    const { servers, b } = await setUp();
    const waiter = await peer(servers[0].url);
    const raw = connect(servers[1].url, { raw: true });
    await raw.pushMany(['9007199254740993', '1.0']);
    waiter.send(['pull_many', [5]]);
    await untilStats(b, { ready: 0 });
    waiter.socket.resetAndDestroy();
    await raw.push('NaN');
    await untilStats(b, { ready: 3 });
    expect(await drain(raw)).toEqual(['9007199254740993', '1.0', 'NaN']);
  });

  test('large counters stay exact', async () => {
    const { redis, a } = await setUp();
    const shard = `zenqueue:v2:{${shardOf('default')}}:`;
    await redis.admin.hset(`${shard}counts:default`, { pushed: 2 ** 31 - 1, pulled: 300_000_000 });
    await redis.admin.set(`${shard}counter`, '4503599627370496');
    await a.pushMany([1, 2, 3], { priority: 2 ** 31 - 1 });
    await a.pull();
    expect((await a.reserve(2, { maxAttempts: 2 ** 31 - 1 })).map(({ id }) => id)).toEqual([
      '4503599627370498',
      '4503599627370499',
    ]);
    expect((await statsOf(a)).totals).toMatchObject({ pushed: 2 ** 31 + 2, pulled: 300_000_001 });
  });

  test('requests too large for one script take several, in order', async () => {
    const { a } = await setUp();
    await a.pushMany(range(3000), { key: range(3000).map(String) });
    await a.release(await a.reserve(2500));
    expect((await a.peek(3000)).map(({ value }) => value)).toEqual(range(3000));
    await a.reserve(3000, { leaseMs: 300 });
    await untilStats(a, { ready: 3000 });
    await a.reserve(3000, { leaseMs: 300, maxAttempts: 1 });
    await untilStats(a.queue('default.dead'), { ready: 3000 });
    expect([await a.redrive(), await a.pullMany(1000), await a.purge()]).toEqual([3000, range(1000), 2000]);
    await expect(a.pushMany(range(10_001), { key: range(10_001).map(String) })).rejects.toMatchObject({
      code: 'too_large',
    });
  });

  test('while Redis is away calls get "unavailable"; consumers resume, though its scripts are gone', async () => {
    const { redis, servers, a, b } = await setUp();
    const seen = [];
    b.consume((value) => seen.push(value));
    await redis.kill();
    await untilHealth(servers[0], 503);
    for (const call of [a.push(0), a.pull(), a.stats()].map(outcome))
      expect(await call).toMatchObject({ code: 'unavailable' });
    const revived = closedAfter(await redis.revive());
    await untilHealth(servers[0], 200);
    await a.push(1);
    await until(() => seen.length === 1);
    await revived.admin.script('FLUSH');
    await a.push(2);
    await until(() => seen.length === 2);
    expect(seen).toEqual([1, 2]);
  });

  test('pushes keep their order while Redis loses its scripts', async () => {
    const { redis, b } = await setUp();
    const client = connect((await serve({ redis: (await proxyTo(redis.url, { delayMs: 4 })).url })).url);
    const pushes = [];
    for (const value of range(300)) {
      pushes.push(client.pushMany([value]));
      await (value % 50 === 25 ? redis.admin.script('FLUSH') : redis.admin.ping());
    }
    await Promise.all(pushes);
    expect(await drain(b)).toEqual(range(300));
  });

  test('a Redis that hangs gives "unavailable" in bounded time', async () => {
    const { redis, servers, a } = await setUp();
    redis.child.kill('SIGSTOP');
    expect(await outcome(a.push(1))).toMatchObject({
      code: 'unavailable',
      message: expect.stringContaining('may or may not'),
    });
    await untilHealth(servers[0], 503);
    redis.child.kill('SIGCONT');
    await untilHealth(servers[0], 200);
  });

  test('a script whose reply is lost is not sent again', async () => {
    const { redis, b } = await setUp();
    const proxy = await proxyTo(redis.url);
    const server = await serve({ redis: proxy.url });
    const client = connect(server.url);
    proxy.stall('client');
    const pushed = outcome(client.push('once'));
    await untilStats(b, { ready: 1 });
    proxy.cut();
    expect(await pushed).toMatchObject({ code: 'unavailable' });
    await untilHealth(server, 200);
    expect(await drain(client)).toEqual(['once']);
  });

  test('a full Redis gives "full" and can still be drained', async () => {
    const { redis, a } = await setUp();
    await a.pushMany(range(100));
    await redis.admin.config('SET', 'maxmemory', 1);
    await expect(a.push(1)).rejects.toMatchObject({ code: 'full' });
    const leases = await a.reserve(10);
    expect([
      await a.release(leases.slice(5)),
      await a.ack(leases.slice(0, 5)),
      await drain(a),
      await a.stats(),
    ]).toEqual([[], [], range(95, 5), {}]);
  });

  test('prefixes keep deployments apart; eviction is warned of; a newer layout is refused', async () => {
    const logger = recordingLogger();
    const { redis, a } = await setUp(['maxmemory-policy allkeys-lru'], { logger });
    await a.push(1);
    expect(await connect((await serve({ redis: redis.url, redisPrefix: 'other' })).url).stats()).toEqual({});
    expect(logger.lines).toContainEqual(expect.objectContaining({ level: 'warn', policy: 'allkeys-lru' }));
    await redis.admin.set('next:layout', 4);
    await expect(serve({ redis: redis.url, redisPrefix: 'next' })).rejects.toThrow('layout 4');
    await expect(serve({ redis: redis.url, redisPrefix: '{a}' })).rejects.toThrow('--redis-prefix');
  });

  test.skipIf(lacks('openssl'))('user, password, database and TLS; no password reaches the log', async () => {
    const { tlsCert, tlsKey } = makeCertificate();
    const port = await freePort();
    const tls = [`tls-port ${port}`, `tls-cert-file ${tlsCert}`, `tls-key-file ${tlsKey}`, 'tls-auth-clients no'];
    const redis = closedAfter(await startRedis([...tls, 'user me on >hunter2 ~* &* +@all']));
    const env = { NODE_EXTRA_CA_CERTS: tlsCert };
    const server = await serveApart(['-l', 'debug', '--redis', `rediss://me:hunter2@127.0.0.1:${port}/3`], { env });
    await connect(server.url).push(1);
    expect(await redis.admin.info('keyspace')).toContain('db3:');
    const wrong = await zenqueue(['serve', '-l', 'debug', '--redis', `rediss://me:hunter3@127.0.0.1:${port}`], { env })
      .exited;
    expect(wrong).toMatchObject({ code: 1, stderr: expect.stringContaining('WRONGPASS') });
    await redis.kill();
    await server.says(/Redis is away/);
    expect(wrong.stderr + server.output.stderr).not.toContain('hunter');
  });

  test('--redis-wait confirms no push that the replicas lack', async () => {
    const { a } = await setUp([], { redisWait: 1 });
    expect(await outcome(a.push(1))).toMatchObject({
      code: 'unavailable',
      message: expect.stringContaining('1 replica'),
    });
  });

  describe('in a cluster', () => {
    let cluster;
    beforeAll(async () => {
      cluster = await startCluster();
    });
    afterAll(() => cluster.close());

    test('--redis-wait asks the node that took the push', async () => {
      const [{ admin: primary }] = cluster.nodes;
      const replica = closedAfter(await joinCluster(cluster.nodes));
      const id = await primary.cluster('MYID');
      await until(() => replica.admin.cluster('REPLICATE', id).catch(() => false), { everyMs: 50 });
      await until(async () => (await primary.info('replication')).includes('state=online'), { everyMs: 50 });
      const client = connect((await serve({ redis: cluster.url, redisWait: 1, redisPrefix: 'wait' })).url);
      const slotOf = (name) => primary.cluster('KEYSLOT', `{${shardOf(name)}}`);
      const slots = await Promise.all(range(20).map((i) => slotOf(`q${i}`)));
      const [replicated, alone] = [slots.findIndex((slot) => slot < 5000), slots.findIndex((slot) => slot > 6000)];
      await until(async () => (await outcome(client.queue(`q${replicated}`).push(1))) === undefined);
      await expect(client.queue(`q${alone}`).push(1)).rejects.toThrow('1 replica');
    });

    test('queues spread over the nodes, and wake-ups cross them', async () => {
      const [a, b] = [
        connect((await serve({ redis: cluster.url })).url),
        connect((await serve({ redis: cluster.url })).url),
      ];
      const pulls = Promise.all(range(30).map((i) => b.queue(`q${i}`).pull()));
      await untilStats(b.queue('q29'), { waiting: 1 });
      for (const i of range(30)) await a.queue(`q${i}`).pushMany([i, 'left']);
      expect(await pulls).toEqual(range(30));
      for (const { admin } of cluster.nodes) expect((await admin.keys('*:ready:*')).length).toBeGreaterThan(2);
      await expect(serve({ redis: cluster.nodes[0].url })).rejects.toThrow('redis-cluster://');
    });
  });
});

test.skipIf(lacks('redis-server', 'redis-sentinel'))(
  'under load, killing a server and then the primary loses no confirmed message',
  async () => {
    const sentinel = closedAfter(await startSentinel());
    const flags = ['--redis', sentinel.url, '--redis-wait', '1'];
    const servers = [await serveApart(flags), await serveApart(flags)];
    const urls = servers.map(({ url }) => url);
    const [producer, worker] = [connect(urls), connect(urls)];
    const confirmed = [];
    const done = new Set();
    worker.consume((value) => done.add(value), { concurrency: 4, leaseMs: 1000, maxAttempts: 100 });
    let serial = 0;
    let isOver = false;
    const produce = () =>
      until(
        async () => {
          const value = serial++;
          if ((await outcome(producer.push(value))) === undefined) confirmed.push(value);
          return isOver;
        },
        { timeoutMs: 55_000, everyMs: 1 },
      );
    const producing = Promise.all(range(8).map(produce));
    const untilMore = () => {
      const goal = confirmed.length + 500;
      return until(() => confirmed.length > goal);
    };
    await untilMore();
    await servers[0].stop('SIGKILL');
    await untilMore();
    await sentinel.primary.kill();
    await untilMore();
    isOver = true;
    await producing;
    // The news of the failover can make a server connect once more.
    await until(() =>
      untilStats(producer, { ready: 0, leased: 0, delayed: 0 }).catch(
        ({ code }) => code !== 'unavailable' && Promise.reject(code),
      ),
    );
    expect(confirmed.filter((value) => !done.has(value))).toEqual([]);
  },
  90_000,
);
