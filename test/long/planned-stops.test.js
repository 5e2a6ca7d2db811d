import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { makeCertificate } from '../support/certificates.js';
import { restartable } from '../support/deployments.js';
import {
  closedAfter,
  connect,
  drain,
  healthOf,
  http,
  outcome,
  peer,
  proxyTo,
  serveApart,
  stoppedAfter,
  tempDirectory,
  untilHealth,
  untilStats,
} from '../support/fixtures.js';
import { launch, script, until } from '../support/processes.js';
import { range } from '../support/random.js';
import { startCluster, startRedis, startSentinel } from '../support/redis.js';
import { lacks } from '../support/tools.js';
import { EMPTY } from '../support/workers.js';

const sorted = (numbers) => numbers.toSorted((a, b) => a - b);

/** Clients that each await one push after another. */
function keepPushing(url, count = 8) {
  const load = { confirmed: [], failed: [] };
  let serial = 0;
  let isOver = false;
  const pushing = range(count).map(async () => {
    for (const client = connect(url); !isOver; ) {
      const value = serial++;
      const error = await outcome(client.push(value));
      if (error === undefined) load.confirmed.push(value);
      else await sleep(load.failed.push(error.message) && 5);
    }
  });
  load.untilMore = () => {
    const goal = load.confirmed.length + 200;
    return until(() => load.confirmed.length > goal);
  };
  load.stop = () => {
    isOver = true;
    return Promise.all(pushing);
  };
  return closedAfter(Object.assign(load, { close: load.stop }));
}

describe.each(['url', 'httpUrl'])('over %s', (address) => {
  async function expectRestartsToCostNothing(servers, rounds) {
    const load = keepPushing(servers.map((server) => server[address]));
    for (const server of range(rounds).flatMap(() => servers)) {
      await load.untilMore();
      expect((await server.stop('SIGTERM')).code).toBe(0);
      await server.start();
    }
    await load.stop();
    expect(load.failed).toEqual([]);
    expect(sorted(await drain(connect(servers[0].url)))).toEqual(sorted(load.confirmed));
  }

  test.skipIf(lacks('redis-server'))('a rolling restart fails no push, and doubles none', async () => {
    const flags = ['--redis', closedAfter(await startRedis()).url];
    await expectRestartsToCostNothing(await Promise.all(range(5).map(() => restartable(flags))), 2);
  });

  test('a restart of the only server fails no push, and doubles none', async () => {
    await expectRestartsToCostNothing([await restartable(['--data', tempDirectory()])], 5);
  });

  test.each([
    ['many pushes', range(300)],
    ['a large push', ['x'.repeat(3e6)]],
  ])('a process that was busy while its server stopped sends %s to the next', async (_title, values) => {
    const [first, second] = [await serveApart(), await serveApart()];
    const client = connect([first[address], second[address]]);
    await client.push('before');
    first.child.kill('SIGTERM');
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1500);
    await Promise.all(values.map((value) => client.push(value)));
    expect(await drain(connect(second.url))).toHaveLength(values.length);
  });

  test.skipIf(lacks('openssl'))('a stop fails no push whose TLS handshake is under way', async () => {
    const { tlsCert, tlsKey, ca } = makeCertificate();
    const flags = ['--tls-cert', tlsCert, '--tls-key', tlsKey];
    const [first, second] = [await serveApart(flags), await serveApart(flags)];
    // With a slow line, the client has sent its request long before the server has the end of the handshake.
    const proxy = await proxyTo(first[address], { delayMs: 400 });
    const client = connect([proxy.url, second[address]], { ca });
    await client.stats();
    proxy.cut();
    await sleep(50);
    const { connections } = proxy;
    const pushed = client.push('job');
    await until(() => proxy.connections > connections || address === 'url');
    await sleep(300);
    await first.stop('SIGTERM');
    expect(await outcome(pushed)).toBeUndefined();
  });

  test.each([
    ['idle', ''],
    ['waiting on another queue', "queue.queue('other').pull().catch(() => {});"],
  ])(
    'a process that was frozen while %s pushes at once, though a gateway has forgotten it',
    async (_state, meanwhile) => {
      const server = await serveApart();
      const proxy = await proxyTo(server[address]);
      const producer = stoppedAfter(
        script(`
        const queue = zq.createClient('${proxy.url}', { heartbeatMs: 2000 });
        ${meanwhile}
        await queue.push('before');
        process.stdout.write('frozen\\n');
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 4500);
        // Heartbeats would take twice as long to show that the connection is dead.
        const late = setTimeout(() => process.exit(2), 3000);
        await queue.push('after');
        process.exit(0);`),
      );
      await producer.says(/frozen/);
      // A heartbeat still arrives, and lies unread.
      await sleep(2200);
      proxy.stall();
      expect([(await producer.exited).code, await drain(connect(server.url))]).toEqual([0, ['before', 'after']]);
    },
  );
});

