import { once } from 'node:events';
import { Server } from 'node:http';
import { Validator } from '@seriousme/openapi-schema-validator';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ACTIONS } from '../../dist/protocol/actions.js';
import { connect, drain, http, peer, serve, serveApart, untilStats } from '../support/fixtures.js';
import { range } from '../support/random.js';

async function setUp(options) {
  const server = await serve(options);
  const call = (method, path, body, headers) => http(server.httpUrl, method, path, { body, headers });
  const post = async (...args) => {
    const { status, text } = await call('POST', ...args);
    return [status, text];
  };
  return { server, call, post, client: connect(server.url, { raw: true }) };
}

test('the routes of 0.5.2', async () => {
  const { call, post } = await setUp();
  expect(await post('/push/', '[["a"], {}]')).toEqual([200, '["success",null]']);
  expect(await post('/push_many', '[[1, 2]]', { 'content-type': 'text/plain' })).toEqual([200, '["success",null]']);
  expect((await call('GET', '/pull/')).text).toBe('["success","a"]');
  expect(await post('/pull_many/', '[[5], {"timeout": 0}]')).toEqual([200, '["success",[1,2]]']);
  expect(await post('/pull/', '[[0]]')).toEqual([200, '["error:timeout",null]']);
  expect(await post('/push/', 'nope')).toEqual([400, '["error:request","malformed request"]']);
  for (const path of ['/zap/', '/quit/', '/queues/', '/dashboard/../index.js'])
    expect(await post(path)).toEqual([404, '["error:request","action not found"]']);
  expect((await post('/pull/?queue=jobs'))[0]).toBe(400);
});

test('the /queues/ routes', async () => {
  const { call, post, client } = await setUp();
  expect(await post('/queues/..%2Fx', '9007199254740993')).toEqual([204, '']);
  expect(await post('/queues/..%2Fx?priority=1&key=007', 'a "b"\n', { 'content-type': 'text/plain' })).toEqual([
    204,
    '',
  ]);
  expect(await post('/queues/..%2Fx?key=007', '"duplicate"')).toEqual([204, '']);
  expect(await post('/queues/..%2Fx?delay=3600', '"later"')).toEqual([204, '']);
  expect(await client.stats()).toMatchObject({ '../x': { ready: 2, delayed: 1 } });
  expect(await post('/queues/..%2Fx/pull')).toEqual([200, '"a \\"b\\"\\n"']);
  expect(await post('/queues/..%2Fx/pull')).toEqual([200, '9007199254740993']);
  expect(await post('/queues/..%2Fx/pull?timeout=0.01')).toEqual([204, '']);
  for (const path of [
    '/queues/a?delay=-1',
    '/queues/a?zap=1',
    '/queues/%ff',
    '/queues/a/pull?timeout=',
    '/queues/a?queue=b',
  ])
    expect((await post(path, '1'))[0]).toBe(400);
  expect((await call('GET', '/queues/a/pull')).status).toBe(405);
});

test('a pretty-printed message is pulled over TCP as one line', async () => {
  const { server, post } = await setUp();
  await post('/push', '[[{\r\n "k": "a\\nb"\n}]]');
  await post('/push', '[[], {"value": [1,\n2]}]');
  await post('/queues/default', '\n[\r\n 1.0\r\n]\n');
  const a = await peer(server.url);
  a.send(['pull_many', [3]]);
  expect(await a.next()).toBe('["success",[{ "k": "a\\nb"},[1,2],[ 1.0]]]');
});

test('bodies may have a BOM, CRLF, blank lines or a charset', async () => {
  const { post, client } = await setUp();
  const text = '"é€"\r\n\r\n  \r\n2';
  const bodies = [
    ['', `\ufeff${text}`],
    ['', text.replaceAll('\n', '')],
    ['', Buffer.from(`\ufeff${text}`, 'utf16le')],
    ['; charset="UTF-16BE"', Buffer.from(text, 'utf16le').swap16()],
    ['; charset=windows-1252', Buffer.from(text.replace('€', '\x80'), 'latin1')],
  ];
  for (const [charset, body] of bodies) {
    expect(await post('/queues/default', body, { 'content-type': `application/x-ndjson${charset}` })).toEqual([
      204,
      '',
    ]);
    expect(await drain(client)).toEqual(['"é€"', '2']);
  }
  expect((await post('/push/', '\ufeff[[1]]\r\n'))[0]).toBe(200);
});

