// What is told of a job's life and death: to onError, to the logger, or else to the process.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { PermanentError, Queue, RetryLater } from '../../dist/index.js';
import { connect, recordingLogger, serve, statsOf, untilStats } from '../support/fixtures.js';
import { range } from '../support/random.js';
import { EMPTY } from '../support/workers.js';

const fail = (text) => Promise.reject(new Error(text));
const putOff = () => Promise.reject(new RetryLater(1));
const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

function recordWarnings() {
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => spy.mockRestore());
  return spy.mock.calls;
}

test.each([
  ['its last attempt fails', 'jobs', () => fail('no'), [false, true]],
  ['it fails for good', 'jobs', () => Promise.reject(new PermanentError()), [true]],
  ['it fails in a dead queue', 'jobs.dead', () => Promise.reject(new PermanentError()), [false, false, false]],
  ['it is removed in its last attempt', 'jobs', (queue, context) => removeLast(queue, context), [false, false]],
  ['its last lease runs out', 'jobs', (_queue, { attempt }) => (attempt < 2 ? fail('no') : block(600)), [false, true]],
  [
    'it is put off too late',
    'jobs',
    (_queue, { attempt }) => (attempt < 2 ? fail('no') : putOff(block(600))),
    [false, true],
  ],
])('onError says whether a job is dead when %s', async (_when, name, run, expected) => {
  const [queue, heard] = [connect('memory:').queue(name), new Queue()];
  await queue.push('job');
  const onError = (_error, job) => heard.push(job.isDead);
  queue.consume((_job, context) => run(queue, context), { maxAttempts: 2, backoffMs: 1, leaseMs: 500, onError });
  expect(await heard.pullMany(expected.length)).toEqual(expected);
  if (name === 'jobs') expect((await statsOf(queue)).totals.dead).toBe(Number(expected.at(-1)));
});

async function removeLast(queue, { id, attempt, signal }) {
  if (attempt < 2) throw new Error('no');
  await queue.remove({ id });
  await sleep(1e6, undefined, { signal });
}

test("the logger gets each attempt's start and end, and a death even if onError hears of it too", async () => {
  const logger = recordingLogger();
  const queue = connect((await serve()).url, { logger, queue: 'mail' });
  await queue.push('job');
  const [{ id }] = await queue.peek();
  const steps = [putOff, () => sleep(20).then(() => fail('line\nbreak'))];
  queue.consume(() => steps.shift()(), { maxAttempts: 1, onError() {} });
  await untilStats(queue, EMPTY);
  const job = { queue: 'mail', id, attempt: 1 };
  const started = { level: 'debug', message: 'a job started', ...job };
  const ended = { level: 'debug', message: 'a job ended', ...job, durationMs: expect.any(Number) };
  expect(logger.lines).toEqual([
    started,
    { ...ended, outcome: 'put off' },
    started,
    { ...ended, outcome: 'failed' },
    { level: 'error', message: 'a job died', ...job, error: 'line\nbreak' },
  ]);
  expect(logger.lines[3].durationMs).toBeGreaterThan(15);
});

test('each job of a batch has its own outcome, and one that is cut short by stop has an end too', async () => {
  const logger = recordingLogger();
  const queue = connect((await serve()).url, { logger });
  await queue.pushMany(range(3));
  const handler = (jobs, context) => (jobs.length === 2 ? context.fail(1) : new Promise(() => {}));
  const consumer = queue.consumeMany(handler, { batchSize: 2, backoffMs: 1e6 });
  await vi.waitUntil(() => logger.lines.filter(({ message }) => message === 'a job started').length === 3);
  await consumer.stop({ timeoutMs: 0 });
  expect(logger.lines.flatMap(({ outcome }) => outcome ?? [])).toEqual(['done', 'failed', 'aborted']);
});

test('a logger whose debug level is off hears only of failures and deaths', async () => {
  const logger = { ...recordingLogger(), isLevelEnabled: (level) => level !== 'debug' };
  const queue = connect((await serve()).url, { logger });
  await queue.push('job');
  queue.consume(() => fail('no'), { maxAttempts: 1 });
  await untilStats(queue, EMPTY);
  expect(logger.lines.map(({ level }) => level)).toEqual(['warn', 'error']);
});

test.each([
  ['throws', () => JSON.parse('')],
  ['rejects', () => fail('the log is full')],
])('a logger that %s changes nothing for the jobs', async (_how, log) => {
  const queue = connect('memory:', { logger: { debug: log, info: log, warn: log, error: log } });
  await queue.pushMany(range(4));
  queue.consume((job) => job % 2 && fail('odd'), { maxAttempts: 1 });
  await untilStats(queue, EMPTY);
  expect((await statsOf(queue)).totals).toMatchObject({ acked: 2, dead: 2 });
});

test('with neither, a death is a process warning, once a minute for each queue', async () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const warnings = recordWarnings();
  const client = connect('memory:');
  const queues = [client.queue('a'), client.queue('a'), client.queue('b')];
  for (const queue of queues) queue.consume(() => fail('line\nbreak'), { maxAttempts: 1 });
  const counts = [];
  for (const waitMs of [59_000, 2000, 1]) {
    for (const queue of queues) await queue.pushMany(range(3));
    await vi.advanceTimersByTimeAsync(waitMs);
    counts.push(warnings.length);
  }
  expect(counts).toEqual([2, 2, 4]);
  expect(warnings[0]).toEqual([expect.stringMatching(/ of a died .* a\.dead: "line\\nbreak"/), 'ZenQueueWarning']);
});

test.each([
  ['onError', {}, { onError() {} }],
  ['a logger', { logger: recordingLogger() }, {}],
])('with %s, a death is no process warning', async (_what, clientOptions, options) => {
  const warnings = recordWarnings();
  const queue = connect('memory:', clientOptions);
  await queue.push('job');
  queue.consume(() => fail('no'), { maxAttempts: 1, ...options });
  await untilStats(queue.queue('default.dead'), { ready: 1 });
  expect(warnings).toEqual([]);
});
