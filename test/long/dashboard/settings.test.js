import { describe, expect, test } from 'vitest';
import { lacks } from '../../support/tools.js';
import { LONG_MS, press, useBrowser } from './browser.js';

describe.skipIf(lacks('chromium'))('on the dashboard', () => {
  const start = useBrowser();

  async function startWith(settings) {
    const started = await start({ refusals: true });
    const { client, page, open, says } = started;
    await client.push(1);
    const { pausedUntil } = await client.configure(settings);
    await open('default', 'settings');
    await page.waitForSelector('#rate');
    const save = async (words) => {
      await press(page, 'Save');
      if (words) await says(words, '#settings-outcome');
    };
    const shows = (id) => expect.poll(() => page.inputValue(id), { timeout: 15_000 });
    return { ...started, pausedUntil, save, shows, dead: client.queue('default.dead') };
  }

  test('a pause for a time shows with its end, and Resume lifts it', async () => {
    const { client, page, says, texts } = await startWith({});
    await page.fill('#pause-for', '10 min');
    await press(page.locator('#pause-form'), 'Pause');
    await says('Paused default until');
    const { pausedUntil, paused } = await client.configure();
    expect([paused, Math.round((pausedUntil - Date.now()) / LONG_MS)]).toEqual([undefined, 1]);
    await says(new Date(pausedUntil).toTimeString().slice(0, 8), '#notice');
    await press(page, 'Resume');
    await texts('#notice, #outcome').toEqual(['', 'Resumed default.']);
    expect(await client.configure()).toEqual({});
  });

  test('a length that is no duration pauses nothing', async () => {
    const { client, page, says } = await startWith({});
    await page.fill('#pause-for', 'soon');
    await page.keyboard.press('Enter');
    await says('The length of a pause must be like 10m or 2h, or empty.');
    expect(await client.configure()).toEqual({});
  });

  test('a timed pause goes from the page when it ends', async () => {
    const { client, texts, says } = await startWith({ pauseMs: LONG_MS });
    await says('Paused until', '#notice');
    await client.configure({ pauseMs: 1 });
    await texts('#notice, #queues .paused').toEqual(['', '']);
  });

  test('a pause for a time does not end a pause that has no end, and says so', async () => {
    const { page, says } = await startWith({ paused: true });
    await page.fill('#pause-for', '1s');
    await page.keyboard.press('Enter');
    await says('was already paused with no end');
    await says('Paused until you resume.', '#notice');
  });

  test('saving leaves a timed pause as it is', async () => {
    const { client, page, save, pausedUntil } = await startWith({ pauseMs: LONG_MS });
    await page.fill('#concurrency', '3');
    await save('Saved.');
    expect(await client.configure()).toEqual({ concurrency: 3, pausedUntil });
  });

  test("saving keeps a colleague's change to a field that was touched and left meaning the same", async () => {
    const { client, page, save, shows } = await startWith({
      concurrency: 5,
      rate: { count: 10, perMs: 60_000 },
      maxLength: 9,
    });
    for (const text of ['55', '5']) await page.fill('#concurrency', text);
    await page.fill('#rate', '10 per minute');
    await page.fill('#max-length', '');
    await client.configure({ concurrency: 6, rate: { count: 1, perMs: 1000 } });
    await shows('#concurrency').toBe('6');
    await save('Saved.');
    expect(await client.configure()).toEqual({ concurrency: 6, rate: { count: 1, perMs: 1000 } });
  });

  test('saving a field that a colleague has changed too says so first, and saves nothing', async () => {
    const { client, page, save } = await startWith({ concurrency: 5 });
    await page.fill('#concurrency', '7');
    await page.fill('#max-length', '100');
    await client.configure({ concurrency: 6 });
    await save('Someone else has just set Concurrency to 6. Nothing was saved.');
    expect(await client.configure()).toEqual({ concurrency: 6 });
    await save('Saved.');
    expect(await client.configure()).toEqual({ concurrency: 7, maxLength: 100 });
  });

  test('"Saved." goes at the next edit', async () => {
    const { page, save, texts } = await startWith({});
    await page.fill('#rate', '10 per 2 min');
    await save('Saved.');
    await page.fill('#concurrency', '2');
    await texts('#settings-outcome').toEqual(['Not saved yet.']);
  });

  test('a wrong field is named by its label, and nothing is saved', async () => {
    const { client, page, save, dead } = await startWith({});
    await page.fill('#concurrency', '2');
    for (const [id, text, words] of [
      ['#rate', 'fast', 'Rate must be like 10/1s'],
      ['#rate', '2000000/s', 'Rate must be like 10/1s, with a count from 1 to a million'],
      ['#max-length', '0', 'Maximum length must be a whole number from 1'],
      ['#dead-retention', '3M', 'Retention of dead letters "3M" is ambiguous: a capital M'],
      ['#dead-retention', '7', 'Retention of dead letters "7" is ambiguous: it has no unit'],
      ['#dead-retention', '99999d', 'Retention of dead letters must be like 12h or 7d, up to 100 years'],
    ]) {
      await page.fill(id, text);
      await save(words);
      await page.fill(id, '');
    }
    expect([await client.configure(), await dead.configure()]).toEqual([{}, {}]);
  });

  test('a form that the server refuses is not half saved', async () => {
    const { client, page, save, says, agree, dead } = await startWith({ concurrency: 1 });
    await Promise.all(Array.from({ length: 9999 }, (_, i) => client.queue(`q${i}`).configure({ concurrency: 1 })));
    await page.fill('#concurrency', '2');
    await page.fill('#dead-retention', '7d');
    await save();
    await agree();
    await says('At most 10000 queues can have settings', '#settings-outcome');
    expect([await client.configure(), await dead.configure()]).toEqual([{ concurrency: 1 }, {}]);
  });

  test('the question about the retention of dead letters speaks of them alone', async () => {
    const { page, save, says, agree, dead } = await startWith({});
    await page.fill('#dead-retention', '1 week');
    await save();
    await says('Delete old dead letters of default?', '#confirm-title');
    await says('This limit touches no live job.', '#confirm-text');
    await agree();
    await says('Saved.', '#settings-outcome');
    expect(await dead.configure()).toEqual({ retentionMs: 7 * 86_400_000 });
  });
});
