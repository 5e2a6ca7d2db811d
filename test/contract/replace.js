import { expect, test } from 'vitest';
import { drain, statsOf } from '../support/fixtures.js';
import { expectRefusal, LONG_MS, reserveAll, valuesOf } from './common.js';

const REPLACE = { key: 'k', replace: true };

export function replaceContract(open) {
  test('replace makes the latest push win, with its own options and no attempts', async () => {
    const { queue } = await open();
    await queue.push('first', { ...REPLACE, priority: 5, group: 'g' });
    await queue.release(await queue.reserve(), { error: 'failed' });
    await queue.push('second', { ...REPLACE, delayMs: LONG_MS });
    expect((await queue.list({ key: 'k' })).messages).toEqual([
      {
        id: expect.any(String),
        state: 'delayed',
        value: 'second',
        attempt: 0,
        priority: 0,
        key: 'k',
        pushedAt: expect.any(Number),
        dueAt: expect.any(Number),
      },
    ]);
    await queue.pushMany(['third', 'other', 'fourth'], { key: ['k', 'j', 'k'], replace: true });
    await queue.push('ignored', { key: 'k', replace: false });

    await expectRefusal(queue.push(1, { replace: true }), 'replace needs a key');
    await expectRefusal(queue.pushMany([1, 2], { key: ['k', null], replace: true }), 'a key for each value');
    await expectRefusal(queue.push(1, { key: 'k', replace: 'yes' }), 'replace must be true or false');
    expect([await drain(queue), await queue.stats()]).toEqual([['fourth', 'other'], {}]);
  });

  test('a leased message has one successor, which waits for its lease to end and stands in for its retry', async () => {
    const { queue } = await open();
    await queue.push(1, REPLACE);
    const first = await queue.reserve();
    await queue.push(2, REPLACE);
    await queue.push(3, REPLACE);
    expect([await reserveAll(queue), await statsOf(queue)]).toMatchObject([[], { ready: 0, delayed: 1, leased: 1 }]);
    await queue.ack(first);

    const second = await reserveAll(queue);
    await queue.push(4, REPLACE);
    await queue.release(second, { error: 'failed' });
    const third = await reserveAll(queue, { maxAttempts: 1 });
    await queue.push(5, REPLACE);
    await queue.release(third, { error: 'failed for good' });
    expect([valuesOf(second), valuesOf(third)]).toEqual([[3], [4]]);
    expect([await drain(queue), await drain(queue.queue('default.dead'))]).toEqual([[5], [4]]);
  });

  test('a ready message that is replaced keeps its place, unless its delay, priority, group or end asks for another', async () => {
    const { queue } = await open();
    const orderAfter = async (options) => {
      await queue.pushMany(['a', 'old', 'b'], { key: [null, 'k', null] });
      await queue.push('new', { ...REPLACE, ...options });
      return queue.pullMany(3);
    };
    expect(await orderAfter({})).toEqual(['a', 'new', 'b']);
    expect(await orderAfter({ ttlMs: LONG_MS })).toEqual(['a', 'new', 'b']);
    expect(await orderAfter({ delayMs: 1 })).toEqual(['a', 'b', 'new']);
    expect(await orderAfter({ priority: -1 })).toEqual(['a', 'b', 'new']);
    expect(await orderAfter({ group: 'g' })).toEqual(['a', 'b', 'new']);
    expect(await orderAfter({ end: 'front' })).toEqual(['new', 'a', 'b']);
  });

  test('a message of a group that is replaced keeps its turn', async () => {
    const { queue } = await open();
    await queue.pushMany(['a1', 'a2', 'a3'], { key: ['1', '2', '3'], group: 'a' });
    await queue.pushMany(['A2', 'A1'], { key: ['2', '1'], group: 'a', replace: true });
    const leases = await reserveAll(queue);
    await queue.ack(leases);
    expect([valuesOf(leases), await drain(queue)]).toEqual([['A1'], ['A2', 'a3']]);
  });
}
