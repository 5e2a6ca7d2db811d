import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { createClient, Pool, Queue, RetryLater } from '../../dist/index.js';
import { connect, proxyTo, serve, statsOf, untilStats } from '../support/fixtures.js';
import { freePort, until } from '../support/processes.js';
import { range } from '../support/random.js';
import { secondCopy } from '../support/second-copy.js';
import { EMPTY } from '../support/workers.js';

const named = (name, count) => range(count).map((index) => `${name}${index}`);
const never = () => new Promise(() => {});

/** A handler whose jobs announce their start, and end when the test says so. */
function gated() {
  const started = new Queue();
  const ends = [];
  const handler = (value, context) =>
    new Promise((end) => {
      ends.push(end);
      started.push(Object.assign([value], { context, end }));
    });
  const next = async () => {
    const job = await started.pull();
    return { value: job[0], context: job.context, end: job.end };
  };
  return { handler, next, ends };
}

/** Resolves once the pool has run as many handlers at once as it has slots. */
async function expectAllSlotsFree(pool) {
  const queue = connect('memory:');
  await queue.pushMany(range(pool.size + 1));
  let running = 0;
  const consumer = queue.consume(() => never(running++), { pool, concurrency: pool.size + 1 });
  await until(() => running >= pool.size);
  expect(await statsOf(queue)).toMatchObject({ ready: 1, leased: pool.size });
  await consumer.stop({ timeoutMs: 0 });
}

describe.each(['url', 'httpUrl'])('over %s', (address) => {
  async function open() {
    const url = (await serve())[address];
    return { url, critical: connect(url, { queue: 'critical' }), bulk: connect(url, { queue: 'bulk' }) };
  }

  test.each([
    ['plain jobs', {}, (job) => job],
    ['the jobs of one group', { group: 'g' }, (job) => job],
    ['jobs that fill a reply each', {}, (job) => job.padEnd(100_000)],
  ])('with a backlog of %s, the earlier consumer wins every slot', async (_kind, options, valueFor) => {
    const { critical, bulk } = await open();
    await Promise.all([bulk.pushMany(named('b', 10)), critical.pushMany(named('c', 10).map(valueFor), options)]);
    const pool = new Pool(options.group ? 1 : 3);
    const seen = [];
    for (const queue of [critical, bulk]) queue.consume((job) => sleep(seen.push(job.trim()) % 3), { pool });
    await until(() => seen.length === 20);
    expect(seen).toEqual([...named('c', 10), ...named('b', 10)]);
  });

  test('a job that a later consumer pushes to an earlier one runs next', async () => {
    const { critical, bulk } = await open();
    await bulk.pushMany(range(10));
    const pool = new Pool(1);
    const seen = [];
    critical.consume((job) => void seen.push(job), { pool });
    const handler = async (job, { attempt }) => {
      seen.push(attempt === 1 && job);
      await untilStats(critical, { waiting: 1 });
      await critical.push('urgent');
    };
    bulk.consume(handler, { pool });
    await until(() => seen.length === 20);
    expect(seen).toEqual(range(10).flatMap((job) => [job, 'urgent']));
  });

  test('a full pool takes no job, and stops asking once it knows of one', async () => {
    const { url, critical, bulk } = await open();
    const proxy = Object.assign(await proxyTo(url), { record: true });
    const [pool, jobs] = [new Pool(1), gated()];
    connect(proxy.url, { queue: 'critical' }).consume(jobs.handler, { pool, maxAttempts: 1 });
    bulk.consume(jobs.handler, { pool });
    await bulk.push('long');
    const long = await jobs.next();
    await untilStats(critical, { waiting: 1 });
    await critical.configure({ rate: { count: 2, perMs: 1e9 } });
    proxy.sent = '';
    await critical.pushMany(['for another', 'for the pool']);
    expect(await critical.reserve(1, { timeoutMs: 0 })).toMatchObject([{ value: 'for another', attempt: 1 }]);
    await sleep(100);
    expect(proxy.sent).toBe('');
    long.end();
    const last = await jobs.next();
    expect(last).toMatchObject({ value: 'for the pool', context: { attempt: 1 } });
    last.end();
  });

  test.each([
    ['is paused', { paused: true }, []],
    ['has used its rate', { rate: { count: 1, perMs: 1e9 } }, ['c0']],
  ])('an earlier queue that %s keeps no slot from a later one', async (_state, settings, ran) => {
    const { critical, bulk } = await open();
    await Promise.all([critical.configure(settings), critical.pushMany(named('c', 5)), bulk.pushMany(named('b', 5))]);
    const [pool, seen] = [new Pool(1), []];
    for (const queue of [critical, bulk]) queue.consume((job) => void seen.push(job), { pool });
    await untilStats(bulk, EMPTY);
    await critical.configure({ paused: null, rate: null });
    await untilStats(critical, EMPTY);
    expect(seen).toEqual([...ran, ...named('b', 5), ...named('c', 5).slice(ran.length)]);
  });

  test('a consumer whose server goes silent gives up its slots, and hands back the jobs that come too late', async () => {
    const { url, critical, bulk } = await open();
    const proxy = await proxyTo(url);
    await Promise.all([critical.pushMany(['c0', 'c1']), bulk.push('b0')]);
    const [pool, jobs] = [new Pool(1), gated()];
    connect(proxy.url, { queue: 'critical' }).consume(jobs.handler, { pool, maxAttempts: 1 });
    bulk.consume(jobs.handler, { pool });
    const first = await jobs.next();
    const letRepliesGo = proxy.holdReplies();
    first.end();
    const second = await jobs.next();
    letRepliesGo();
    await untilStats(critical, { ready: 1, leased: 0, waiting: 0 });
    second.end();
    const third = await jobs.next();
    third.end();
    expect([first, second, third].map(({ value, context }) => [value, context.attempt])).toEqual([
      ['c0', 1],
      ['b0', 1],
      ['c1', 1],
    ]);
  });
});

