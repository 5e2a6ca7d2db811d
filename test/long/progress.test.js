// Work never stops while it could go on.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { SILENT } from '../../dist/base/logger.js';
import { Broker } from '../../dist/broker/broker.js';
import { Budget } from '../../dist/store/budget.js';
import { RedisStore } from '../../dist/store/redis/redis-store.js';
import { restartable } from '../support/deployments.js';
import {
  closedAfter,
  connect,
  drain,
  outcome,
  serveApart,
  statsOf,
  stoppedAfter,
  tempDirectory,
  untilStats,
} from '../support/fixtures.js';
import { clockShiftedBy } from '../support/preloads.js';
import { script, until } from '../support/processes.js';
import { range } from '../support/random.js';
import { startRedis } from '../support/redis.js';
import { delivered, push, want } from '../support/stores.js';
import { lacks } from '../support/tools.js';
import { EMPTY, PLACES } from '../support/workers.js';

const HOUR_MS = 3_600_000;
const MONTH_MS = 720 * HOUR_MS;
const SCHEDULES = {
  often: { everyMs: 200 },
  hourly: { everyMs: HOUR_MS },
  seconds: { cron: '* * * * * *' },
  nightly: { cron: '0 3 * * *', timeZone: 'Asia/Tokyo' },
};

describe('a jump of the wall clock', () => {
  async function setUp(flags = []) {
    const file = join(tempDirectory(), 'shift');
    const shift = (ms) => writeFileSync(file, `${ms}`);
    shift(0);
    const server = await restartable(flags, { env: clockShiftedBy(file) });
    const client = connect(server.url);
    for (const [name, options] of Object.entries(SCHEDULES)) await client.queue(name).schedule(name, 'tick', options);
    const nextAt = async (name) => (await client.queue(name).schedules())[0].nextAt;
    const jumpAhead = async () => {
      shift(MONTH_MS);
      await until(async () => (await nextAt('nightly')) > Date.now() + MONTH_MS);
    };
    const expectTicks = async () => {
      for (const name of ['often', 'seconds']) {
        await client.queue(name).purge();
        expect(await client.queue(name).pullMany(2, { timeoutMs: 8000 })).toEqual(['tick', 'tick']);
      }
    };
    return { server, client, shift, nextAt, jumpAhead, expectTicks };
  }

  test('ahead by a month and back leaves each schedule as it was, and an interval does not notice', async () => {
    const { client, shift, nextAt, jumpAhead, expectTicks } = await setUp();
    const before = [await nextAt('nightly'), await nextAt('hourly')];
    await jumpAhead();
    shift(0);
    await expectTicks();
    expect(await nextAt('nightly')).toBe(before[0]);
    expect(Math.abs((await nextAt('hourly')) - before[1])).toBeLessThan(100);
    expect(await drain(client.queue('hourly'))).toEqual([]);
  });

  test('back by an hour stops no schedule', async () => {
    const { shift, nextAt, expectTicks } = await setUp();
    shift(-HOUR_MS);
    await until(async () => (await nextAt('hourly')) < Date.now() + 1000);
    await expectTicks();
  });

  test('that has been put right gives an interval no extra tick at the next start', async () => {
    const { server, client, shift, nextAt } = await setUp(['--data', tempDirectory()]);
    shift(-2 * HOUR_MS);
    await until(async () => (await nextAt('hourly')) < Date.now());
    await client.queue('late').schedule('late', 'tick', { everyMs: HOUR_MS });
    shift(0);
    await until(async () => (await nextAt('late')) > Date.now());
    const before = await nextAt('late');
    await server.stop();
    await server.start();
    expect([await nextAt('late'), await drain(client.queue('late'))]).toEqual([before, []]);
  });

  test('that is put right while the server is down stops no schedule', async () => {
    const { server, shift, nextAt, jumpAhead, expectTicks } = await setUp(['--data', tempDirectory()]);
    const before = await nextAt('nightly');
    await jumpAhead();
    await server.stop('SIGTERM');
    shift(0);
    await server.start();
    await expectTicks();
    expect(await nextAt('nightly')).toBe(before);
  });

  test.skipIf(lacks('redis-server'))('on the machine of a server that uses Redis changes nothing', async () => {
    const { client, shift, nextAt, expectTicks } = await setUp(['--redis', closedAfter(await startRedis()).url]);
    shift(MONTH_MS);
    await expectTicks();
    await client.queue('late').schedule('late', 1, { everyMs: HOUR_MS });
    expect(Math.max(await nextAt('late'), await nextAt('hourly'))).toBeLessThan(Date.now() + HOUR_MS + 1000);
  });

  test.skipIf(lacks('redis-server'))('of Redis stops no schedule, no refused tick and no rate', async () => {
    let shiftMs = 0;
    const { url } = closedAfter(await startRedis());
    const store = await RedisStore.open({
      url,
      prefix: 'p',
      replicas: 0,
      logger: SILENT,
      clock: () => (Date.now() + shiftMs) * 1000,
    });
    const { scheduler } = closedAfter(
      new Broker(store, new Budget(2 ** 26), { order: 'fifo', maxMessage: 100, maxRequest: 1000 }),
    );
    await store.configure('full', { maxLength: 1 });
    await store.configure('limited', { rate: { count: 1, perMs: 500 } });
    await push(store, 'full', ['in the way']);
    await push(store, 'limited', [1, 2]);
    for (const [name, options] of Object.entries({ ...SCHEDULES, full: SCHEDULES.often }))
      await scheduler.add({ queue: name, name, value: '"tick"', timeZone: options.cron && 'UTC', ...options });
    const nextAt = async (name) => (await store.schedules(name))[0].nextAt;
    const before = [await nextAt('nightly'), await nextAt('hourly')];
    shiftMs = MONTH_MS;
    await until(async () => (await nextAt('nightly')) > Date.now() + MONTH_MS && scheduler.refusedTicks > 0);
    expect(await delivered(store.take('limited', want(1)))).toEqual([1]);
    shiftMs = 0;
    for (const name of ['often', 'seconds', 'full']) await store.purge(name);
    for (const name of ['often', 'seconds', 'full', 'limited'])
      await until(async () => (await delivered(store.take(name, want(1)))).length > 0, { timeoutMs: 10_000 });
    await until(async () => (await nextAt('nightly')) === before[0]);
    await until(async () => (await nextAt('hourly')) === before[1]);
  });
});

