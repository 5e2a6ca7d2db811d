import { once } from 'node:events';
import { createServer as createSite } from 'node:http';
import { describe, expect, onTestFinished, test } from 'vitest';
import { statsOf } from '../../support/fixtures.js';
import { ASKS_FOR_PASSWORD, BASIC, startNginx } from '../../support/nginx.js';
import { lacks } from '../../support/tools.js';
import { bury, press, useBrowser } from './browser.js';

async function otherSiteWith(html) {
  const site = createSite((_request, response) => response.setHeader('Content-Type', 'text/html').end(html));
  onTestFinished(() => void site.close().closeAllConnections());
  await once(site.listen(0, '127.0.0.1'), 'listening');
  return `http://chat.test:${site.address().port}/`;
}

describe.skipIf(lacks('chromium', 'nginx'))('the dashboard', () => {
  const start = useBrowser();

  /** UPSTREAM in the directives stands for the server's address. */
  async function startBehind(directives, options) {
    const started = await start({ hasProxy: true, ...options });
    const port = await startNginx(directives.replaceAll('UPSTREAM', started.origin));
    await bury(started.client.queue('mail'), 'letter', 'bounced');
    return { ...started, port };
  }

  async function expectWorking({ page, says }) {
    await press(page.locator('#messages'), 'Retry');
    await says('Sent the job "letter" back');
  }

  const UNDER_PATH = 'location /zq/ { proxy_pass UPSTREAM/; }';
  const ALLOWED = { store: { allowHost: 'queues.test' } };

  test.each([
    ['directly', ({ origin }) => `${origin}/`],
    ['through a proxy', ({ port }) => `http://queues.test:${port}/zq/`],
  ])('opens from a click on another site, %s', async (_how, addressOf) => {
    const started = await startBehind(UNDER_PATH, ALLOWED);
    await started.page.goto(await otherSiteWith(`<a href="${addressOf(started)}#queue=mail&tab=dead">Look</a>`));
    await started.page.getByRole('link').click();
    await expectWorking(started);
  });

  test.each([
    ['directly', ({ origin }) => origin],
    ['through a proxy with plain HTTP', ({ port }) => `http://queues.test:${port}/zq`],
  ])('lets another site read and change nothing, %s', async (_how, addressOf) => {
    const started = await startBehind(UNDER_PATH, ALLOWED);
    const { page, client } = started;
    const base = addressOf(started);
    await client.push('stays');
    const tags = `<img src="${base}/purge/" referrerpolicy="no-referrer"><iframe src="${base}/"></iframe>
      <a href="${base}/pull/" rel="noreferrer">Pull</a>`;
    await page.goto(await otherSiteWith(tags));
    const read = await page.evaluate(async (base) => {
      for (const method of ['GET', 'POST'])
        await fetch(`${base}/purge/`, { method, mode: 'no-cors', referrerPolicy: 'no-referrer' }).catch(() => {});
      return fetch(`${base}/overview/`, { method: 'POST' }).then(
        (reply) => reply.text(),
        () => 'refused',
      );
    }, base);
    expect([read, await page.frames()[1].locator('#app').count()]).toEqual(['refused', 0]);
    const [response] = await Promise.all([page.waitForResponse('**/pull/'), page.getByRole('link').click()]);
    expect([response.status(), (await statsOf(client)).ready]).toEqual([403, 1]);
  });

  test.each([
    ['a plain proxy_pass on this machine', 'location / { proxy_pass UPSTREAM; }', 'localhost', '/'],
    ['a plain proxy_pass under a name that it allows', 'location / { proxy_pass UPSTREAM; }', 'queues.test', '/'],
    [
      'a proxy that passes its Host on',
      'location / { proxy_pass UPSTREAM; proxy_set_header Host $host; }',
      'queues.test',
      '/',
    ],
    ['a path', UNDER_PATH, 'queues.test', '/zq/'],
    ['a path that is opened with no last slash', UNDER_PATH, 'queues.test', '/zq'],
    [
      'a proxy that does not add that slash',
      'location /zq { rewrite ^/zq/?(.*) /$1 break; proxy_pass UPSTREAM; }',
      'queues.test',
      '/zq',
    ],
  ])('works behind %s', async (_what, directives, host, path) => {
    const started = await startBehind(directives, ALLOWED);
    await started.page.goto(`http://${host}:${started.port}${path}#queue=mail`);
    await expectWorking(started);
  });

  test('takes the token behind Basic auth, and a wrong one does not cost the password', async () => {
    const started = await startBehind(`${ASKS_FOR_PASSWORD} ${UNDER_PATH}`, { ...ALLOWED, token: 'sesame' });
    const { page, port, says } = started;
    const challenges = [];
    page.on('response', (response) => response.status() === 401 && challenges.push(response.url()));
    // The browser is given the password once, as by a person, and has to remember it.
    await page.goto(`http://${BASIC.username}:${BASIC.password}@queues.test:${port}/zq/#queue=mail`);
    for (const token of ['wrong', 'sesame']) {
      await page.locator('#token:focus').fill(token);
      await page.keyboard.press('Enter');
      if (token === 'wrong') await says('refused that token', '#login-outcome');
    }
    await expectWorking(started);
    expect(challenges).toEqual([]);
  });

  const SLASHES = 'end both the location and the proxy_pass with a slash';
  test.each([
    [
      'a name that the server does not allow',
      'location /zq/ { proxy_pass UPSTREAM/; }',
      '--allow-host queues.test',
      {},
    ],
    [
      'a Host that it does not allow',
      'location /zq/ { proxy_pass UPSTREAM/; proxy_set_header Host $host; }',
      '--allow-host queues.test',
      {},
    ],
    ['a location with no last slash', 'location /zq { proxy_pass UPSTREAM/; }', SLASHES, ALLOWED],
    [
      'a proxy_pass with no last slash',
      'location /zq/ { proxy_pass UPSTREAM; }',
      SLASHES,
      { ...ALLOWED, token: 'sesame' },
    ],
    ['a location for the page alone', 'location = /zq/ { proxy_pass UPSTREAM/; }', 'must pass on every path', ALLOWED],
    ['a location that takes the scripts', `location ~ \\.js$ { } ${UNDER_PATH}`, 'must pass on every path', ALLOWED],
    [
      'a ban on POST',
      'location /zq/ { proxy_pass UPSTREAM/; limit_except GET { deny all; } }',
      'every GET and POST under /zq/',
      ALLOWED,
    ],
    [
      'a sign-in page',
      `location ~ /hello/$ { return 302 http://login.test/; } ${UNDER_PATH}`,
      'wants you to sign in',
      ALLOWED,
    ],
    ['a server that is down', `location ~ /hello/$ { return 502; } ${UNDER_PATH}`, 'Check that ZenQueue runs', ALLOWED],
  ])('says what to change behind %s', async (_what, directives, advice, options) => {
    const { page, port } = await startBehind(directives, options);
    await page.goto(`http://queues.test:${port}/zq`, { waitUntil: 'commit' });
    await page.getByText(advice).waitFor();
    expect(await page.isVisible('#app')).toBe(false);
  });
});
