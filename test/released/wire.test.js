import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { drain, outcome, statsOf, untilStats } from '../support/fixtures.js';
import { portOf } from '../support/processes.js';
import { range } from '../support/random.js';
import { RELEASES, today } from './builds.js';

const HOUR = 3_600_000;
const ADDRESSES = ['url', 'httpUrl'];
const PAIRS = Object.entries(RELEASES).flatMap(([commit, build]) =>
  ADDRESSES.flatMap((address) => [
    [`the client of ${commit} and today's server`, address, build, today],
    [`today's client and the server of ${commit}`, address, today, build],
  ]),
);
/** The first has no groups, settings, schedules or listing. */
const { '30a38f1': first, '51c3718': second } = RELEASES;

describe.skipIf(!first || !second).each(PAIRS)('%s, over %s', (_title, address, ofClient, ofServer) => {
  const open = async (...flags) => ofClient.connect((await ofServer.serve(...flags))[address], { queue: 'jobs' });

  test('messages keep their order, ends, priorities, keys, delays and expiries', async () => {
    const jobs = await open();
    await jobs.push('expires', { ttlMs: 1 });
    await jobs.pushMany(['a', { b: '😀' }], { key: ['é', null] });
    await jobs.push('duplicate', { key: 'é' });
    await jobs.push('front', { end: 'front' });
    await jobs.push('urgent', { priority: 2 });
    await jobs.push('later', { delayMs: HOUR });
    await jobs.push('back');
    await untilStats(jobs, { ready: 5, delayed: 1 });
    expect(await jobs.pull()).toBe('urgent');
    expect(await jobs.pull({ end: 'back' })).toBe('back');
    expect(await jobs.pullMany(3)).toEqual(['front', 'a', { b: '😀' }]);
    await jobs.push('soon', { delayMs: 20 });
    expect([await jobs.pull(), await jobs.purge()]).toEqual(['soon', 1]);
  });

  test('calls that are made together each keep their own queue and options', async () => {
    const jobs = await open();
    const other = jobs.queue('other');
    await Promise.all([
      ...range(20).map((i) => jobs.push(i, { priority: i, key: `${i % 10}` })),
      other.push('elsewhere'),
      other.push('later', { delayMs: HOUR }),
    ]);
    const pulled = await Promise.all(range(10).map(() => jobs.pull()));
    expect(pulled.sort()).toEqual(range(10));
    expect([await drain(jobs), await drain(other), (await statsOf(other)).delayed]).toEqual([[], ['elsewhere'], 1]);
  });

  test('a lease is extended, released, run out and acknowledged', async () => {
    const jobs = await open();
    await jobs.push('job');
    const [first] = await jobs.reserve(1, { leaseMs: HOUR });
    expect([await first.extend(), await first.release({ error: 'not yet', delayMs: 10 })]).toEqual([true, true]);
    await untilStats(jobs, { ready: 1 });
    expect(await jobs.peek(1)).toEqual([{ id: first.id, attempt: 1, error: 'not yet', value: 'job' }]);
    const [second] = await jobs.reserve(1, { leaseMs: 10 });
    const [third] = await jobs.reserve(1, { leaseMs: HOUR });
    expect(third).toMatchObject({ id: first.id, attempt: 3, value: 'job' });
    expect([await second.ack(), await third.ack(), await jobs.stats()]).toEqual([false, true, {}]);
  });

  test('a consumer retries, and what keeps failing is a dead letter that can be redriven', async () => {
    const jobs = await open();
    await jobs.pushMany(['bad', 'good']);
    const seen = [];
    const handler = (value) => {
      seen.push(value);
      if (value === 'bad') throw new Error('broken');
    };
    const consumer = jobs.consume(handler, { maxAttempts: 2, backoffMs: 1, onError() {} });
    await untilStats(jobs.queue('jobs.dead'), { ready: 1 });
    await untilStats(jobs, { ready: 0, leased: 0 });
    await consumer.stop();
    expect(seen.sort()).toEqual(['bad', 'bad', 'good']);
    expect(await jobs.queue('jobs.dead').peek(5)).toMatchObject([
      { value: 'bad', attempt: 2, error: expect.stringContaining('broken') },
    ]);
    expect([await jobs.redrive(), await drain(jobs)]).toEqual([1, ['bad']]);
  });

  test('an aborted wait takes nothing, and errors keep their codes', async () => {
    const jobs = await open('--max-message', '100');
    const controller = new AbortController();
    const aborted = outcome(jobs.pull({ signal: controller.signal }));
    await untilStats(jobs, { waiting: 1 });
    controller.abort();
    expect((await aborted).name).toBe('AbortError');
    await untilStats(jobs, { waiting: 0 });
    expect((await outcome(jobs.pull({ timeoutMs: 1 }))).code).toBe('timeout');
    expect((await outcome(jobs.push('x'.repeat(101)))).code).toBe('too_large');
    await jobs.push('kept');
    expect(await drain(jobs)).toEqual(['kept']);
  });
});

