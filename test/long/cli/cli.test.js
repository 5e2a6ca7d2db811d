import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import {
  connect,
  drain,
  serve,
  serveApart,
  statsOf,
  stoppedAfter,
  tempDirectory,
  untilStats,
} from '../../support/fixtures.js';
import { CLI, freePort, launch, portOf, until, zenqueue } from '../../support/processes.js';
import { range } from '../../support/random.js';
import { lacks } from '../../support/tools.js';

async function setUp(options) {
  const server = await serve(options);
  const env = { ZENQUEUE_URL: server.url };
  const start = (args, input) => stoppedAfter(zenqueue(args, { env, input }));
  return { server, env, start, run: (args, input = '') => start(args, input).exited, client: connect(server.url) };
}

const node = (source) => [process.execPath, '-e', source];

describe('serve', () => {
  test.each(['SIGINT', 'SIGTERM'])('logs JSON in a pipe, and on %s says what was left', async (signal) => {
    const server = await serveApart(['-l', 'dEbUg'], { env: { ZENQUEUE_ORDER: 'lifo' } });
    const client = connect(server.url);
    await client.pushMany([1, 2, 3]);
    expect(await client.pull()).toBe(3);
    const wait = client.pullMany(5).catch(({ code }) => code);
    await untilStats(client, { waiting: 1 });
    const { code, stdout, stderr } = await server.stop(signal);
    const messages = stderr
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line).msg);
    expect([code, stdout, await wait]).toEqual([0, '', 'connection']);
    expect(messages).toEqual(
      expect.arrayContaining(['connection opened', 'request', 'stopped with 2 messages left in memory']),
    );
  });

  test('a taken port gets one line that names the flag', async () => {
    const port = `${portOf((await serve()).url)}`;
    for (const [args, flag] of [
      [['-p', port], '--port'],
      [['-p', '0', '--http-port', port], '--http-port'],
      [['--method', 'http', '-p', port], '--port'],
    ]) {
      expect(await zenqueue(['serve', ...args]).exited).toMatchObject({
        code: 1,
        stderr: `zenqueue: port ${port} on 127.0.0.1 is in use; choose another with ${flag}\n`,
      });
    }
  });

  test('--method runs one listener', async () => {
    expect(await serveApart(['--method', 'native'])).toMatchObject({ url: expect.any(String), httpUrl: undefined });
    expect(await serveApart(['--method', 'http'])).toMatchObject({ url: undefined, httpUrl: expect.any(String) });
  });
});

test.each([
  [['serve', '--order', 'random'], '"fifo" or "lifo"'],
  [['serve', '-l', 'loud'], 'WARNING'],
  [['serve', '--max-memory', 'lots'], '64MiB'],
  [['serve', '--fsync', '1s'], '--data'],
  [['push', '--delay', 'soon', 'a'], '500ms'],
  [['push', '--json', '{'], 'not valid JSON'],
  [['pull', '--url', 'nowhere'], 'zenq://'],
  [['purge'], '--yes'],
  [['zap'], 'unknown command'],
])('%j is a usage error', async (args, advice) => {
  expect(await zenqueue(args, { input: '', env: { ZENQUEUE_URL: 'memory:' } }).exited).toMatchObject({
    code: 2,
    stdout: '',
    stderr: expect.stringContaining(advice),
  });
});

test('each command has an example in its help, and a refused connection says how to start a server', async () => {
  const commands = ['serve', 'push', 'pull', 'work', 'stats', 'peek', 'purge', 'redrive', 'forward', 'bench'];
  for (const command of commands)
    expect((await zenqueue([command, '--help']).exited).stdout).toMatch(
      new RegExp(`Examples?:\n.*zenqueue ${command}`),
    );
  const { code, stderr } = await zenqueue(['push', 'a', '--url', `zenq://127.0.0.1:${await freePort()}`]).exited;
  expect([code, stderr]).toEqual([1, expect.stringContaining('zenqueue serve')]);
});

