import { describe, expect, test } from 'vitest';
import { wordOf } from '../../support/dead-letters.js';
import { drain, statsOf } from '../../support/fixtures.js';
import { lacks } from '../../support/tools.js';
import { bury, buryMany, MARKUP, PHONE, press, useBrowser } from './browser.js';

const ERRORS = [() => 'SMTP timed out', (i) => `no address for order ${i}`, () => 'quota (100%) of *.example passed'];

describe.skipIf(lacks('chromium'))('dead letters on the dashboard', () => {
  const start = useBrowser();

  async function startWith(count, options) {
    const started = await start(options);
    await buryMany(started.client, count, (i) => ERRORS[i % 3](i));
    await started.open('default');
    await started.says(`${count.toLocaleString('en-US')} dead letters`, '#causes-note');
    return { ...started, deadCount: async () => (await statsOf(started.client.queue('default.dead'))).ready };
  }

  test('are counted by cause, and those of one cause go back together, in order', async () => {
    const { client, page, texts, says, agree } = await startWith(2000);
    await texts('#causes .count').toEqual(['667', '667', '666']);
    await page.getByRole('link', { name: 'no address for order *' }).click();
    await texts('#messages li:nth-child(-n+2) .value').toEqual(['1999', '1996']);
    await press(page, 'Retry matching…');
    await says('667 dead letters will go back', '#confirm-text');
    await agree();
    await says('Sent back 667 dead letters.');
    expect(await drain(client)).toEqual(Array.from({ length: 667 }, (_, i) => i * 3 + 1));
    await texts('#causes .count').toEqual(['667', '666']);
  });

  test('are filtered by plain text, and only those that were counted are deleted', async () => {
    const { client, page, texts, says, agree } = await startWith(30);
    await page.getByLabel('Filter by error').fill('(100%) OF *.');
    await texts('#messages .headline').toEqual(Array(10).fill(ERRORS[2]()));
    await page.reload();
    await press(page, 'Delete matching…');
    await says('10 dead letters will be deleted', '#confirm-text');
    await bury(client, 'late', ERRORS[2]());
    await client.push('live');
    await agree();
    await says('Deleted 10 dead letters.');
    await texts('#ready-count, #dead-count, #messages .value').toEqual(['1', '21', '"late"']);
  });

  test('of a selection go back, except one that has changed meanwhile', async () => {
    const { client, page, says, agree } = await startWith(6);
    for (const value of [1, 3, 4]) await page.getByLabel(`Select ${value}`).check();
    await press(page, 'Retry 3 selected…');
    const { messages } = await client.list({ state: 'dead' });
    await client.remove({ id: messages.find(({ value }) => value === 3).id });
    await agree();
    await says('Sent back 2 of 3 dead letters. The others had changed meanwhile.');
    expect(await drain(client)).toEqual([1, 4]);
  });

  test('of a whole page can be selected and deleted', async () => {
    const { page, says, agree, deadCount } = await startWith(25);
    await page.getByLabel('Select all on this page').check();
    await press(page, 'Delete 20 selected…');
    await agree();
    await says('Deleted 20 dead letters.');
    expect(await deadCount()).toBe(5);
  });

  test('that are selected stay so when newer ones are let in', async () => {
    const { client, page, texts, says, agree } = await startWith(25);
    for (const value of [24, 10]) await page.getByLabel(`Select ${value}`).check();
    for (let i = 0; i < 21; i++) await bury(client, 'newer', 'broke');
    await texts('#messages-offer').toEqual(['20+ new']);
    await page.click('#messages-offer');
    await press(page, 'Retry 2 selected…');
    await agree();
    await says('Sent back 2 dead letters.');
    expect(await drain(client)).toEqual([10, 24]);
  });

  test('of the chosen cause are narrowed by the filter', async () => {
    const { page, texts } = await startWith(60);
    await page.getByRole('link', { name: 'no address for order *' }).click();
    await texts('#messages li:first-child .value').toEqual(['58']);
    await page.getByLabel('Filter by error').fill('10');
    await texts('#messages .value').toEqual(['10']);
  });

  test('that were selected on another page no longer count', async () => {
    const { page } = await startWith(25);
    await page.getByLabel('Select 24').check();
    const labelAfterNext = () => {
      document.getElementById('next').click();
      return document.getElementById('retry-dead').textContent;
    };
    expect(await page.evaluate(labelAfterNext)).toBe('Retry all…');
  });

  test('leave their dialog in place after a long wait, so that a late click on Stop reaches no row', async () => {
    const { page, texts, agree, slowDown } = await startWith(3);
    await press(page, 'Retry all…');
    await slowDown(1100);
    await agree();
    await texts('dialog[open] :is(p, button)').toEqual(['Sent back 3 dead letters.', 'Close']);
  });

  test('stop being retried at Stop, and the page says how many were', async () => {
    const { client, page, says, agree, deadCount } = await startWith(30_000);
    let requests = 0;
    await page.route('**/retry_dead/', async (route) => {
      if (++requests === 2) await page.locator('#progress').waitFor({ state: 'hidden' });
      await route.continue();
    });
    await press(page, 'Retry all…');
    await agree();
    await page.locator('#progress-text', { hasText: /Sent back [1-9].* of 30,000/ }).waitFor();
    await press(page, 'Stop');
    await says('Stopped.');
    const { ready } = await statsOf(client);
    await says(`Sent back ${ready.toLocaleString('en-US')} of 30,000 dead letters.`);
    expect([requests, ready + (await deadCount())]).toEqual([2, 30_000]);
  });

  test('have their rarer causes and the time of a slow count in view, at any width', async () => {
    const { client, page, open, texts, slowDown } = await start();
    await buryMany(client, 2000, (i) => `no ${wordOf(i % 200)}`);
    await slowDown(600);
    await open('default');
    await texts('#causes-note').toEqual([expect.stringMatching(/1,000 of rarer causes.* \d\d:\d\d:\d\d$/)]);
    for (const width of [320, 761, 1100, 1280]) {
      await page.setViewportSize({ width, height: 800 });
      const isCut = await page.$eval(
        '#causes-note',
        (note) => note.scrollWidth > note.clientWidth || note.scrollHeight > note.clientHeight,
      );
      expect([width, isCut]).toEqual([width, false]);
    }
  });

  test('show a hostile error as text, within the width of a phone', async () => {
    const { client, page, open, texts, overflow } = await start(PHONE);
    const error = `${MARKUP}#&=${'W'.repeat(100)}`;
    await bury(client, 1, error);
    await bury(client, 2, undefined);
    await open('default');
    await page.locator('#causes a', { hasText: MARKUP }).tap();
    await texts('#messages .headline').toEqual([error]);
    await page.locator('#causes a', { hasText: 'No error was recorded' }).tap();
    await texts('#messages .value').toEqual(['2']);
    await page.setViewportSize({ width: 320, height: 600 });
    await page.getByLabel('Select all on this page').tap();
    expect([await overflow(), await page.locator('#app img').count()]).toEqual([0, 0]);
  });
});
