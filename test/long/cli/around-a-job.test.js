// Done keys, meta, reports, status and timed pauses in the shell.
import { describe, expect, test } from 'vitest';
import { connect, http, proxyTo, serve, statsOf, stoppedAfter } from '../../support/fixtures.js';
import { CLI, launch, zenqueue } from '../../support/processes.js';
import { range } from '../../support/random.js';

const TIME = /\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ/.source;

async function setUp(variables) {
  const server = await serve();
  const env = { ZENQUEUE_URL: server.url, ...variables };
  const start = (args, input = '') => stoppedAfter(zenqueue(args, { env, input }));
  const run = (...args) => start(args).exited;
  const output = async (...args) => (await run(...args)).stdout;
  return { server, env, start, run, output, client: connect(server.url) };
}

const linesOf = (text) => text.trimEnd().split('\n');
const idsIn = async (client) => (await client.list({ limit: 1000 })).messages.map(({ id }) => id);

describe('push', () => {
  test('--keep makes a later push a duplicate, until remove forgets the key', async () => {
    const { run, output, client } = await setUp();
    const push = (...more) => output('push', '1', '--key', 'k', '--keep', '1d', '--report', ...more);
    const first = await push();
    const [id] = await idsIn(client);
    await client.pull();
    expect([first, await push(), await push('--json')]).toEqual([
      `${id}\n`,
      `${id} duplicate\n`,
      `{"id":"${id}","is_duplicate":true}\n`,
    ]);
    expect((await run('remove', '--key', 'k')).code).toBe(0);
    expect(await push()).toBe(`${(await idsIn(client))[0]}\n`);
  });

  test('--meta adds up, and its names and texts are taken as they are', async () => {
    const { start, client } = await setUp();
    const flags = ['a=0', 'a=1', 'q=x=y', 'empty=', '__proto__=p'].flatMap((pair) => ['--meta', pair]);
    await start(['push', ...flags], 'one\ntwo\n').exited;
    const metas = (await client.list()).messages.map(({ meta }) => JSON.stringify(meta));
    expect(metas).toEqual(Array(2).fill('{"a":"1","q":"x=y","empty":"","__proto__":"p"}'));
  });

  test('--report has a line for each message of the input, in order', async () => {
    const { start, client } = await setUp();
    const { stdout } = await start(['push', '--report', '--json'], JSON.stringify(Array(100_001).fill(0))).exited;
    const ids = linesOf(stdout).map((line) => JSON.parse(line).id);
    expect([new Set(ids).size, ids.slice(0, 1000)]).toEqual([100_001, await idsIn(client)]);
  });

  test('--report goes on pushing when its reader has gone', async () => {
    const { env, client } = await setUp();
    await launch('sh', ['-c', 'seq 50000 | "$0" "$1" push --report | head -1', process.execPath, CLI], { env }).exited;
    expect((await statsOf(client)).ready).toBe(50_000);
  });
});

describe('one message', () => {
  test('status shows its state, for people and for programs', async () => {
    const { output, client } = await setUp();
    const { id } = await client.push(1, { key: 'k', keepMs: 1e6, report: true });
    await (await client.reserve())[0].release({ delayMs: 1e6, error: 'no\nroute\x1b' });
    const { dueAt } = await client.status({ id });
    expect(linesOf(await output('status', '--key', 'k')).sort()).toEqual([
      'attempt  1',
      expect.stringMatching(`^due-at   ${TIME}$`),
      'error    no route\\u001b',
      `id       ${id}`,
      'state    delayed',
    ]);
    expect(JSON.parse(await output('status', '--id', id, '--json'))).toEqual({
      id,
      state: 'delayed',
      attempt: 1,
      due_at: dueAt / 1000,
      error: 'no\nroute\x1b',
    });
    await client.retry({ id });
    await client.pull();
    expect(await output('status', '--key', 'k')).toMatch(new RegExp(`state +done\n.*\ndone-at +${TIME}\n$`));
  });

  test('status exits with 1 if there is none', async () => {
    const { run } = await setUp();
    const stderr = 'zenqueue: queue default has no message with key "k"\n';
    expect(await run('status', '--key', 'k', '--json')).toMatchObject({ code: 1, stdout: '', stderr });
  });

  test('remove and retry act only in the state that is given', async () => {
    const { run, client } = await setUp();
    const codeOf = async (command, state, ...more) =>
      (await run(command, '--key', 'k', '--state', state, ...more)).code;
    await client.push(1, { key: 'k', delayMs: 1e6 });
    expect([await codeOf('remove', 'done'), await codeOf('retry', 'dead'), await codeOf('retry', 'delayed')]).toEqual([
      1, 1, 0,
    ]);
    await (await client.reserve())[0].release({ dead: true });
    await client.push(2, { key: 'k' });
    expect(await codeOf('remove', 'dead', '-q', 'default.dead')).toBe(0);
    expect((await client.list({ key: 'k' })).messages).toMatchObject([{ value: 2 }]);
  });
});

