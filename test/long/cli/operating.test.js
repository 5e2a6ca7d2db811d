import { expect, test } from 'vitest';
import { connect, serve, stoppedAfter } from '../../support/fixtures.js';
import { CLI, launch, until, zenqueue } from '../../support/processes.js';
import { range } from '../../support/random.js';
import { lacks } from '../../support/tools.js';

async function setUp() {
  const server = await serve();
  const env = { ZENQUEUE_URL: server.url };
  const start = (...args) => stoppedAfter(zenqueue(args, { env, input: '' }));
  return { env, start, run: (...args) => start(...args).exited, client: connect(server.url) };
}

const objectsOf = ({ stdout }) =>
  stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

test('dead letters are found, removed and retried while the queue is paused', async () => {
  const { run, client } = await setUp();
  await client.pushMany(['a', 'b', 'c\n\x1b[2J']);
  for (const lease of await client.reserve(3)) await lease.release({ dead: true, error: 'no\nroute\x1b' });
  expect(await run('peek')).toMatchObject({ code: 0, stdout: '', stderr: expect.stringContaining('3 dead') });
  const rows = (await run('list', '--state', 'dead')).stdout.trim().split('\n');
  expect([rows.length, rows[1]]).toEqual([4, expect.stringMatching(/no route\\u001b +c \\u001b\[2J$/)]);
  const [bad, one] = rows.slice(1).map((row) => row.split(' ')[0]);
  await run('pause');
  expect((await run('stats', '-q', 'default')).stdout).toMatch(/OLDEST +DEAD +PAUSED\ndefault .* 3 +yes\n$/);
  const codes = [];
  for (const [command, id] of [
    ['remove', bad],
    ['retry', bad],
    ['retry', one],
  ])
    codes.push((await run(command, '--id', id)).code);
  expect([codes, (await run('remove', '--key', 'none')).code, await client.redrive()]).toEqual([[0, 1, 0], 1, 1]);
  await run('resume');
  expect(await client.pullMany(2)).toEqual(['b', 'a']);
});

test('list crosses pages, keeps digits, and ends quietly on a closed pipe', async () => {
  const { run, env, client } = await setUp();
  await client.pushMany(range(2500));
  expect(objectsOf(await run('list', '--json', '-n', '2100')).map(({ value }) => value)).toEqual(range(2100));
  const cut = launch('sh', ['-c', '("$0" "$1" list; echo "exit $?" >&2) | head -1', process.execPath, CLI], { env });
  expect((await cut.exited).stderr).toBe('exit 0\n');
  await client.push('old', { key: 'k' });
  await run('push', '--json', '9007199254740993', '--key', 'k', '--replace', '--group', 'g');
  expect((await run('list', '--key', 'k', '--json')).stdout).toMatch(
    /^[^\n]*"group":"g".*"value":9007199254740993}\n$/,
  );
});

test('settings and schedules are set, shown and cleared', async () => {
  const { run, client } = await setUp();
  expect((await run('configure', '--concurrency', '5', '--rate', '10/90s', '--retention', '7d')).stdout).toContain(
    '10/1.5m',
  );
  await run('configure', '--rate', 'none', '--max-length', '9');
  expect(await client.configure()).toEqual({ concurrency: 5, maxLength: 9, retentionMs: 7 * 86_400_000 });
  await run('schedule', 's', '{"a":1}', '--json', '--every', '1h', '--ttl', '1m');
  expect(objectsOf(await run('schedules', '--json'))).toMatchObject([{ every: 3600, ttl: 60, value: { a: 1 } }]);
  expect([(await run('unschedule', 's')).code, (await run('unschedule', 's')).code]).toEqual([0, 1]);
});

test('schedules shows the last tick of each, and why it was skipped or refused', async () => {
  const { run, client } = await setUp();
  await client.push('holder', { key: 'k' });
  await client.configure({ maxLength: 1 });
  await client.schedule('new', 1, { everyMs: 3_600_000 });
  await client.schedule('refused', 1, { everyMs: 100 });
  await client.schedule('skipped', 1, { everyMs: 100, key: 'k' });
  await until(async () => (await client.schedules()).filter(({ lastAt }) => lastAt).length === 2);
  expect((await run('schedules')).stdout.split('\n')).toEqual([
    expect.stringMatching(/^NAME .* MESSAGE +LAST$/),
    expect.stringMatching(/^new .* -$/),
    expect.stringMatching(/ 1 +20\S+Z refused \(full: the queue would pass its max length of 1;.*\)$/),
    expect.stringMatching(/ 1 +20\S+Z skipped \(the key "k" was taken\)$/),
    '',
  ]);
  expect(objectsOf(await run('schedules', '--json')).slice(1)).toMatchObject([
    { last_at: expect.closeTo(Date.now() / 1000, -3), last_outcome: 'refused', last_error: expect.any(String) },
    { last_outcome: 'skipped' },
  ]);
});

test.each([
  ['--cron', ['schedule', 's', 'm', '--cron', '99 * * * *']],
  ['--time-zone', ['schedule', 's', 'm', '--cron', '* * * * *', '--time-zone', 'Mars']],
  ['--every', ['schedule', 's', 'm', '--every', '1ms']],
  ['--rate', ['configure', '--rate', '10/soon']],
  ['--state', ['list', '--state', 'failed']],
  ['--id', ['retry', '--id', 'x']],
  ['--replace', ['push', 'a', '--replace']],
  ['named with -q', ['pause', 'jobs']],
  ['--zap', ['pause', '--zap']],
])('a wrong argument exits with 2 and says %s', async (words, args) => {
  const { code, stderr } = await (await setUp()).run(...args);
  expect([code, stderr]).toEqual([2, expect.stringContaining(words)]);
  expect(stderr.includes('with -q')).toBe(words.includes('with -q'));
});

test('a drain says what it waits for, and stats --watch shows rates', async () => {
  const { start, client } = await setUp();
  await client.push(1, { delayMs: 1e6 });
  const [work, stats] = [start('work', '--drain', '--', 'true'), start('stats', '--watch')];
  await work.says(/only delayed messages/);
  await client.configure({ paused: true });
  await work.says(/default is paused/);
  await stats.says(/PUSHED\/s/);
  await client.pushMany(range(500));
  await stats.says(/yes +(?!0\.0)[\d,.]+ +0\.0 +0\.0\n/);
  expect(work.output.stderr.match(/only delayed/g)).toHaveLength(1);
});

test.skipIf(lacks('python3'))('on a terminal, push hints at --json and the progress of work adds up', async () => {
  const { env, client } = await setUp();
  const inTerminal = (...args) =>
    stoppedAfter(
      launch('python3', ['-c', 'import pty, sys; pty.spawn(sys.argv[1:])', process.execPath, CLI, ...args], { env }),
    );
  expect((await inTerminal('push', '{"a":1}').exited).stdout).toContain('add --json');
  await client.pushMany(['0', '600', '0', '0']);
  const work = inTerminal('work', '--max-attempts', '1', '--', 'sleep', '{}');
  await work.says(/1 done · [^\r]*1 failed · 1 running · 2 to go/);
  work.child.stdin.write('\x03');
  await work.says(/finishing/);
  work.child.stdin.write('\x03');
  await work.exited;
});
