import { describe, expect, test } from 'vitest';
import {
  connect,
  drain,
  recordingLogger,
  serve,
  serveApart,
  stoppedAfter,
  tempDirectory,
  untilStats,
} from '../../support/fixtures.js';
import { portOf, zenqueue } from '../../support/processes.js';
import { range } from '../../support/random.js';

async function setUp() {
  const server = await serve();
  const start = (args, { env, ...rest } = {}) =>
    stoppedAfter(zenqueue(args, { env: { ZENQUEUE_URL: server.url, ...env }, ...rest }));
  const run = (args, options) => start(args, { input: '', ...options }).exited;
  return { server, start, run, client: connect(server.url) };
}

const QUIET = { code: 0, stderr: '' };
const refused = (cause) => ({ code: 2, stderr: expect.stringContaining(cause) });
const warned = (pattern) => ({ code: 0, stderr: expect.stringMatching(pattern) });
const delayedIn = async (client) => (await client.list({ state: 'delayed', limit: 1000 })).messages;

test('flags take durations, rates, counts and choices as people type them', async () => {
  const { run, client } = await setUp();
  expect(await run(['configure', '--rate', '100/min', '--retention', '1w 2d', '--max-length', '10,000'])).toMatchObject(
    QUIET,
  );
  expect(await client.configure()).toEqual({
    rate: { count: 100, perMs: 60_000 },
    retentionMs: 9 * 86_400_000,
    maxLength: 10_000,
  });
  expect(await run(['push', '--end', 'Front', '--delay', '2 hours', 'later'])).toMatchObject(QUIET);
  expect((await run(['list', '--state', 'DELAYED'])).stdout).toContain('later');
});

test('so do the variables of a server, and a warning names the variable', async () => {
  const env = { ZENQUEUE_ORDER: 'LIFO', ZENQUEUE_MAX_MEMORY: '512Mi', ZENQUEUE_FSYNC: '1M' };
  const server = await serveApart(['--data', tempDirectory(), '--method', 'Native'], { env });
  const client = connect(server.url);
  await client.pushMany([1, 2]);
  expect([await client.pull(), server.output.stderr]).toEqual([
    2,
    expect.stringContaining('ZENQUEUE_FSYNC 1M has a capital M'),
  ]);
});

test('a capital M is refused where it would drop messages, and is minutes with a warning elsewhere', async () => {
  const { run, client } = await setUp();
  for (const line of ['configure --retention 3M', 'push a --ttl 1d3M', 'schedule s a --every 1h --ttl 3M'])
    expect(await run(line.split(' '))).toMatchObject(refused('months or minutes'));
  expect(await client.stats()).toEqual({});
  expect(await run(['schedule', 's', 'a', '--every', '3M'])).toMatchObject(warned(/--every 3M .*taken for minutes/));
  expect(await client.schedules()).toMatchObject([{ everyMs: 180_000 }]);
});

describe('times', () => {
  const inParis = { env: { TZ: 'Europe/Paris' } };

  test.each([
    ['2099-01-01T09:00', '2099-01-01T08:00Z'],
    ['2099-07-01 09:00:30', '2099-07-01T07:00:30Z'],
    ['2099-01-01', '2098-12-31T23:00Z'],
    ['2099-10-25T02:30+01:00', '2099-10-25T01:30Z'],
  ])('in Paris, %s is %s', async (text, time) => {
    const { run, client } = await setUp();
    expect(await run(['push', '--at', text, 'a'], inParis)).toMatchObject(QUIET);
    expect(await run(['pause', '--until', text], inParis)).toMatchObject(QUIET);
    expect((await delayedIn(client))[0].dueAt).toBeCloseTo(Date.parse(time), -4);
    expect((await client.configure()).pausedUntil).toBeCloseTo(Date.parse(time), -4);
  });

  test.each([
    ['push a --at 2099-03-29T02:30', 'go forward'],
    ['push a --at 2099-10-25T02:30', 'add +02:00 or +01:00'],
    ['push a --at 2099-01-01 --delay 1s', '--delay'],
    ['push a --at 9999-01-01', '100 years'],
    ['pause --until 2020-01-01', 'in the past'],
    ['pause --until 2099-01-01 --for 1s', '--for'],
  ])('%s is refused with its cause', async (line, cause) => {
    const { run, client } = await setUp();
    expect([await run(line.split(' '), inParis), await client.stats()]).toEqual([
      expect.objectContaining(refused(cause)),
      {},
    ]);
  });

  test('a push at a time that has passed is ready at once, with a warning', async () => {
    const { run, client } = await setUp();
    expect(await run(['push', '--at', '2020-01-01', 'a'])).toMatchObject(warned(/in the past/));
    expect(await drain(client)).toEqual(['a']);
  });

  test('lines that come slowly are all due at that time, in their order', async () => {
    const { start, client } = await setUp();
    const push = start(['push', '--at', '2099-01-01T09:00Z']);
    for (const line of range(20)) {
      // What is tested is that this time is not added.
      if (line === 19) await new Promise((resolve) => setTimeout(resolve, 2000));
      push.child.stdin.write(`${line}\n`);
      await untilStats(client, { delayed: line + 1 });
    }
    const messages = await delayedIn(client);
    expect(messages.map(({ value }) => Number(value))).toEqual(range(20));
    expect(messages[19].dueAt - messages[0].dueAt).toBeLessThan(2000);
  });
});