describe('a timed pause', () => {
  test('shows with its end, and resume lifts it', async () => {
    const { run, output, client } = await setUp();
    const before = Date.now();
    await run('pause', '--for', '10m');
    const { pausedUntil, ...others } = await client.configure();
    expect([others, pausedUntil >= before + 599_999, pausedUntil <= Date.now() + 600_001]).toEqual([{}, true, true]);
    const end = `${new Date(pausedUntil).toISOString().slice(0, 19)}Z`;
    for (const command of ['configure', 'stats']) expect(await output(command)).toContain(`  yes, until ${end}\n`);
    expect(JSON.parse(await output('configure', '--json'))).toEqual({ paused_until: pausedUntil / 1000 });
    await run('resume');
    expect(await output('configure')).toBe(
      'paused       no\nconcurrency  none\nrate         none\nmax-length   none\nretention    none\n',
    );
  });

  test('is not shown as the end of a pause that has none', async () => {
    const { run, output, client } = await setUp();
    await run('pause');
    expect((await run('pause', '--for', '10m')).stderr).toContain('until it is resumed');
    expect(await output('stats')).toMatch(new RegExp(`yes, also after ${TIME}\n`));
    await run('resume');
    expect(await client.configure()).toEqual({});
  });

  test('is what a drain says that it waits for', async () => {
    const { start, client } = await setUp();
    await client.configure({ pauseMs: 1e6 });
    await client.push(1);
    const work = start(['work', '--drain', '--', 'true']);
    await work.says(new RegExp(`default is paused until ${TIME}`));
    await client.configure({ pauseMs: 1 });
    expect((await work.exited).code).toBe(0);
  });
});

describe('list', () => {
  test('shows meta as it was pushed, and as text', async () => {
    const { server, output } = await setUp();
    const meta = '{"n": 9007199254740993,"c":"\x9b"}';
    await http(server.httpUrl, 'POST', '/push/', { body: `[[1],{"meta":${meta}}]` });
    expect(await output('list', '--json')).toContain(`,"meta":${meta},"value":1}\n`);
    expect(await output('list')).toContain('  {"n": 9007199254740993,"c":"\\u009b"}  1\n');
  });

  test('has a column for meta only from the first page that has any', async () => {
    const { output, client } = await setUp();
    await client.pushMany(range(2001), { meta: range(2001).map((n) => (n === 1500 ? { n } : null)) });
    const rows = linesOf(await output('list')).map((line) => line.split(/ +/).slice(6).join(' '));
    expect([0, 1, 1001, 1502, 2002].map((index) => rows[index])).toEqual([
      'ERROR MESSAGE',
      '- 0',
      'ERROR META MESSAGE',
      '- {"n":1500} 1500',
      '- - 2000',
    ]);
  });
});

