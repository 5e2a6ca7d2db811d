import { describe, expect, test } from 'vitest';
import { lacks } from '../../support/tools.js';
import { LONG_MS, press, useBrowser } from './browser.js';

describe.skipIf(lacks('chromium'))('a schedule on the dashboard', () => {
  const start = useBrowser();

  test('is run now with its own message and options, and keeps its next tick', async () => {
    const { client, page, open, post, says } = await start();
    const terms = { name: 'report', every: 600, key: 'k', group: 'g', priority: 3 };
    await post('schedule/', `[[{"id":9007199254740993}],${JSON.stringify(terms)}]`);
    const before = await client.schedules();
    await open('default', 'schedules');
    await says('No tick yet', '.last');
    await press(page, 'Run now');
    await says('Pushed the message of “report”.');
    await press(page, 'Run now');
    await says('Nothing was pushed for “report”: its key “k” is still taken.');
    expect((await client.list()).messages).toMatchObject([{ key: 'k', group: 'g', priority: 3 }]);
    expect([await post('pull/', ''), await client.schedules()]).toEqual([
      '["success",{"id":9007199254740993}]',
      before,
    ]);
  });

  test('is removed once that is confirmed', async () => {
    const { client, page, open, says, agree } = await start();
    for (const name of ['goes', 'stays']) await client.schedule(name, 1, { everyMs: LONG_MS });
    await open('default', 'schedules');
    await press(page.locator('#schedules li', { hasText: 'goes' }), 'Remove…');
    await agree();
    await says('Removed the schedule “goes”.');
    expect(await client.schedules()).toMatchObject([{ name: 'stays' }]);
  });

  test('is left alone if it has been replaced since its row was shown', async () => {
    const { client, page, open, says, agree } = await start();
    await client.schedule('nightly', 'old', { everyMs: LONG_MS });
    await open('default', 'schedules');
    await press(page, 'Remove…');
    await client.schedule('nightly', 'new', { everyMs: LONG_MS });
    await agree();
    await says('Nothing was done: the schedule “nightly” has been changed meanwhile.');
    expect(await client.schedules()).toMatchObject([{ value: 'new' }]);
  });

  test.each([
    ['pushed', {}, {}, /^Last tick pushed .*\)$/],
    ['skipped', { key: 'k' }, {}, /^Last tick skipped .*: its key “k” was still taken$/],
    ['refused', {}, { maxLength: 1 }, /^Last tick refused .*: the queue would pass its max length of 1/],
  ])('shows that its last tick was %s', async (_outcome, options, settings, line) => {
    const { client, open, texts } = await start();
    await client.configure(settings);
    await client.schedule('poll', 1, { everyMs: 100, ...options });
    await open('default', 'schedules');
    await texts('.last').toEqual([expect.stringMatching(line)]);
  });

  test('can be found among more than are shown, and comes first if it misses its ticks', async () => {
    const { client, page, open, texts } = await start();
    await Promise.all(Array.from({ length: 250 }, (_, i) => client.schedule(`s${i}`, 1, { everyMs: LONG_MS })));
    await client.schedule('zzz', 1, { everyMs: 100, key: 'k' });
    await open('default', 'schedules');
    await texts('#schedules li:first-child .headline').toEqual(['zzz']);
    await page.getByLabel('Filter schedules').fill('s249');
    await texts('#schedules .headline').toEqual(['s249']);
  });
});
