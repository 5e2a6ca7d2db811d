import { describe, expect, test } from 'vitest';
import { lacks } from '../../support/tools.js';
import { bury, centreOf, LONG_MS, PHONE, press, useBrowser } from './browser.js';

const pushToEach = (client, count, nameOf) =>
  Promise.all(Array.from({ length: count }, (_, i) => client.queue(nameOf(i)).push(i, { delayMs: LONG_MS })));

describe.skipIf(lacks('chromium'))('the table of queues', () => {
  const start = useBrowser();

  test('leads to each kind of trouble among 300 queues', async () => {
    const { client, page, open, texts } = await start();
    await pushToEach(client, 300, (i) => `tenant-${i}`);
    await Promise.all(Array.from({ length: 150 }, (_, i) => bury(client.queue(`tenant-${i}`), i, 'broke')));
    await bury(client.queue('tenant-139'), 0, 'broke');
    await client.queue('tenant-297').push('old');
    await client.queue('tenant-298').configure({ pauseMs: LONG_MS });
    await client.queue('tenant-299').configure({ maxLength: 1 });
    await client.queue('tenant-299').schedule('poll', 1, { everyMs: 100 });
    await open();
    await texts('#queues tr:nth-child(-n+4) .name').toEqual([139, 297, 298, 299].map((i) => `tenant-${i}`));
    await texts('#queues tr:nth-child(-n+4) .trouble').toEqual(['2', '9 min left', '1 of 1 missed']);
    await page.getByRole('link', { name: 'tenant-299' }).click();
    await texts('[aria-selected=true]').toEqual(['Schedules']);
  });

  test('sorts by a column either way, and by name as people do', async () => {
    const { client, page, open, texts } = await start();
    for (const [name, depth] of Object.entries({ 'tenant-139': 2, 'tenant-14': 1, 'tenant-2': 3 }))
      await client.queue(name).pushMany([...Array(depth).keys()], { delayMs: LONG_MS });
    await open();
    for (const [column, order] of [
      ['Depth', [2, 139, 14]],
      ['Depth', [14, 139, 2]],
      ['Queue', [2, 14, 139]],
      ['Queue', [139, 14, 2]],
      ['Trouble first', [2, 14, 139]],
    ]) {
      await press(page.locator('nav'), new RegExp(`^${column}`));
      await texts('#queues .name').toEqual(order.map((i) => `tenant-${i}`));
    }
  });

  test('holds still under the pointer when another queue gets into trouble', async () => {
    const { client, page, open, texts } = await start();
    await pushToEach(client, 3, (i) => `q${i}`);
    await open();
    const point = await centreOf(page.getByRole('link', { name: 'q0' }));
    await page.mouse.move(...point);
    await bury(client.queue('q2'), 1, 'broke');
    await texts('#queues .trouble, #queues-offer').toEqual(['Refresh', '1']);
    await page.mouse.click(...point);
    await texts('#title').toEqual(['q0']);
  });

  test('is true at 10,000 queues that each have a dead letter', async () => {
    const { client, page, open, texts } = await start();
    await Promise.all(Array.from({ length: 10_000 }, (_, i) => client.queue(`q${i}.dead`).push(i)));
    await pushToEach(client, 10_000, (i) => `q${i}`);
    await client.queue('q9999').configure({ paused: true });
    await open();
    await texts('#delayed-figure, #dead-figure, #queues-note').toEqual(['Showing 100 of 10,000.', '10,000', '10,000']);
    await texts('#queues tr:nth-child(2) :is(.name, .paused)').toEqual(['q9999', 'paused']);
    await press(page, 'Show more');
    await texts('#queues tr').toHaveLength(200);
    await page.getByLabel('Filter queues').fill('Q9998');
    await texts('#queues .name').toEqual(['q9998']);
  });

  test('shows long names whole, within the width of a phone', async () => {
    const { client, page, open, texts, overflow } = await start(PHONE);
    await pushToEach(client, 2, (i) => `${'W'.repeat(150)}-${i}`);
    await open();
    await texts('#queues .name').toHaveLength(2);
    const isCut = await page
      .locator('#queues th')
      .evaluateAll((all) => all.map((th) => th.scrollWidth > th.clientWidth));
    expect([isCut, await overflow()]).toEqual([[false, false], 0]);
  });

  test('keeps the plot of a queue that the filter hides', async () => {
    const { client, page, open, texts } = await start();
    await client.pushMany([1, 2, 3]);
    await client.queue('other').push(1);
    await open();
    await texts('#ready-figure').toEqual(['4']);
    await page.getByLabel('Filter queues').fill('other');
    await client.purge();
    await texts('#ready-figure').toEqual(['1']);
    await page.getByLabel('Filter queues').fill('');
    await page.getByRole('link', { name: 'default' }).click();
    // With the pointer at its left edge, the legend shows the oldest sample.
    await page.hover('#depth .u-over', { position: { x: 2, y: 20 } });
    await texts('#depth .u-value').toContain('3');
  });

  test('says that a link names no queue, and offers the one that was meant', async () => {
    const { client, page, open, texts } = await start();
    await client.queue('emails').push(1);
    await open('emials');
    await texts('#notice').toEqual(['No queue of this name is in use. Did you mean emails?']);
    await page.click('#notice a');
    await texts('#title, #notice, #ready-figure').toEqual(['emails', '', '1']);
  });
});