test('an earlier consumer wins each slot even from far away', async () => {
  const { url } = await serve();
  const [far, near] = [connect((await proxyTo(url, { delayMs: 20 })).url), connect('memory:')];
  await Promise.all([far.pushMany(named('far', 6)), near.pushMany(named('near', 3))]);
  const [pool, seen] = [new Pool(2), []];
  for (const queue of [far, near]) queue.consume((job) => sleep((seen.push(job) % 2) * 5), { pool });
  await until(() => seen.length === 9);
  expect(seen).toEqual([...named('far', 6), ...named('near', 3)]);
});

test('an earlier consumer that cannot reach its server keeps no slot, and comes first again once it can', async () => {
  const port = await freePort();
  const [away, here] = [connect({ port, offlineTimeoutMs: 60_000 }), connect('memory:')];
  await here.pushMany(['h0', 'h1']);
  const [pool, jobs] = [new Pool(1), gated()];
  for (const queue of [away, here]) queue.consume(jobs.handler, { pool });
  const first = await jobs.next();
  await serve({ port });
  await untilStats(away, { waiting: 1 });
  await away.push('a0');
  first.end();
  const second = await jobs.next();
  second.end();
  (await jobs.next()).end();
  expect([first.value, second.value]).toEqual(['h0', 'a0']);
});

test('a finished job whose server is gone does not keep its slot', async () => {
  const server = await serve();
  const [queue, pool, jobs] = [connect(server.url, { offlineTimeoutMs: 50 }), new Pool(1), gated()];
  await queue.push('job');
  const consumer = queue.consume(jobs.handler, { pool, onError() {} });
  const job = await jobs.next();
  await server.close();
  await queue.stats().catch(() => {});
  job.end();
  await expectAllSlotsFree(pool);
  await consumer.stop({ timeoutMs: 0 });
});

test.each([
  ['throws', {}, () => Promise.reject(new Error('no'))],
  ['is put off', {}, () => Promise.reject(new RetryLater(1e6))],
  ['times out', { timeoutMs: 5 }, never],
  ['is stopped', {}, ({ consumer }) => never(consumer.stop({ timeoutMs: 0 }))],
  ['closes its client', {}, ({ queue }) => void queue.close()],
  [
    'loses its lease',
    { leaseMs: 100 },
    ({ queue, id, signal }) => queue.remove({ id }).then(() => sleep(1e6, undefined, { signal })),
  ],
])('the slot of a job that %s is free again', async (_how, options, run) => {
  const [queue, pool, ran] = [connect('memory:'), new Pool(2), new Queue()];
  await queue.push('job');
  const handler = (_job, context) => {
    ran.push(true);
    return run({ ...context, queue, consumer });
  };
  const consumer = queue.consume(handler, { pool, backoffMs: 1e6, onError() {}, ...options });
  await ran.pull();
  await expectAllSlotsFree(pool);
});

test('a reply that cannot be read costs no slot', async () => {
  const proxy = await proxyTo((await serve()).url);
  proxy.editReply = (text) => text.replace('"garbled"', '"garbled"!');
  const [queue, pool, errors] = [connect(proxy.url), new Pool(2), new Queue()];
  await queue.push('garbled');
  queue.consume(never, { pool, onError: (error) => errors.push(error.code) });
  expect(await errors.pull()).toBe('unknown');
  await expectAllSlotsFree(pool);
});