test('a bad body is named, and stores nothing', async () => {
  const { post, client } = await setUp({ maxRequest: 1000, maxMemory: 100 });
  expect(await post('/queues/default', '1\n\n{\n', { 'content-type': 'application/x-ndjson' })).toEqual([
    400,
    expect.stringContaining('line 3'),
  ]);
  expect(await post('/queues/default', Buffer.of(0xff), { 'content-type': 'text/plain' })).toEqual([
    400,
    expect.stringContaining('UTF-8'),
  ]);
  expect(await post('/queues/default', '1', { 'content-type': 'text/plain; charset=klingon' })).toEqual([
    400,
    expect.stringContaining('klingon'),
  ]);
  for (const body of ['', '1 2', '1,2'])
    expect(await post('/queues/default', body)).toEqual([400, expect.stringContaining('text/plain')]);
  for (const headers of [{}, { 'transfer-encoding': 'chunked' }]) {
    expect(await post('/queues/default', '1'.repeat(1001), headers)).toEqual([
      413,
      expect.stringContaining('too_large: '),
    ]);
  }
  expect(await post('/queues/default', '1')).toEqual([503, expect.stringContaining('full: ')]);
  expect(await client.stats()).toEqual({});
});

test('the connection stays usable after a body that is too large', async () => {
  const { server } = await setUp({ maxRequest: 1000 });
  const { socket } = await peer(server.httpUrl);
  let text = '';
  socket.on('data', (chunk) => (text += chunk));
  socket.end(
    `POST /push/ HTTP/1.1\r\nHost: localhost\r\nContent-Length: 500000\r\n\r\n${'1'.repeat(500_000)}GET /ping HTTP/1.1\r\nHost: localhost\r\n\r\n`,
  );
  await once(socket, 'close');
  expect(text.match(/HTTP\/1.1 \d+/g)).toEqual(['HTTP/1.1 413', 'HTTP/1.1 200']);
});

test('HEAD and OPTIONS change nothing', async () => {
  const { call, client } = await setUp();
  await client.push('1');
  for (const method of ['HEAD', 'OPTIONS']) {
    for (const path of ['/pull/', '/purge/', '/queues/default/pull'])
      expect((await call(method, path)).headers['access-control-allow-origin']).toBeUndefined();
  }
  expect(await drain(client)).toEqual(['1']);
});

test('a page from another site, or a foreign Host, gets 403', async () => {
  const { server, post, client } = await setUp({ allowHost: 'queue.example' });
  const foreign = [
    { origin: 'https://evil.example' },
    { origin: 'null' },
    { origin: 'http://127.0.0.1:1' },
    { referer: 'http://evil.example/' },
  ];
  const marked = [
    { 'sec-fetch-site': 'cross-site' },
    { 'sec-fetch-site': 'same-site' },
    { host: 'evil.example' },
    { host: '127.0.0.1.evil.example' },
  ];
  for (const headers of [...foreign, ...marked]) expect((await post('/push/', '[[1]]', headers))[0]).toBe(403);
  expect(await client.stats()).toEqual({});
  const own = [
    { origin: server.httpUrl, 'sec-fetch-site': 'same-origin' },
    { host: 'localhost:1' },
    { host: '[::1]' },
    { host: 'Queue.Example', origin: 'https://queue.example' },
  ];
  for (const headers of own) expect((await post('/push/', '[[1]]', headers))[0]).toBe(200);
});

test("behind a proxy, a browser's word for the same origin holds only where no name can be rebound", async () => {
  const { post } = await setUp();
  const statusFrom = async (origin) => (await post('/ping/', '', { origin, 'sec-fetch-site': 'same-origin' }))[0];
  const origins = ['https://queue.example', 'http://localhost:8080', 'http://queue.example', 'null'];
  expect(await Promise.all(origins.map(statusFrom))).toEqual([200, 200, 403, 403]);
});

test.each([
  ['Basic YTpi', 'sesame', 200],
  ['Bearer of-the-proxy', 'sesame', 200],
  ['Bearer sesame', '-', 200],
  ['Basic YTpi', 'wrong', 403],
])('with Authorization: %s and ZenQueue-Token: %s, a request gets %i', async (authorization, token, status) => {
  const { httpUrl } = await serve({ token: 'sesame' });
  const reply = await http(httpUrl, 'POST', '/ping/', { headers: { authorization, 'ZenQueue-Token': token } });
  expect([reply.status, reply.headers['www-authenticate']]).toEqual([status, undefined]);
});

test("only the dashboard's own files are served to another site", async () => {
  const { server } = await setUp();
  const headers = { host: 'evil.example', 'sec-fetch-site': 'cross-site' };
  const paths = ['/', '/dashboard/main.js', '/openapi.json', '/metrics', '/overview/', '/queues/q/list'];
  const replies = await Promise.all(paths.map((path) => http(server.httpUrl, 'GET', path, { headers })));
  expect(replies.map(({ status }) => status)).toEqual([200, 200, 403, 403, 403, 403]);
});

