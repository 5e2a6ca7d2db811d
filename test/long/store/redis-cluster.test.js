import { describe, expect, test } from 'vitest';
import { makeCertificate } from '../../support/certificates.js';
import {
  closedAfter,
  connect,
  drain,
  healthOf,
  outcome,
  serve,
  serveApart,
  statsOf,
  untilHealth,
} from '../../support/fixtures.js';
import { freePort, until, zenqueue } from '../../support/processes.js';
import { range } from '../../support/random.js';
import { startCluster, startRedis } from '../../support/redis.js';
import { lacks } from '../../support/tools.js';

/** Pushes rising numbers on one connection, each in a request of its own and without waiting for the last. */
function produce(queue) {
  const producer = { confirmed: [], isOver: false };
  const pushes = [];
  const push = async (value) => {
    const error = await outcome(queue.pushMany([value]));
    if (error === undefined) producer.confirmed.push(value);
    else expect(error.code).toBe('unavailable');
  };
  const pushOne = () => pushes.push(push(pushes.length)) && producer.isOver;
  const done = until(pushOne, { timeoutMs: 55_000, everyMs: 1 }).then(() => Promise.all(pushes));
  producer.more = () => {
    const goal = producer.confirmed.length + 50;
    return until(() => producer.confirmed.length > goal);
  };
  producer.stop = () => {
    producer.isOver = true;
    return done;
  };
  return producer;
}

function expectWholeAndInOrder(found, confirmed) {
  const present = new Set(found);
  expect(confirmed.filter((value) => !present.has(value))).toEqual([]);
  expect(found.filter((value, i) => value <= found[i - 1])).toEqual([]);
}

describe.skipIf(lacks('redis-server', 'redis-cli'))('a Redis Cluster', () => {
  test('a slot that is left half moved gives no wrong answer, and serves again when the move ends', async () => {
    const cluster = closedAfter(await startCluster());
    const server = await serve({ redis: cluster.url });
    const client = connect(server.url);
    await client.pushMany(range(100));
    const [lease] = await client.reserve();
    const slot = await cluster.slotOf('default');
    const move = await cluster.beginMove(slot);

    const calls = [client.push('refused'), client.reserve(), lease.ack(), statsOf(client), client.stats()];
    for (const error of await Promise.all(calls.map(outcome)))
      expect(error).toMatchObject({ code: 'unavailable', message: expect.stringContaining('being moved') });
    const [elsewhere] = await cluster.queuesIn(1, (other) => other !== slot);
    await client.queue(elsewhere).push('unaffected');
    expect(await healthOf(server)).toBe(503);

    const waiting = Promise.all(range(20, 100).map((value) => client.pushMany([value])));
    await move.finish();
    await waiting;
    expect([await lease.ack(), await drain(client)]).toEqual([true, range(119, 1)]);
    await untilHealth(server, 200);
  });

  test('a reshard under load completes, loses nothing and keeps order', async () => {
    const cluster = closedAfter(await startCluster());
    const [a, b] = [await serve({ redis: cluster.url }), await serve({ redis: cluster.url })];
    const [kept, worked] = await cluster.queuesIn(2, (slot) => slot < 150);
    const producers = [kept, worked].map((name) => produce(connect(a.url).queue(name)));
    const done = new Set();
    connect(b.url)
      .queue(worked)
      .consume((value) => done.add(value), { concurrency: 4, onError: () => {} });
    for (const [from, to] of [cluster.nodes, cluster.nodes.toReversed().slice(1), cluster.nodes]) {
      await Promise.all(producers.map(({ more }) => more()));
      const { code, stdout } = await cluster.reshard(from, to, 150);
      expect(code, stdout.slice(-500)).toBe(0);
    }
    await Promise.all(producers.map(({ more, stop }) => more().then(stop)));
    expectWholeAndInOrder(await drain(connect(b.url).queue(kept)), producers[0].confirmed);
    await until(() => producers[1].confirmed.every((value) => done.has(value)));
  });

  test("when a primary dies, its replica serves, and every connection's order holds on every node", async () => {
    const cluster = closedAfter(await startCluster({ replicated: true }));
    const server = await serve({ redis: cluster.url, redisWait: 1 });
    await untilHealth(server, 200);
    const names = [
      ...(await cluster.queuesIn(1, (slot) => slot < 5000)),
      ...(await cluster.queuesIn(1, (slot) => slot > 12_000)),
    ];
    const producers = names.map((name) => produce(connect(server.url).queue(name)));
    await Promise.all(producers.map(({ more }) => more()));
    await Promise.all([cluster.failOver(cluster.nodes[0]), untilHealth(server, 503)]);
    await Promise.all(producers.map(({ more, stop }) => more().then(stop)));
    for (const [i, name] of names.entries())
      expectWholeAndInOrder(await drain(connect(server.url).queue(name)), producers[i].confirmed);
    await untilHealth(server, 200);
  });

  test.skipIf(lacks('openssl'))(
    'TLS works with a certificate for a name and beside a seed that is gone; a wrong authority is named',
    async () => {
      const { tlsCert, tlsKey } = makeCertificate('DNS:localhost');
      const port = await freePort();
      const redis = closedAfter(
        await startRedis([
          'cluster-enabled yes',
          `cluster-port ${await freePort()}`,
          'cluster-announce-ip 127.0.0.1',
          'tls-cluster yes',
          `tls-port ${port}`,
          `tls-cert-file ${tlsCert}`,
          `tls-key-file ${tlsKey}`,
          `tls-ca-cert-file ${tlsCert}`,
          'tls-auth-clients no',
        ]),
      );
      await redis.admin.cluster('ADDSLOTSRANGE', 0, 16_383);
      await until(async () => (await redis.admin.cluster('INFO')).includes('cluster_state:ok'), { everyMs: 50 });
      // A label this long is refused by the resolver itself, with no question sent anywhere.
      const flags = ['--redis', `rediss-cluster://${'x'.repeat(70)}.invalid:1,localhost:${port}`];
      const client = connect((await serveApart(flags, { env: { NODE_EXTRA_CA_CERTS: tlsCert } })).url);
      await client.push('secret');
      expect(await client.pull()).toBe('secret');
      expect(await zenqueue(['serve', ...flags]).exited).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/self.signed certificate/),
      });
    },
  );
});