test("a job's timeout and attempts do not run while it waits for a slot", async () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const [queue, pool, seen] = [connect('memory:'), new Pool(1), []];
  const [slow, quick] = [queue.queue('slow'), queue.queue('quick')];
  await Promise.all([slow.push(5000), quick.pushMany([60, 60])]);
  const handler = (ms, { attempt }) => new Promise((end) => setTimeout(() => end(seen.push([ms, attempt])), ms));
  const onError = vi.fn();
  slow.consume(handler, { pool });
  quick.consume(handler, { pool, timeoutMs: 100, maxAttempts: 1, leaseMs: 200, onError });
  await vi.advanceTimersByTimeAsync(5200);
  expect([seen.join(' '), onError.mock.calls]).toEqual(['5000,1 60,1 60,1', []]);
});

test("concurrency defaults to the pool's size, and a lower one leaves the rest to later consumers", async () => {
  const [queue, pool, jobs] = [connect('memory:'), new Pool(5), gated()];
  const [few, many] = [queue.queue('few'), queue.queue('many')];
  await Promise.all([few.pushMany(range(9)), many.pushMany(range(9))]);
  const first = few.consume(jobs.handler, { pool, concurrency: 2 });
  const second = many.consume(jobs.handler, { pool });
  await until(() => jobs.ends.length === 5);
  expect(await queue.stats()).toMatchObject({ few: { leased: 2 }, many: { leased: 3 } });
  await first.stop({ timeoutMs: 0 });
  await untilStats(many, { leased: 5 });
  await second.stop({ timeoutMs: 0 });
});

test('a batch takes one slot', async () => {
  const [queue, pool, jobs] = [connect('memory:'), new Pool(2), gated()];
  await queue.pushMany(range(7));
  const consumer = queue.consumeMany(jobs.handler, { pool, batchSize: 3, concurrency: 9 });
  expect([(await jobs.next()).value, (await jobs.next()).value]).toEqual([range(3), range(3, 3)]);
  expect(await statsOf(queue)).toMatchObject({ ready: 1, leased: 6 });
  await consumer.stop({ timeoutMs: 0 });
});

test('a full pool leaves a dead queue alone too, and then runs it in order', async () => {
  const [queue, pool, jobs] = [connect('memory:'), new Pool(1), gated()];
  const dead = queue.queue('default.dead');
  for (const each of [dead, queue]) each.consume(jobs.handler, { pool });
  await queue.push('long');
  let job = await jobs.next();
  await dead.pushMany(range(3));
  await untilStats(dead, { ready: 3, waiting: 0 });
  for (const value of range(3)) {
    job.end();
    job = await jobs.next();
    expect(job).toMatchObject({ value, context: { attempt: 1 } });
  }
  job.end();
});

test('suspects of several consumers run one at a time in a pool of any size', async () => {
  for (const size of [1, 3]) {
    const client = connect('memory:');
    const queues = ['a', 'b', 'c'].map((name) => client.queue(name));
    for (const queue of queues) {
      await queue.pushMany(['suspect', 'suspect']);
      for (const _crash of range(2)) {
        await queue.reserve(2, { leaseMs: 1 });
        await untilStats(queue, { ready: 2 });
      }
      await queue.push('healthy');
    }
    const pool = new Pool(size);
    let [suspects, most] = [0, 0];
    const handler = async (job) => {
      if (job === 'suspect') most = Math.max(most, ++suspects);
      await sleep(5);
      if (job === 'suspect') suspects--;
    };
    const consumers = queues.map((queue) => queue.consume(handler, { pool }));
    for (const queue of queues) await untilStats(queue, EMPTY);
    expect(most).toBe(1);
    await Promise.all(consumers.map((consumer) => consumer.stop()));
    await expectAllSlotsFree(pool);
  }
});

test('a Pool from a second copy of the package works', async () => {
  await expectAllSlotsFree(new (await secondCopy()).Pool(2));
});

test.each([0, -1, 1.5, '8', Number.NaN, undefined, 1e9])('a Pool of size %s is refused', (size) => {
  expect(() => new Pool(size)).toThrow('the size of a Pool must be an integer from 1 to 100000');
});

test.each([8, { size: 8 }, 'pool', false])('%o is refused as a pool', (pool) => {
  expect(() => createClient('memory:').consume(() => {}, { pool })).toThrow('pool must be a Pool');
});
