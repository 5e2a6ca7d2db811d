// A click must reach the job that was aimed at, however its list is moving.
import { describe, expect, test } from 'vitest';
import { statsOf } from '../../support/fixtures.js';
import { lacks } from '../../support/tools.js';
import { bury, centreOf, LONG_MS, PHONE, press, useBrowser } from './browser.js';

const valuesOf = async (queue, state) => (await queue.list({ state, limit: 1000 })).messages.map(({ value }) => value);
const topsOf = (page) =>
  page.locator('#messages > li').evaluateAll((rows) => rows.map((row) => row.getBoundingClientRect().top));

/** For each list: how it is filled with `job-0` and so on, how it then moves, and the button that is aimed at. */
const LISTS = {
  delayed: {
    fill: (queue, value, i) => queue.push(value, { key: value, delayMs: LONG_MS + i * 1000 }),
    move: async (queue) => {
      await queue.retry({ key: 'job-0' });
      for (const value of ['new-1', 'new-2']) await queue.push(value, { delayMs: LONG_MS / 2 });
    },
    button: 'Run now',
  },
  ready: {
    fill: (queue, value) => queue.push(value, { key: value }),
    move: async (queue) => {
      await queue.pull();
      await queue.pushMany(['new-1', 'new-2'], { priority: 5 });
    },
    button: 'Delete…',
  },
  dead: {
    fill: (queue, value) => bury(queue, value, 'it broke', { key: value }),
    move: async (queue) => {
      await queue.remove({ key: 'job-0' });
      for (const value of ['new-1', 'new-2']) await bury(queue, value, `${value} has a cause of its own`);
    },
    button: 'Retry',
  },
};

