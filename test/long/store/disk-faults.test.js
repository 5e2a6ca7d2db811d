import { execFileSync, spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import {
  connect,
  drain,
  http,
  outcome,
  recordingLogger,
  serve,
  serveApart,
  tempDirectory,
} from '../../support/fixtures.js';
import { script, until } from '../../support/processes.js';
import { range } from '../../support/random.js';
import { lacks } from '../../support/tools.js';

const SMALL_SEGMENTS = ['--max-disk', '2MiB'];
const VALUES = range(20).map((i) => `${i}`.padEnd(10_000));

/** Whether this user, on this file system, may run a command on a directory and undo it. */
function isAllowed(command, undo) {
  const directory = fs.mkdtempSync(join(tmpdir(), 'zenqueue-'));
  const works = [command, undo].every(([name, ...args]) => spawnSync(name, [...args, directory]).status === 0);
  fs.rmdirSync(directory);
  return works;
}
const canMount = isAllowed(['mount', '-t', 'tmpfs', 'tmpfs'], ['umount']);
const canMakeImmutable = isAllowed(['chattr', '+i'], ['chattr', '-i']);

/** Runs a command, and returns the way to undo it. The end of the test does that too. */
function temporarily([name, ...args], [undoName, ...undoArgs]) {
  execFileSync(name, args);
  const undo = () => void spawnSync(undoName, undoArgs);
  onTestFinished(undo);
  return undo;
}

const mount = (path, size = '64m') =>
  temporarily(['mount', '-t', 'tmpfs', '-o', `size=${size}`, 'tmpfs', path], ['umount', '-l', path]);

const named = (directory, pattern) =>
  fs
    .readdirSync(directory)
    .filter((name) => pattern.test(name))
    .sort()
    .map((name) => join(directory, name));
const segments = (directory) => named(directory, /\.zq$/);

function contents(directory) {
  return fs.existsSync(directory)
    ? named(directory, /^(?!lock-)/).map((path) => [path, fs.statSync(path).size, fs.statSync(path).mtimeMs])
    : undefined;
}

function copyLog(from, to) {
  fs.cpSync(from, to, { recursive: true, preserveTimestamps: true, filter: (path) => !path.includes('lock-') });
}

/** A server that holds VALUES in several segments. */
async function started(data = join(tempDirectory(), 'data'), args = SMALL_SEGMENTS) {
  const server = await serveApart(['--data', data, ...args]);
  const client = connect(server.url);
  for (const value of VALUES) await client.push(value);
  const health = async () => (await http(server.httpUrl, 'GET', '/health')).status;
  const untilHealth = (status) => until(async () => (await health()) === status, { timeoutMs: 15_000 });
  return { data, server, client, health, untilHealth };
}

async function expectStopped({ server, client, untilHealth }, cause) {
  await untilHealth(503);
  await server.says(/put the same files back, or restart/);
  await server.says(cause);
  expect(await outcome(client.push('refused'))).toMatchObject({ code: 'unavailable' });
}

describe.skipIf(process.platform === 'win32')('files that change under a running store', () => {
  const replaceDirectory = (data) => {
    copyLog(data, `${data}.copy`);
    fs.renameSync(data, `${data}.old`);
    fs.renameSync(`${data}.copy`, data);
  };
  const replaceFile = (path) => {
    fs.copyFileSync(path, `${path}.copy`);
    fs.renameSync(`${path}.copy`, path);
  };
  const overwrite = (path) => fs.writeFileSync(path, Buffer.alloc(fs.statSync(path).size), { flag: 'r+' });

  test.each([
    ['every file is deleted', (data) => named(data, /./).map((path) => fs.rmSync(path)), /was removed/],
    ['the newest segment is deleted', (data) => fs.rmSync(segments(data).at(-1)), /\.zq was removed/],
    ['an old segment is deleted', (data) => fs.rmSync(segments(data)[1]), /2\.zq was removed/],
    ['the directory is removed', (data) => fs.rmSync(data, { recursive: true }), /was removed/],
    ['the directory is replaced by a copy', replaceDirectory, /data was replaced/],
    [
      'the directory is replaced by an empty one',
      (data) => [fs.rmSync(data, { recursive: true }), fs.mkdirSync(data)],
      /data was replaced/,
    ],
    ['the newest segment is replaced', (data) => replaceFile(segments(data).at(-1)), /\.zq was replaced/],
    ['an old segment is replaced', (data) => replaceFile(segments(data)[0]), /1\.zq was replaced/],
    ['the newest segment is truncated', (data) => fs.truncateSync(segments(data).at(-1), 10), /was truncated/],
    ['an old segment is truncated', (data) => fs.truncateSync(segments(data)[0], 100), /1\.zq was truncated/],
    ['the newest segment is overwritten', (data) => overwrite(segments(data).at(-1)), /was overwritten/],
    ['an old segment is overwritten', (data) => overwrite(segments(data)[0]), /1\.zq was overwritten/],
    ['a segment is added', (data) => fs.writeFileSync(join(data, '000000000099.zq'), ''), /99\.zq was added/],
    ['the lock is removed', (data) => fs.rmSync(named(data, /^lock-/)[0]), /lock-\w+ was removed/],
  ])('when %s, an idle server stops, says why, and leaves the path alone', async (_what, change, cause) => {
    const running = await started();
    change(running.data);
    const before = contents(running.data);
    await expectStopped(running, cause);
    await running.server.stop('SIGTERM');
    expect(contents(running.data)).toEqual(before);
  });

  test.each([
    ['a directory that was moved', (path) => path, /data was removed or moved/],
    ['a segment that was moved', (path) => segments(path)[0], /1\.zq was removed or moved/],
  ])('%s is served again, whole, when it is put back', async (_what, pick, cause) => {
    const running = await started();
    const [path, aside] = [pick(running.data), `${running.data}.aside`];
    fs.renameSync(path, aside);
    await expectStopped(running, cause);
    fs.renameSync(aside, path);
    await running.untilHealth(200);
    expect(await drain(running.client)).toEqual(VALUES);
  });

  test('a symlink that is pointed at the directory of another server disturbs that one in nothing', async () => {
    const [own, link] = [tempDirectory(), join(tempDirectory(), 'link')];
    fs.symlinkSync(own, link);
    const [running, other] = [await started(link), await started()];
    const before = contents(other.data);
    fs.rmSync(link);
    fs.symlinkSync(other.data, link);
    await until(() => outcome(running.client.push(VALUES[0])));
    await expectStopped(running, /link was replaced/);
    await running.server.stop('SIGTERM');
    expect([contents(other.data), await drain(other.client)]).toEqual([before, VALUES]);
  });

  test.skipIf(!canMount)('a mount over the directory stops the server until it is taken off', async () => {
    const running = await started();
    const unmount = mount(running.data);
    await expectStopped(running, /data was replaced/);
    expect(fs.readdirSync(running.data)).toEqual([]);
    unmount();
    await running.untilHealth(200);
    expect(await drain(running.client)).toEqual(VALUES);
  });

  test('a directory that is replaced during pushes and compaction is not written to', async () => {
    const running = await started();
    const { data, client } = running;
    copyLog(data, `${data}.copy`);
    const churn = client.queue('churn');
    const churning = until(() => outcome(churn.push(VALUES[0]).then(async () => void (await churn.pull()))), {
      everyMs: 0,
    });
    await until(() => !segments(data)[0].endsWith('000000000001.zq'));
    const before = contents(`${data}.copy`).map(([, ...stats]) => stats);
    fs.renameSync(data, `${data}.old`);
    fs.renameSync(`${data}.copy`, data);
    await churning;
    await expectStopped(running, /data was replaced/);
    await running.server.stop('SIGTERM');
    expect(contents(data).map(([, ...stats]) => stats)).toEqual(before);
    expect(await drain(connect(`file:${data}.old`))).toEqual(VALUES);
  });

  test.each(['always', '1s'])('with --fsync %s, pushes do not hide a backup copied over the log', async (fsync) => {
    const running = await started(undefined, ['--fsync', fsync]);
    const [path] = segments(running.data);
    const backup = fs.readFileSync(path);
    await running.client.push('after the backup');
    fs.writeFileSync(path, backup);
    await until(() => outcome(running.client.push('more')));
    await expectStopped(running, /was (overwritten|truncated)/);
  });

  test('a segment whose time alone is changed is read again and served', async () => {
    const { data, server, client, untilHealth } = await started();
    await until(() => {
      fs.utimesSync(segments(data)[0], new Date(), new Date());
      return /modified by another program/.test(server.output.stdout + server.output.stderr);
    });
    await untilHealth(200);
    expect(await drain(client)).toEqual(VALUES);
  });

  test.skipIf(process.platform !== 'linux')('a deleted newest segment can be saved from the process', async () => {
    const running = await started(undefined, []);
    const [path] = segments(running.data);
    fs.rmSync(path);
    await expectStopped(running, /was removed/);
    const descriptors = named(`/proc/${running.server.child.pid}/fd`, /./);
    fs.copyFileSync(
      descriptors.find((link) => fs.existsSync(link) && fs.readlinkSync(link).includes('.zq')),
      path,
    );
    await running.server.stop('SIGTERM');
    expect(await drain(connect(`file:${running.data}`))).toEqual(VALUES);
  });

  test('a file: client notices too', async () => {
    const [data, logger] = [tempDirectory(), recordingLogger()];
    const client = connect(`file:${data}`, { logger });
    await client.push(1);
    fs.rmSync(segments(data)[0]);
    await until(() => logger.lines.some(({ error }) => error?.includes('was removed')), { timeoutMs: 15_000 });
    expect(await outcome(client.push(2))).toMatchObject({ code: 'unavailable' });
  });

  test('a program that has lost its files still ends by itself', async () => {
    const data = tempDirectory();
    const { code } = await script(`
      const client = zq.createClient('file:${data}');
      await client.push(1);
      (await import('node:fs')).rmSync('${data}/000000000001.zq');
      while (await client.push(2).then(() => true, () => false));
    `).exited;
    expect(code).toBe(0);
  });
});

describe('a disk that cannot be written to', () => {
  /** Pushes until one fails, and expects bad health through several tries to recover, and good health after the cure. */
  async function expectSteadyTrouble({ server, client, health, untilHealth }, cure, value = VALUES[0]) {
    const other = client.queue('other');
    await until(() => outcome(other.push(value).then(async () => void (await other.pull()))), { everyMs: 0 });
    // The store tries again after 10, 40, 160 and 640 ms.
    const end = performance.now() + 1200;
    await until(async () => {
      expect(await health()).toBe(503);
      return performance.now() > end;
    });
    expect(server.output.stdout + server.output.stderr).not.toMatch(/serving again|\/proc\//);
    cure();
    await untilHealth(200);
    await other.push(value);
    expect(await drain(client)).toEqual(VALUES);
  }

  function limit({ server }, resource, value) {
    const args = ['--pid', `${server.child.pid}`];
    const before = execFileSync('prlimit', [...args, `--${resource}`, '--noheadings', '-o', 'SOFT']);
    execFileSync('prlimit', [...args, `--${resource}=${value}:`]);
    return () => execFileSync('prlimit', [...args, `--${resource}=${`${before}`.trim()}:`]);
  }

  test.skipIf(!canMakeImmutable).each([
    ['the directory', (data) => data],
    ['the newest segment', (data) => segments(data).at(-1)],
    ['a segment that compaction must remove', (data) => segments(data)[0]],
  ])('health fails steadily while %s is read-only', async (_what, pick) => {
    const running = await started();
    const path = pick(running.data);
    await expectSteadyTrouble(running, temporarily(['chattr', '+i', path], ['chattr', '-i', path]));
  });

  test.skipIf(lacks('prlimit')).each([
    ['smaller than a segment', 1_000_000, VALUES[0]],
    ['that only a large push reaches', 5_000_000, 'x'.repeat(6_000_000)],
  ])('health fails steadily under a limit on file size %s', async (_what, bytes, value) => {
    const running = await started(undefined, []);
    await expectSteadyTrouble(running, limit(running, 'fsize', bytes), value);
  });

  test.skipIf(lacks('prlimit'))('with no descriptors left, the store stays down until there are some', async () => {
    const running = await started();
    const cure = limit(running, 'nofile', 3);
    await until(() => outcome(running.client.queue('other').push(VALUES[0])), { everyMs: 0 });
    await running.server.says(/EMFILE[\s\S]*EMFILE/);
    expect(await outcome(running.client.push(1))).toMatchObject({ code: 'unavailable' });
    cure();
    await running.untilHealth(200);
    expect(await drain(running.client)).toEqual(VALUES);
  });

  test.skipIf(!canMount)('a full file system is healthy', async () => {
    const data = tempDirectory();
    mount(data, '2m');
    const { client, health, server } = await started(data, []);
    expect(() => fs.writeFileSync(join(data, '.filler'), Buffer.alloc(4e6))).toThrow('ENOSPC');
    expect(await until(() => outcome(client.queue('other').push(VALUES[0])))).toMatchObject({ code: 'full' });
    expect([await health(), await drain(client)]).toEqual([200, VALUES]);
    expect(server.output.stdout + server.output.stderr).not.toContain('the disk failed');
  });
});

describe('other files in the directory', () => {
  test('what file systems and file managers leave about is accepted and left alone', async () => {
    const data = tempDirectory();
    const folders = ['.snapshot', '@eaDir', '#recycle', 'System Volume Information', '$RECYCLE.BIN', '.Trash-1000'];
    const files = ['.nfs0001', '._x', '._000000000001.zq', 'Desktop.ini', 'Thumbs.db', '.fuse_hidden0001', '.keep'];
    for (const name of folders) fs.mkdirSync(join(data, name), { mode: 0 });
    for (const name of files) fs.writeFileSync(join(data, name), name);
    // Looking at either of these fails.
    fs.symlinkSync('.zfs', join(data, '.zfs'));
    fs.symlinkSync('gone', join(data, '.nfs0002'));
    const before = fs.readdirSync(data);
    const first = await serve({ data });
    await connect(first.url).push('kept');
    await first.close();
    expect(await drain(connect(`file:${data}`))).toEqual(['kept']);
    expect(fs.readdirSync(data)).toEqual(expect.arrayContaining(before));
    expect(files.map((name) => fs.readFileSync(join(data, name), 'utf8'))).toEqual(files);
  });

  test.each(['.bashrc', '.profile', '.zsh_history', '.ssh', '.config', '.git'])(
    "a directory that holds %s is someone else's",
    async (name) => {
      const data = tempDirectory();
      fs.writeFileSync(join(data, name), '');
      await expect(serve({ data })).rejects.toThrow(name);
      expect(fs.readdirSync(data)).toEqual([name]);
    },
  );
});
