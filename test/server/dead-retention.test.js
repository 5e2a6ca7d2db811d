import { describe, expect, test } from 'vitest';
import { MAX_CONFIGURED_QUEUES } from '../../dist/protocol/settings.js';
import { KeyNames, shardOf } from '../../dist/store/redis/keys.js';
import { STORES } from '../support/brokers.js';
import { serversOn } from '../support/each-store.js';
import { http, untilStats } from '../support/fixtures.js';
import { range } from '../support/random.js';

describe.each(STORES)('dead_retention on the %s store', (kind) => {
  const open = serversOn(kind);
  const settingsOf = async (ask) => [await ask('configure'), await ask('configure', { queue: 'default.dead' })];

  test('sets and clears the retention of the dead queue, and no other of its settings', async () => {
    const first = await open();
    await first.ask('configure', { queue: 'default.dead', max_length: 9 });
    expect(await first.ask('configure', { concurrency: 2, dead_retention: 60 })).toEqual({ concurrency: 2 });
    const { server, ask } = await first.restart();
    expect(await settingsOf(ask)).toEqual([{ concurrency: 2 }, { max_length: 9, retention: 60 }]);
    await http(server.httpUrl, 'POST', '/queues/default/configure?dead_retention=null');
    expect(await settingsOf(ask)).toEqual([{ concurrency: 2 }, { max_length: 9 }]);
  });

  test('applies to the messages that are there, as a retention beside it does', async () => {
    const { client, ask } = await open();
    const queues = [client, client.queue('default.dead')];
    for (const queue of queues) await queue.pushMany(range(1500), { key: range(1500).map(String) });
    await ask('configure', { retention: 0.01, dead_retention: 0.01 });
    for (const queue of queues) await untilStats(queue, { ready: 0 });
    const stats = await ask('stats');
    expect(queues.map(({ name }) => stats[name].totals.expired)).toEqual([1500, 1500]);
  });

  test('changes nothing if it or another change is refused', async () => {
    const { ask } = await open();
    for (const [kwargs, words] of [
      [{ concurrency: 2, dead_retention: 0 }, 'dead_retention must be'],
      [{ concurrency: 0, dead_retention: 60 }, 'concurrency must be'],
      [{ queue: 'default.dead', concurrency: 2, dead_retention: 60 }, 'a dead queue takes retention'],
      [{ queue: 'default.dead', concurrency: 2, dead_retention: null }, 'a dead queue takes retention'],
    ])
      await expect(ask('configure', kwargs)).rejects.toThrow(words);
    expect(await ask('stats')).toEqual({});
  });

  test('counts both queues against the limit on queues with settings', async () => {
    const { client, ask, redis } = await open({ redisPrefix: kind === 'Redis' ? 'limit' : undefined });
    const others = range(MAX_CONFIGURED_QUEUES - 1).map((i) => `q${i}`);
    // On Redis the limit is for each shard, and finding that many names in one takes long. 0x80 is an empty map.
    const inShard = Object.fromEntries(others.map((name) => [name, Buffer.from([0x80])]));
    if (redis) await redis.admin.hset(`${new KeyNames('limit').shard(shardOf('default'))}settings`, inShard);
    else await Promise.all(others.map((name) => client.queue(name).configure({ maxLength: 1 })));
    await expect(ask('configure', { concurrency: 2, dead_retention: 60 })).rejects.toThrow(/^full: /);
    expect(await settingsOf(ask)).toEqual([{}, {}]);
    await ask('configure', { concurrency: 2, dead_retention: null });
    await expect(ask('configure', { concurrency: 3, dead_retention: 60 })).rejects.toThrow(/^full: /);
    expect(await settingsOf(ask)).toEqual([{ concurrency: 2 }, {}]);
    await ask('configure', { concurrency: null, dead_retention: 60 });
    expect(await settingsOf(ask)).toEqual([{}, { retention: 60 }]);
  });
});
