// Limits hold when jobs fail, and a store that is past its limit can still be drained.
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { restartable } from '../support/deployments.js';
import {
  closedAfter,
  connect,
  metricsOf,
  outcome,
  peer,
  serveApart,
  statsOf,
  stoppedAfter,
  tempDirectory,
  untilStats,
} from '../support/fixtures.js';
import { containerOf } from '../support/preloads.js';
import { residentBytes, until, zenqueue } from '../support/processes.js';
import { range } from '../support/random.js';
import { startRedis } from '../support/redis.js';
import { lacks } from '../support/tools.js';
import { EMPTY } from '../support/workers.js';

const MiB = 2 ** 20;
const LIMIT = 8 * MiB;
const MOST_JOBS = 60_000;
const memoryOf = (server) => async () => (await metricsOf(server)).memory_bytes;

/** Each gives a server with a limit, and the way to read what counts against that. */
const STORES = {
  async memory() {
    const server = await restartable(['--max-memory', `${LIMIT}`]);
    return { server, used: memoryOf(server) };
  },
  async 'the index of a disk store'() {
    const server = await restartable(['--data', tempDirectory(), '--fsync', '1s'], { env: containerOf(2 * LIMIT) });
    return { server, used: memoryOf(server), restarts: true };
  },
  async 'the files of a disk store'() {
    const data = tempDirectory();
    const server = await restartable(['--data', data, '--fsync', '1s', '--max-disk', `${LIMIT}`]);
    const sizeOf = (name) => statSync(join(data, name), { throwIfNoEntry: false })?.size ?? 0;
    return { server, used: () => readdirSync(data).reduce((sum, name) => sum + sizeOf(name), 0), restarts: true };
  },
  ...(lacks('redis-server') || {
    async Redis() {
      const { url, admin } = closedAfter(await startRedis([`maxmemory ${LIMIT}`]));
      const used = async () => Number(/used_memory:(\d+)/.exec(await admin.info('memory'))[1]);
      return { server: await restartable(['--redis', url]), used };
    },
  }),
};

async function fill(queue, isKeyed) {
  let count = 0;
  for (; count < MOST_JOBS; count += 500) {
    const values = range(500, count).map((i) => `${i}`.padEnd(150));
    if (
      (await outcome(queue.pushMany(values, { key: isKeyed ? values.map((value) => value.trim()) : undefined }))) !==
      undefined
    )
      break;
  }
  return count;
}