test.each([
  ['a browser', 403, 'Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0'],
  ['PowerShell', 200, 'Mozilla/5.0 (Windows NT 10.0; Microsoft Windows 10.0.19045; en-US) PowerShell/7.4.0'],
])('a GET from %s that changes a queue, and does not say where it is from, gets %i', async (_who, status, agent) => {
  const { server } = await setUp();
  const get = (path) => http(server.httpUrl, 'GET', path, { headers: { 'user-agent': agent } });
  expect([(await get('/purge/')).status, (await get('/stats/')).status]).toEqual([status, 200]);
});

test.each(['destroy', 'resetAndDestroy'])('after %s, a long poll takes nothing', async (how) => {
  const { server, client } = await setUp();
  const { socket } = await peer(server.httpUrl);
  await client.push('1');
  socket.write('POST /pull_many/ HTTP/1.1\r\nHost: localhost\r\nContent-Length: 5\r\n\r\n[[5]]');
  await untilStats(client, { waiting: 1 });
  socket[how]();
  await untilStats(client, { waiting: 0 });
  await client.push('2');
  expect(await drain(client)).toEqual(['1', '2']);
});

test("Node's timeouts end a request that never arrives, but not a long poll or an idle connection", async () => {
  // The real timeouts are minutes long, so the server is given short ones as it starts.
  const { emit } = Server.prototype;
  const spy = vi.spyOn(Server.prototype, 'emit').mockImplementation(function (event, ...args) {
    if (event === 'listening')
      Object.assign(this, { headersTimeout: 200, requestTimeout: 200, connectionsCheckingInterval: 20 });
    return emit.call(this, event, ...args);
  });
  onTestFinished(() => spy.mockRestore());
  const { server, client } = await setUp();
  const pulled = connect(server.httpUrl, { heartbeatMs: 50 }).pull();
  await untilStats(client, { waiting: 1 });

  const idle = await peer(server.httpUrl);
  const ping = async () => {
    idle.socket.write('GET /ping HTTP/1.1\r\nHost: localhost\r\n\r\n');
    return `${(await once(idle.socket, 'data'))[0]}`;
  };
  expect(await ping()).not.toMatch(/keep-alive: timeout|connection: close/i);
  const slow = await peer(server.httpUrl);
  slow.socket.write('POST /push/ HTTP/1.1\r\n');
  expect(await slow.next()).toContain('408');

  await client.push('1');
  expect([await pulled, await ping()]).toEqual([1, expect.stringContaining('200 OK')]);
});

test('/metrics has a bounded number of series, and names stay text', async () => {
  const { call, client } = await setUp();
  await Promise.all(range(150).map((i) => client.queue(`q${i}`).push('1')));
  await client.queue('a"} 1\\').pushMany(['1', '2']);
  await client.queue('q0').pull();
  const { text, headers } = await call('GET', '/metrics');
  expect(headers['content-type']).toContain('text/plain');
  expect(text.match(/^zenqueue_queue_bytes/gm)).toHaveLength(100);
  const lines = [
    'queue_messages{queue="a\\"} 1\\\\",state="ready"} 2',
    'messages{state="ready"} 151',
    'events_total{event="pushed"} 152',
    'connections 2',
    'up 1',
  ];
  for (const line of lines) expect(text).toContain(`\nzenqueue_${line}\n`);
});

test('/openapi.json is valid, and has every action that HTTP serves', async () => {
  const { call } = await setUp();
  const spec = JSON.parse((await call('GET', '/openapi.json')).text);
  expect(await new Validator().validate(spec)).toEqual({ valid: true });
  expect((await new Validator().validate({ ...spec, paths: { '/x': { post: { responses: 1 } } } })).valid).toBe(false);
  for (const action of Object.keys(ACTIONS)) {
    expect(`/${action}/` in spec.paths).toBe((await call('POST', `/${action}/`, 'x')).status !== 404);
  }
});

test('a body of a million tiny lines needs no object for each', async () => {
  const server = await serveApart([], { env: { NODE_OPTIONS: '--max-old-space-size=64' } });
  const headers = { 'content-type': 'application/x-ndjson' };
  expect((await http(server.httpUrl, 'POST', '/queues/default', { body: '1\n'.repeat(1e6), headers })).status).toBe(
    204,
  );
  expect((await http(server.httpUrl, 'POST', '/push_many', { body: `[[${'[\n],'.repeat(999_999)}1]]` })).status).toBe(
    200,
  );
  expect(await connect(server.url).purge()).toBe(2e6);
});
