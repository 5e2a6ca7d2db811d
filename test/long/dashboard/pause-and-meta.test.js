import { describe, expect, test } from 'vitest';
import { lacks } from '../../support/tools.js';
import { MARKUP, useBrowser } from './browser.js';

describe.skipIf(lacks('chromium'))('on the dashboard', () => {
  const start = useBrowser();

  async function startPaused(settings, tab) {
    const started = await start();
    const mail = started.client.queue('mail');
    await mail.push(1);
    const { pausedUntil } = await mail.configure(settings);
    await started.open('mail', tab);
    await started.texts('#pause').toEqual(['Resume']);
    return { ...started, mail, pausedUntil };
  }

  test('a timed pause shows with its end, and Resume lifts it', async () => {
    const { page, texts, mail, pausedUntil } = await startPaused({ pauseMs: 630_000 }, 'ready');
    const time = new Date(pausedUntil).toTimeString().slice(0, 8);
    await texts('#paused-note:visible').toEqual([expect.stringContaining(time)]);
    await texts('.paused:visible').toEqual([`paused\nuntil ${time.slice(0, 5)}`]);
    await texts('#ready-hint').toEqual([expect.stringMatching(/pause to end in \d+ min/)]);
    await page.click('#pause');
    await texts('#pause').toEqual(['Pause']);
    expect(await mail.configure()).toEqual({});
  });

  test('a timed pause goes from the page when it ends', async () => {
    const { texts, mail } = await startPaused({ pauseMs: 600_000 });
    await mail.configure({ pauseMs: 1 });
    await texts('#paused-note:visible, .paused:visible').toEqual([]);
  });

  test('a pause that outlasts a timed one shows no end', async () => {
    const { texts } = await startPaused({ paused: true, pauseMs: 600_000 });
    await texts('.paused:visible, #pause-end').toEqual(['paused', 'you resume']);
  });

  test('saving the settings leaves a timed pause as it is', async () => {
    const { page, texts, mail, pausedUntil } = await startPaused({ pauseMs: 600_000 }, 'settings');
    await page.fill('#concurrency', '3');
    await page.getByRole('button', { name: 'Save' }).click();
    await texts('#settings-outcome').toEqual(['Saved.']);
    expect(await mail.configure()).toEqual({ concurrency: 3, pausedUntil });
  });

  test('an opened message shows its meta as text, with its tokens unchanged', async () => {
    const { page, post, open, texts } = await start();
    const meta = `{"value":9007199254740993,"${MARKUP}":NaN}`;
    await post('push_many/', `[[{"meta":1},2],{"meta":[${meta},null]}]`);
    await open('default', 'ready');
    await texts('#messages .value').toEqual(['{"meta":1}', '2']);
    await page.locator('#messages summary').first().click();
    await page.locator('pre.meta').waitFor();
    await texts('pre.meta').toEqual([`{\n  "value": 9007199254740993,\n  "${MARKUP}": NaN\n}`]);
  });
});