describe.each(Object.keys(STORES))('%s', (kind) => {
  /** Fails every job until first deliveries are held back and no retry is left to make. */
  async function failBacklog(isKeyed, options) {
    const store = await STORES[kind]();
    const queue = connect(store.server.url);
    const count = await fill(queue, isKeyed);
    const refusals = [];
    const onError = (error, job) => job === undefined && refusals.push(error);
    const error = new Error('é'.repeat(2000));
    const consumer = queue.consume(() => Promise.reject(error), { concurrency: 200, onError, ...options });
    let peak = 0;
    await until(
      async () => {
        peak = Math.max(peak, await store.used());
        const { ready, leased, delayed } = await statsOf(queue);
        return (
          leased === 0 && (options.maxAttempts === undefined || delayed === 0) && (refusals.length > 0 || ready === 0)
        );
      },
      { everyMs: 20, timeoutMs: 50_000 },
    );
    await consumer.stop();
    expect(peak / LIMIT).toBeLessThan(1.5);
    if (store.restarts) {
      await store.server.stop();
      await store.server.start();
    }
    return { ...store, queue, count, refusals };
  }

  test.each([
    ['plain', false],
    ['keyed', true],
  ])(
    '%s jobs that die keep it within one and a half times its limit, and all can still be done',
    async (_title, isKeyed) => {
      const { queue, count } = await failBacklog(isKeyed, { maxAttempts: 3, backoffMs: 0 });
      const done = new Set();
      queue.consume((job) => done.add(job), { concurrency: 50, onError() {} });
      await queue.redrive();
      await untilStats(queue, EMPTY);
      expect(done.size).toBe(count);
    },
  );

  /** Leases all that the queue will give, and then fails it. Returns the highest level on the way. */
  async function failAll(queues, used, { maxAttempts = 1, count = 10_000, ...failure }) {
    const lease = (queue) => queue.reserve(count, { maxAttempts, timeoutMs: 0, leaseMs: 100_000 }).catch(() => []);
    for (let peak = 0, failed = 0; ; ) {
      const leases = [];
      for (let from = 0; from < queues.length; from += 50)
        leases.push(...(await Promise.all(queues.slice(from, from + 50).map(lease))).flat());
      for (let from = 0; from < leases.length; from += 200) {
        await Promise.all(leases.slice(from, from + 200).map((each) => each.release(failure)));
        peak = Math.max(peak, await used());
      }
      failed += leases.length;
      // In the time that a round of many queues takes, a few are let through.
      if (leases.length < Math.min(queues.length, 20)) {
        expect(failed).toBeGreaterThan(1000);
        return peak / LIMIT;
      }
    }
  }

  test.each([
    ['thousands of queues', 'q', 10_000, 2, 1],
    ['hundreds of queues', 'q', 200, 500, 50],
    ['a queue with a long name', 'é'.repeat(199), 1, 500, 10_000],
  ])('jobs that die in %s keep it within that too', async (_title, name, most, size, count) => {
    const { server, used } = await STORES[kind]();
    const client = connect(server.url);
    const queues = range(most).map((i) => client.queue(`${name}${i}`));
    const values = range(size).map(() => 'x'.repeat(size > 2 ? 100 : 1));
    const pushFifty = async (from) =>
      void (await Promise.all(range(50, from).map((i) => queues[i % most].pushMany(values))));
    for (let from = 0; from < 10_000 && (await outcome(pushFifty(from))) === undefined; ) from += 50;
    expect(await failAll(queues, used, { count, error: 'boom' })).toBeLessThan(1.5);
  });

  test('healthy workers drain it after retries have failed with longer errors than the first tries', async () => {
    const { server, used } = await STORES[kind]();
    const queue = connect(server.url);
    await fill(queue, false);
    await failAll([queue], used, { maxAttempts: 2, count: 500, error: 'timeout', delayMs: 5000 });
    await untilStats(queue, { delayed: 0 });
    expect(await failAll([queue], used, { maxAttempts: 2, count: 500, error: 'x'.repeat(200) })).toBeLessThan(1.5);
    const paused = queue.queue('paused');
    await paused.configure({ paused: true });
    const polling = setInterval(() => outcome(paused.reserve(1, { timeoutMs: 0 })), 200);
    closedAfter({ close: () => clearInterval(polling) });
    queue.consume(() => {}, { concurrency: 50, onError() {} });
    await until(async () => (await statsOf(queue)).ready === 0, { timeoutMs: 150_000, everyMs: 100 });
  }, 200_000);

  test('when jobs wait for a distant retry, it says why it holds others back, and healthy workers still get those', async () => {
    const { server, queue, count, refusals } = await failBacklog(false, { backoffMs: 3_600_000 });
    expect(refusals[0]).toMatchObject({
      code: 'full',
      message: expect.stringMatching(/held back; .* raise (--max-|maxmemory)/),
    });
    const { ready, delayed } = await statsOf(queue);
    const { code, stdout } = await stoppedAfter(zenqueue(['pull', '--url', server.url, '-n', '2000'])).exited;
    expect([code, stdout.split('\n').length - 1, ready + delayed]).toEqual([0, 2000, count]);
    expect(await queue.pullMany(null, { timeoutMs: 0 })).toHaveLength(ready - 2000);
  });
});

test.skipIf(lacks('redis-server'))(
  'a Redis that is far past a lowered limit gets room to be drained in only once',
  async () => {
    const { url, admin } = closedAfter(await startRedis());
    const used = async () => Number(/used_memory:(\d+)/.exec(await admin.info('memory'))[1]);
    const client = connect((await serveApart(['--redis', url])).url);
    const queues = range(200).map((i) => client.queue(`q${i}`));
    for (const queue of queues) await queue.pushMany(range(1000).map((i) => `${i}`.padEnd(40)));
    const before = await used();
    await admin.config('SET', 'maxmemory', Math.round(before / 1.55));
    for (const queue of queues) {
      const leases = await queue.reserve(1000, { maxAttempts: 1, timeoutMs: 0 }).catch(() => []);
      await Promise.all(leases.map((lease) => lease.release({ error: 'boom' })));
    }
    expect(((await used()) - before) / MiB).toBeLessThan(2);
  },
);

