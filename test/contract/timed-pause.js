import { expect, test } from 'vitest';
import { statsOf } from '../support/fixtures.js';
import { until } from '../support/processes.js';
import { expectRefusal, LONG_MS, reserveAll, valuesOf } from './common.js';

const pausedFor = (ms) => ({ pausedUntil: expect.closeTo(Date.now() + ms, -5) });

export function timedPauseContract(open) {
  test('a timed pause ends by itself, wakes those who wait, and leaves nothing behind', async () => {
    const { queue } = await open();
    const before = performance.now();
    expect(await queue.configure({ pauseMs: 200 })).toEqual(pausedFor(200));
    await queue.pushMany([1, 2]);
    const [pulled, leases] = await Promise.all([queue.pull(), queue.reserve()]);
    expect(performance.now() - before).toBeGreaterThan(198);
    expect([pulled, ...valuesOf(leases)].sort()).toEqual([1, 2]);
    await queue.ack(leases);
    expect([await queue.configure(), await queue.stats()]).toEqual([{}, {}]);
  });

  test('the end of a timed pause does not lift paused', async () => {
    const { queue } = await open();
    await queue.push(1);
    await queue.configure({ paused: true, pauseMs: 20 });
    await until(async () => (await statsOf(queue)).settings.pausedUntil === undefined);
    expect([await queue.configure(), await reserveAll(queue)]).toEqual([{ paused: true }, []]);
  });

  test.each([{ paused: false }, { paused: null }, { pauseMs: null }, { pauseMs: 1 }, { pausedUntil: 0 }])(
    '%o ends a timed pause for one who waits',
    async (change) => {
      const { queue, waiters } = await open();
      await queue.configure({ pauseMs: LONG_MS });
      await queue.push(1);
      const pulled = queue.pull();
      await waiters(1);
      await queue.configure(change);
      expect(await pulled).toBe(1);
    },
  );

  test('a timed pause outlasts other changes, and can be copied to another queue', async () => {
    const { queue } = await open();
    const { pausedUntil } = await queue.configure({ pauseMs: LONG_MS });
    const settings = await queue.configure({ concurrency: 2 });
    expect(settings).toEqual({ concurrency: 2, pausedUntil });
    expect(await queue.queue('other').configure(settings)).toEqual(settings);
  });

  test('a release pauses the queue of its lease, and can only lengthen a pause', async () => {
    const { queue: other } = await open();
    const queue = other.queue('throttled');
    await queue.pushMany([1, 2, 3]);
    const leases = await reserveAll(queue);
    const settingsAfter = async (lease, pauseMs) => {
      await other.release([lease], { refund: true, pauseMs });
      return queue.configure();
    };
    const first = await settingsAfter(leases[0], LONG_MS);
    expect(first).toEqual(pausedFor(LONG_MS));
    expect(await settingsAfter(leases[1], 1)).toEqual(first);
    expect(await settingsAfter(leases[0], 3 * LONG_MS), 'a stale receipt').toEqual(first);
    expect(await settingsAfter(leases[2], 2 * LONG_MS)).toEqual(pausedFor(2 * LONG_MS));
    expect([await reserveAll(queue), await other.configure()]).toEqual([[], {}]);
  });

  test('a wrong pause is named, and changes nothing', async () => {
    const { queue } = await open();
    await queue.push(1);
    const leases = await queue.reserve();
    for (const pauseMs of [0, -1, Number.NaN, Infinity, '10m', true]) {
      await expectRefusal(queue.configure({ maxLength: 1, pauseMs }), 'pauseMs must be');
      await expectRefusal(queue.release(leases, { pauseMs }), 'pauseMs must be');
    }
    await expectRefusal(queue.configure({ pausedUntil: 'noon' }), 'pausedUntil must be');
    await expectRefusal(queue.configure({ pauseMs: 5, pausedUntil: 5 }), 'either pauseMs or pausedUntil');
    expect([await queue.configure(), await queue.ack(leases)]).toEqual([{}, []]);
  });
}