describe('URLs', () => {
  test('HOST:PORT is a URL, in a flag and in a variable', async () => {
    const { server, run, client } = await setUp();
    const address = `127.0.0.1:${portOf(server.url)}`;
    expect(await run(['push', '--url', `${address}/mail`, 'a'])).toMatchObject(QUIET);
    expect(await run(['push', '-q', 'mail', 'b'], { env: { ZENQUEUE_URL: address } })).toMatchObject(QUIET);
    expect(await drain(client.queue('mail'))).toEqual(['a', 'b']);
  });

  test.each([
    ['/queues/mail', 'queues/mail', /end it with \/mail\n/],
    ['/queues/mail/pull', 'queues/mail/pull', /end it with \/mail\n/],
    ['/jobs ', 'jobs ', /"jobs ", which has white space/],
    ['/jobs%20', 'jobs ', /"jobs ", which has white space/],
    ['/jobs\r', 'jobs', /CRLF/],
    ['\t', 'default', /left out/],
  ])('one that ends in %j uses the queue %j, with a warning that names the variable', async (end, queue, warning) => {
    const { server, run, client } = await setUp();
    const result = await run(['push', 'a'], { env: { ZENQUEUE_URL: server.httpUrl + end } });
    expect(result).toMatchObject(warned(warning));
    expect(result.stderr).toMatch(/^zenqueue: ZENQUEUE_URL [^\n]*\n$/);
    expect(await drain(client.queue(queue))).toEqual(['a']);
  });

  test('-q keeps a space with a warning, and is the quiet way to name queues/mail', async () => {
    const { server, run, client } = await setUp();
    expect(await run(['push', '-q', 'jobs ', 'a'])).toMatchObject(warned(/--queue names "jobs "/));
    expect(await run(['push', '--url', `${server.url}/queues/mail`, '-q', 'queues/mail', 'a'])).toMatchObject(QUIET);
    expect(Object.keys(await client.stats()).sort()).toEqual(['jobs ', 'queues/mail']);
  });

  test('the library warns its logger', () => {
    const logger = recordingLogger();
    expect(connect('http://127.0.0.1:1/queues/mail', { logger }).name).toBe('queues/mail');
    expect(logger.lines).toMatchObject([{ level: 'warn', message: expect.stringContaining('"queues/mail"') }]);
  });
});

describe('-0', () => {
  test('names with any characters go through push and pull unchanged', async () => {
    const { run, client } = await setUp();
    const input = 'a\0b\0 \0two\r\nlines\n\0';
    expect(await run(['push', '-0'], { input })).toMatchObject(QUIET);
    await client.push('x\0y');
    expect((await run(['pull', '-0', '--all'])).stdout).toBe(`${input}"x\\u0000y"\0`);
  });

  test.each([
    [[], './a.png\0./b.png\0', 'add -0'],
    [[], '.\0./a\0./b\0', 'add -0'],
    [[], 'a\0b\0', 'add -0; if it is UTF-16, add --encoding utf-16le'],
    [['-0'], 'a\nb\n', 'leave out -0'],
  ])('push %j refuses %j with advice', async (flags, input, advice) => {
    const { run, client } = await setUp();
    expect(await run(['push', ...flags], { input })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(advice),
    });
    expect(await drain(client)).toEqual([]);
  });

  test.each([
    [[], 'ab\n', 'ab'],
    [[], 'a'.repeat(32), 'a'.repeat(32)],
    [['--encoding', 'utf-16le'], 'ab', 'ab'],
    [['--json'], '"a語"', 'a語'],
  ])('push %j still reads %j in UTF-16 with no mark', async (flags, text, message) => {
    const { run, client } = await setUp();
    expect(await run(['push', ...flags], { input: Buffer.from(text, 'utf16le') })).toMatchObject(QUIET);
    expect(await drain(client)).toEqual([message]);
  });

  test('a negative number is still a message', async () => {
    const { run, client } = await setUp();
    expect(await run(['push', '--group', '-0', '-5', '-0.5', '--', '-0'])).toMatchObject(QUIET);
    expect(await drain(client)).toEqual(['-5', '-0.5', '-0']);
  });
});

test('a second process on a directory is told of serve --data', async () => {
  const data = tempDirectory();
  await connect(`file:${data}`).push(1);
  for (const [args, env] of [
    [['stats', '--url', `file:${data}`], {}],
    [['serve', '-p', '0', '--http-port', '0'], { ZENQUEUE_DATA: data }],
  ])
    expect(await zenqueue(args, { env }).exited).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/in use.*zenqueue serve --data DIR/),
    });
});
