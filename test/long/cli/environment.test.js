import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { connect, serve, stoppedAfter, tempDirectory } from '../../support/fixtures.js';
import { CLI, portOf, zenqueue } from '../../support/processes.js';

const start = (args, env) => stoppedAfter(zenqueue(args, { env, input: '' }));
const run = (args, env) => start(args, env).exited;
const ANY_PORTS = { ZENQUEUE_PORT: '0', ZENQUEUE_HTTP_PORT: '0' };

async function variablesOf(...commands) {
  const helps = await Promise.all(commands.map((command) => run([command, '--help'])));
  return helps.flatMap(({ stdout }) => stdout.match(/ZENQUEUE_\w+/g));
}

/** What Kubernetes and Docker set for a service or link with this name. */
function linkVariables(name) {
  const [host, port] = ['127.0.0.1', '1'];
  const url = `tcp://${host}:${port}`;
  return Object.entries({
    SERVICE_HOST: host,
    SERVICE_PORT: port,
    SERVICE_PORT_HTTP: port,
    PORT: url,
    PORT_1_TCP: url,
    PORT_1_TCP_ADDR: host,
    PORT_1_TCP_PORT: port,
    PORT_1_TCP_PROTO: 'tcp',
    NAME: '/app/zenqueue',
    ENV_ZENQUEUE_TOKEN: 'other',
  }).map(([suffix, value]) => [`${name}_${suffix}`, value]);
}

test('links named after any part of any variable change nothing', async () => {
  const names = (await variablesOf('serve', 'pull', 'forward')).flatMap((variable) =>
    variable.split('_').map((_, index, words) => words.slice(0, index + 1).join('_')),
  );
  const env = Object.fromEntries(names.flatMap(linkVariables));
  const [httpUrl] = await start(['serve', '--method', 'http', '-p', '0'], env).says(/http:\/\/[\d.:]+/);
  const [url] = await start(['serve', '--method', 'native', '--port', '0'], env).says(/zenq:\/\/[\d.:]+/);
  await start(['serve', '--method', 'http', '--http-port', '0'], env).says(/listening/);
  for (const each of [url, httpUrl]) expect((await run(['push', '--url', each, 'a'], env)).code).toBe(0);
  const job = await run(['work', '--url', url, '--drain', '--', 'printenv', 'ZENQUEUE_PORT'], env);
  expect(job.stdout).toBe('tcp://127.0.0.1:1\n');
});

test('an empty variable is unset, with a warning where that gives up storage or encryption', async () => {
  const env = Object.fromEntries((await variablesOf('serve', 'push')).map((variable) => [variable, '']));
  const server = start(['serve', '-p', '0', '--http-port', '0'], { ...env, ZENQUEUE_TOKEN: 'sesame' });
  const [url] = await server.says(/zenq:\/\/[\d.:]+/);
  expect(server.output.stderr).toMatch(/ZENQUEUE_DATA is empty.*\n.*ZENQUEUE_TLS_CERT is empty/);
  await expect(connect(url).push(1)).rejects.toMatchObject({ code: 'unauthorized' });
  expect((await run(['push', '--url', url, '--token', 'sesame', 'a'], env)).code).toBe(0);
});

test.each([
  ['ZENQUEUE_TOKEN', ''],
  ['ZENQUEUE_TOKEN', ' '],
  ['ZENQUEUE_TOKEN_FILE', ''],
  ['ZENQUEUE_PORT', 'http'],
  ['ZENQUEUE_MAX_MEMORY', 'lots'],
  ['ZENQUEUE_MAX_REQUEST', '1'],
  ['ZENQUEUE_ORDER', 'random'],
  ['ZENQUEUE_LOG_LEVEL', 'loud'],
  ['ZENQUEUE_FSYNC', '1s'],
  ['ZENQUEUE_REDIS', 'tcp://127.0.0.1:1'],
])('serve refuses %s=%j by its name', async (variable, value) => {
  const { code, stderr } = await run(['serve'], { ...ANY_PORTS, [variable]: value });
  expect([code, stderr]).toEqual([2, expect.stringContaining(variable)]);
  expect(stderr).not.toContain(`--${variable.slice(9).toLowerCase().replaceAll('_', '-')}`);
});

test('an error that comes later names the variable too', async () => {
  const server = await serve({ token: 'sesame' });
  const port = `${portOf(server.url)}`;
  const empty = join(tempDirectory(), 'empty');
  writeFileSync(empty, '');
  for (const [args, variable, value] of [
    [['serve'], 'ZENQUEUE_PORT', port],
    [['serve'], 'ZENQUEUE_HTTP_PORT', port],
    [['serve', '--method', 'http'], 'ZENQUEUE_PORT', port],
    [['serve'], 'ZENQUEUE_TOKEN_FILE', empty],
    [['serve'], 'ZENQUEUE_DATA', CLI],
    [['serve'], 'ZENQUEUE_SOCKET', empty],
    [['stats'], 'ZENQUEUE_URL', 'nowhere'],
    [['stats', '--url', server.url], 'ZENQUEUE_CA', `${empty}.pem`],
    [['stats', '--url', server.url], 'ZENQUEUE_TOKEN', 'wrong'],
    [['stats', '--url', server.httpUrl], 'ZENQUEUE_TOKEN', 'wrong'],
    [['forward', '--from', 'memory:', '--to', server.url], 'ZENQUEUE_TO_TOKEN', 'é'],
  ])
    expect((await run(args, { ...ANY_PORTS, [variable]: value })).stderr).toContain(variable);
});

test('a flag overrides its variable, and is then the one that is named', async () => {
  expect((await run(['serve', '--port', 'x'], ANY_PORTS)).stderr).toContain('--port must');
  expect((await run(['serve', '--order', 'x'], { ZENQUEUE_ORDER: 'lifo' })).stderr).toContain('--order must');
});

test.each([
  { ZENQUEUE_TOKEN: 'sesame\n' },
  { ZENQUEUE_TOKEN_FILE: 'sesame' },
  { ZENQUEUE_TLS_KEY: '-----BEGIN PRIVATE KEY-----\nsesame', ZENQUEUE_TLS_CERT: CLI },
  { ZENQUEUE_REDIS: 'redis://:sesame@127.0.0.1:1/x' },
])('the error for %j holds no secret', async (env) => {
  const { stderr } = await run(['serve'], { ...ANY_PORTS, ...env });
  expect(stderr).toContain(Object.keys(env)[0]);
  expect(stderr).not.toContain('sesame');
});
