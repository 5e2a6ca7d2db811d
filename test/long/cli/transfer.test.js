// `zenqueue export` and `import` as processes, when things go wrong around them.
import { once } from 'node:events';
import { closeSync, existsSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { durableRedis, restartable } from '../../support/deployments.js';
import { closedAfter, connect, serve, statsOf, stoppedAfter, tempDirectory } from '../../support/fixtures.js';
import { startLegacyServer } from '../../support/legacy-server.js';
import { CLI, launch, until, zenqueue } from '../../support/processes.js';
import { range } from '../../support/random.js';
import { startCluster, startRedis } from '../../support/redis.js';
import { lacks } from '../../support/tools.js';
import { valuesIn } from '../../support/transfer.js';

const COUNT = 60_000;
const RESUME = /import the whole file again/;
const run = (args, options) => stoppedAfter(zenqueue(args, options)).exited;

/** Every third message has a key, so that an import takes many batches. */
async function sourceWith(count) {
  const { url } = await serve();
  const values = range(count);
  await connect(url).pushMany(values, { key: values.map((n) => (n % 3 === 0 ? `${n}` : null)) });
  return url;
}

async function fileWith(count) {
  const path = join(tempDirectory(), 'queues.jsonl');
  writeFileSync(path, (await run(['export', '--url', await sourceWith(count)])).stdout);
  return path;
}

async function expectAll(url, count = COUNT) {
  expect(await valuesIn(connect(url, { raw: true }))).toEqual(range(count));
}

test('export pipes into import, and each says what it has done', async () => {
  const [from, to] = [await sourceWith(3), (await serve()).httpUrl];
  const pipe = '"$0" "$1" export --url "$2" | "$0" "$1" import --url "$3"';
  const { code, stderr } = await launch('sh', ['-c', pipe, process.execPath, CLI, from, to]).exited;
  expect([code, stderr.trim().split('\n').toSorted()]).toEqual([
    0,
    ['exported 3 messages in 1 queue', 'imported 3 messages in 1 queue'],
  ]);
  await expectAll(to, 3);
});

test('both work on a directory, with no server', async () => {
  const url = `file:${tempDirectory()}`;
  const file = await fileWith(3);
  expect((await run(['import', '--url', url, file])).code).toBe(0);
  const withoutFirstLine = (text) => text.replace(/.*\n/, '').replace(/,"pushed_at":[\d.]+/g, '');
  expect(withoutFirstLine((await run(['export', '--url', url])).stdout)).toBe(
    withoutFirstLine(readFileSync(file, 'utf8')),
  );
});

test('a queue in the URL counts as -q', async () => {
  const url = await sourceWith(1);
  await connect(url).queue('mail').push('hello');
  expect((await run(['export', '--url', `${url}/mail`])).stderr).toBe('exported 1 message in 1 queue\n');
});

test.each(['export', 'import'])('%s says that a 0.5.2 server is too old', async (command) => {
  const { url } = closedAfter(await startLegacyServer());
  expect(await run([command, '--url', url], { input: '' })).toMatchObject({
    code: 1,
    stderr: `zenqueue: this server is too old for ${command}; upgrade it\n`,
  });
});

describe('an export', () => {
  test('of a directory that is not there fails, and does not make it', async () => {
    const path = join(tempDirectory(), 'typo');
    const { code, stdout, stderr } = await run(['export', '--url', `file:${path}`]);
    expect([code, stdout, stderr, existsSync(path)]).toEqual([
      1,
      '',
      `zenqueue: there is no directory ${path}\n`,
      false,
    ]);
  });

  test.skipIf(process.platform !== 'linux')('to a full disk fails with the cause', async () => {
    const [url, full] = [await sourceWith(3), openSync('/dev/full', 'w')];
    const { code, stderr } = await run(['export', '--url', url], { stdio: ['ignore', full, 'pipe'] }).finally(() =>
      closeSync(full),
    );
    expect([code, stderr]).toEqual([1, expect.stringMatching(/ENOSPC.*\nthe export is incomplete/)]);
    await expectAll(url, 3);
  });

  test('to a pipe that is closed fails with the cause', async () => {
    const url = await sourceWith(COUNT);
    const { child, exited } = stoppedAfter(zenqueue(['export', '--url', url]));
    await once(child.stdout, 'data');
    child.stdout.destroy();
    expect(await exited).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/reading standard output has gone\nthe export is incomplete/),
    });
    await expectAll(url);
  });

  test('that is interrupted while its reader is slow says so, and import finds its file cut short', async () => {
    const exporting = stoppedAfter(zenqueue(['export', '--url', await sourceWith(COUNT)]));
    await exporting.says(/"value"/);
    exporting.child.stdout.pause();
    exporting.child.kill('SIGTERM');
    await exporting.says(/interrupted; the export is incomplete/);
    exporting.child.stdout.resume();
    const { code, stdout } = await exporting.exited;
    const imported = await run(['import', '--url', (await serve()).url], { input: stdout });
    expect([code, imported.code, imported.stderr]).toEqual([1, 1, expect.stringMatching(/cut short/)]);
  });

  test('fails if its server is killed', async () => {
    const server = await restartable([]);
    await connect(server.url).pushMany(range(500_000));
    const exporting = stoppedAfter(zenqueue(['export', '--url', server.url]));
    await exporting.says(/"value"/);
    exporting.child.stdout.pause();
    await server.stop();
    exporting.child.stdout.resume();
    const { code, stdout, stderr } = await exporting.exited;
    expect([code, stdout.includes('end_of_export'), stderr]).toEqual([
      1,
      false,
      expect.stringMatching(/the export is incomplete/),
    ]);
  });
});