describe.skipIf(!first).each(ADDRESSES)('30a38f1, over %s', (address) => {
  test('what the released server lacks is refused by name, and stores nothing', async () => {
    const jobs = today.connect((await first.serve())[address]);
    const calls = [
      ['group', () => jobs.push(1, { group: 'g' })],
      ['replace', () => jobs.push(1, { key: 'k', replace: true })],
      ['a list for delayMs', () => jobs.pushMany([1, 2], { priority: [1, 2] })],
      ['configure', () => jobs.configure({ paused: true })],
      ['schedule', () => jobs.schedule('s', 1, { everyMs: HOUR })],
      ['schedules', () => jobs.schedules()],
      ['unschedule', () => jobs.unschedule('s')],
      ['list', () => jobs.list()],
      ['remove', () => jobs.remove({ key: 'k' })],
      ['retry', () => jobs.retry({ id: '1' })],
    ];
    for (const [what, call] of calls) {
      const message = expect.stringMatching(`this server does not take .*${what}.*; upgrade it`);
      expect(await outcome(call())).toMatchObject({ code: 'invalid', message });
    }
    expect(await jobs.stats()).toEqual({});
  });

  test("the released client takes what today's features have put in a queue", async () => {
    const server = await today.serve();
    const [producer, worker] = [today, first].map((build) => build.connect(server[address]));
    await producer.configure({ concurrency: 5, rate: { count: 100, perMs: 1000 } });
    await producer.pushMany(['first', 'second'], { group: 'g' });
    const leases = await worker.reserve(2);
    expect([leases.map(({ value }) => value), await statsOf(worker)]).toMatchObject([
      ['first'],
      { ready: 1, leased: 1 },
    ]);
    await leases[0].ack();
    expect(await worker.pull()).toBe('second');
  });
});

describe.skipIf(!first || !second).each(PAIRS.filter(([title]) => title.includes('51c3718')))(
  '%s, over %s',
  (_title, address, ofClient, ofServer) => {
    test('groups, replacement, settings, schedules and single messages work', async () => {
      const jobs = ofClient.connect((await ofServer.serve())[address]);
      expect(await jobs.configure({ concurrency: 5, maxLength: 9 })).toEqual({ concurrency: 5, maxLength: 9 });
      await jobs.pushMany(['a1', 'a2'], { group: 'a' });
      await jobs.push('old', { key: 'k', delayMs: HOUR });
      await jobs.push('new', { key: 'k', delayMs: HOUR, replace: true });
      expect((await jobs.reserve(5)).map(({ value }) => value)).toEqual(['a1']);
      expect((await jobs.list({ state: 'delayed' })).messages).toMatchObject([{ value: 'new', key: 'k' }]);
      expect([await jobs.retry({ key: 'k' }), await jobs.remove({ key: 'k' })]).toEqual([true, true]);
      await jobs.schedule('s', 'tick', { everyMs: 100, key: 's' });
      expect([await jobs.pull(), (await jobs.schedules()).length, await jobs.unschedule('s')]).toEqual([
        'tick',
        1,
        true,
      ]);
    });

    test('two consumers of one process get through their suspects', async () => {
      const client = ofClient.connect((await ofServer.serve())[address]);
      const queues = ['a', 'b'].map((name) => client.queue(name));
      for (const queue of queues) {
        await queue.pushMany([1, 2]);
        for (const _ of range(2)) {
          await queue.reserve(2, { leaseMs: 1 });
          await untilStats(queue, { ready: 2 });
        }
      }
      const seen = [];
      for (const queue of queues) queue.consume((value) => sleep(20).then(() => seen.push(value)));
      for (const queue of queues) await untilStats(queue, { bytes: 0 });
      expect(seen.sort()).toEqual([1, 1, 2, 2]);
    });

    test('a client goes on after its server has been stopped and started again', async () => {
      const server = await ofServer.serve();
      const jobs = ofClient.connect(server[address]);
      await jobs.push('before');
      await server.stop('SIGTERM');
      await ofServer.serve('-p', `${portOf(server.url)}`, '--http-port', `${portOf(server.httpUrl)}`);
      await jobs.push('after');
      expect(await drain(jobs)).toEqual(['after']);
    });
  },
);
