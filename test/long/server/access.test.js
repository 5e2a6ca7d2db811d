import { once } from 'node:events';
import { statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ACTIONS } from '../../../dist/protocol/actions.js';
import { makeCertificate } from '../../support/certificates.js';
import {
  connect,
  drain,
  http,
  outcome,
  peer,
  recordingLogger,
  serve,
  serveApart,
  tempDirectory,
  untilStats,
} from '../../support/fixtures.js';
import { zenqueue } from '../../support/processes.js';
import { lacks } from '../../support/tools.js';

const token = 'open sesame';
const UNAUTHORIZED = ['error:request', expect.stringMatching(/^unauthorized: /)];

describe('with a token', () => {
  test('every action is refused without it, and it never reaches the log', async () => {
    const logger = recordingLogger();
    const server = await serve({ token, logger });
    const a = await peer(server.url);
    for (const action of Object.keys(ACTIONS)) {
      expect(await a.ask([action])).toEqual(UNAUTHORIZED);
      expect((await http(server.httpUrl, 'POST', `/${action}/`)).status).toBe(401);
    }
    expect(await a.ask(['hello', [], { token: `${token}!` }])).toEqual(UNAUTHORIZED);
    expect(await a.ask(['push', ['x'.repeat(5000)]])).toEqual(UNAUTHORIZED);
    expect((await a.ask(['hello', [], { token }]))[0]).toBe('success');
    expect(await a.ask(['push', ['x'.repeat(5000)]])).toEqual(['success', null]);
    for (const url of [server.url, server.httpUrl]) {
      for (const wrong of [undefined, 'wrong'])
        await expect(connect(url, { token: wrong }).push(1)).rejects.toMatchObject({ code: 'unauthorized' });
      expect(await connect(url, { token }).peek()).toHaveLength(1);
    }
    expect(JSON.stringify(logger.lines)).not.toContain('sesame');
    expect(logger.lines).toContainEqual(expect.objectContaining({ level: 'debug', action: 'peek' }));
  });

  test('only health, the spec and the dashboard are open', async () => {
    const { httpUrl } = await serve({ token });
    const statuses = (headers) =>
      Promise.all(
        ['/health', '/openapi.json', '/', '/metrics', '/stats'].map(
          async (path) => (await http(httpUrl, 'GET', path, { headers })).status,
        ),
      );
    expect(await statuses()).toEqual([200, 200, 200, 401, 401]);
    expect(await statuses({ authorization: `Bearer ${token}` })).toEqual([200, 200, 200, 200, 200]);
  });

  test('a connection that does not present it gets little time', async () => {
    const server = await serve({ token });
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => vi.useRealTimers());
    const [native, web, trusted] = [await peer(server.url), await peer(server.httpUrl), await peer(server.url)];
    await trusted.ask(['hello', [], { token }]);
    const closed = Promise.all([once(native.socket, 'close'), once(web.socket, 'close')]);
    vi.advanceTimersByTime(10_000);
    await closed;
    expect(await trusted.ask(['ping'])).toEqual(['success', null]);
  });

  test('it comes from a file as editors save it, or from the environment', async () => {
    const file = join(tempDirectory(), 'token');
    writeFileSync(file, `\ufeff${token}\r\n`, 'utf16le');
    const { url } = await serveApart(['--token-file', file]);
    expect(await zenqueue(['push', '--url', url, 'a'], { env: { ZENQUEUE_TOKEN: token } }).exited).toMatchObject({
      code: 0,
    });
    expect(await zenqueue(['pull', '--url', url]).exited).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('needs a token'),
    });
    writeFileSync(file, '\n');
    await expect(serve({ tokenFile: file })).rejects.toThrow('empty');
    await expect(serve({ token: '' })).rejects.toThrow('--token');
  });
});

test('listening beyond loopback with no token logs a warning', async () => {
  const logger = recordingLogger();
  await serve({ interface: '0.0.0.0', logger });
  await serve({ interface: 'localhost', logger });
  expect(logger.lines.filter(({ level }) => level === 'warn')).toMatchObject([
    { message: expect.stringContaining('--token') },
  ]);
});

describe.skipIf(lacks('openssl')).each(['url', 'httpUrl'])('TLS on %s', (address) => {
  test('clients verify the certificate, and all else works as without it', async () => {
    const { ca, ...files } = makeCertificate();
    const server = await serve({ ...files, token });
    const client = connect(server[address], { ca, token });
    const large = 'x'.repeat(1e6);
    await client.pushMany([large, 2]);
    const controller = new AbortController();
    const wait = outcome(client.pullMany(3, { signal: controller.signal }));
    await untilStats(client, { waiting: 1 });
    controller.abort();
    await wait;
    expect(await drain(client)).toEqual([large, 2]);
    await expect(connect(server[address], { token }).push(1)).rejects.toThrow(/certificate .* not trusted/);
    const stats = await zenqueue(['stats', '--url', server[address], '--ca', files.tlsCert, '--token', token]).exited;
    expect(stats).toMatchObject({ code: 0, stdout: expect.stringContaining('QUEUE') });
  });

  test('a certificate for another name is refused', async () => {
    const { ca, ...files } = makeCertificate('DNS:elsewhere.example');
    await expect(connect((await serve(files))[address], { ca }).push(1)).rejects.toThrow('not trusted');
    await expect(serve({ ...files, tlsKey: files.tlsCert })).rejects.toThrow('--tls-key');
  });

  test('plain against TLS, either way round, says so', async () => {
    const { ca, ...files } = makeCertificate();
    const [secure, plain] = [await serve(files), await serve()];
    await expect(connect(secure[address].replace('s://', '://')).push(1)).rejects.toThrow('this port speaks TLS');
    await expect(connect(plain[address].replace('://', 's://'), { ca }).push(1)).rejects.toThrow('does not speak TLS');
  });
});

test("a Unix socket is its owner's alone; a stale one is replaced, a live one or another file is not", async () => {
  const socket = join(tempDirectory(), 'queue.sock');
  const first = await serveApart(['--socket', socket]);
  expect(statSync(socket).mode & 0o777).toBe(0o600);
  await expect(serve({ socket })).rejects.toThrow('in use');
  await first.stop('SIGKILL');
  const server = await serve({ socket });
  await connect(`unix:${socket}?queue=jobs`).push(1);
  expect(await drain(connect(`${server.url}/jobs`))).toEqual([1]);
  writeFileSync(`${socket}2`, 'mine');
  await expect(serve({ socket: `${socket}2` })).rejects.toThrow('not a socket');
});