describe('push and pull', () => {
  test('each line is a string, and a pipe hears nothing but data', async () => {
    const { run, client } = await setUp();
    expect(await run(['push'], '007\r\n\r\n two words ')).toMatchObject({ code: 0, stdout: '', stderr: '' });
    await run(['push', '--priority', '1', 'true', 'a\nb']);
    await client.push({ k: [1] });
    expect(await run(['pull'])).toMatchObject({ code: 0, stdout: 'true\n', stderr: '' });
    expect((await run(['pull', '-n', '2'])).stdout).toBe('"a\\nb"\n007\n');
    expect((await run(['pull', '--all', '--json'])).stdout).toBe('" two words "\n{"k":[1]}\n');
    expect([(await run(['pull', '--all'])).code, (await run(['pull', '--timeout', '10ms'])).code]).toEqual([0, 3]);
  });

  test('JSON keeps its bytes, and the options of a push are flags', async () => {
    const { run, client } = await setUp();
    const file = join(tempDirectory(), 'jobs.json');
    writeFileSync(file, '\ufeff[\r\n 9007199254740993,\r\n {"a": 1.0}\r\n]', 'utf16le');
    await run(['push', '-q', 'j', '--json', '--file', file]);
    for (const _ of range(2)) await run(['push', '-q', 'j', '--key', 'k', '--end', 'front', '--ttl', '1h', 'first']);
    await run(['push', '-q', 'j', '--delay', '2h', 'later']);
    expect((await run(['pull', '-q', 'j', '--all'])).stdout).toBe('first\n9007199254740993\n{"a": 1.0}\n');
    expect(await statsOf(client.queue('j'))).toMatchObject({ ready: 0, leased: 0, delayed: 1 });
  });

  test('a failure says how many messages were pushed before it', async () => {
    const { run, client } = await setUp({ maxMessage: 10 });
    expect(await run(['push', '--json'], '1\n2\n\n{oops}\n5')).toMatchObject({
      code: 1,
      stderr: 'zenqueue: line 4 is not valid JSON (2 messages pushed before it)\n',
    });
    expect((await run(['push'], 'c\nmuch too long a line\nd')).stderr).toMatch(/too_large.*1 message pushed before it/);
    expect(await drain(client)).toEqual([1, 2, 'c']);
    expect((await run(['push', '--file', 'no-such-file'])).stderr).toContain('cannot read no-such-file');
  });

  test.each([
    [[], 'a', 'a'],
    [['--json'], '[1]', [1]],
  ])("with %j, a slow pipe's lines are sent as they come", async (flags, line, value) => {
    const { start, client } = await setUp();
    const push = start(['push', ...flags]);
    for (const _ of range(2)) {
      push.child.stdin.write(`${line}\n`);
      expect(await client.pull()).toEqual(value);
    }
    push.child.stdin.end();
    expect((await push.exited).code).toBe(0);
  });

  test('pull --all | head -1 leaves the rest of the queue', async () => {
    const { env, client } = await setUp();
    await client.pushMany(range(5000));
    const { stdout, stderr } = await launch('sh', ['-c', '"$0" "$1" pull --all | head -1', process.execPath, CLI], {
      env,
    }).exited;
    const left = await client.peek(5000);
    expect([stdout, stderr, left.length > 4990, left.at(-1).value, left[0].attempt]).toEqual([
      '0\n',
      '',
      true,
      4999,
      0,
    ]);
  });

  test('a signal ends a pull whose reader is stuck, and what was not written goes back', async () => {
    const { start, client } = await setUp();
    await client.push('x'.repeat(5e6));
    const pull = start(['pull']);
    pull.child.stdout.pause();
    await untilStats(client, { leased: 1 });
    await until(() => pull.child.stdout.readableLength > 0);
    pull.child.kill('SIGTERM');
    await once(pull.child, 'exit');
    pull.child.stdout.destroy();
    expect(await statsOf(client)).toMatchObject({ ready: 1, leased: 0 });
  });

  test('--follow goes on until it is interrupted', async () => {
    const { start, client } = await setUp();
    const pull = start(['pull', '--follow']);
    await client.pushMany(range(3000));
    await pull.says(/^2999$/m);
    expect(await pull.stop('SIGINT')).toMatchObject({ code: 0, stdout: `${range(3000).join('\n')}\n` });
    expect(await client.stats()).toEqual({});
  });
});

