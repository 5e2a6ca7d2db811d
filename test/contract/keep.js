import { expect, test } from 'vitest';
import { drain, statsOf, untilStats } from '../support/fixtures.js';
import { until } from '../support/processes.js';
import { range } from '../support/random.js';
import { expectRefusal, LONG_MS, ODD_NAMES, reserveAll, valuesOf } from './common.js';

const KEPT = { key: 'k', keepMs: LONG_MS };
const REPORT = { report: true };

const FINISHES = {
  acknowledged: async (queue) => queue.ack(await queue.reserve()),
  pulled: (queue) => queue.pull(),
};

const OTHER_ENDS = {
  death: async (queue) => queue.release(await queue.reserve(), { dead: true }),
  removal: (queue) => queue.remove({ key: 'k' }),
  'a purge': (queue) => queue.purge(),
  async expiry(queue) {
    await queue.configure({ retentionMs: 1 });
    await untilStats(queue, { ready: 0 });
    await queue.configure({ retentionMs: null });
  },
};

export function keepContract(open) {
  test.each(Object.keys(FINISHES))('the key of a message that was %s stays taken, and is in no count', async (how) => {
    const { queue } = await open();
    await queue.configure({ maxLength: 1 });
    const { id } = await queue.push('first', { ...KEPT, ...REPORT });
    await FINISHES[how](queue);
    expect(await statsOf(queue)).toMatchObject({ ready: 0, delayed: 0, leased: 0, bytes: 0 });
    await queue.push('fills the queue');
    expect(await queue.push('again', { key: 'k', ...REPORT })).toEqual({ id, isDuplicate: true });
    expect(await drain(queue)).toEqual(['fills the queue']);
    expect((await queue.list({ key: 'k' })).messages).toEqual([]);
  });

  test('a done key is free once its keepMs has passed, which counts from the ack', async () => {
    const { queue } = await open();
    await queue.push('first', { key: 'k', keepMs: 150, delayMs: 200 });
    const leases = await queue.reserve();
    const before = performance.now();
    await queue.ack(leases);
    await until(async () => !(await queue.push('next', { key: 'k', ...REPORT })).isDuplicate);
    expect(performance.now() - before).toBeGreaterThan(148);
    expect(await drain(queue)).toEqual(['next']);
    expect(await queue.status({ key: 'k' })).toBeUndefined();
  });

  test.each(Object.keys(OTHER_ENDS))('%s frees a key, whatever its keepMs', async (how) => {
    const { queue } = await open();
    await queue.push('first', KEPT);
    await OTHER_ENDS[how](queue);
    await drain(queue.queue('default.dead'));
    await queue.push('second', KEPT);
    expect(await drain(queue)).toEqual(['second']);
  });

  test('done keys are told apart by their text and their queue, and a purge forgets none', async () => {
    const { queue } = await open();
    await queue.pushMany(ODD_NAMES, { key: ODD_NAMES, keepMs: ODD_NAMES.map((_, i) => (i % 2 ? null : LONG_MS)) });
    await drain(queue);
    await queue.purge();
    for (const each of [queue, queue.queue('other')]) await each.pushMany(ODD_NAMES, { key: ODD_NAMES });
    expect(await drain(queue)).toEqual(ODD_NAMES.filter((_, i) => i % 2));
    expect(await drain(queue.queue('other'))).toEqual(ODD_NAMES);
  });

  test('replace takes over a done key, with its own keepMs', async () => {
    const { queue } = await open();
    await queue.push('first', KEPT);
    await queue.pull();
    expect(await queue.push('second', { key: 'k', replace: true, ...REPORT })).toMatchObject({ isDuplicate: false });
    expect(await queue.pull()).toBe('second');
    expect(await queue.status({ key: 'k' })).toBeUndefined();
  });

  test('a message that has a successor leaves its key to that one', async () => {
    const { queue } = await open();
    await queue.push('first', KEPT);
    const leases = await queue.reserve();
    const { id } = await queue.push('second', { key: 'k', replace: true, ...REPORT });
    await queue.ack(leases);
    expect(await queue.status({ key: 'k' })).toEqual({ id, state: 'ready', attempt: 0 });
  });

  test('remove forgets a done key', async () => {
    const { queue } = await open();
    await queue.push('first', KEPT);
    await queue.pull();
    expect([await queue.remove({ key: 'k' }), await queue.remove({ key: 'k' })]).toEqual([true, false]);
    await queue.push('second', KEPT);
    expect(await drain(queue)).toEqual(['second']);
  });

  test.each(['retry', 'redrive'])('a dead letter that %s sends back keeps its key when it is done', async (method) => {
    const { queue } = await open();
    const { id } = await queue.push('first', { ...KEPT, ...REPORT });
    await OTHER_ENDS.death(queue);
    await queue[method](method === 'retry' ? { key: 'k' } : undefined);
    await FINISHES.acknowledged(queue);
    expect(await queue.status({ key: 'k' })).toMatchObject({ id, state: 'done' });
  });

  test('a dead letter that is retried does not take its key from a message that is done', async () => {
    const { queue } = await open();
    await queue.push('dies', KEPT);
    await OTHER_ENDS.death(queue);
    const { id } = await queue.push('succeeds', { ...KEPT, ...REPORT });
    await queue.pull();
    expect(await queue.retry({ key: 'k' })).toBe(true);
    expect(await reserveAll(queue)).toMatchObject([{ value: 'dies', key: undefined }]);
    expect(await queue.status({ key: 'k' })).toMatchObject({ id, state: 'done' });
  });

  test('a keepMs that is wrong, or has no key, is named and stores nothing', async () => {
    const { queue } = await open();
    await expectRefusal(queue.push(1, { keepMs: 5 }), 'keepMs needs a key');
    await expectRefusal(queue.pushMany([1, 2], { key: ['a', null], keepMs: 5 }), 'keepMs needs a key for each value');
    await expectRefusal(queue.pushMany([1, 2], { key: ['a', null], keepMs: [null, 5] }), 'keepMs needs a key');
    for (const keepMs of [-1, Number.NaN, Infinity, '1d', true])
      await expectRefusal(queue.push(1, { key: 'k', keepMs }), 'keepMs must be');
    expect(await queue.stats()).toEqual({});
  });

  test.each(['back', 'front'])('report gives the id of each message that is pushed to the %s', async (end) => {
    const { queue } = await open();
    const old = await queue.push('old', { key: 'old', ...REPORT });
    const key = [null, null, null, 'old', 'new', 'new', null];
    const reports = await queue.pushMany(range(7), { key, end, ...REPORT });
    const ids = Object.fromEntries((await queue.peek()).map(({ value, id }) => [value, id]));
    expect(old).toEqual({ id: ids.old, isDuplicate: false });
    expect(reports).toEqual([0, 1, 2, 'old', 4, 4, 6].map((at, i) => ({ id: ids[at], isDuplicate: at !== i })));
  });

  test('without report, a push returns nothing', async () => {
    const { queue } = await open();
    const results = [await queue.push(1, KEPT), await queue.push(2, { report: false }), await queue.pushMany([3])];
    expect(results).toEqual([undefined, undefined, undefined]);
    expect(await queue.pushMany([], REPORT)).toEqual([]);
  });

  test('of pushes with one key that are made together, one is stored and all report its id', async () => {
    const { queue } = await open();
    const reports = await Promise.all(range(6).map((value) => queue.push(value, { ...KEPT, ...REPORT })));
    const leases = await reserveAll(queue);
    expect(valuesOf(leases)).toEqual([reports.findIndex(({ isDuplicate }) => !isDuplicate)]);
    expect(reports.map(({ id }) => id)).toEqual(range(6).map(() => leases[0].id));
  });
}
