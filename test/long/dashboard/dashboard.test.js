import { describe, expect, onTestFinished, test } from 'vitest';
import { createServer } from '../../../dist/index.js';
import { lacks } from '../../support/tools.js';
import { bury, MARKUP, PHONE, useBrowser } from './browser.js';

const ODD_NAMES = ['__proto__', '../x', '..', 'a}b', '<b>', 'a&queue=b #%'];

describe.skipIf(lacks('chromium'))('the dashboard', () => {
  const start = useBrowser();

  test('shows how to push a first message, and then its queue', async () => {
    const { page, open, post, texts, origin } = await start();
    expect((await open()).headers()['content-security-policy']).toContain("default-src 'none'");
    await page.getByRole('heading', { name: 'No queues yet' }).waitFor();
    await texts('#first-push').toEqual([`curl -d '{"hello": "world"}' ${origin}/queues/default`]);
    await post('queues/default', '{"hello": "world"}');
    await texts('#queues .name').toEqual(['default']);
    expect(await page.isVisible('#welcome')).toBe(false);
  });

  test('plots depth and rates, also of a queue that is always empty, in light and dark', async () => {
    const { client, page, open, texts } = await start();
    await client.queue('deep').pushMany([1, 2, 3]);
    await open();
    await texts('#depth .u-value').toContain('3');
    await client.pushMany([1, 2, 3, 4, 5]);
    await client.pullMany(5);
    await expect
      .poll(async () => Number(await page.locator('#rates .u-value').nth(2).textContent()), { timeout: 5000 })
      .toBeGreaterThan(0);
    for (const [colorScheme, background, line] of [
      ['light', 'rgb(246, 246, 243)', '20,120,106,255'],
      ['dark', 'rgb(17, 22, 21)', '92,199,178,255'],
    ]) {
      await page.emulateMedia({ colorScheme });
      expect(await page.evaluate(() => getComputedStyle(document.body).backgroundColor)).toBe(background);
      await page.waitForFunction((pixel) => {
        const canvas = document.querySelector('#depth canvas');
        return canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height).data.join().includes(pixel);
      }, line);
    }
  });

  test('pushes and shows messages exactly, as text or as JSON', async () => {
    const { page, open, post, texts } = await start({ refusals: true });
    await open('q');
    const push = async (format, text) => {
      await page.getByRole('radio', { name: format }).check();
      await page.fill('#push-message', text);
      await page.getByRole('button', { name: 'Push' }).click();
      return page.locator('#push-outcome:not(:empty)').textContent();
    };
    const exact = ['9007199254740993', '1.0', 'NaN', '{"value": [1.0, "}"]}'];
    for (const json of exact) expect(await push('JSON', json)).toBe('Pushed to q.');
    for (const bad of ['1],{"queue":"other"}]', '1,2', '{a}', 'hello', '']) {
      expect(await push('JSON', bad)).toContain('not one JSON value');
    }
    await push('Text', '1.0');
    await texts('#messages .value').toEqual([...exact, '"1.0"']);
    await texts('#queues .name').toEqual(['q']);
    expect(await post('pull_many/', '[[5],{"queue":"q"}]')).toBe(`["success",[${exact},"1.0"]]`);
  });

  test('treats odd names, messages and errors as text', async () => {
    const { client, page, open, texts } = await start();
    for (const name of ODD_NAMES) await bury(client.queue(name), name, MARKUP);
    await open();
    await texts('#queues .name').toEqual(expect.arrayContaining(ODD_NAMES));
    for (const name of ODD_NAMES) {
      await page.getByTitle(name, { exact: true }).click();
      await texts('#title, #messages .value, #messages .error').toEqual([name, JSON.stringify(name), MARKUP]);
      await page.fill('#push-message', MARKUP);
      await page.getByRole('button', { name: 'Push' }).click();
      await texts('#messages .value').toEqual([JSON.stringify(MARKUP)]);
      expect(await client.queue(name).pull({ timeoutMs: 0 })).toBe(MARKUP);
    }
    expect(await page.locator('#app b, #app img').count()).toBe(0);
  });

  test('redrives and purges only once confirmed, by keyboard alone', async () => {
    const { client, page, open, texts, activate } = await start();
    const jobs = client.queue('jobs');
    await bury(jobs, 'job', 'it broke');
    await open();
    await texts('#queues .dead').toEqual(['1']);
    await activate('a[title=jobs]');
    await texts('#messages .error').toEqual(['it broke']);
    const ask = async (selector, name) => {
      await activate(selector);
      await page.getByRole('dialog', { name }).locator('#confirm-yes:enabled').waitFor();
    };
    await ask('#retry-dead', 'Retry dead letters of jobs?');
    await activate('#confirm-yes');
    await texts('#messages-note').toEqual(['No dead letters.']);
    await activate('#ready-tab');
    await texts('#messages .value').toEqual(['"job"']);
    for (const key of ['Escape', 'Enter']) {
      await ask('#purge', 'Purge jobs?');
      await Promise.all([page.keyboard.press(key), page.waitForResponse('**/list/')]);
      expect(await jobs.peek()).toHaveLength(1);
    }
    await jobs.push('later', { delayMs: 600_000 });
    await ask('#purge', 'Purge jobs?');
    await texts('#confirm-text').toEqual([expect.stringMatching(/^2 messages will be deleted/)]);
    await activate('.danger');
    await texts('#outcome').toEqual(['Purged 2 messages.']);
    expect(await jobs.peek()).toEqual([]);

    await bury(jobs, 'job', 'again');
    await jobs.push('stays');
    await activate('#dead-tab');
    await texts('#messages .error').toEqual(['again']);
    await ask('#remove-dead', 'Delete dead letters of jobs?');
    await activate('.danger');
    await texts('#outcome').toEqual(['Deleted 1 dead letter.']);
    expect(await jobs.peek()).toMatchObject([{ value: 'stays' }]);
  });

  test('leaves focus, input and selection alone as it refreshes', async () => {
    const { client, page, open, texts } = await start();
    await client.push('first');
    await open('default');
    await page.fill('#push-message', 'half writ');
    await page.getByTitle('default').focus();
    await client.queue('a').push(1);
    await texts('#queues-offer').toEqual(['1 new']);
    expect(await page.locator(':focus').getAttribute('title')).toBe('default');
    await page.locator('#messages .value').selectText();
    await client.pull();
    await texts('#ready-figure, .gone .timing').toEqual(['0', 'This job has gone.']);
    expect(await page.evaluate(() => getSelection().toString())).toBe('"first"');
    expect(await page.inputValue('#push-message')).toBe('half writ');
    await page.evaluate(() => getSelection().removeAllRanges());
    await texts('#messages .value').toEqual([]);
  });

  test('bounds the rows and the messages, and fits a phone', async () => {
    const { client, page, open, texts, overflow } = await start({ viewport: PHONE.viewport });
    const long = 'W'.repeat(200);
    await open(long, 'ready');
    await page.locator('#welcome').waitFor();
    expect(await overflow()).toBe(0);
    await bury(client.queue(long), 1, 'e'.repeat(500));
    await client.queue(long).pushMany(['x'.repeat(100_000), ...Array(50).keys()]);
    await texts('#messages .value').toHaveLength(20);
    expect(await page.textContent('#messages .value')).toHaveLength(2000);
    expect(await page.textContent('#messages .facts')).toContain('first 2,000 of 100,002 characters');
    expect(await overflow()).toBe(0);
  });

  test('asks for the token, and keeps it for the tab only', async () => {
    const { page, open, texts, urls } = await start({ token: 'sesame', refusals: true });
    await open();
    const enter = async (token) => {
      await page.locator('#token:focus').fill(token);
      await page.keyboard.press('Enter');
    };
    await enter('wrong');
    await texts('#login-outcome').toEqual(['The server refused that token.']);
    await enter('sesame');
    await texts('#state').toEqual(['Live']);
    await page.reload();
    await texts('#state').toEqual(['Live']);
    expect(await page.evaluate(() => [Object.values(sessionStorage), localStorage.length])).toEqual([
      expect.arrayContaining(['sesame']),
      0,
    ]);
    expect([...urls, page.url(), await page.content()].join()).not.toContain('sesame');
  });

  test('says when the server is unreachable or its store unavailable, and recovers', async () => {
    const { server, page, open, post, texts, origin } = await start({ refusals: true });
    await open();
    await texts('#state').toEqual(['Live']);
    const json = ['error:action', 'unavailable: the disk failed'];
    await page.route('**/overview/', (route) => route.fulfill({ status: 503, json }));
    await texts('#state').toEqual(['Store unavailable']);
    expect(await page.getByRole('alert').textContent()).toContain('The disk failed');
    await page.unrouteAll();
    await texts('#state, #problem').toEqual(['Live', '']);

    await server.close();
    await texts('#state').toEqual(['Server unreachable']);
    const again = await createServer({ port: 0, httpPort: Number(new URL(origin).port) });
    onTestFinished(() => again.close());
    await post('queues/back', '1');
    await texts('#state, #problem, #queues .name').toEqual(['Live', 'back', '']);
  });

  test('signs out, and then keeps neither the token nor the past of any queue', async () => {
    const { client, page, open, texts } = await start({ token: 'sesame', refusals: true });
    await client.queue('payroll').push(1);
    await open();
    await page.fill('#token', 'sesame');
    await page.keyboard.press('Enter');
    await texts('#queues .name').toEqual(['payroll']);
    await Promise.all([page.waitForEvent('load'), page.getByRole('button', { name: 'Sign out' }).click()]);
    await texts('#state').toEqual(['Token needed']);
    expect([await page.evaluate(() => sessionStorage.length), await page.content()]).toEqual([
      0,
      expect.not.stringContaining('payroll'),
    ]);
  });

  test('shows the meta of an opened message as text, with its tokens unchanged', async () => {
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