describe('work', () => {
  test('runs the command for each message, on stdin and as {}, never through a shell', async () => {
    const { run, client } = await setUp();
    await client.pushMany(['$(echo hi); *', { a: 1 }]);
    const echo = node(
      'console.log(process.argv[1], require("fs").readFileSync(0, "utf8").trim(), process.env.ZENQUEUE_ATTEMPT)',
    );
    expect(await run(['work', '--drain', '--', ...echo, '{}'])).toMatchObject({
      code: 0,
      stdout: '$(echo hi); * $(echo hi); * 1\n{"a":1} {"a":1} 1\n',
      stderr: '',
    });
    expect(await client.stats()).toEqual({});
  });

  test('a failing job is retried and dead-lettered with the end of its stderr; peek, redrive, stats and purge deal with it', async () => {
    const { run, client } = await setUp();
    await client.pushMany(['good', 'bad']);
    const job = node(
      'if (process.argv[1] === "bad") { console.error("x".repeat(9000), "the end"); process.exitCode = 7 }',
    );
    expect(
      (await run(['work', '--drain', '-j', '2', '--max-attempts', '2', '--backoff', '1ms', '--', ...job, '{}'])).code,
    ).toBe(1);
    expect(JSON.parse((await run(['peek', '-q', 'default.dead', '--json'])).stdout)).toMatchObject({
      value: 'bad',
      attempt: 2,
      error: expect.stringMatching(/^exit 7: x+ the end$/),
    });
    expect((await run(['stats'])).stdout).toMatch(/^QUEUE +READY.*\ndefault\.dead +1 +0 +0 +0 +5 B/);
    expect([(await run(['redrive'])).stdout, (await run(['peek'])).stdout]).toEqual(['1\n', 'bad\n']);
    expect(JSON.parse((await run(['stats', '--json'])).stdout)).toMatchObject({
      default: { ready: 1, totals: { dead: 1, retried: 1 } },
    });
    expect([(await run(['purge', '--yes'])).stdout, await client.stats()]).toEqual(['1\n', {}]);
  });

  test('a command that cannot be run costs no message an attempt', async () => {
    const { run, client } = await setUp();
    await client.push('a');
    expect(await run(['work', '--', 'no-such-program'])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('cannot run no-such-program'),
    });
    expect(await client.peek()).toMatchObject([{ attempt: 0 }]);
  });

  test('when the reader of its output goes, it stops and blames no message', async () => {
    const { start, client } = await setUp();
    const work = start(['work', '--max-attempts', '1', '--', 'cat']);
    work.child.stdout.destroy();
    await client.pushMany(range(3));
    expect([(await work.exited).code, await client.stats()]).toMatchObject([
      1,
      { default: { ready: 3, totals: { dead: 0 } } },
    ]);
  });

  test('Ctrl-C lets the running job finish; a second one stops it and hands its message back', async () => {
    const { start, client } = await setUp();
    const job = node(
      'process.on("SIGUSR2", () => process.exit()); console.log("pid", process.pid); setInterval(() => {}, 1e6)',
    );
    await client.pushMany(['a', 'b']);
    for (const [finish, code] of [
      [(_work, pid) => process.kill(pid, 'SIGUSR2'), 0],
      [(work) => work.child.kill('SIGINT'), 1],
    ]) {
      const work = start(['work', '--', ...job]);
      const [, pid] = await work.says(/pid (\d+)\n/);
      work.child.kill('SIGINT');
      await work.says(/finishing/);
      finish(work, Number(pid));
      expect((await work.exited).code).toBe(code);
      expect(() => process.kill(Number(pid), 0)).toThrow('ESRCH');
      expect(await client.peek()).toMatchObject([{ value: 'b', attempt: 0 }]);
    }
  });
});

test('stats --watch prints again and again', async () => {
  const { start, client } = await setUp();
  const stats = start(['stats', '--watch', '--json']);
  await stats.says(/^{}\n/);
  await client.push(1);
  await stats.says(/"ready":1/);
  expect((await stats.stop('SIGINT')).code).toBe(0);
});

describe('bench', () => {
  test.each([[[]], [['-t']], [['-s']], [['-s', '-t', '-u', '1', '-n', '50']]])(
    'with %j, it starts its own server and reports',
    async (flags) => {
      const { code, stdout } = await zenqueue(['bench', '-n', '25000', '--json', ...flags]).exited;
      expect([code, JSON.parse(stdout)]).toMatchObject([
        0,
        { rate: expect.any(Number), latencyMs: { pull: { p99: expect.any(Number) } } },
      ]);
    },
  );

  test('with an address, it uses a queue of its own', async () => {
    const { server, run, client } = await setUp();
    await client.push('mine');
    expect((await run(['bench', '-a', new URL(server.url).host, '-n', '25', '-u', '10', '-m', 'é'])).stdout).toMatch(
      /^25 messages .*\n[\d,]+ messages\/s\npush latency/,
    );
    expect([Object.keys(await client.stats()), await drain(client)]).toEqual([['default'], ['mine']]);
  });
});

describe.skipIf(lacks('python3'))('on a terminal', () => {
  const inTerminal = (args, env) =>
    stoppedAfter(
      launch('python3', ['-c', 'import pty, sys; pty.spawn(sys.argv[1:])', process.execPath, CLI, ...args], { env }),
    );

  test('the log is readable', async () => {
    const server = inTerminal(['serve', '-p', '0', '--http-port', '0']);
    await server.says(/INFO.*listening on zenq:/);
    server.child.stdin.write('\x03');
    expect((await server.exited).stdout).not.toContain('{"');
  });

  test('purge asks first', async () => {
    const { env, client } = await setUp();
    await client.pushMany([1, 2]);
    for (const [answer, ready] of [
      ['', 2],
      ['y', 0],
    ]) {
      const purge = inTerminal(['purge'], env);
      await purge.says(/Remove 2 messages from default\?/);
      purge.child.stdin.write(`${answer}\n`);
      await purge.exited;
      expect(await statsOf(client)).toMatchObject({ ready });
    }
  });

  test('work shows its progress, rate and time left; a message cannot command the terminal', async () => {
    const { env, client } = await setUp();
    await client.pushMany(range(10_000));
    const work = inTerminal(['work', '--', 'true'], env);
    await work.says(/\d+ done · [\d.,]+\/s · \d+% · \S+ left/);
    work.child.stdin.write('\x03');
    await work.exited;
    await client.queue('t').push('\x1b[2Jboo');
    expect((await inTerminal(['peek', '-q', 't'], env).exited).stdout).toBe('\\u001b[2Jboo\r\n');
  });
});
