import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Pool, Queue, RetryLater } from '../../dist/index.js';
import { connect, proxyTo, recordingLogger, serve, statsOf, untilStats } from '../support/fixtures.js';
import { freePort, until } from '../support/processes.js';
import { range } from '../support/random.js';
import { secondCopy } from '../support/second-copy.js';
import { EMPTY } from '../support/workers.js';

const LONG_MS = 1e6;
const later = (...args) => Promise.reject(new RetryLater(...args));

test('a job that is put off uses no attempt, even its only one, and is no failure', async () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const [logger, onError, runs] = [recordingLogger(), vi.fn(), []];
  const queue = connect('memory:', { logger });
  await queue.push('job');
  const start = Date.now();
  const handler = (_job, { attempt }) => runs.push([Date.now() - start, attempt]) < 3 && later(30_000);
  queue.consume(handler, { maxAttempts: 1, onError });
  await vi.advanceTimersByTimeAsync(100_000);
  expect(runs).toEqual([0, 30_000, 60_000].map((time) => [time, 1]));
  expect((await statsOf(queue)).totals).toMatchObject({ acked: 1, retried: 0, dead: 0 });
  expect([onError.mock.calls, logger.lines.filter(({ level }) => /warn|error/.test(level))]).toEqual([[], []]);
});

test('fail puts off some jobs of a batch, which come back in their order', async () => {
  const [queue, batches] = [connect('memory:'), new Queue()];
  await queue.pushMany(range(6));
  queue.consumeMany((jobs, { attempts, fail }) => {
    batches.push([jobs, attempts]);
    if (jobs.length === 6) for (const index of [4, 1, 2]) fail(index, new RetryLater(5));
  });
  expect((await batches.pullMany(2))[1]).toEqual([
    [1, 2, 4],
    [1, 1, 1],
  ]);
});

test('in a group, it holds only that group', async () => {
  const [queue, seen] = [connect('memory:'), []];
  await queue.pushMany(['a0', 'a1', 'b0', 'b1'], { group: ['a', 'a', 'b', 'b'] });
  queue.consume((job) => seen.push(job) && job === 'a0' && later(LONG_MS));
  await untilStats(queue, { ready: 1, delayed: 1, leased: 0 });
  expect(seen).toEqual(['a0', 'b0', 'b1']);
});

test('ttlMs ends a job that keeps putting itself off', async () => {
  const queue = connect('memory:');
  await queue.push('job', { ttlMs: 100 });
  queue.consume(() => later(5));
  await until(async () => (await statsOf(queue)).totals.expired === 1);
  expect(await statsOf(queue)).toMatchObject({ ...EMPTY, totals: { dead: 0 } });
});

test('a job that is put off for no time holds up neither timers nor the jobs behind it', async () => {
  const [queue, behind] = [connect('memory:'), new Queue()];
  await queue.pushMany(['again', 'behind']);
  const handler = (job) => {
    if (job === 'again') throw new RetryLater(0);
    setTimeout(() => behind.push(job), 20);
  };
  queue.consume(handler, { maxAttempts: 1 });
  expect(await behind.pull()).toBe('behind');
});

test('a RetryLater from a second copy of the package works', async () => {
  const [copy, queue] = [await secondCopy(), connect('memory:')];
  await queue.push('job');
  queue.consume(() => Promise.reject(new copy.RetryLater(LONG_MS, { pause: true })), { maxAttempts: 1 });
  await untilStats(queue, { delayed: 1 });
  expect(await queue.configure()).toEqual({ pausedUntil: expect.any(Number) });
});

test.each([
  [[Number.NaN], 'the delayMs of RetryLater must be a number from 0, up to 100 years, not NaN'],
  [[-1], 'delayMs'],
  [['30'], 'delayMs'],
  [[Infinity], 'delayMs'],
  [[], 'delayMs'],
  [[1, { pause: 'yes' }], 'the pause of RetryLater must be true or false'],
  [[1, { paused: true }], 'no option "paused"'],
  [[1, true], 'options must be an object'],
])('RetryLater refuses %o', (args, text) => {
  expect(() => new RetryLater(...args)).toThrow(text);
});

describe.each(['url', 'httpUrl'])('with a pause, over %s', (address) => {
  test('jobs that were fetched ahead do not start, and keep their order and attempts', async () => {
    const queue = connect((await serve())[address]);
    await queue.pushMany(range(3000));
    const seen = [];
    queue.consume((job, { attempt }) => {
      if (seen.push(attempt === 1 && job) === 500) throw new RetryLater(LONG_MS, { pause: true });
    });
    await untilStats(queue, { ready: 2500, delayed: 1, leased: 0, waiting: 1 });
    expect(seen).toEqual(range(500));
    await queue.configure({ paused: false });
    await until(() => seen.length >= 3000);
    expect(seen).toEqual(range(3000));
  });

  test.each([
    ['by themselves', () => undefined],
    ['in a pool', () => new Pool(4)],
  ])('other consumers of the queue in the process, %s, start nothing either', async (_how, poolOf) => {
    const url = (await serve())[address];
    const queue = connect(url);
    await queue.pushMany(range(9000));
    const pool = poolOf();
    let runs = 0;
    const handler = () => {
      if (++runs === 300) throw new RetryLater(LONG_MS, { pause: true });
    };
    for (const each of [queue, connect(url)]) each.consume(handler, { pool, concurrency: 2 });
    await untilStats(queue, { delayed: 1, leased: 0, waiting: 2 });
    expect(runs).toBe(300);
  });

  test('the queue goes on by itself, beginning with the job that asked', async () => {
    const queue = connect((await serve())[address]);
    await queue.pushMany(range(50));
    const seen = [];
    queue.consume((job) => seen.push([job, performance.now()]) === 10 && later(200, { pause: true }), {
      maxAttempts: 1,
    });
    await untilStats(queue, EMPTY);
    expect(seen.map(([job]) => job)).toEqual([...range(10), ...range(41, 9)]);
    expect(seen[10][1] - seen[9][1]).toBeGreaterThan(195);
  });

  test('a server that cannot pause is named, and the job is put off all the same', async () => {
    const proxy = await proxyTo((await serve())[address]);
    proxy.editReply = (text) => text.replace('"timed_pause"', '"TIMED_PAUSE"');
    const [queue, onError] = [connect(proxy.url), vi.fn()];
    await queue.push('job');
    queue.consume(() => later(LONG_MS, { pause: true }), { maxAttempts: 1, onError });
    await untilStats(queue, { delayed: 1 });
    expect((await queue.list({ state: 'delayed' })).messages).toMatchObject([{ attempt: 0 }]);
    expect(onError.mock.calls).toMatchObject([[{ message: expect.stringMatching(/does not take.*pause/) }, undefined]]);
  });
});

test('a release that has to be tried again asks only for what is left of the pause', async () => {
  const server = await serve();
  const proxy = await proxyTo(server.url);
  const [queue, direct, errors] = [connect(proxy.url, { offlineTimeoutMs: 0 }), connect(server.url), new Queue()];
  await direct.push('job');
  const nowhere = `zenq://127.0.0.1:${await freePort()}`;
  let askedAt;
  const handler = async () => {
    proxy.target = nowhere;
    proxy.cut();
    await queue.stats().catch(() => {});
    askedAt = Date.now();
    throw new RetryLater(60_000, { pause: true });
  };
  queue.consume(handler, { onError: (error) => errors.push(error) });
  await errors.pull();
  await sleep(1000);
  proxy.target = server.url;
  await untilStats(direct, { delayed: 1 });
  expect((await direct.configure()).pausedUntil - askedAt).toBeLessThan(60_900);
});
