import { describe, expect, test } from 'vitest';
import { serveWithAccess, tokenOf } from '../../support/access.js';
import { kill, wordOf } from '../../support/dead-letters.js';
import { connect, drain, peer, proxyTo, serve, serveApart, statsOf, stoppedAfter } from '../../support/fixtures.js';
import { CLI, launch, zenqueue } from '../../support/processes.js';
import { range } from '../../support/random.js';
import { lacks } from '../../support/tools.js';

const ERRORS = [...range(12).map((n) => `HTTP 503 for order ${n}`), 'bad \x1b[2J.*', 'bad \x1b[2J.*', undefined];

/** The shell reaches the server through a proxy. */
async function setUp(errors = ERRORS) {
  const { url } = await serve();
  const [queue, proxy] = [connect(url, { queue: 'jobs' }), await proxyTo(url)];
  await kill(queue, errors);
  const env = { ZENQUEUE_URL: proxy.url };
  const start = (...args) => stoppedAfter(zenqueue(args, { env }));
  const inTerminal = (...args) =>
    stoppedAfter(
      launch('python3', ['-c', 'import pty, sys; pty.spawn(sys.argv[1:])', process.execPath, CLI, ...args], { env }),
    );
  const deadCount = async () => (await statsOf(queue.queue('jobs.dead'))).ready;
  return { queue, proxy, start, run: (...args) => start(...args).exited, inTerminal, deadCount };
}

const linesOf = ({ stdout }) => stdout.trimEnd().split('\n').map(JSON.parse);

test.each(['jobs', 'jobs.dead'])('list, redrive and purge take --error with -q %s', async (name) => {
  const { queue, run, deadCount } = await setUp();
  const listed = await run('list', '-q', name, '--error', 'ORDER 1', '--json');
  expect(linesOf(listed).map(({ value }) => value)).toEqual([11, 10, 1]);
  expect(await run('redrive', '-q', name, '--error', 'http', '-n', '2')).toMatchObject({ code: 0, stdout: '2\n' });
  await (await queue.reserve())[0].release({ error: 'HTTP 503' });
  expect(await run('purge', '-q', name, '--error', 'http', '--yes')).toMatchObject({ code: 0, stdout: '10\n' });
  expect(await run('redrive', '-q', name, '--error', '.*')).toMatchObject({ code: 0, stdout: '2\n', stderr: '' });
  expect([await drain(queue), await deadCount()]).toEqual([[0, 1, 12, 13], 1]);
});

test('list --causes counts by cause, as a table or as JSON', async () => {
  const { run } = await setUp();
  expect((await run('list', '-q', 'jobs', '--causes')).stdout).toBe(
    'COUNT  CAUSE\n   12  HTTP 503 for order *\n    2  bad \\u001b[2J.*\n    1  (no error)\n',
  );
  expect(linesOf(await run('list', '-q', 'jobs.dead', '--causes', '--error', 'order 1', '-n', '1', '--json'))).toEqual([
    { error: 'HTTP 503 for order 1', count: 1 },
    { error: null, count: 2 },
  ]);
});

test('--cause takes what list --causes has shown', async () => {
  const { queue, run, deadCount } = await setUp();
  expect(linesOf(await run('list', '-q', 'jobs', '--cause', '(no error)', '--json'))).toMatchObject([{ value: 14 }]);
  expect((await run('purge', '-q', 'jobs', '--cause', 'HTTP 503 for order *', '--error', '1', '-y')).stdout).toBe(
    '3\n',
  );
  expect((await run('redrive', '-q', 'jobs', '--cause', 'HTTP 503 for order *')).stdout).toBe('9\n');
  expect((await run('purge', '-q', 'jobs', '--cause', '', '-y')).code).toBe(2);
  expect([(await statsOf(queue)).ready, await deadCount()]).toEqual([9, 3]);
});

test.skipIf(lacks('python3'))('a cause that is given to --error gets a hint', async () => {
  const { inTerminal } = await setUp();
  const { stdout } = await inTerminal('redrive', '-q', 'jobs', '--error', 'HTTP 503 for order *').exited;
  expect(stdout).toContain('--cause takes a cause with a *');
});

test('hundreds of counts at once fit in a small heap', async () => {
  const server = await serveApart([], { env: { NODE_OPTIONS: '--max-old-space-size=96' } });
  await kill(connect(server.url), range(3000).map(wordOf));
  const native = await peer(server.url);
  native.send(...range(300).map((id) => ['causes', [], {}, id]));
  const statuses = new Set();
  for (const _ of range(300)) statuses.add((await native.reply())?.[0]);
  expect([...statuses]).toEqual(['success']);
});

