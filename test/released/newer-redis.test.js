// What released servers do with a Redis that today's server has written to.
import { describe, expect, test } from 'vitest';
import { shardOf } from '../../dist/store/redis/keys.js';
import { closedAfter, drain, outcome, untilHealth } from '../support/fixtures.js';
import { startRedis } from '../support/redis.js';
import { commandsFor } from '../support/redis-layouts.js';
import { lacks } from '../support/tools.js';
import { RELEASES, today } from './builds.js';

const HOUR = 3_600_000;
const NEW_THINGS = [
  ['meta', (client) => client.push('new', { meta: { trace: 1 } })],
  ['a keep', (client) => client.push('new', { key: 'k', keepMs: HOUR })],
  ['a timed pause', (client) => client.configure({ pauseMs: HOUR })],
];

async function setUp() {
  const redis = closedAfter(await startRedis());
  const flags = ['--redis', redis.url];
  const server = await today.serve(...flags);
  return { redis, flags, server, client: today.connect(server.url) };
}

describe.skipIf(lacks('redis-server'))('in Redis', () => {
  for (const [commit, released] of Object.entries(RELEASES)) {
    test.skipIf(!released).each(NEW_THINGS)(
      `${commit} refuses to start after %s, and changes nothing`,
      async (_what, storeIt) => {
        const { redis, flags, server, client } = await setUp();
        await storeIt(client);
        await client.close();
        await server.stop();
        const before = await commandsFor(redis.admin);
        await expect(released.serve(...flags)).rejects.toThrow('layout 3');
        expect(await commandsFor(redis.admin)).toEqual(before);
      },
    );
  }

  describe.skipIf(!RELEASES['51c3718'])('a running 51c3718', () => {
    const released = RELEASES['51c3718'];

    test('goes on serving beside a server that only reports and reads', async () => {
      const { flags, client } = await setUp();
      const old = released.connect((await released.serve(...flags)).url);
      const { id } = await client.push('job', { key: 'k', report: true });
      const [lease] = await old.reserve();
      expect(await client.status({ key: 'k' })).toMatchObject({ id, state: 'leased' });
      expect([await old.ack([lease]), await client.status({ key: 'k' })]).toEqual([[], undefined]);
    });

    test.each(NEW_THINGS)('stops serving after %s', async (_what, storeIt) => {
      const { flags, client } = await setUp();
      const server = await released.serve(...flags);
      await storeIt(client);
      await untilHealth(server, 503);
      await server.says(/layout 3/);
      await expect(released.connect(server.url).queue('other').push(1)).rejects.toMatchObject({ code: 'unavailable' });
    });

    test('can do nothing in a shard of layout 3, even before it has seen the number of the service', async () => {
      const { redis, flags, server, client } = await setUp();
      const old = released.connect((await released.serve(...flags)).url);
      const shard = `zenqueue:v2:{${shardOf(client.name)}}:`;
      await client.pushMany(['leased', 'ready'], { key: ['k', 'l'], keepMs: HOUR, meta: { trace: 1 } });
      const [{ receipt }] = await client.reserve(1, { leaseMs: HOUR });
      await client.close();
      // Today's server would raise the number again.
      await server.stop();
      await redis.admin.set('zenqueue:layout', 2);
      const before = await commandsFor(redis.admin, `${shard}*`);
      const calls = [
        () => old.reserve(1, { timeoutMs: 0 }),
        () => drain(old),
        () => old.ack([receipt]),
        () => old.push('again', { key: 'm' }),
        () => old.peek(),
        () => old.purge(),
      ];
      for (const error of await Promise.all(calls.map((call) => outcome(call()))))
        expect(error).toMatchObject({ code: 'unavailable', message: expect.stringContaining('layout 3') });
      expect(await commandsFor(redis.admin, `${shard}*`)).toEqual(before);
    });
  });
});