describe.skipIf(lacks('chromium'))('a list on the dashboard', () => {
  const start = useBrowser();

  async function startWith(state, options) {
    const started = await start(options);
    for (let i = 0; i < 5; i++) await LISTS[state].fill(started.client, `job-${i}`, i);
    await started.open('default', state);
    await started.texts('#messages .value').toHaveLength(5);
    return { ...started, row: started.page.locator('#messages > li', { hasText: 'job-2' }) };
  }

  describe.each(Object.keys(LISTS))('of %s messages', (state) => {
    test.each([
      ['a pointer', {}],
      ['a pointer on a slow link', { latency: 400 }],
      ['a finger', PHONE],
      ['the keyboard', {}],
    ])('holds still under %s, which acts on the job that it aimed at', async (how, { latency, ...options }) => {
      const { client, page, row, texts, says, agree, slowDown } = await startWith(state, options);
      const { move, button } = LISTS[state];
      if (latency) await slowDown(latency);
      const target = row.getByRole('button', { name: button });
      const point = await centreOf(target);
      if (how === 'the keyboard') await target.focus();
      else if (how !== 'a finger') await page.mouse.move(...point);
      const tops = await topsOf(page);

      await move(client);
      // This adds a notice, and lengthens what each row says that it waits for.
      await client.configure({ pauseMs: LONG_MS });
      await says('Paused', '#notice');
      await texts('#messages-offer').toEqual(['2 new']);
      await texts('#messages .gone .value').toEqual(['"job-0"']);
      expect(await topsOf(page)).toEqual(tops);

      if (how === 'the keyboard') await page.keyboard.press('Enter');
      else if (how === 'a finger') await page.touchscreen.tap(...point);
      else await page.mouse.click(...point);
      if (button === 'Delete…') await agree();
      await says('“job-2”');
      expect((await valuesOf(client, state)).sort()).toEqual(['job-1', 'job-3', 'job-4', 'new-1', 'new-2']);
      await page.click('#messages-offer');
      await texts('#messages li:not(.gone) .value').toEqual((await valuesOf(client, state)).map((each) => `"${each}"`));
    });
  });

  test('follows the server again once the pointer has left', async () => {
    const { client, page, row, texts } = await startWith('ready');
    await row.hover();
    await LISTS.ready.move(client);
    await texts('#messages-offer').toEqual(['2 new']);
    await page.mouse.move(0, 0);
    await texts('#messages li:first-child .value, #messages .gone, #messages-offer').toEqual(['', '"new-1"']);
  });

  test('keeps an open dead letter in place and usable, while more than a page of others die', async () => {
    const { client, page, row, texts, says } = await startWith('dead');
    await row.locator('.value').click();
    await page.mouse.move(0, 0);
    const tops = await topsOf(page);
    for (let i = 0; i < 25; i++) await bury(client, i, 'more');
    await texts('#messages-offer').toEqual(['20+ new']);
    expect([await topsOf(page), await page.locator('#messages .gone').count()]).toEqual([tops, 0]);
    await press(row, 'Retry');
    await says('Sent the job “job-2” back. It waits for a worker.');
  });

  test.each([
    ['a desktop', {}],
    ['a phone', PHONE],
  ])('keeps its pager under the pointer on %s, so a second click reaches no row', async (_where, options) => {
    const { client, page, open, texts } = await start(options);
    await client.pushMany([...Array(41).keys()], { delayMs: LONG_MS });
    await open('default', 'delayed');
    await page.locator('#messages li').nth(19).scrollIntoViewIfNeeded();
    for (const [id, firsts] of Object.entries({ '#next': ['20', '40'], '#previous': ['20', '0'] })) {
      const { x, y } = await page.locator(id).boundingBox();
      for (const first of firsts) {
        await page.mouse.click(x + 10, y + 10);
        await texts('#messages li:first-child .value').toEqual([first]);
      }
    }
    expect((await statsOf(client)).delayed).toBe(41);
  });

  test('leaves the form below it in place while that is in use', async () => {
    const { client, page, texts } = await startWith('ready');
    await page.click('#push-message');
    const before = await page.locator('#push').boundingBox();
    await client.pushMany([...Array(20).keys()]);
    await texts('#messages .value').toHaveLength(20);
    expect((await page.locator('#push').boundingBox()).y).toBeCloseTo(before.y, -0.5);
  });

  test('says how old it is when its replies stop coming', async () => {
    const { page, texts } = await startWith('ready');
    await page.route('**/list/', () => {});
    await texts('#messages-age').toEqual([expect.stringMatching(/^As of \d\d:/)]);
  });

  test('holds still when the server goes silent', async () => {
    const { page, row, texts } = await startWith('ready', { refusals: true });
    await row.hover();
    const tops = await topsOf(page);
    await page.context().setOffline(true);
    await texts('#state').toEqual(['Server unreachable']);
    expect(await topsOf(page)).toEqual(tops);
  });

  test('says what has become of a row that is no longer in its state', async () => {
    const { client, row, texts } = await startWith('ready');
    await row.hover();
    await client.pull();
    await client.reserve();
    await texts('.gone .timing').toEqual(['This job has gone.', 'This job is no longer ready, but running.']);
  });

  describe('carries the state that its row showed', () => {
    test.each([
      ['dead', 'a colleague has sent back', 'is no longer dead, but running', (queue) => queue.redrive()],
      ['delayed', 'has come due', 'is no longer delayed, but running', (queue) => queue.retry({ key: 'job-2' })],
      ['ready', 'was next', 'is no longer ready, but running', () => {}],
    ])('so Delete spares a %s job that %s, and that a worker has taken', async (state, _how, words, change) => {
      const { client, row, says, agree } = await startWith(state);
      await press(row, 'Delete…');
      await change(client);
      await client.reserve(5);
      await agree();
      await says(`Nothing was changed: the job “job-2” ${words}.`);
      expect(await valuesOf(client, 'leased')).toContain('job-2');
    });

    test('even if the job changes between the last look and the request', async () => {
      const { client, page, row, says, agree } = await startWith('delayed');
      await page.route('**/remove/', (route) => client.retry({ key: 'job-2' }).then(() => route.continue()));
      await press(row, 'Delete…');
      await agree();
      await says('is no longer delayed, but ready');
      expect(await valuesOf(client, 'ready')).toEqual(['job-2']);
    });

    test('so Delete spares a dead letter that has died again of something else', async () => {
      const { client, row, says, agree } = await startWith('dead');
      await press(row, 'Delete…');
      await client.retry({ key: 'job-2' });
      await (await client.reserve())[0].release({ dead: true, error: 'another thing' });
      await agree();
      await says('the job “job-2” has been tried again');
      expect((await statsOf(client.queue('default.dead'))).ready).toBe(5);
    });
  });

  test('says that a successor still waits after Run now, and links to the job that it waits for', async () => {
    const { client, page, open, texts, says } = await start();
    await client.push('old', { key: 'k' });
    await client.reserve();
    await client.push('new', { key: 'k', replace: true, delayMs: LONG_MS });
    await open('default', 'delayed');
    await press(page, 'Run now');
    await says('It waits for the running job with the same key to end.');
    await page.getByRole('link', { name: 'Show k' }).click();
    await texts('#messages .value').toEqual(['"old"']);
  });

  test('links a stuck group to its blocker, and blames no limit that does not bite', async () => {
    const { client, page, open, texts, says } = await start();
    await client.configure({ concurrency: 5 });
    await client.pushMany([...Array(500).keys()], { delayMs: LONG_MS });
    await client.pushMany(['first', 'second'], { group: 'ada' });
    await (await client.reserve())[0].release({ delayMs: 2 * LONG_MS, error: 'HTTP 503' });
    await open('default', 'ready');
    await texts('#ready-hint').toEqual(['Each waits for an earlier job of its group.']);
    await says('Waits for an earlier job of its group, which waits for a retry.', '.reason');
    await page.getByRole('link', { name: 'Show that job' }).click();
    await says('last error: HTTP 503', '#messages summary');
    await press(page, 'Run now');
    await says('Ended the delay of the job "first". It waits for a worker.');
  });

  test('names the limit that holds ready messages back', async () => {
    const { client, open, texts } = await start();
    await client.pushMany([1, 2, 3]);
    await client.configure({ concurrency: 1, rate: { count: 1, perMs: LONG_MS } });
    await open('default', 'ready');
    await texts('#ready-hint').toEqual(['The next waits for a worker.']);
    const [lease] = await client.reserve();
    await texts('#ready-hint').toEqual(['The next waits for a free slot: the queue runs 1 at once.']);
    await lease.ack();
    client.consume(() => {});
    await texts('#ready-hint').toEqual(["The next waits for the queue's rate of 1/10m."]);
  });

  test("shows a row's meta and its exact time without being opened", async () => {
    const { client, open, says } = await start({ timezoneId: 'UTC' });
    await client.push(1, { delayMs: 47.5 * 3_600_000, meta: { request: 'r-7' } });
    const [{ dueAt }] = (await client.list({ state: 'delayed' })).messages;
    await open('default');
    await says('meta {"request":"r-7"}', '#messages summary');
    await says('Due in 1 d 23 h', '.timing');
    await says(`${new Date(dueAt).toISOString().slice(11, 19)} UTC`, '.timing');
  });

  test('finds a done key, and can forget it', async () => {
    const { client, page, open, says, agree } = await start();
    await client.push(1, { key: 'event-7', keepMs: LONG_MS });
    await client.pull();
    await open('default');
    await page.getByLabel('Find by key').fill('event-7');
    await page.keyboard.press('Enter');
    await says('Done. Its key is still kept', '.headline');
    await press(page, 'Forget key…');
    await agree();
    await says('Forgot the key “event-7”.');
    expect(await client.status({ key: 'event-7' })).toBeUndefined();
  });
});
