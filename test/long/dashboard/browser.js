// A page in Chromium on the dashboard of a real server.
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { createClient, createServer } from '../../../dist/index.js';
import { findTool } from '../../support/tools.js';

export const MARKUP = '<img src=x onerror=alert(1)>';

export async function bury(queue, value, error) {
  await queue.push(value);
  const [lease] = await queue.reserve();
  await lease.release({ dead: true, error });
}

/**
 * Starts a server, unless the test brings its own.
 * Every test also fails on a console error, a breach of the policy or a request to another origin.
 */
async function start(browser, { token, viewport, refusals, store, server: given } = {}) {
  const server = given ?? (await createServer({ port: 0, httpPort: 0, token, ...store }));
  const client = createClient(server.url, { token });
  const page = await browser.newPage({ viewport });
  page.setDefaultTimeout(10_000);
  const { origin } = new URL(server.httpUrl);
  const faults = [];
  const urls = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('request', (request) => urls.push(request.url()));
  page.on('console', (message) => {
    // The browser itself logs each refused request.
    const isExpected = refusals && message.text().startsWith('Failed to load resource');
    if (message.type() === 'error' && !isExpected) faults.push(message.text());
  });
  await page.addInitScript(() => addEventListener('securitypolicyviolation', (e) => console.error(e.blockedURI)));
  onTestFinished(async () => {
    await page.close();
    await client.close();
    if (!given) await server.close();
    expect([...faults, ...urls.filter((url) => new URL(url).origin !== origin)]).toEqual([]);
  });
  const post = (path, body) => fetch(`${origin}/${path}`, { method: 'POST', body }).then((reply) => reply.text());
  const open = (queue, tab) =>
    page.goto(`${origin}/${queue ? `#${new URLSearchParams({ queue, ...(tab && { tab }) })}` : ''}`);
  const texts = (selector) => expect.poll(() => page.locator(selector).allTextContents(), { timeout: 10_000 });
  const activate = async (selector) => {
    for (let tabs = 0; (await page.locator(`${selector}:focus`).count()) === 0; tabs++) {
      expect(tabs).toBeLessThan(50);
      await page.keyboard.press('Tab');
    }
    await page.keyboard.press('Enter');
  };
  return { server, client, page, origin, urls, post, open, texts, activate };
}

export function launchChromium() {
  const args = ['--disable-background-networking', '--disable-component-update', '--disable-sync'];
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