test('a directory that needs more memory is refused with the flag that allows it, and workers can then drain it', async () => {
  const data = tempDirectory();
  const first = await serveApart(['--data', data]);
  const count = await fill(connect(first.url), true);
  await first.stop();
  const env = containerOf(LIMIT);
  await expect(serveApart(['--data', data], { env })).rejects.toThrow('raise --max-memory');
  const queue = connect((await serveApart(['--data', data, '--max-memory', '1MiB'])).url);
  let done = 0;
  queue.consume(() => done++, { concurrency: 50 });
  await untilStats(queue, EMPTY);
  expect(done).toBe(count);
});

test('a store whose delayed messages lay among others takes pushes again once those have gone', async () => {
  const queue = connect((await serveApart(['--max-memory', `${LIMIT}`])).url);
  const values = range(30).map(() => 'x'.repeat(4000));
  const options = { delayMs: values.map((_, i) => (i % 3 === 0 ? 1e9 : null)) };
  // Each round leaves a third of what it has pushed.
  for (let pushes = Infinity; pushes > 0; await outcome(queue.pullMany(null, { timeoutMs: 0 })))
    for (pushes = 0; (await outcome(queue.pushMany(values, options))) === undefined; ) pushes++;
  expect((await statsOf(queue)).bytes / LIMIT).toBeGreaterThan(0.8);
});

describe('deliveries wait for room', () => {
  async function setUp(count) {
    const server = await serveApart(['--data', tempDirectory(), '--fsync', '1s', '--max-memory', '32MiB']);
    const queue = connect(server.url);
    await queue.configure({ paused: true });
    for (const _ of range(count)) await queue.push('x'.repeat(12 * MiB));
    return { server, queue };
  }

  test.each(['reserve', 'pull', 'pull_many'])('when 40 callers of %s wait for 12 MiB each', async (action) => {
    const { server, queue } = await setUp(40);
    const received = range(40).map(async () => {
      const { socket, send, next } = await peer(server.url);
      send([action, action === 'pull' ? [] : [1]]);
      const { length } = await next();
      socket.destroy();
      return length > 12 * MiB;
    });
    await untilStats(queue, { waiting: 40 });
    const before = residentBytes(server.child.pid);
    let [peak, isOver] = [0, false];
    const all = Promise.all(received).finally(() => (isOver = true));
    await queue.configure({ paused: null });
    for (; !isOver; await sleep(20)) peak = Math.max(peak, residentBytes(server.child.pid));
    expect(await all).toEqual(range(40).map(() => true));
    expect((peak - before) / MiB).toBeLessThan(200);
  });

  test('but small ones do not, and a reader that has stopped is cut off in the end', async () => {
    const { server, queue } = await setUp(2);
    const stuck = await peer(server.url);
    stuck.socket.pause();
    stuck.send(['reserve']);
    await untilStats(queue, { waiting: 1 });
    await queue.configure({ paused: null });
    await until(async () => (await metricsOf(server)).memory_bytes > 8 * MiB);
    let hasLarge = false;
    const large = queue.reserve().then(() => (hasLarge = true));
    await sleep(1000);
    const other = queue.queue('other');
    await other.pushMany(range(5));
    expect([await other.pull(), await Promise.all([other.pull(), other.pull()]), await other.pullMany(2)]).toEqual([
      0,
      [1, 2],
      [3, 4],
    ]);
    await expect(other.pullMany(5, { timeoutMs: 100 })).rejects.toMatchObject({ code: 'timeout' });
    await other.configure({ rate: { count: 1, perMs: 60_000 } });
    await other.pushMany([1, 2]);
    await other.pull();
    await expect(other.pull({ timeoutMs: 100 })).rejects.toMatchObject({ code: 'timeout' });
    // This one starts small, and is not cut short for it.
    const mixed = queue.queue('mixed');
    await mixed.pushMany(['a', 'x'.repeat(MiB), 'b']);
    expect(hasLarge).toBe(false);
    expect((await mixed.pullMany(3)).map(({ length }) => length)).toEqual([1, MiB, 1]);
    await large;
  });
});
