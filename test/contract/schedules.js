import { expect, test } from 'vitest';
import { expectRefusal, LONG_MS } from './common.js';

export function schedulesContract(open) {
  test('a schedule is listed, keeps its next time unless its timing changes, and can be removed', async () => {
    const { queue } = await open();
    const terms = { key: 'k', group: 'g', priority: -2, ttlMs: 1100 };
    const leapDay = { cron: '0 3 29 2 *', timeZone: 'Asia/Kolkata' };
    const before = Date.now();
    expect(await queue.schedule('poll', null, { everyMs: LONG_MS, ...terms })).toBeUndefined();
    await queue.schedule('leap', { type: 'cleanup' }, leapDay);
    const [leap, poll] = await queue.schedules();
    expect([leap, poll]).toEqual([
      { name: 'leap', ...leapDay, nextAt: expect.any(Number), value: { type: 'cleanup' } },
      { name: 'poll', everyMs: LONG_MS, ...terms, nextAt: expect.any(Number), value: null },
    ]);
    expect(new Date(leap.nextAt).toISOString()).toMatch(/-02-28T21:30:00.000Z$/);
    expect(Math.abs(poll.nextAt - LONG_MS - before)).toBeLessThan(60_000);
    expect([Object.keys(await queue.stats()), await queue.queue('other').schedules()]).toEqual([['default'], []]);

    await queue.schedule('poll', 'new value', { everyMs: LONG_MS });
    await queue.schedule('leap', 1, { cron: leapDay.cron });
    expect(await queue.schedules()).toEqual([
      { name: 'leap', cron: leapDay.cron, timeZone: 'UTC', nextAt: leap.nextAt + 5.5 * 3_600_000, value: 1 },
      { name: 'poll', everyMs: LONG_MS, nextAt: poll.nextAt, value: 'new value' },
    ]);
    for (const [name, wasThere] of [
      ['poll', true],
      ['poll', false],
      ['leap', true],
    ])
      expect(await queue.unschedule(name)).toBe(wasThere);
    expect(await queue.stats()).toEqual({});
  });

  test('each tick pushes an ordinary message with the options of its schedule', async () => {
    const { queue } = await open();
    const terms = { key: 'k', group: 'g', priority: 3 };
    await queue.schedule('poll', { feed: 1 }, { everyMs: 100, ...terms });
    const leases = await queue.reserve();
    expect((await queue.list({ state: 'leased' })).messages).toMatchObject([{ value: { feed: 1 }, ...terms }]);
    await queue.ack(leases);
    expect(await queue.pull()).toEqual({ feed: 1 });
  });

  test('a bad schedule is named, and leaves the one of that name as it was', async () => {
    const { queue } = await open();
    const largest = 'x'.repeat(64 * 1024 - 2);
    await queue.schedule('s', largest, { everyMs: LONG_MS });
    const before = await queue.schedules();
    for (const [words, bad] of [
      ['cron must be five fields', { cron: '* * * *' }],
      ['cron must be five fields', { cron: '* * * * * * *' }],
      ['cron "61 * * * *" cannot be read', { cron: '61 * * * *' }],
      ['cron "0 0 30 2 *" never fires', { cron: '0 0 30 2 *' }],
      ['time zone must be a name such as Europe/Paris or UTC, not "Paris"', { cron: '0 3 * * *', timeZone: 'Paris' }],
      ['has the form of AWS', { cron: '30 12 * * ? *' }],
      ['has the form of AWS', { cron: '0 8 ? * 2 *' }],
      ['"BST" is ambiguous, and would be taken for Asia/Dhaka', { cron: '0 3 * * *', timeZone: 'BST' }],
      ['"ist" is ambiguous', { cron: '0 3 * * *', timeZone: 'ist' }],
      ['timeZone goes only with cron', { everyMs: 100, timeZone: 'UTC' }],
      ['everyMs must be a number from 100', { everyMs: 99 }],
      ['either cron or everyMs', { cron: '0 3 * * *', everyMs: 100 }],
      ['either cron or everyMs', {}],
      ['no option "delayMs"', { everyMs: 100, delayMs: 1 }],
    ])
      await expectRefusal(queue.schedule('s', 1, bad), words);
    await expectRefusal(queue.schedule('s', `${largest}x`, { everyMs: 100 }), 'limit of 64', 'too_large');
    expect(await queue.schedules()).toEqual(before);
  });
}