describe.each(['disk', ...(lacks('redis-server') ? [] : ['Redis'])])('an import into %s', (store) => {
  const flagsOf = async () =>
    store === 'disk' ? ['--data', tempDirectory()] : ['--redis', (await durableRedis()).url];

  test('can be killed again and again, and so can its server, with no loss and no doubles', async () => {
    const [file, server] = [await fileWith(COUNT), await restartable(await flagsOf())];
    const bytes = readFileSync(file);
    const ready = async () => (await statsOf(connect(server.url))).ready;
    for (const [at, victim] of ['SIGKILL', 'server', 'SIGTERM', 'server', 'SIGKILL'].entries()) {
      const importing = stoppedAfter(zenqueue(['import', '--url', server.url]));
      // Each gets a sixth more of the file, so it has work to do and cannot finish before the kill.
      const cut = Math.floor((bytes.length * (at + 1)) / 6);
      importing.child.stdin.write(bytes.subarray(0, cut));
      const watcher = connect(server.url);
      await until(async () => (await statsOf(watcher)).ready > (at * COUNT) / 6 + 2000, { everyMs: 1 });
      if (victim === 'server') await server.stop().then(() => importing.child.stdin.end(bytes.subarray(cut)));
      else importing.child.kill(victim);
      const { code, stderr } = await importing.exited;
      if (victim !== 'SIGKILL') expect([code, stderr]).toEqual([1, expect.stringMatching(RESUME)]);
      if (victim === 'server') await server.start();
    }
    const { code, stderr } = await run(['import', '--url', server.url, '-f', file]);
    expect([code, stderr, await ready()]).toEqual([
      0,
      expect.stringMatching(/^going on with .*\nimported 60,000 messages/),
      COUNT,
    ]);
    await expectAll(server.url);
  });
});

describe('an import into a store that fills up names the limit, and goes on once there is room', () => {
  const expectResumed = async (url, file, limit, makeRoom) => {
    const { code, stderr } = await run(['import', '--url', url, file]);
    expect([code, stderr]).toEqual([
      1,
      expect.stringMatching(new RegExp(`refused line \\d+: full: .*${limit}.*\n.*${RESUME.source}`)),
    ]);
    const roomy = await makeRoom();
    expect((await run(['import', '--url', roomy, file])).code).toBe(0);
    await expectAll(roomy);
  };

  test.each(['maxDisk', 'maxMemory'])('with %s', async (option) => {
    const data = tempDirectory();
    const small = await serve({ data, [option]: '1MiB' });
    const flag = option === 'maxDisk' ? '--max-disk' : '--max-memory';
    await expectResumed(small.url, await fileWith(COUNT), flag, () =>
      small
        .close()
        .then(() => serve({ data }))
        .then(({ url }) => url),
    );
  });

  test.skipIf(lacks('redis-server'))('on Redis', async () => {
    const redis = closedAfter(await startRedis(['maxmemory 4mb']));
    const { url } = await serve({ redis: redis.url });
    await expectResumed(url, await fileWith(COUNT), 'maxmemory', () =>
      redis.admin.config('SET', 'maxmemory', 0).then(() => url),
    );
  });
});

describe.skipIf(lacks('redis-server'))('on Redis', () => {
  test('many queues go into a cluster and come out the same', async () => {
    const [from, to] = [(await serve()).url, (await serve({ redis: closedAfter(await startCluster()).url })).url];
    await Promise.all(range(300).map((n) => connect(from).queue(`q${n}`).push(n, { key: 'k', keepMs: 60_000 })));
    const { stdout } = await run(['export', '--url', from]);
    expect((await run(['import', '--url', to], { input: stdout })).code).toBe(0);
    expect((await run(['export', '--url', to])).stdout.replace(/.*\n/, '')).toBe(stdout.replace(/.*\n/, ''));
  });

  test('an import of nothing newer leaves the keys in layout 2, and no mark', async () => {
    const redis = closedAfter(await startRedis());
    await run(['import', '--url', (await serve({ redis: redis.url })).url, await fileWith(3)]);
    expect([await redis.admin.get('zenqueue:layout'), await redis.admin.keys('*imported*')]).toEqual(['2', []]);
  });
});
