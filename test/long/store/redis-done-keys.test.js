import { randomUUID } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { closedAfter, connect, outcome, serve } from '../../support/fixtures.js';
import { until } from '../../support/processes.js';
import { range } from '../../support/random.js';
import { startCluster, startRedis } from '../../support/redis.js';
import { openStore, QUEUE } from '../../support/redis-stores.js';
import { push } from '../../support/stores.js';
import { lacks } from '../../support/tools.js';

const HOUR = 3_600_000;

describe.skipIf(lacks('redis-server'))('done keys in Redis', () => {
  test('take at most 100 bytes each beyond their text, and give it all back in short steps', async () => {
    const COUNT = 50_000;
    const redis = closedAfter(await startRedis(['slowlog-log-slower-than -1']));
    const { finish, time, shard } = await openStore(redis.url);
    const numberIn = async (section, pattern) => Number(pattern.exec(await redis.admin.info(section))[1]);
    const used = () => numberIn('memory', /used_memory:(\d+)/);
    const finishSome = () =>
      finish(
        Array.from({ length: 1000 }, () => randomUUID()),
        10,
      );
    await finishSome();
    const before = await used();
    for (let done = 0; done < COUNT; done += 1000) await finishSome();
    expect(((await used()) - before) / COUNT - 36).toBeLessThanOrEqual(100);

    time.passedMs = 10;
    await until(async () => (await redis.admin.exists(`${shard}done:${QUEUE}`)) === 0);
    expect(await numberIn('commandstats', /cmdstat_hscan:calls=(\d+)/)).toBeGreaterThan(COUNT / 1000);
    expect((await used()) - before).toBeLessThan(COUNT * 10);
  });

  test('of the pushes with one key from two servers of a cluster, one runs', async () => {
    const cluster = closedAfter(await startCluster());
    const servers = await Promise.all(range(2).map(() => serve({ redis: cluster.url })));
    const clients = servers.map(({ url }) => connect(url));
    const race = async (name) => {
      const ran = [];
      const work = async (queue) => {
        for (const key of range(20)) {
          await queue.push(key, { key: `${key}`, keepMs: HOUR, meta: { key } });
          for (const lease of await queue.reserve(5, { timeoutMs: 0 }).catch(() => [])) {
            ran.push(lease.value);
            await lease.ack();
          }
        }
      };
      await Promise.all([...clients, ...clients].map((client) => work(client.queue(name))));
      return ran.sort((a, b) => a - b);
    };
    expect(await Promise.all(range(8).map((i) => race(`q${i}`)))).toEqual(range(8).map(() => range(20)));
    for (const { admin } of cluster.nodes) expect(await admin.keys('*:done:*')).not.toEqual([]);
  });

  test('with --redis-wait, a duplicate is not confirmed while the replicas lack its original', async () => {
    const primary = closedAfter(await startRedis());
    const replica = closedAfter(await startRedis([`replicaof 127.0.0.1 ${primary.port}`]));
    await primary.admin.set('seen', 1);
    await until(async () => (await primary.admin.wait(1, 100)) === 1);
    const hasty = await openStore(primary.url);
    const { store } = await openStore(primary.url, { ...hasty, replicas: 1 });
    const pushAgain = () => outcome(push(store, QUEUE, ['again'], { keys: ['k'] }));
    replica.child.kill('SIGSTOP');
    try {
      await hasty.finish(['k'], HOUR);
      expect(await pushAgain()).toMatchObject({ code: 'unavailable' });
    } finally {
      replica.child.kill('SIGCONT');
    }
    await until(async () => (await pushAgain()) === undefined);
    expect(await replica.admin.hkeys(`${hasty.shard}done:${QUEUE}`)).toEqual(['k']);
  });
});
