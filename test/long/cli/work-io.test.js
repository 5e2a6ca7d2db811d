import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { connect, serve, statsOf, stoppedAfter, tempDirectory, untilStats } from '../../support/fixtures.js';
import { CLI, launch } from '../../support/processes.js';
import { range } from '../../support/random.js';
import { lacks } from '../../support/tools.js';

async function setUp(messages) {
  const server = await serve();
  const [cwd, client] = [tempDirectory(), connect(server.url)];
  await client.pushMany(messages);
  const env = { ZENQUEUE_URL: server.url, NODE: process.execPath, CLI, TMPDIR: cwd };
  const start = (line) =>
    stoppedAfter(launch('sh', ['-c', line.replace('zenqueue', 'exec "$NODE" "$CLI"')], { cwd, env }));
  return { cwd, client, start, run: (line) => start(line).exited };
}

describe('-I', () => {
  test('replaces its placeholder inside words', async () => {
    const names = ['a b', '$&', '{}'];
    const { cwd, run } = await setUp(names);
    for (const name of names) writeFileSync(join(cwd, name), '');
    expect(await run('zenqueue work --drain -I{} -- mv {} {}.done')).toMatchObject({ code: 0, stderr: '' });
    expect(readdirSync(cwd).sort()).toEqual(names.map((name) => `${name}.done`).sort());
  });

  test('leaves standard input empty', async () => {
    const { run } = await setUp(['q3; $(exit 1)']);
    expect((await run(`zenqueue work --drain -I % -- sh -c 'cat; echo "got $1"' _ %`)).stdout).toBe(
      'got q3; $(exit 1)\n',
    );
  });

  test('refuses a script, and takes no message', async () => {
    const { run, client } = await setUp(['a']);
    expect(await run("zenqueue work --drain -I {} -- sh -c 'echo {}'")).toMatchObject({ code: 2, stdout: '' });
    expect(await client.peek()).toMatchObject([{ attempt: 0 }]);
  });

  test('makes a message that no argument can hold a dead letter at once, and goes on', async () => {
    const { run, client } = await setUp(['a\0b', 'x'.repeat(3e6), 'fine']);
    expect(await run('zenqueue work --drain -j 2 -I {} -- echo {}')).toMatchObject({ code: 1, stdout: 'fine\n' });
    const errors = (await client.queue('default.dead').peek()).map(({ error }) => error);
    expect(errors.sort()).toEqual([expect.stringContaining('NUL'), expect.stringContaining('too long')]);
  });

  test('is taught by the warning of the form without it', async () => {
    const { run } = await setUp(['a']);
    expect(await run('zenqueue work --drain -- echo {} {}.done')).toMatchObject({
      stdout: 'a {}.done\n',
      stderr: expect.stringContaining('-I {}'),
    });
  });
});

describe('jobs that run side by side', () => {
  const LETTERS = [...'abcd'];
  /** Both outputs go through buffers that know nothing of lines. */
  const JOB = `-I {} -- sh -c 'lines() { yes "$1$1$1$1$1$1" | head -n 30000; }; lines "$1" >&2 & lines "$1"; wait' _ {}`;
  const IN_TERMINAL = 'python3 -c \'import pty, sys; pty.spawn(sys.argv[1:])\' "$NODE" "$CLI"';

  function expectWholeLines(text) {
    const counts = {};
    for (const line of text.trimEnd().split(/\r?\n/)) counts[line] = (counts[line] ?? 0) + 1;
    expect(counts).toEqual(Object.fromEntries(LETTERS.map((letter) => [letter.repeat(6), 60_000])));
  }

  test.each([
    ['two pipes', ''],
    ['one pipe with a slow reader', '2>&1 | (sleep 0.5; dd bs=512 2>/dev/null)'],
    ['a file', '> out 2>&1 | :; cat out'],
  ])('write whole lines to %s', async (_, redirection) => {
    const { stdout, stderr } = await (await setUp(LETTERS)).run(`zenqueue work --drain -j 4 ${JOB} ${redirection}`);
    expectWholeLines(stdout + stderr);
  });

  test.skipIf(lacks('python3'))('write whole lines to a terminal', async () => {
    const { stdout } = await (await setUp(LETTERS)).run(`${IN_TERMINAL} work --drain -j 4 ${JOB}`);
    expectWholeLines(stdout.replace(/\r.\[K(?:\d[^\r]*)?|4 messages done/g, ''));
  });

  test('pass binary output on unchanged, with no newline added', async () => {
    const { cwd, run } = await setUp(['in']);
    const bytes = Buffer.from(range(300_000).map((i) => (i * 7) % 251));
    writeFileSync(join(cwd, 'in'), bytes);
    await run('zenqueue work --drain -j 2 -I {} -- cat {} > out');
    expect(readFileSync(join(cwd, 'out')).equals(bytes)).toBe(true);
  });

  test.each([
    ['with -j 1, at once', 1, 5],
    ['with -j 2, once it is long', 2, 9e6],
  ])('a line that never ends is passed on: %s', async (_, jobs, length) => {
    const { start } = await setUp(['a']);
    const work = start(`zenqueue work -j ${jobs} -- sh -c 'yes | tr -d "\\n" | head -c ${length}; sleep 60'`);
    await work.says(/^yyyyy/);
    expect((await work.stop('SIGQUIT')).signal).toBe('SIGQUIT');
  });

  test('can open their output by name, and leave no file behind', async () => {
    const { cwd, run } = await setUp(LETTERS);
    const { stdout } = await run("zenqueue work --drain -j 2 -- sh -c 'cat > /dev/stdout'");
    expect([stdout.trim().split('\n').sort(), readdirSync(cwd)]).toEqual([LETTERS, []]);
  });

  test('need no temporary directory', async () => {
    expect((await (await setUp(['a'])).run('TMPDIR=missing zenqueue work --drain -j 2 -- cat')).stdout).toBe('a\n');
  });

  test('keep their messages when the reader has gone', async () => {
    const { start, client } = await setUp([]);
    const work = start('zenqueue work -j 2 -- cat');
    await untilStats(client, { waiting: 1 });
    work.child.stdout.destroy();
    await client.pushMany(LETTERS);
    expect(await work.exited).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('reader of the output has gone'),
    });
    expect(await statsOf(client)).toMatchObject({ ready: 4, totals: { acked: 0 } });
  });

  test('lose no message to a file that takes no more', async () => {
    const { run, client } = await setUp(['x'.repeat(5000)]);
    expect((await run('ulimit -f 1; zenqueue work --drain -j 2 -- cat > out')).code).toBe(1);
    expect(await client.peek()).toMatchObject([{ attempt: 0 }]);
  });

  test('are not held up by a process that one leaves behind', async () => {
    const { run } = await setUp(LETTERS);
    const { code, stdout } = await run(`zenqueue work --drain -j 2 -- sh -c 'tr -d "\\n"; sleep 5 &'`);
    expect([code, [...stdout].sort()]).toEqual([0, LETTERS]);
  });
});
