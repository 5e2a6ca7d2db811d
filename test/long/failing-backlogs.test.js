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
    await queue.queue('other').push('small');
    expect([await queue.queue('other').pull(), hasLarge]).toEqual(['small', false]);
    await large;
  });
});