describe.each([
  ['in memory', () => []],
  ['on disk', () => ['--data', tempDirectory(), '--fsync', '1s']],
])('%s, while a large queue is purged', (_title, flagsOf) => {
  async function setUp() {
    const { url } = await serveApart(flagsOf());
    const [big, small] = [connect(url, { queue: 'big' }), connect(url, { queue: 'small' })];
    for (const from of range(40)) await big.pushMany(range(10_000), { key: range(10_000, from * 10_000).map(String) });
    let isOver = false;
    const purge = async () => {
      const purged = big.purge().finally(() => (isOver = true));
      await until(async () => (await statsOf(big)).ready < 399_000);
      return { purged };
    };
    return { url, big, small, purge, isOver: () => isOver };
  }

  test('a release on another queue does not wait', async () => {
    const { small, purge, isOver } = await setUp();
    await small.push('job');
    const [lease] = await small.reserve();
    await purge();
    expect([await lease.release(), isOver()]).toEqual([true, false]);
  });

  test('a release on that queue waits, and its lease does not run out meanwhile', async () => {
    const { big } = await setUp();
    const [lease] = await big.reserve();
    const calls = [big.purge(), lease.extend({ leaseMs: 30 }), lease.release({ error: 'its own' })];
    expect(await Promise.all(calls)).toEqual([399_999, true, true]);
    expect(await big.peek()).toMatchObject([{ value: 0, error: 'its own' }]);
  });
});

test.each(PLACES)("%s: while one queue's suspect runs, the healthy jobs of another go on", async (_place, start) => {
  const url = await start();
  const [slow, quick] = ['slow', 'quick'].map((queue) => connect(url, { queue }));
  for (const queue of [slow, quick]) {
    await queue.pushMany(range(3).map((i) => `suspect ${i}`));
    for (const _ of range(2)) {
      await queue.reserve(3, { leaseMs: 1 });
      await untilStats(queue, { ready: 3 });
    }
  }
  const worker = stoppedAfter(
    script(`
      import { once } from 'node:events';
      const queue = zq.createClient('${url}');
      const mayEnd = once(process.stdin, 'data');
      let isSuspectRunning = false;
      const run = (name) => async (job) => {
        const isSuspect = job.startsWith('suspect');
        console.log(isSuspect && isSuspectRunning ? 'two suspects at once' : name + ' ' + job);
        if (!isSuspect) return;
        isSuspectRunning = true;
        if (name === 'slow') queue.quick ??= queue.queue('quick').consume(run('quick'));
        await mayEnd;
        isSuspectRunning = false;
      };
      queue.queue('slow').consume(run('slow'), { concurrency: 5 });`),
  );
  await worker.says(/slow suspect/);
  await quick.pushMany(['healthy 1', 'healthy 2']);
  await until(() => worker.output.stdout.includes('quick healthy 2'), { timeoutMs: 10_000 });
  worker.child.stdin.write('end\n');
  for (const queue of [slow, quick]) await untilStats(queue, EMPTY);
  expect(worker.output.stdout.match(/(slow|quick) suspect/g)).toHaveLength(6);
});

describe.each([
  ['--max-memory', async () => ['--max-memory', '2MiB']],
  ['--max-disk', async () => ['--data', tempDirectory(), '--max-disk', '2MiB']],
  ...(lacks('redis-server')
    ? []
    : [['maxmemory', async () => ['--redis', closedAfter(await startRedis(['maxmemory 4mb'])).url]]]),
])('under %s', (_limit, flagsOf) => {
  test('a pull that has gathered all that fits hands it over, so that pushes go on', async () => {
    const { url } = await serveApart(await flagsOf());
    const [producer, consumer] = [connect(url), connect(url)];
    const gathered = consumer.pullMany(1e6);
    let pushed = 0;
    while ((await outcome(producer.push('x'.repeat(20_000)))) === undefined) pushed++;
    expect(await gathered).toHaveLength(pushed);
    await until(async () => (await outcome(producer.push('x'.repeat(20_000)))) === undefined);
  });
});
