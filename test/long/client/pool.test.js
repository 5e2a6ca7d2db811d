// What a pool and RetryLater promise on each store, and when the process crashes or blocks.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { Pool, Queue, RetryLater } from '../../../dist/index.js';
import { connect, drain, proxyTo, serve, statsOf, stoppedAfter, untilStats } from '../../support/fixtures.js';
import { script, until } from '../../support/processes.js';
import { range } from '../../support/random.js';
import { EMPTY, expectOnlyThatJobDies, keepWorking, PLACES } from '../../support/workers.js';

const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

describe.each(PLACES)('in %s', (_place, open) => {
  test('a pool works off its queues in the order in which they joined', async () => {
    const client = connect(await open());
    const queues = range(3).map((index) => client.queue(`q${index}`));
    for (const [index, queue] of queues.entries()) await queue.pushMany(range(40, index * 40));
    const [pool, seen] = [new Pool(4), []];
    for (const queue of queues) queue.consume((job) => sleep(seen.push(job) % 3), { pool });
    await until(() => seen.length === 120);
    expect(seen).toEqual(range(120));
  });

  test.each([
    ['is empty', {}, 0],
    ['is paused', { paused: true }, 0],
    ['is paused for a time', { pauseMs: 1e6 }, 0],
    ['has used its rate', { rate: { count: 1, perMs: 1e6 } }, 1],
    ['is at its concurrency', { concurrency: 1 }, 1],
  ])('a pool sends nothing while its queue %s, and wakes when that ends', async (state, settings, taken) => {
    const url = await open();
    const [direct, proxy, ran] = [connect(url), await proxyTo(url), new Queue()];
    await direct.configure(settings);
    if (state !== 'is empty') await direct.pushMany(range(taken + 1));
    if (taken > 0) await direct.reserve(taken);
    proxy.record = true;
    connect(proxy.url).consume((job) => ran.push(job), { pool: new Pool(2) });
    await until(() => proxy.sent.includes('"slots":0'));
    await sleep(150);
    expect(proxy.sent.match(/reserve/g).length).toBeLessThanOrEqual(4);
    await (state === 'is empty' ? direct.push(0) : direct.configure({ paused: null, rate: null, concurrency: null }));
    expect(await ran.pull()).toBe(taken);
  });

  test('through a stretch of 429s, every job is done on its first attempt', async () => {
    const url = await open();
    const client = connect(url);
    await client.pushMany(range(50));
    const done = [];
    let [refusals, openAt] = [0, undefined];
    const handler = async (job, { attempt }) => {
      openAt ??= performance.now() + 500;
      await sleep(1);
      if (performance.now() < openAt) throw new RetryLater(200, { pause: true, cause: ++refusals });
      done.push(attempt === 1 && job);
    };
    for (const each of [client, connect(url)]) each.consume(handler, { concurrency: 2, maxAttempts: 1 });
    await untilStats(client, EMPTY);
    expect(done.sort((a, b) => a - b)).toEqual(range(50));
    expect(refusals).toBeLessThanOrEqual(24);
  });
});

test('in a pool, a job that kills its worker takes no other to the dead queue', async () => {
  const handler = 'async (job) => { note(job); await sleep(1); if (job === 500) process.exit(1); }';
  await expectOnlyThatJobDies((await serve()).url, `consume(${handler}, { leaseMs: 200, pool: new zq.Pool(4) })`);
});

test('a job that kills its worker in a pool of one costs no job of another queue an attempt', async () => {
  const { url } = await serve();
  const [first, second] = [connect(url), connect(url, { queue: 'second' })];
  await Promise.all([first.pushMany(range(20)), second.pushMany(range(20, 20))]);
  const worker = keepWorking(
    url,
    `const options = { pool: new zq.Pool(1), leaseMs: 200, maxAttempts: 1 };
    const handler = (job) => { note(job); if (job % 20 === 10) process.exit(1); };
    for (const each of [queue, queue.queue('second')]) each.consume(handler, options);`,
  );
  for (const queue of [first, second]) await untilStats(queue, EMPTY);
  expect(await worker.stop()).toEqual(range(40));
  expect([await drain(first.queue('default.dead')), await drain(first.queue('second.dead'))]).toEqual([[10], [30]]);
});

test('handlers that block the thread keep their turn in a pool, and each job runs once', async () => {
  const client = connect((await serve()).url);
  const queues = [client, client.queue('second')];
  await Promise.all(queues.map((queue, index) => queue.pushMany(range(3, index * 3))));
  const [pool, seen] = [new Pool(2), []];
  for (const queue of queues) queue.consume((job) => block(seen.push(job) < 3 ? 600 : 0), { pool });
  for (const queue of queues) await untilStats(queue, EMPTY);
  expect(seen.toSorted()).toEqual(range(6));
  expect(seen.slice(0, 2)).toEqual([0, 1]);
  expect((await statsOf(client)).totals.retried).toBe(0);
});

test('a pool does not keep the process alive once its consumers have stopped', async () => {
  const { stdout, code } = await stoppedAfter(
    script(`
      const [queue, pool] = [zq.createClient('${(await serve()).url}'), new zq.Pool(1)];
      await queue.push('job');
      const stop = () => void Promise.all(consumers.map((each) => each.stop())).then(() => console.log('stopped'));
      const consumers = [queue.queue('idle'), queue].map((each) => each.consume(stop, { pool }));`),
  ).exited;
  expect([stdout, code]).toEqual(['stopped\n', 0]);
});
