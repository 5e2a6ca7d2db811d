import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { connect, serve, serveApart, statsOf, stoppedAfter, untilStats } from '../../support/fixtures.js';
import { CLI, launch, until, zenqueue } from '../../support/processes.js';

async function setUp(startServer = serve) {
  const server = await startServer();
  const env = { ZENQUEUE_URL: server.url };
  const start = (args, more) => stoppedAfter(zenqueue(args, { env: { ...env, ...more } }));
  return { server, env, start, client: connect(server.url), dead: connect(server.url, { queue: 'default.dead' }) };
}

const sh = (source) => ['--', 'sh', '-c', source];
const PLAIN = sh('echo "pid $$"; exec sleep 60');
/** The leader exits with 0 on SIGTERM, and leaves a member that ignores it. */
const STUBBORN = sh(`trap 'exit 0' TERM; sh -c 'trap "" TERM; echo "pid $$"; exec sleep 60' & wait`);

const pidOfJob = async (work) => (await work.says(/pid (\d+)\n/))[1];
const isRunning = (pid) => /^\s*[^Z\s]/.test(spawnSync('ps', ['-o', 'stat=', '-p', pid], { encoding: 'utf8' }).stdout);

describe('--timeout and --no-retry-on', () => {
  test('a job that times out fails even with exit 0, and only once its whole group has ended', async () => {
    const { start, client, dead } = await setUp();
    await client.push('a');
    const work = start(['work', '--drain', '--timeout', '500ms', '--max-attempts', '1', ...STUBBORN]);
    const pid = await pidOfJob(work);
    await untilStats(dead, { ready: 1 });
    expect(isRunning(pid)).toBe(false);
    expect(await dead.peek()).toMatchObject([{ value: 'a', error: 'timed out after 500ms' }]);
    expect((await work.exited).code).toBe(1);
  });

  test('the listed exit codes are dead at once, and others are retried', async () => {
    const { start, client, dead } = await setUp();
    await client.pushMany([3, 5, 6, 0]);
    const flags = ['--no-retry-on', '2,3', '--no-retry-on', '5', '--max-attempts', '2', '--backoff', '0'];
    const job = sh('read n; echo why >&2; exit $n');
    const { code, stderr } = await start(['work', '--drain', '--timeout', '100d', ...flags, ...job]).exited;
    expect(code).toBe(1);
    expect(stderr).toContain('attempt 1 (exit 3); moved to default.dead');
    expect(stderr).toContain('attempt 1 (exit 5); moved to default.dead');
    expect(stderr).toContain('attempt 1 (exit 6); will be retried');
    expect((await dead.peek(9)).map(({ error }) => error)).toEqual(['exit 3: why', 'exit 5: why', 'exit 6: why']);
  });

  test.each([
    ['--timeout', '0'],
    ['--no-retry-on', '0'],
    ['--no-retry-on', '1,,2'],
    ['--no-retry-on', '256'],
  ])('%s %s is wrong usage', async (flag, value) => {
    expect(await zenqueue(['work', flag, value, '--', 'true']).exited).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(flag),
    });
  });
});

describe('no job is left running', () => {
  test('on SIGHUP, the message goes back once the group has ended', async () => {
    const { start, client } = await setUp();
    await client.push('a');
    const work = start(['work', ...STUBBORN], { _: '' });
    const pid = await pidOfJob(work);
    work.child.kill('SIGHUP');
    await untilStats(client, { ready: 1 });
    expect(isRunning(pid)).toBe(false);
    expect((await work.exited).signal).toBe('SIGHUP');
    expect(await client.peek()).toMatchObject([{ attempt: 0 }]);
  });

  test('on an uncaught error', async () => {
    const { env, client } = await setUp();
    await client.push('a');
    const fault = 'data:text/javascript,process.on("SIGUSR2", () => { throw new Error("a fault"); })';
    const work = stoppedAfter(launch(process.execPath, ['--import', fault, CLI, 'work', ...PLAIN], { env }));
    const pid = await pidOfJob(work);
    expect(await work.stop('SIGUSR2')).toMatchObject({ code: 1, stderr: expect.stringContaining('a fault') });
    expect([isRunning(pid), await statsOf(client)]).toMatchObject([false, { ready: 1 }]);
  });

  test('on a third interruption', async () => {
    const { start, client } = await setUp();
    await client.push('a');
    const work = start(['work', ...sh(`trap 'echo asked' TERM; echo "pid $$"; while :; do sleep 1 & wait; done`)]);
    const pid = await pidOfJob(work);
    for (const answer of [/finishing/, /asked/]) {
      work.child.kill('SIGINT');
      await work.says(answer);
    }
    expect((await work.stop('SIGINT')).code).toBe(1);
    expect([isRunning(pid), await statsOf(client)]).toMatchObject([false, { ready: 1 }]);
  });

  test('when its lease is lost', async () => {
    const { server, start, client } = await setUp(serveApart);
    await client.push('a');
    const work = start(['work', '--lease', '400ms', ...PLAIN], { _: '' });
    const pid = await pidOfJob(work);
    server.child.kill('SIGSTOP');
    await until(() => !isRunning(pid)).finally(() => server.child.kill('SIGCONT'));
    expect((await work.says(/lease was lost/)).input).not.toContain('failed on attempt');
    await work.stop('SIGHUP');
  });
});

test('under nohup, work goes on after SIGHUP', async () => {
  const { env, client } = await setUp();
  const words = ['-c', 'exec nohup "$@" 0>/dev/null', 'sh', process.execPath, CLI, 'work', '--', 'cat'];
  const work = stoppedAfter(launch('sh', words, { env }));
  await untilStats(client, { waiting: 1 });
  work.child.kill('SIGHUP');
  await client.push('later');
  await work.says(/later/);
  expect((await work.stop('SIGTERM')).code).toBe(0);
});

test('with a frozen server, work says so, and a second interruption ends work, pull and forward', async () => {
  const { server, start, client } = await setUp(serveApart);
  await client.push('a');
  const work = start(['work', ...PLAIN]);
  const pid = await pidOfJob(work);
  const all = [
    work,
    start(['pull', '--follow']),
    start(['forward', '--from', server.url, '--to', `${server.url}/far`]),
  ];
  await untilStats(client, { waiting: 2 });
  server.child.kill('SIGSTOP');
  try {
    await work.says(/the server is not answering/);
    // Two different signals, as two of a kind may arrive as one.
    for (const { child } of all) for (const signal of ['SIGINT', 'SIGTERM']) child.kill(signal);
    for (const { exited } of all)
      expect(await exited).toMatchObject({ code: 1, stderr: expect.stringContaining('gave up waiting') });
    expect(isRunning(pid)).toBe(false);
  } finally {
    server.child.kill('SIGCONT');
  }
});

const AS_INIT = ['-rpf', '--kill-child'];

test.skipIf(spawnSync('unshare', [...AS_INIT, 'true']).status !== 0).each([
  ['SIGINT', 130],
  ['SIGTERM', 143],
])('as PID 1, push ends on %s', async (signal, code) => {
  const { env, client } = await setUp();
  const { child, exited } = stoppedAfter(launch('unshare', [...AS_INIT, process.execPath, CLI, 'push'], { env }));
  child.stdin.write('a\n');
  await untilStats(client, { ready: 1 });
  process.kill(Number.parseInt(readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, 'utf8'), 10), signal);
  expect((await exited).code).toBe(code);
});
