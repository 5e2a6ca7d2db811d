import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { serveApart, stoppedAfter, tempDirectory } from '../../support/fixtures.js';
import { launch } from '../../support/processes.js';
import { lacks } from '../../support/tools.js';
import { press, useBrowser } from './browser.js';

function run(file, env) {
  const path = fileURLToPath(new URL(`../../../examples/shop/${file}`, import.meta.url));
  return stoppedAfter(launch(process.execPath, [path], { env }));
}

async function startShop() {
  const outside = run('outside.js', { PORT: '0' });
  const server = await serveApart(['--data', tempDirectory()]);
  const [, outsideUrl] = await outside.says(/listening on (\S+)\n/);
  const env = { ZENQUEUE_URL: server.url, OUTSIDE_URL: outsideUrl };
  return {
    server,
    outside,
    worker: run('worker.js', env),
    takeOrders: () => run('shop.js', env).exited,
    tellOutside: (path) => fetch(outsideUrl + path, { method: 'POST' }).then((reply) => reply.text()),
    /** What the outside has accepted at a path, in order. */
    accepted: (path) =>
      outside.output.stdout
        .split('\n')
        .filter((line) => line.startsWith(`${path} `))
        .map((line) => JSON.parse(line.slice(path.length))),
  };
}

describe.skipIf(lacks('chromium'))('the shop example', () => {
  const start = useBrowser();

  test('loses and repeats nothing in an outage that is handled on the dashboard', async () => {
    const { server, outside, worker, takeOrders, tellOutside, accepted } = await startShop();
    const { client, page, open, texts } = await start({ server });
    const choose = (name) => page.getByRole('link', { name }).click();
    const eventsOf = (customer) => accepted(`/hooks/${customer}`).map(({ event }) => event);

    await tellOutside('/break/mail');
    await tellOutside('/break/hooks/bob');
    await worker.says(/working/);
    expect(await takeOrders()).toMatchObject({ code: 0, stderr: '' });
    await open();

    // Bob's first webhook waits for its retry, and holds up his others but nobody else's.
    await outside.says(/"ada".*"paid"/);
    await outside.says(/"cy".*"paid"/);
    await choose(/webhooks/);
    await page.getByRole('tab', { name: 'Ready' }).click();
    await texts('#ready-hint').toEqual([expect.stringContaining('an earlier job of its group')]);
    await page.getByRole('tab', { name: 'Delayed' }).click();
    await texts('#messages summary').toEqual([expect.stringMatching(/group bob.*answered 503: down for maintenance/)]);
    expect(eventsOf('bob')).toEqual([]);
    await tellOutside('/mend/hooks/bob');
    await press(page, 'Run now');
    await outside.says(/"bob".*"cancelled"/);

    // Three receipts and Ada's reminder have died. One of them can never be sent.
    await texts('#queues tr:has([title=mail]) .dead').toEqual(['4']);
    await choose('mail');
    await page.click('#pause');
    await page.getByText('Paused until').waitFor();
    const poison = page.locator('#messages li', { hasText: '/mail answered 422: that is not an address' });
    await poison.locator('summary').click();
    expect(await poison.locator('.stack').innerText()).toContain('shop/worker.js');
    await press(poison, 'Delete');
    await press(page.getByRole('dialog'), 'Delete');
    await texts('#messages li:not(.gone) .headline').toEqual(Array(3).fill('/mail answered 503: down for maintenance'));
    await tellOutside('/mend/mail');
    await press(page.locator('#messages li', { hasText: 'receipt-2' }), 'Retry');
    await texts('#ready-count, #dead-count').toEqual(['1', '2']);
    await press(page, 'Retry all');
    await press(page.getByRole('dialog'), 'Retry');
    await texts('#ready-count, #dead-count').toEqual(['3', '0']);
    expect(accepted('/mail')).toEqual([]);
    await press(page, 'Resume');
    await outside.says(/(^\/mail .*\n[\s\S]*){3}/m);

    // Ada's reminder was moved and Bob's cancelled, which leaves Cy's.
    await choose(/reminders/);
    await texts('#messages summary').toEqual([expect.stringContaining('key order-3')]);

    // Nobody waits for the night: its schedule is run now.
    await choose(/chores/);
    await page.getByRole('tab', { name: 'Schedules' }).click();
    await texts('#schedules .value').toEqual(['"Sales report"']);
    await press(page, 'Run now');
    await outside.says(/Sales report/);

    expect(await worker.stop('SIGTERM')).toMatchObject({ code: 0 });
    await outside.stop();
    const letters = accepted('/mail').map(({ to, subject }) => `${to}: ${subject}`);
    expect(letters.sort()).toEqual([
      'ada@example.com: Please collect order 1',
      'ada@example.com: Receipt for order 1',
      'bob@example.com: Receipt for order 2',
      'owner@example.com: Sales report',
    ]);
    expect(['ada', 'bob', 'cy'].map(eventsOf)).toEqual([
      ['placed', 'paid'],
      ['placed', 'paid', 'cancelled'],
      ['placed', 'paid'],
    ]);
    const left = Object.entries(await client.stats()).filter(
      ([, { ready, delayed, leased }]) => ready + delayed + leased,
    );
    expect(left.map(([name]) => name)).toEqual(['reminders']);
    expect(await client.queue('mail').configure()).toEqual({ rate: { count: 20, perMs: 1000 } });
  });
});
