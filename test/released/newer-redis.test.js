// What released servers do with a Redis that today's server has written to.
import { describe, expect, test } from 'vitest';
import { shardOf } from '../../dist/store/redis/keys.js';
import { closedAfter, drain, outcome, peer, untilHealth } from '../support/fixtures.js';
import { until } from '../support/processes.js';
import { startRedis } from '../support/redis.js';
import { commandsFor } from '../support/redis-layouts.js';
import { openStore } from '../support/redis-stores.js';
import { createQueue, sdkFor } from '../support/sqs.js';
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

    test("keeps a queue's attributes for SQS when it changes the settings, and does not show them", async () => {
      const { redis, flags } = await setUp();
      const queue = await createQueue(sdkFor(await today.serve(...flags, '--sqs')), 'default', { DelaySeconds: '7' });
      const old = released.connect((await released.serve(...flags)).url);
      expect(await old.configure({ retentionMs: null, concurrency: 2 })).toEqual({ concurrency: 2 });
      expect((await queue.attributes()).DelaySeconds).toBe('7');
      expect(await redis.admin.get('zenqueue:layout')).toBe('2');
    });

    test('leaves no last tick and no count behind when it ticks, replaces or removes a schedule', async () => {
      const { flags, server, client } = await setUp();
      const names = ['removed', 'replaced', 'ticked'];
      for (const name of names) await client.queue(name).push('holder', { key: 'k' });
      for (const name of names) await client.queue(name).schedule('s', 1, { everyMs: 100, key: 'k' });
      const failing = async ({ url }) => {
        const [, { queues }] = await (await peer(url)).ask(['overview']);
        return queues.filter((row) => row.at(-1) > 0).length;
      };
      await until(async () => (await failing(server)) === names.length);
      await client.close();
      await server.stop();

      const oldServer = await released.serve(...flags);
      const old = released.connect(oldServer.url);
      await old.queue('removed').unschedule('s');
      await old.queue('replaced').schedule('s', 1, { everyMs: HOUR });
      expect([await old.queue('ticked').pull(), await old.queue('ticked').pull()]).toEqual(['holder', 1]);
      await old.close();
      await oldServer.stop();

      // A store by itself ticks nothing.
      const { store } = await openStore(flags[1], { prefix: 'zenqueue' });
      const counts = [];
      await store.survey((found, figuresOf) => counts.push(...found.map((name) => figuresOf(name).failingSchedules)));
      const left = (await Promise.all(names.map((name) => store.schedules(name)))).flat();
      expect([left.map(({ lastOutcome }) => lastOutcome), Math.max(...counts)]).toEqual([[undefined, undefined], 0]);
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
