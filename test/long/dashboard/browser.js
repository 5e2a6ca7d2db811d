// A page in Chromium on the dashboard of a real server.
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { createClient, createServer } from '../../../dist/index.js';
import { findTool } from '../../support/tools.js';

export const MARKUP = '<img src=x onerror=alert(1)>';
export const PHONE = { viewport: { width: 375, height: 667 }, hasTouch: true, isMobile: true };
export const LONG_MS = 600_000;

export async function bury(queue, value, error, options) {
  await queue.push(value, options);
  const [lease] = await queue.reserve();
  await lease.release({ dead: true, error });
}

/** The numbers below `count` die in order, each with the error that `errorOf` gives it. */
export async function buryMany(queue, count, errorOf) {
  await queue.pushMany([...Array(count).keys()]);
  for (let left = count; left > 0; ) {
    const leases = await queue.reserve(left);
    await Promise.all(leases.map((lease) => lease.release({ dead: true, error: errorOf(lease.value) })));
    left -= leases.length;
  }
}

export function press(scope, name) {
  return scope.getByRole('button', { name }).click();
}

export async function centreOf(locator) {
  await locator.scrollIntoViewIfNeeded();
  const { x, y, width, height } = await locator.boundingBox();
  return [x + width / 2, y + height / 2];
}

/**
 * Starts a server, unless the test brings its own. The other options are those of the browser's page.
 * Every test also fails on a console error, a breach of the policy or a request to another origin.
 */
async function start(browser, { token, refusals, store, server: given, hasProxy, ...pageOptions } = {}) {
  const server = given ?? (await createServer({ port: 0, httpPort: 0, token, ...store }));
  const client = createClient(server.url, { token });
  const page = await browser.newPage(pageOptions);
  page.setDefaultTimeout(15_000);
  const { origin } = new URL(server.httpUrl);
  const faults = [];
  const urls = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('request', (request) => urls.push(request.url()));
  page.on('console', (message) => {
    // The browser itself logs each refused request.
    const isExpected = hasProxy || (refusals && message.text().startsWith('Failed to load resource'));
    if (message.type() === 'error' && !isExpected) faults.push(message.text());
  });
  await page.addInitScript(() => addEventListener('securitypolicyviolation', (e) => console.error(e.blockedURI)));
  onTestFinished(async () => {
    await page.close();
    await client.close();
    if (!given) await server.close();
    expect([...faults, ...urls.filter((url) => !hasProxy && new URL(url).origin !== origin)]).toEqual([]);
  });
  const post = (path, body) => fetch(`${origin}/${path}`, { method: 'POST', body }).then((reply) => reply.text());
  const open = (queue, tab, others) =>
    page.goto(`${origin}/${queue ? `#${new URLSearchParams({ queue, ...(tab && { tab }), ...others })}` : ''}`);
  const texts = (selector) => expect.poll(() => page.locator(selector).allTextContents(), { timeout: 15_000 });
  const says = (words, selector = '#outcome') => texts(selector).toEqual([expect.stringContaining(words)]);
  const activate = async (selector) => {
    for (let tabs = 0; (await page.locator(`${selector}:focus`).count()) === 0; tabs++) {
      expect(tabs).toBeLessThan(80);
      await page.keyboard.press('Tab');
    }
    await page.keyboard.press('Enter');
  };
  const agree = () => page.click('#confirm-yes');
  // The dialog of a long piece of work stays when that ends.
  await page.addLocatorHandler(page.locator('#stop', { hasText: 'Close' }), () => page.keyboard.press('Escape'));
  const slowDown = async (latency) => {
    const session = await page.context().newCDPSession(page);
    await session.send('Network.emulateNetworkConditions', {
      offline: false,
      latency,
      downloadThroughput: 50_000,
      uploadThroughput: 50_000,
    });
  };
  const overflow = () =>
    page.evaluate(() => document.documentElement.scrollWidth - document.documentElement.clientWidth);
  return { server, client, page, origin, urls, post, open, texts, says, activate, agree, slowDown, overflow };
}

export function launchChromium() {
  const args = ['--disable-background-networking', '--disable-component-update', '--disable-sync'];
  // To the browser, these are other sites, and are not this machine.
  args.push('--host-resolver-rules=MAP *.test 127.0.0.1', '--no-proxy-server');
  return chromium.launch({ executablePath: findTool('chromium'), args });
}

/** Runs one browser for the suite, and returns the function that starts a test's server and page. */
export function useBrowser() {
  let browser;
  beforeAll(async () => {
    browser = await launchChromium();
  });
  afterAll(() => browser?.close());
  return (options) => start(browser, options);
}