test("a lease's own ack goes at once after a freeze, though a gateway has forgotten the connection", async () => {
  const server = await serveApart();
  const proxy = await proxyTo(server.url);
  const client = connect(proxy.url, { heartbeatMs: 1000 });
  await client.push('job');
  const [lease] = await client.reserve();
  proxy.stall();
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2100);
  const acknowledged = lease.ack();
  // Heartbeats would take twice as long to show that the connection is dead.
  expect(await Promise.race([acknowledged.then(() => 'in time'), sleep(1000)])).toBe('in time');
});

test('a wait outlives a freeze of its process that its connection has survived', async () => {
  const { url } = await serveApart();
  const { stdout } = await stoppedAfter(
    script(`
      const queue = zq.createClient('${url}', { heartbeatMs: 1000 });
      const waiting = queue.pull();
      await queue.stats();
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2100);
      await queue.push('kept');
      console.log(await waiting);`),
  ).exited;
  expect(stdout).toBe('kept\n');
});

test('a push whose connection is cut is settled by its own server, though the client knows another', async () => {
  const [first, second] = [await serveApart(), await serveApart()];
  const proxy = await proxyTo(first.url);
  proxy.cutBeforeReplyTo = 'once';
  await connect([proxy.url, second.url]).push('once');
  expect([await drain(connect(first.url)), await drain(connect(second.url))]).toEqual([['once'], []]);
});

test('a stopping server has last words for a session and for HTTP, and none for a plain connection', async () => {
  const server = await serveApart();
  const [plain, session, web] = await Promise.all([server.url, server.url, server.httpUrl].map(peer));
  await Promise.all([plain.ask(['ping']), session.ask(['hello', [], { session: '' }])]);
  await server.stop('SIGTERM');
  expect([await plain.next(), await session.reply(), await web.next()]).toEqual([
    null,
    ['error:action', 'unavailable: the server is stopping'],
    'HTTP/1.1 503 Service Unavailable',
  ]);
});

