import { describe, expect, onTestFinished, test } from 'vitest';
import { PermanentError } from '../../../dist/index.js';
import { statsOf, tempDirectory } from '../../support/fixtures.js';
import { startRedis } from '../../support/redis.js';
import { lacks } from '../../support/tools.js';
import { bury, buryMany, MARKUP, PHONE, press, useBrowser } from './browser.js';

const STORES = {
  memory: () => ({}),
  disk: () => ({ data: tempDirectory() }),
  redis: async () => {
    const redis = await startRedis();
    onTestFinished(() => redis.close());
    return { redis: redis.url };
  },
};

/** Only a handler's failure has a stack. */
async function failInHandler(queue, value, message, stack, options) {
  await queue.push(value, options);
  const { dead } = (await statsOf(queue)).totals;
  const consumer = queue.consume(() => {
    throw Object.assign(new PermanentError(message), { stack });
  });
  await expect.poll(async () => (await statsOf(queue)).totals.dead, { timeout: 10_000 }).toBe(dead + 1);
  await consumer.stop();
}

describe.skipIf(lacks('chromium'))('an incident on the dashboard', () => {
  const start = useBrowser();

  for (const [name, storeOptions] of Object.entries(STORES)) {
    test.skipIf(name === 'redis' && lacks('redis-server'))(`is handled on the ${name} store`, async () => {
      const { client, page, open, texts } = await start({ store: await storeOptions() });
      const mail = client.queue('mail');
      await buryMany(mail, 3000, () => 'SMTP timed out');
      await bury(mail, 'good', 'SMTP timed out');
      await failInHandler(mail, 'bad', 'no address', 'at send (mail.js:7)');
      await open();
      await page.getByRole('link', { name: /mail/ }).click();
      const row = page.locator('#messages li:not(.gone)').first();
      await row.getByText('no address').first().click();
      await row.getByText('at send (mail.js:7)').waitFor();
      expect(await row.locator('summary').innerText()).toMatch(/^no address\s.*1 attempt\s+Failed /s);

      await page.click('#pause');
      await texts('#queues .paused').toEqual(['paused']);
      expect(await mail.configure()).toEqual({ paused: true });
      await press(row, 'Delete');
      await press(page.getByRole('dialog'), 'Delete');
      await texts('#dead-count').toEqual(['3,001']);
      await row.getByRole('button', { name: 'Retry' }).dblclick({ delay: 100 });
      await texts('#ready-count, #dead-count').toEqual(['1', '3,000']);
      await press(page, 'Retry all');
      await texts('#confirm-text').toEqual([expect.stringContaining('3,000 dead letters')]);
      await press(page.getByRole('dialog'), 'Retry');
      await texts('#ready-count, #dead-count, #messages-note').toEqual(['3,001', '0', 'No dead letters.']);
      await press(page, 'Resume');
      await texts('#queues .paused').toEqual(['']);
      const values = await mail.pullMany(3001);
      expect([values[0], values.includes('bad'), (await statsOf(mail)).ready]).toEqual(['good', false, 0]);
    });
  }

  test('pages, finds by key, and follows links and the Back button', async () => {
    const { client, page, open, texts } = await start();
    await client.pushMany([...Array(21).keys()]);
    await client.push('later', { key: 'a&b #', delayMs: 7_000_000 });
    await open('default');
    await press(page, 'Next');
    await texts('#messages .value').toEqual(['20']);
    await press(page, 'Previous');
    await texts('#messages .value').toHaveLength(20);
    await page.getByRole('tab', { name: 'Ready' }).press('ArrowRight');
    await texts('.timing').toEqual([expect.stringMatching(/^Due in 1 h 56 min/)]);
    expect(new URL(page.url()).hash).toBe('#queue=default&tab=delayed');
    await page.getByLabel('Find by key').fill('a&b #');
    await page.keyboard.press('Enter');
    await page.reload();
    await press(page, 'Run now');
    await texts('#ready-count, #delayed-count').toEqual(['22', '0']);
    await page.goBack();
    await texts('[aria-selected=true], #messages-note').toEqual(['Delayed 0', 'No message is delayed.']);
    await open('default.dead');
    await texts('#title, [aria-selected=true]').toEqual(['default', 'Dead 0']);
  });

  test('opens on the delayed messages if none is ready', async () => {
    const { client, open, texts } = await start();
    await client.push('later', { delayMs: 7_000_000 });
    await open('default');
    await texts('[aria-selected=true]').toEqual(['Delayed 1']);
  });

  test('warns that a redrive drops keys and changes the order of a group, as it does', async () => {
    const { client, page, open, texts } = await start();
    await failInHandler(client, 'earlier', 'down', '', { key: 'a', group: 'ada' });
    await client.push('later', { key: 'b', group: 'ada' });
    await open('default');
    await press(page, 'Retry all');
    await texts('#confirm-text').toEqual([expect.stringMatching(/Keys are dropped.*goes behind/)]);
    await press(page.getByRole('dialog'), 'Retry');
    await texts('#ready-count').toEqual(['2']);
    const { messages } = await client.list();
    expect(messages.map(({ value, key, group }) => [value, key, group])).toEqual([
      ['later', 'b', 'ada'],
      ['earlier', undefined, 'ada'],
    ]);
  });

  test('folds a large message, and copies it exactly with or without the clipboard API', async () => {
    const { client, page, open, post, texts } = await start();
    const exact = '{"id":9007199254740993,"n":1.0}';
    await post('push/', `[[${exact}]]`);
    await client.push('x'.repeat(10_000_000));
    await open('default');
    const [small, large] = [0, 1].map((i) => page.locator('#messages li').nth(i));
    for (const row of [small, large]) await row.locator('summary').click();
    await press(large, 'Show more');
    await texts('.json').toEqual(['{\n  "id": 9007199254740993,\n  "n": 1.0\n}', `"${'x'.repeat(49_999)}`]);
    const copyAndPaste = async (row) => {
      await press(row, 'Copy');
      await row.getByText('Copied.').waitFor();
      await page.evaluate(() => {
        window.pasted = new Promise((resolve) => {
          document.onpaste = (event) => {
            event.preventDefault();
            const text = event.clipboardData.getData('text');
            resolve([text.slice(0, 40), text.length]);
          };
        });
      });
      await page.press('#push-message', 'ControlOrMeta+V');
      return page.evaluate(() => window.pasted);
    };
    expect((await copyAndPaste(large))[1]).toBe(10_000_002);
    await page.evaluate(() => delete Navigator.prototype.clipboard);
    expect(await copyAndPaste(small)).toEqual([exact, exact.length]);
  });

  test('shows hostile text as text, within the width of a phone', async () => {
    const { client, page, open, texts, overflow } = await start(PHONE);
    const text = MARKUP + 'W'.repeat(100);
    const expectHarmless = async () => {
      expect(await overflow()).toBe(0);
      expect(await page.locator('#app img, dialog img').count()).toBe(0);
    };
    await failInHandler(client, text, text, text, { key: text, group: text });
    await client.schedule(text, text, { everyMs: 7_200_000 });
    await open('default');
    await page.click('summary');
    await texts('.headline, .error, .stack, dd bdi:has-text("img")').toEqual(Array(5).fill(text));
    await press(page, 'Delete…');
    await expectHarmless();
    await page.keyboard.press('Escape');
    await page.getByRole('tab', { name: 'Schedules' }).click();
    await texts('#schedules :is(.headline, .value)').toEqual([text, `"${text}"`]);
    await expectHarmless();
  });

  test('deletes a running job, with the token', async () => {
    const { client, page, open, texts } = await start({ token: 'sesame', refusals: true });
    await client.push('running');
    await client.reserve();
    await open('default', 'leased');
    await page.fill('#token', 'sesame');
    await page.keyboard.press('Enter');
    await press(page, 'Delete');
    await press(page.getByRole('dialog'), 'Delete');
    await texts('#leased-count').toEqual(['0']);
    expect((await statsOf(client)).leased).toBe(0);
  });

  test('keeps the plots over a reload', async () => {
    const { client, page, open, texts } = await start();
    await client.pushMany([1, 2, 3]);
    await open('default');
    await texts('#depth .u-value').toContain('3');
    await client.purge();
    await page.reload();
    await texts('#ready-figure').toEqual(['0']);
    // With the pointer at its left edge, the legend shows the oldest sample.
    await page.hover('#depth .u-over', { position: { x: 2, y: 20 } });
    await texts('#depth .u-value').toContain('3');
  });
});
