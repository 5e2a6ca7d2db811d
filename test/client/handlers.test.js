import { expect, onTestFinished, test, vi } from 'vitest';
import * as zenqueue from '../../dist/index.js';
import { connect, outcome, untilStats } from '../support/fixtures.js';
import { secondCopy } from '../support/second-copy.js';

test('a PermanentError from a second copy of the package is not retried', async () => {
  const { PermanentError } = await secondCopy();
  class NoSuchUser extends PermanentError {}
  const queue = connect('memory:');
  await queue.push('job');
  queue.consume(() => Promise.reject(new NoSuchUser()), { backoffMs: 0 });
  await untilStats(queue.queue('default.dead'), { ready: 1 });
  expect(await queue.queue('default.dead').peek()).toMatchObject([{ attempt: 1 }]);
});

test('an error of a second copy is an instance of the same classes, and of no others', async () => {
  const error = await outcome(new (await secondCopy()).Queue().pull({ timeoutMs: 0 }));
  class Own extends zenqueue.TimeoutError {}
  const { QueueError, TimeoutError, ClosedError, PermanentError } = zenqueue;
  const classes = { QueueError, TimeoutError, ClosedError, PermanentError, Own };
  const classesOf = (value) => Object.keys(classes).filter((name) => value instanceof classes[name]);
  expect(classesOf(error)).toEqual(['QueueError', 'TimeoutError']);
  expect(classesOf(new Own())).toEqual(['QueueError', 'TimeoutError', 'Own']);
  expect([null, undefined, 7, new Error('x')].flatMap(classesOf)).toEqual([]);
});

test.each(['consume', 'consumeMany'])('a copy of the context of %s has its signal', async (method) => {
  const queue = connect('memory:');
  await queue.push('job');
  const reason = await new Promise((resolve) => {
    const inner = ({ signal }) => new Promise(() => signal.addEventListener('abort', () => resolve(signal.reason)));
    queue[method]((_job, context) => inner({ ...context }), { timeoutMs: 10, maxAttempts: 1 });
  });
  expect(reason.code).toBe('timeout');
});

test.each([
  ['before', (stop, close) => [stop(), close()]],
  ['after', (stop, close) => [close(), stop()]],
])('close keeps to the time that stop is given %s it', async (_when, begin) => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const queue = zenqueue.createClient('memory:');
  await queue.push('job');
  let consumer;
  const signal = await new Promise((resolve) => {
    consumer = queue.consume((_job, context) => new Promise(() => resolve(context.signal)));
  });
  const ending = begin(
    () => consumer.stop({ timeoutMs: 30_000 }),
    () => queue.close(),
  );
  await vi.advanceTimersByTimeAsync(29_000);
  expect(signal.aborted).toBe(false);
  await vi.advanceTimersByTimeAsync(2000);
  await Promise.all(ending);
  expect(signal.aborted).toBe(true);
});

test('a copy of the context has all that is known of the job', async () => {
  const queue = connect('memory:').queue('mail');
  const before = Date.now();
  await queue.push('job', { key: 'k', group: 'g', meta: { requestId: 7 } });
  await queue.push('plain');
  const [{ id }] = await queue.peek();
  const contexts = { job: [], plain: [] };
  const handler = (job, context) => {
    if (contexts[job].push({ ...context }) === 1 && job === 'job') throw new Error('once');
  };
  queue.consume(handler, { maxAttempts: 2, backoffMs: 0 });
  await untilStats(queue, { ready: 0, leased: 0 });
  const [{ pushedAt }] = contexts.job;
  const facts = { id, queue: 'mail', key: 'k', group: 'g', meta: { requestId: 7 }, pushedAt };
  expect(contexts.job).toEqual([
    { ...facts, signal: expect.any(AbortSignal), attempt: 1, isLastAttempt: false },
    { ...facts, signal: expect.any(AbortSignal), attempt: 2, isLastAttempt: true },
  ]);
  expect(Math.abs(pushedAt - before)).toBeLessThan(10_000);
  expect(contexts.plain).toMatchObject([{ key: undefined, group: undefined, meta: undefined }]);
});

test.each([
  ['jobs', 1, true],
  ['jobs', Infinity, false],
  ['jobs.dead', 1, false],
])('on %s with maxAttempts %d, isLastAttempt is at first %s', async (name, maxAttempts, expected) => {
  const queue = connect('memory:').queue(name);
  await queue.push('job');
  const context = await new Promise((resolve) => queue.consume((_job, each) => resolve(each), { maxAttempts }));
  expect(context.isLastAttempt).toBe(expected);
});

test("a copy of a batch's context has a key, a group and a meta for each job", async () => {
  const queue = connect('memory:');
  await Promise.all([queue.push(1, { key: 'k' }), queue.push(2, { group: 'g' }), queue.push(3, { meta: { a: 1 } })]);
  expect(await new Promise((resolve) => queue.consumeMany((_jobs, context) => resolve({ ...context })))).toMatchObject({
    queue: 'default',
    keys: ['k', undefined, undefined],
    groups: [undefined, 'g', undefined],
    metas: [undefined, undefined, { a: 1 }],
  });
});