describe('work', () => {
  const NAMES = ['QUEUE', 'KEY', 'GROUP', 'META'].map((name) => `ZENQUEUE_${name}`);
  const SHOW = [
    '--',
    process.execPath,
    '-p',
    `JSON.stringify(${JSON.stringify(NAMES)}.map((name) => process.env[name]))`,
  ];

  test("gives a command its job's queue, key, group and meta, and never those of the worker", async () => {
    const { output, client } = await setUp(Object.fromEntries(NAMES.map((name) => [name, 'stale'])));
    const mail = client.queue('mail');
    await mail.push(1);
    await mail.push(2, { key: '$(k)\n', group: 'g', meta: { text: '\0"' } });
    await mail.push(3, { key: 'a\0b', group: '\0' });
    expect(linesOf(await output('work', '-q', 'mail', '--drain', ...SHOW)).map((line) => JSON.parse(line))).toEqual([
      ['mail', null, null, null],
      ['mail', '$(k)\n', 'g', '{"text":"\\u0000\\""}'],
      ['mail', 'a\\u0000b', '\\u0000', null],
    ]);
  });

  test('a push within a job inherits nothing of that job', async () => {
    const { run, client } = await setUp();
    await client.queue('first').push(1, { key: 'k', group: 'g', meta: { n: 1 } });
    await run('work', '-q', 'first', '--drain', '--', process.execPath, CLI, 'push', 'next');
    const [{ value, key, group, meta }] = (await client.list()).messages;
    expect({ value, key, group, meta }).toEqual({ value: 'next' });
  });

  test('--retry-later-on puts a job off, and uses no attempt', async () => {
    const { start, client } = await setUp();
    const { id } = await client.push(1, { report: true });
    const work = start([
      'work',
      '--retry-later-on',
      '75',
      '--backoff',
      '1h',
      '--max-attempts',
      '1',
      '--',
      'sh',
      '-c',
      'exit 75',
    ]);
    await expect.poll(() => client.status({ id }), { timeout: 10_000 }).toMatchObject({ state: 'delayed', attempt: 0 });
    expect((await client.status({ id })).dueAt).toBeGreaterThan(Date.now() + 3_500_000);
    expect((await work.stop('SIGTERM')).stderr).not.toContain('failed');
  });

  test('tells of a death once', async () => {
    const { run, client } = await setUp();
    const { id } = await client.push(1, { report: true });
    const { stderr } = await run('work', '--drain', '--max-attempts', '1', '--', 'sh', '-c', 'exit 75');
    expect(stderr).toBe(`zenqueue: message ${id} failed on attempt 1 (exit 75); moved to default.dead\n`);
  });
});

test.each([
  ['--keep needs --key', ['push', 'a', '--keep', '1d']],
  ['--keep must', ['push', 'a', '--key', 'k', '--keep', 'long']],
  ['--meta must', ['push', 'a', '--meta', 'name']],
  ['--meta must', ['push', 'a', '--meta', '=text']],
  ['--meta of 18015 bytes', ['push', 'a', '--meta', `a=${'x'.repeat(9000)}`, '--meta', `b=${'x'.repeat(9000)}`]],
  ['--for must', ['pause', '--for', '0']],
  ['--state must', ['remove', '--key', 'k', '--state', 'gone']],
  ['--id or --key', ['status']],
  ['both list 3', ['work', '--no-retry-on', '2,3', '--retry-later-on', '3', '--', 'true']],
])('a wrong argument exits with 2, changes nothing and says %s', async (words, args) => {
  const { run, client } = await setUp();
  const { code, stderr } = await run(...args);
  expect([code, stderr, await client.stats()]).toEqual([2, expect.stringContaining(words), {}]);
});

test.each([
  ['--keep', ['push', 'a', '--key', 'k', '--keep', '1d']],
  ['--for', ['pause', '--for', '1m']],
  ['--state', ['retry', '--key', 'k', '--state', 'dead']],
  ['status', ['status', '--key', 'k']],
])('an older server is said not to take %s', async (name, args) => {
  const editReply = (text) => text.replace(/"(keep|timed_pause|status)"/g, (feature) => feature.toUpperCase());
  const proxy = Object.assign(await proxyTo((await serve()).url), { editReply });
  const { stderr } = await zenqueue([...args, '--url', proxy.url]).exited;
  expect(stderr).toBe(`zenqueue: this server does not take ${name}; upgrade it\n`);
});