test('a wrong use of --error or --causes is a usage error, and changes nothing', async () => {
  const { run, deadCount } = await setUp();
  for (const [args, text] of [
    [['list', '--error', ''], '--error must be'],
    [['redrive', '--error', ''], '--error must be'],
    [['purge', '--yes', '--error', ''], '--error must be'],
    [['purge', '--error', 'http'], 'add --yes'],
    [['list', '--error', 'x', '--state', 'ready'], 'cannot go with --state ready'],
    [['list', '--causes', '--key', 'k'], '--key'],
  ])
    expect(await run(...args, '-q', 'jobs.dead')).toMatchObject({ code: 2, stderr: expect.stringContaining(text) });
  expect(await deadCount()).toBe(ERRORS.length);
});

test('a server that lacks the feature is said to be too old, and nothing changes', async () => {
  const { run, proxy, deadCount } = await setUp();
  proxy.editReply = (text) => text.replace('"causes"', '"other"');
  for (const args of [['list'], ['redrive'], ['purge', '--yes']])
    expect(await run(...args, '-q', 'jobs', '--error', 'http')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('too old for --error'),
    });
  expect(await deadCount()).toBe(ERRORS.length);
});

test('with an access file, read is enough to count, and admin on the live queue to change', async () => {
  const { url, root } = await serveWithAccess({ reader: 'read jobs', keeper: 'admin jobs' });
  await kill(root.queue('jobs'), ERRORS);
  const run = (name, ...args) =>
    zenqueue([...args, '--url', url, '-q', 'jobs.dead', '--error', 'http', '--token', tokenOf(name)]).exited;
  expect((await run('reader', 'list', '--causes')).stdout).toContain('12  HTTP 503 for order *');
  expect((await run('reader', 'purge', '--yes')).stderr).toContain('lacks the right "admin"');
  expect((await run('keeper', 'redrive')).stdout).toBe('12\n');
});

test('a lost reply is not counted twice, nor left out', async () => {
  const { run, proxy, deadCount } = await setUp();
  proxy.cutBeforeReplyTo = 'retry_dead';
  expect((await run('redrive', '-q', 'jobs', '--error', 'http', '-n', '5')).stdout).toBe('5\n');
  expect([proxy.connections, await deadCount()]).toEqual([2, ERRORS.length - 5]);
});

test.each(['SIGINT', 'SIGTERM'])('%s stops redrive --error after a request, with an exact count', async (signal) => {
  const { queue, start, proxy } = await setUp(Array(11_000).fill('x'));
  const redrive = start('redrive', '-q', 'jobs', '--error', 'x');
  proxy.editReply = (text) => {
    if (text.includes('"scanned"') && !redrive.child.killed) redrive.child.kill(signal);
    return text;
  };
  const { code, stdout, stderr } = await redrive.exited;
  const { ready } = await statsOf(queue);
  expect([code, stdout, ready < 11_000]).toEqual([1, `${ready}\n`, true]);
  expect(stderr).toContain('interrupted');
});

describe.skipIf(lacks('python3'))('on a terminal', () => {
  test.each([
    ['y', 4],
    ['n', 16],
  ])('purge --error asks first, and at %s leaves what has died since', async (answer, left) => {
    const { queue, inTerminal, deadCount } = await setUp();
    const purge = inTerminal('purge', '-q', 'jobs', '--error', 'http');
    await purge.says(/Remove 12 dead letters of jobs with "http" in the error\?/);
    await kill(queue, ['HTTP 503 since']);
    purge.child.stdin.write(`${answer}\n`);
    await purge.exited;
    expect(await deadCount()).toBe(left);
  });

  test('list --error says that nothing matches', async () => {
    const { inTerminal } = await setUp();
    const { stdout } = await inTerminal('list', '-q', 'jobs', '--error', 'nope').exited;
    expect(stdout).toContain('jobs has no dead letters with "nope" in the error');
  });

  test('redrive --error shows its progress', async () => {
    const { inTerminal, proxy, queue } = await setUp(Array(5100).fill('x'));
    proxy.editReply = (text) => {
      if (text.includes('"scanned"')) proxy.holdReplies();
      return text;
    };
    const [, shown] = await inTerminal('redrive', '-q', 'jobs', '--error', 'x').says(
      /([1-9][\d,]*) retried · \S+ · \d+%/,
    );
    expect(Number(shown.replace(',', ''))).toBeLessThanOrEqual((await statsOf(queue)).ready);
  });
});
