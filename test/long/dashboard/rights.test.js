import { describe, expect, test } from 'vitest';
import { serveWithAccess, tokenOf } from '../../support/access.js';
import { lacks } from '../../support/tools.js';
import { bury, useBrowser } from './browser.js';

describe.skipIf(lacks('chromium'))('with an access file', () => {
  const start = useBrowser();

  async function signIn(terms) {
    const server = await serveWithAccess({ ann: terms });
    const mail = server.root.queue('mail');
    await bury(mail, 'dead', 'boom');
    await mail.pushMany(['leased', 'ready']);
    await mail.reserve();
    await mail.push('delayed', { delayMs: 600_000 });
    await mail.schedule('nightly', 1, { everyMs: 600_000 });
    await server.root.queue('payroll').push(1);
    const browser = await start({ server, refusals: true });
    await browser.open('mail');
    await browser.page.fill('#token', tokenOf('ann'));
    await browser.page.keyboard.press('Enter');
    return browser;
  }

  /** The buttons of every tab, other than those that only show something. */
  async function actionsOn({ page }) {
    const labels = new Set();
    for (const tab of ['ready', 'delayed', 'leased', 'dead', 'schedules', 'settings']) {
      await page.click(`#${tab}-tab`);
      await page.waitForSelector(`#${tab}-tab[aria-selected=true]`);
      await page.waitForSelector(tab === 'settings' ? '#rate' : '.messages li:visible');
      for (const label of await page.locator('main button:visible').allTextContents()) labels.add(label);
    }
    return [...labels].filter((label) => label !== 'Find').sort();
  }

  test.each([
    ['read', []],
    ['read,push', ['Push']],
    ['admin', 'Delete all…,Delete…,Pause,Purge…,Push,Remove…,Resume,Retry,Retry all…,Run now,Save'.split(',')],
  ])('a token that may %s sees its queues, and only the actions that it may use', async (may, actions) => {
    const browser = await signIn(`${may} mail`);
    expect(await actionsOn(browser)).toEqual(actions);
    expect(await browser.page.isEditable('#rate')).toBe(may === 'admin');
    expect(await browser.page.textContent('#queues')).toMatch(/^(?!.*payroll).*mail/s);
  });

  test('a token that may not read is told so', async () => {
    const { page, texts } = await signIn('push,work');
    await texts('#login-outcome').toEqual(['The token "ann" may not read, and the dashboard needs that right.']);
    expect(await page.isVisible('#app')).toBe(false);
  });

  test('a refused action is explained, and the token is kept', async () => {
    const { page, texts } = await signIn('admin mail');
    await page.fill('#push-queue', 'payroll');
    await page.click('#push button');
    await texts('#push-outcome').toEqual([expect.stringContaining('lacks the right "push" on the queue "payroll"')]);
    expect(await page.isVisible('#login')).toBe(false);
  });

  test('a link to a queue of others says that the token lacks it', async () => {
    const { open, says, texts } = await signIn('admin mail');
    await texts('#state').toEqual(['Live']);
    await open('payroll');
    await says('lacks the right', '#notice');
  });

  test('a token that is removed is asked for again', async () => {
    const { page, server, says } = await signIn('admin');
    await page.waitForSelector('#pause');
    await server.rewrite({ bob: 'read' });
    await says('The server refused that token.', '#login-outcome');
  });

  test('an open page follows a change of rights', async () => {
    const { page, server } = await signIn('admin');
    await page.waitForSelector('#pause');
    await server.rewrite({ ann: 'read' });
    await page.waitForSelector('#pause', { state: 'hidden' });
    expect(await page.isVisible('#app')).toBe(true);
  });
});
