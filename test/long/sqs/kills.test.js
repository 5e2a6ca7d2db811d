// SQS clients that go on while their servers are killed.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { collect } from '../../../dist/protocol/batch.js';
import { STORES } from '../../support/brokers.js';
import { restartable } from '../../support/deployments.js';
import { closedAfter, tempDirectory } from '../../support/fixtures.js';
import { throughPowerCuts } from '../../support/power-cuts.js';
import { until } from '../../support/processes.js';
import { range, seeded } from '../../support/random.js';
import { startRedis } from '../../support/redis.js';
import { createQueue, FIFO, queueOn, redriveTo, sdkFor } from '../../support/sqs.js';
import { PLAIN, packTexts } from '../../support/stores.js';

const KILLS = 4;

describe.each(STORES.filter((kind) => kind !== 'memory'))('on %s', (kind) => {
  /** `ask` tries a call on any of the servers until it is answered. `underKills` runs steps in loops meanwhile. */
  async function setUp(name, attributes) {
    const store = kind === 'disk' ? ['--data', tempDirectory()] : ['--redis', closedAfter(await startRedis()).url];
    const servers = [];
    for (const _ of range(kind === 'disk' ? 1 : 2)) servers.push(await restartable(['--sqs', ...store]));
    const sdks = servers.map((server) => sdkFor(server, { useQueueUrlAsEndpoint: false }));
    await createQueue(sdks[0], 'dead');
    await createQueue(sdks[0], name, { VisibilityTimeout: '1', ...attributes });
    const random = seeded(1);
    const ask = async (call, queue = name) => {
      for (; ; await sleep(5)) {
        try {
          return await call(queueOn(random.pick(sdks), queue));
        } catch (error) {
          if (error.$metadata?.httpStatusCode < 500) throw error;
        }
      }
    };
    const underKills = async (steps, progressOf) => {
      let isOver = false;
      const loops = Promise.all(
        steps.map(async (step) => {
          while (!isOver) await step();
        }),
      );
      const kills = async () => {
        for (const turn of range(KILLS)) {
          const before = progressOf();
          await until(() => progressOf() > before + 50);
          await servers[turn % servers.length].stop('SIGKILL');
          await servers[turn % servers.length].start();
        }
      };
      await Promise.all([loops, kills().finally(() => (isOver = true))]);
    };
    const isEmpty = async () =>
      Object.entries(await ask((queue) => queue.attributes())).every(([key, n]) => !/^Approx/.test(key) || n === '0');
    return { ask, underKills, isEmpty };
  }

  test('each FIFO group gets every send once and in order, though each is sent again', async () => {
    const { ask, underKills, isEmpty } = await setUp('q.fifo', FIFO);
    const [sent, received] = [range(4).map(() => 0), range(4).map(() => [])];
    const sendTo = (group) => async () => {
      const ids = { MessageGroupId: `${group}`, MessageDeduplicationId: `${group}-${sent[group]}` };
      const send = () => ask((queue) => queue.send(`${sent[group]}`, ids));
      expect((await send()).MessageId).toBe((await send()).MessageId);
      sent[group]++;
    };
    const work = async () => {
      for (const message of await ask((queue) => queue.receive({ WaitTimeSeconds: 1 }))) {
        const list = received[message.Attributes.MessageGroupId];
        // A message whose delete was lost comes again, before any other of its group.
        if (list.at(-1)?.MessageId !== message.MessageId) list.push(message);
        await ask((queue) => queue.delete(message)).catch((error) => expect(error.message).toContain('expired'));
      }
    };
    await underKills([...range(4).map(sendTo), work, work], () => received.flat().length);
    while (!(await isEmpty())) await work();
    expect(received.map((list) => list.map(({ Body }) => Number(Body)))).toEqual(sent.map((count) => range(count)));
  }, 120_000);

  test('every confirmed message that nobody deletes ends in the dead-letter queue', async () => {
    const { ask, underKills, isEmpty } = await setUp('q', redriveTo('dead', 1));
    const missing = new Set();
    let count = 0;
    const send = async () => {
      const body = `${count++}`;
      await ask((queue) => queue.send(body));
      missing.add(body);
    };
    const fail = () => ask((queue) => queue.receive({ VisibilityTimeout: 1 }));

    await underKills([send, send, fail, fail], () => count);
    while (!(await isEmpty())) await fail().then(() => sleep(5));
    for (let bodies; bodies?.length !== 0; ) {
      bodies = await ask((queue) => queue.bodies(), 'dead');
      for (const body of bodies) missing.delete(body);
    }
    expect([...missing]).toEqual([]);
  }, 120_000);
});

test.each(range(8, 1))(
  'a power cut keeps a message and its deduplication id, or neither, for seed %i',
  async (seed) => {
    const random = seeded(seed);
    const confirmed = new Set();
    const send = async (store) => {
      const ids = range(1 + random.below(3)).map(() => `${random.below(150)}`);
      const values = ids.map((id) => Buffer.from(JSON.stringify([id, '.'.repeat(random.pick([0, 0, 3000]))])));
      const params = { ...PLAIN, key: packTexts(ids), keepMs: 1e9, keepsFromPush: true };
      await store.push('q', collect(values, Buffer.concat(values).length + 3), params);
      for (const id of ids) confirmed.add(id);
    };
    await throughPowerCuts(random, [send], {}, async (store) => {
      const stored = (await store.list('q', { count: 1000, bytes: 1e9 })).messages.map(
        ({ value }) => JSON.parse(value)[0],
      );
      const done = [];
      for (const id of range(150)) if (await store.status('q', { key: `${id}` })) done.push(`${id}`);
      expect(stored.toSorted()).toEqual(done.sort());
      expect(stored).toEqual(expect.arrayContaining([...confirmed]));
      expect(confirmed.size).toBeGreaterThan(20);
    });
  },
);
