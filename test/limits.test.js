import { expect, test } from 'vitest';
import { connect, http, peer, serveApart } from './support/fixtures.js';

test('with a heap smaller than the input, whatever is past a limit is refused and the server lives on', async () => {
  const server = await serveApart(['--max-memory', '8MiB'], { env: { NODE_OPTIONS: '--max-old-space-size=32' } });
  const a = await peer(server.url);
  const long = '1'.repeat(40e6);
  const many = `${'1,'.repeat(15e6)}1`;
  const refusals = [
    [() => long + long, 'too_large'],
    [() => `["push",["${long}"]]`, 'too_large'],
    [() => `["push",[${'['.repeat(40e6)}`, 'too_large'],
    [() => `["push_many",[${many}]]`, 'full'],
    [() => `["push_many",[${many}],{"key":[${many}]}]`, 'too_large'],
    [() => `["ack",[${many}]]`, 'too_large'],
    [() => `["ack",["${long}"]]`, 'too_large'],
    [() => `["${long}"]`, 'action not found'],
    [() => `["ping",[],{"${long}":1}]`, 'invalid'],
    [() => `["ping",[],{${'"k":1,'.repeat(2e6)}"k":1}]`, 'invalid'],
    [() => `["ping",[],{},${long}]`, 'invalid'],
    [() => `["pull",[],{"queue":"${long}"}]`, 'invalid'],
    [() => `["pull",[[${many}]]]`, 'invalid'],
  ];
  for (const [line, start] of refusals) expect((await a.ask(line()))[1]).toMatch(new RegExp(`^${start}`));
  for (const body of [long, long + long]) {
    const headers = { 'content-type': 'text/plain', connection: 'keep-alive' };
    expect((await http(server.httpUrl, 'POST', '/queues/q', { body, headers })).status).toBe(413);
  }
  expect(await connect(server.url).stats()).toEqual({});
});
