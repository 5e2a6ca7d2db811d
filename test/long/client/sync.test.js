import { cpSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { ClosedError, ConnectionError, createClient } from '../../../dist/index.js';
import {
  connect,
  outcome,
  proxyTo,
  serve,
  serveApart,
  stoppedAfter,
  tempDirectory,
  untilStats,
} from '../../support/fixtures.js';
import { ENTRY, freePort, portOf, script, until } from '../../support/processes.js';
import { range } from '../../support/random.js';

describe.each(['native', 'http'])('the sync %s client', (method) => {
  const addressOf = (server) => (method === 'native' ? server.url : server.httpUrl);

  test('blocks the main thread and returns values, of any allowed size', async () => {
    const server = await serveApart(['--max-request', '20MiB']);
    const client = connect({ mode: 'sync', method, host: '127.0.0.1', port: portOf(addressOf(server)) });
    const large = range(3).map((i) => `${i}`.repeat(16 * 2 ** 20 - 2));
    for (const message of large) expect(client.push(message)).toBeUndefined();
    expect(client.pullMany(3).map((message, i) => message === large[i])).toEqual([true, true, true]);
    client.pushMany([1, 2, 3]);
    const [lease] = client.reserve();
    expect([lease.value, lease.extend(), lease.ack(), lease.ack()]).toEqual([1, true, true, false]);
    const seen = [];
    for (const value of client) if (seen.push(value) === 2) client.close();
    expect(seen).toEqual([2, 3]);
    expect(() => client.push(1)).toThrow(ClosedError);
  });

  test('a reply that comes late goes to its own call, never to the next', async () => {
    const server = await serveApart();
    const client = connect(addressOf(server), { mode: 'sync', heartbeatMs: 50, offlineTimeoutMs: 0 });
    client.stats();
    server.child.kill('SIGSTOP');
    expect(() => client.pull({ timeoutMs: 1 })).toThrow(ConnectionError);
    server.child.kill('SIGCONT');
    client.queue('next').push('mine');
    expect([client.purge(), client.queue('next').pull()]).toEqual([0, 'mine']);
  });

  test('never keeps the process alive, and Ctrl-C ends a blocked pull', async () => {
    const server = await serve();
    const client = `zq.createClient('${addressOf(server)}', { mode: 'sync' })`;
    expect(await script(`${client}.push(1)`).exited).toMatchObject({ code: 0, stderr: '' });
    const blocked = stoppedAfter(script(`${client}.pullMany(2)`));
    const watcher = connect(server.url);
    await untilStats(watcher, { waiting: 1 });
    expect((await blocked.stop('SIGINT')).signal).toBe('SIGINT');
    await untilStats(watcher, { waiting: 0, ready: 1 });
  });

  test('iteration notices a proxy that has gone silent, and carries on', async () => {
    const server = await serve();
    const proxy = await proxyTo(addressOf(server));
    const direct = connect(server.url);
    const client = `zq.createClient('${proxy.url}', { mode: 'sync', heartbeatMs: 100 })`;
    const loop = stoppedAfter(script(`for (const value of ${client}) { console.log(value); break; }`));
    await untilStats(direct, { waiting: 1 });
    const before = proxy.connections;
    proxy.stall();
    await until(() => proxy.connections > before);
    await direct.pushMany(['next', 'next']);
    expect((await loop.exited).stdout).toBe('next\n');
  });

  test('iteration does not go on trying an address that can never work', async () => {
    const client = connect(addressOf(await serveApart()).replace('://', 's://'), { mode: 'sync' });
    expect(() => [...client]).toThrow('does not speak TLS');
  });

  test('a server in the thread that it blocks is named as a likely cause', async () => {
    const client = connect(addressOf(await serve()), { mode: 'sync', offlineTimeoutMs: 0 });
    expect(() => client.push(1)).toThrow('a server in this blocked thread');
  });

  test('an unreachable server is a ConnectionError', async () => {
    const client = createClient({ mode: 'sync', method, port: await freePort(), offlineTimeoutMs: 0 });
    expect(() => client.push(1)).toThrow(ConnectionError);
    client.close();
  });
});

test.each([
  ['is missing', (file) => rmSync(file)],
  ['exits', (file) => writeFileSync(file, 'process.exit(1)')],
])('if the helper thread %s, the call is an error and not a hang', async (_fault, spoil) => {
  const copy = tempDirectory();
  cpSync(new URL('.', ENTRY), join(copy, 'dist'), { recursive: true });
  writeFileSync(join(copy, 'package.json'), '{"type":"module"}');
  spoil(join(copy, 'dist/client/sync/helper.js'));
  const entry = pathToFileURL(join(copy, 'dist/index.js'));
  const { stderr } = await outcome(
    script(`(await import('${entry}')).createClient('memory:', { mode: 'sync' }).push(1)`).exited,
  );
  expect(stderr).toMatch(/ConnectionError: the sync client cannot start.*bundle/);
});
