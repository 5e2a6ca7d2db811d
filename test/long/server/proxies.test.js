import { expect, test } from 'vitest';
import { connect, drain, http, peer, serve } from '../../support/fixtures.js';
import { freePort } from '../../support/processes.js';

async function statusOf({ httpUrl }, head, body = '') {
  const { socket, next } = await peer(httpUrl);
  socket.write(`${head}\r\n\r\n${body}`);
  return Number((await next()).split(' ')[1]);
}

const PROBES = [
  'OPTIONS / HTTP/1.0',
  'OPTIONS * HTTP/1.0',
  'OPTIONS /health HTTP/1.0',
  'HEAD /health HTTP/1.0',
  'POST /health HTTP/1.0',
  'GET /health/ HTTP/1.0',
  'GET /health?from=proxy HTTP/1.0',
  'GET /health HTTP/1.1',
  'GET /health HTTP/1.1\r\nHost: 10.1.2.3:3080\r\nUser-Agent: kube-probe/1.31',
  'GET http://queue.example/health HTTP/1.1\r\nHost: queue.example',
];

test.each([undefined, 'sesame'])('with the token %s, every kind of probe follows the store', async (token) => {
  const [up, down] = [await serve({ token }), await serve({ token, redis: `redis://127.0.0.1:${await freePort()}` })];
  for (const probe of PROBES) {
    const healthy = probe.startsWith('OPTIONS') ? 204 : 200;
    expect([probe, await statusOf(up, probe), await statusOf(down, probe)]).toEqual([probe, healthy, 503]);
  }
  expect((await http(down.httpUrl, 'GET', '/health')).text).toContain('"reason"');
  const foreign = await http(down.httpUrl, 'GET', '/health', { headers: { host: 'other.example' } });
  expect(foreign.text).toBe('{"status":"unavailable"}');
});

test('a whole URL as the target reaches its route, and its host is the one that is checked', async () => {
  const server = await serve();
  const push = (host) =>
    statusOf(server, `POST http://${host}/queues/default?ttl=60 HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1`, '1');
  expect([await push('localhost:3080'), await push('other.example')]).toEqual([204, 403]);
  expect(await drain(connect(server.url))).toEqual([1]);
});

test('other HTTP/1.1 requests need a Host', async () => {
  expect(await statusOf(await serve(), 'GET /ping HTTP/1.1')).toBe(400);
});

test.each([
  [401, { token: 'sesame' }],
  [413, { maxRequest: 1000 }],
])('a sender that is refused with %i can finish its body before the connection closes', async (status, options) => {
  const { socket, next } = await peer((await serve(options)).httpUrl);
  const body = Buffer.alloc(2e7, '1');
  socket.write(`POST /queues/default HTTP/1.0\r\nContent-Length: ${body.length}\r\n\r\n`);
  expect(await next()).toContain(` ${status} `);
  expect(await new Promise((resolve) => socket.write(body, resolve))).toBeFalsy();
  while ((await next()) !== null);
});
