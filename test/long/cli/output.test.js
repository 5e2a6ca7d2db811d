import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { connect, drain, serve, statsOf, stoppedAfter, tempDirectory, untilStats } from '../../support/fixtures.js';
import { CLI, freePort, launch, untilListening } from '../../support/processes.js';
import { range } from '../../support/random.js';

const lines = (count) => range(count).map((i) => `é${i}`.padEnd(13, '.'));
const textOf = (messages) => messages.map((message) => `${message}\n`).join('');
const TOO_LARGE = /^zenqueue: cannot write to standard output \(EFBIG[^;]*$/;

async function setUp() {
  const server = await serve();
  const cwd = tempDirectory();
  /** Runs a line of shell in which `zenqueue` takes the shell's place. */
  const start = (line, env) =>
    stoppedAfter(
      launch('sh', ['-c', line.replace('zenqueue', 'exec "$0" "$1"'), process.execPath, CLI], {
        cwd,
        env: { ZENQUEUE_URL: server.url, ...env },
      }),
    );
  const file = join(cwd, 'out');
  const run = (...args) => start(...args).exited;
  return { client: connect(server.url), start, run, file, read: () => readFileSync(file, 'utf8') };
}

describe('pull into a file that takes no more', () => {
  test.each(['--all', '--all --json', '-n 6900', '--follow'])(
    'with %s, each message is a whole line of the file or is in the queue',
    async (flags) => {
      const { client, run, read } = await setUp();
      const messages = lines(6900);
      await client.pushMany(messages);
      expect(await run(`ulimit -f 100; zenqueue pull ${flags} > out`)).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(TOO_LARGE),
      });
      const left = await client.peek(6900);
      const taken = messages.slice(0, -left.length);
      expect(taken.length).toBeGreaterThan(3000);
      expect(read()).toBe(textOf(flags.includes('json') ? taken.map((each) => JSON.stringify(each)) : taken));
      expect(left).toMatchObject(messages.slice(taken.length).map((value) => ({ value, attempt: 0 })));
    },
  );

  test('appending again completes the file', async () => {
    const { client, run, file, read } = await setUp();
    writeFileSync(file, 'before\n');
    await client.pushMany(lines(50_000));
    expect((await run('ulimit -f 10; zenqueue pull --all >> out')).code).toBe(1);
    expect((await run('zenqueue pull --all >> out')).code).toBe(0);
    expect([read(), await client.stats()]).toEqual([`before\n${textOf(lines(50_000))}`, {}]);
  });

  test('a file that is being overwritten is not cut, and the error tells of the broken line', async () => {
    const { client, run, file, read } = await setUp();
    writeFileSync(file, 'y'.repeat(9000));
    await client.push('x'.repeat(5000));
    expect((await run('ulimit -f 1; zenqueue pull 1<> out')).stderr).toContain('last line is incomplete');
    expect([read().length, await client.peek()]).toMatchObject([9000, [{ attempt: 0 }]]);
  });
});

test.each(['pull --follow', 'work -- cat'])('%s acknowledges nothing that a file fails to sync', async (command) => {
  const { client, run, file } = await setUp();
  writeFileSync(
    `${file}.cjs`,
    "require('fs').fdatasync = (fd, done) => done(new Error('EDQUOT')); require('module').syncBuiltinESMExports();",
  );
  await client.push('a');
  expect(await run(`zenqueue ${command} > out`, { NODE_OPTIONS: '--require ./out.cjs' })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('EDQUOT'),
  });
  expect(await client.peek()).toMatchObject([{ value: 'a', attempt: 0 }]);
});

test('pull --follow acknowledges what is in the file while it waits for more', async () => {
  const { client, start, read } = await setUp();
  await client.pushMany(['a', 'b']);
  const pull = start('zenqueue pull --follow > out');
  await untilStats(client, { ready: 0, leased: 0 });
  expect([read(), (await pull.stop('SIGINT')).code]).toEqual(['a\nb\n', 0]);
});

test('pull takes nothing for an output that is not open for writing', async () => {
  const { client, run } = await setUp();
  await client.push('a');
  expect((await run('zenqueue pull 1< .')).code).toBe(1);
  expect(await drain(client)).toEqual(['a']);
});

test.each(['peek', 'peek --json', 'stats', 'stats --watch', 'purge -y', 'redrive', 'bench -n 1', '-V', 'pull --help'])(
  '%s fails if only its first byte is written',
  async (command) => {
    const { client, run, file } = await setUp();
    await client.push('a');
    writeFileSync(file, 'x'.repeat(511));
    expect(await run(`ulimit -f 1; zenqueue ${command} >> out`)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(TOO_LARGE),
    });
  },
);

describe('work', () => {
  test.each(['cat > out', "sh -c 'cat >&2' 2> out"])(
    'with %s, a file that takes no more stops it, and no message is lost or blamed',
    async (command) => {
      const { client, run, read } = await setUp();
      await client.pushMany(lines(50));
      expect((await run(`ulimit -f 1; zenqueue work --drain --max-attempts 1 -- ${command}`)).code).toBe(1);
      expect(read().startsWith(textOf(lines(34)))).toBe(true);
      const left = await client.peek(50);
      expect(left.map(({ value }) => value).sort()).toEqual(lines(50).slice(34));
      expect(left.filter(({ attempt }) => attempt > 0)).toEqual([]);
    },
  );

  test('a job can open its output by name', async () => {
    const { client, run, read } = await setUp();
    await client.push('a');
    expect([(await run("zenqueue work --drain -- sh -c 'cat >> /dev/stdout' > out")).code, read()]).toEqual([0, 'a\n']);
  });

  test('a large output reaches a file whole', async () => {
    const { client, run, read } = await setUp();
    const messages = ['a', 'b'].map((letter) => letter.repeat(3e6));
    await client.pushMany(messages);
    expect((await run('zenqueue work --drain -- cat > out')).code).toBe(0);
    expect(read() === textOf(messages)).toBe(true);
  });

  test('a process that a job leaves behind does not hold up its message', async () => {
    const { client, run } = await setUp();
    await client.push('a');
    const job = "sh -c '(while sleep 0.05 && test -e out; do echo more; done) &'";
    expect((await run(`zenqueue work --drain -- ${job} > out`)).code).toBe(0);
    expect(await statsOf(client)).toMatchObject({ ready: 0, leased: 0 });
  });
});

describe.skipIf(!existsSync('/dev/full'))('on a full device', () => {
  test.each(['pull', 'work -- cat'])('%s leaves the message', async (command) => {
    const { client, run } = await setUp();
    await client.push('a');
    expect(await run(`zenqueue ${command} > /dev/full`)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('ENOSPC'),
    });
    expect(await client.peek()).toMatchObject([{ attempt: 0 }]);
  });

  test('a server whose log cannot be written serves, and stops on a signal', async () => {
    const { start } = await setUp();
    const port = await freePort();
    const server = start(`zenqueue serve -l debug --method native -p ${port} 2> /dev/full`);
    await untilListening(port);
    const client = connect(`zenq://127.0.0.1:${port}`);
    await client.push('a');
    expect([await client.pull(), (await server.stop('SIGTERM')).code]).toEqual(['a', 0]);
  });
});