describe.skipIf(lacks('redis-server', 'redis-sentinel', 'redis-cli'))('a failover on purpose', () => {
  /** The worker takes only some pushes, since one that has been done can no longer be lost. */
  async function failOverUnderLoad(url, failOver) {
    const server = await serveApart(['--redis', url, '--redis-wait', '1']);
    const client = connect(server.url);
    const loads = [keepPushing(server.url), keepPushing(`${server.url}/jobs`, 2)];
    const ran = [];
    const worker = client
      .queue('jobs')
      .consume((job) => ran.push(job), { concurrency: 4, leaseMs: 12_000, onError() {} });
    await loads[0].untilMore();
    await failOver();
    await untilHealth(server, 200);
    await loads[0].untilMore();
    await Promise.all(loads.map((load) => load.stop()));
    await untilStats(client.queue('jobs'), EMPTY);
    await worker.stop();
    const found = [new Set(await drain(client)), new Set(ran)];
    const lost = loads.flatMap(({ confirmed }, i) => confirmed.filter((value) => !found[i].has(value)));
    return { lost, repeats: ran.length - found[1].size };
  }

  /** Once the server has left the old primary, what it wrote there is gone. */
  const untilLeft = async ({ primary, sentinels }) => {
    for (const { admin } of sentinels)
      await until(async () => !(await admin.call('SENTINEL', 'MASTER', 'main')).includes(`${primary.port}`), {
        everyMs: 50,
      });
    await sleep(500);
  };

  test('by a bare SENTINEL FAILOVER loses no confirmed push, even at a sentinel that the URL leaves out', async () => {
    const redis = closedAfter(await startSentinel(3));
    const { lost } = await failOverUnderLoad(redis.url.replace(/,[^,]*\/main/, '/main'), async () => {
      await redis.sentinels[2].admin.call('SENTINEL', 'FAILOVER', 'main');
      await untilLeft(redis);
    });
    expect(lost).toEqual([]);
  });

  test("by the manual's steps loses no push and repeats no job", async () => {
    const redis = closedAfter(await startSentinel(3));
    const manual = readFileSync(new URL('../../docs/scaling.md', import.meta.url), 'utf8');
    const steps = /^redis-cli .* CLIENT PAUSE .*\n.*SENTINEL FAILOVER.*/m.exec(manual)[0];
    const commands = steps
      .replace('-h PRIMARY', `-p ${redis.primary.port}`)
      .replace('-h SENTINEL -p 26379', `-p ${redis.sentinels[0].port}`)
      .replace('NAME', 'main');
    const result = await failOverUnderLoad(redis.url, async () => {
      expect((await launch('sh', ['-c', commands]).exited).stdout).toBe('OK\nOK\n');
      await untilLeft(redis);
    });
    expect(result).toEqual({ lost: [], repeats: 0 });
  });

  test('by CLUSTER FAILOVER loses no push and repeats no job', async () => {
    const cluster = closedAfter(await startCluster({ replicated: true }));
    const result = await failOverUnderLoad(cluster.url, async () => cluster.switchOver(await cluster.slotOf('jobs')));
    expect(result).toEqual({ lost: [], repeats: 0 });
  });

  test('cannot be seen if the sentinels refuse to tell, and the server warns of that', async () => {
    const redis = closedAfter(await startSentinel());
    await redis.sentinels[0].admin.acl(
      'SETUSER',
      'default',
      '-sentinel',
      '+sentinel|get-master-addr-by-name',
      '+sentinel|sentinels',
    );
    const server = await serveApart(['--redis', redis.url, '--redis-wait', '1']);
    await connect(server.url).push(1);
    await server.says(/sentinel refuses a command/);
    expect(server.output.stdout + server.output.stderr).toContain('allow +sentinel|master');
  });

  test('is not suspected while a sentinel is silent or dead', async () => {
    const redis = closedAfter(await startSentinel(3));
    const load = keepPushing((await serveApart(['--redis', redis.url, '--redis-wait', '1'])).url);
    await load.untilMore();
    redis.sentinels[1].child.kill('SIGSTOP');
    await redis.sentinels[2].kill();
    await load.untilMore();
    expect(load.failed).toEqual([]);
  });
});

describe.skipIf(lacks('redis-server'))('where Redis refuses WAIT', () => {
  test.each(['rename-command WAIT ""', 'user default on nopass ~* &* +@all -wait'])(
    'by %s, a server with --redis-wait says so and does not start',
    async (setting) => {
      const { url } = closedAfter(await startRedis([setting]));
      await expect(serveApart(['--redis', url, '--redis-wait', '1'])).rejects.toThrow(
        /refuses WAIT.*without --redis-wait/,
      );
    },
  );

  test('only later, /health says so and pushes are not stored', async () => {
    const primary = closedAfter(await startRedis());
    closedAfter(await startRedis([`replicaof 127.0.0.1 ${primary.port}`]));
    const server = await serveApart(['--redis', primary.url, '--redis-wait', '1']);
    await untilHealth(server, 200);
    await primary.admin.acl('SETUSER', 'default', '-wait');
    await until(async () => (await http(server.httpUrl, 'GET', '/health')).text.includes('refuses WAIT'));
    const client = connect(server.url);
    await expect(client.push(1)).rejects.toThrow(/refuses WAIT.*not stored/);
    await untilStats(client, EMPTY);
    expect(await healthOf(server)).toBe(503);
  });
});
