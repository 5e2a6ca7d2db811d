// The access file and the TLS files are read again while the server runs.
import { copyFileSync, mkdirSync, renameSync, rmSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { serveWithAccess, textOf, tokenOf, writeAccessFile } from '../../support/access.js';
import { makeCertificate } from '../../support/certificates.js';
import {
  connect,
  drain,
  outcome,
  peer,
  recordingLogger,
  serve,
  tempDirectory,
  untilStats,
} from '../../support/fixtures.js';
import { CLI, launch, until } from '../../support/processes.js';
import { lacks } from '../../support/tools.js';

const REFUSED = { code: 'unauthorized' };

async function admitted(server, ...names) {
  const statuses = await Promise.all(names.map(async (name) => (await server.httpAs(name, 'POST', '/ping/')).status));
  return names.filter((_, at) => statuses[at] === 200);
}

describe('a change of the access file', () => {
  test('is noticed though the size and the time stay the same', async () => {
    const accessFile = writeAccessFile(textOf({ old: 'read' }));
    utimesSync(accessFile, 1e9, 1e9);
    const server = await serveWithAccess({}, { accessFile });
    await server.after(() => {
      writeFileSync(accessFile, textOf({ new: 'read' }));
      utimesSync(accessFile, 1e9, 1e9);
    });
    expect(await admitted(server, 'old', 'new', 'root')).toEqual(['new', 'root']);
  });

  test('is noticed when a file is renamed over it, time after time', async () => {
    const server = await serveWithAccess({ a: 'read' });
    for (const name of ['b', 'c']) {
      await server.after(() => renameSync(writeAccessFile(textOf({ [name]: 'read' })), server.accessFile));
      expect(await admitted(server, 'a', 'b', 'c')).toEqual([name]);
    }
  });

  test('is noticed when a link on its path is swapped, as Kubernetes does', async () => {
    const at = join.bind(undefined, tempDirectory());
    const publish = (name) => {
      mkdirSync(at(name));
      writeFileSync(at(name, 'access'), textOf({ [name]: 'read' }));
      symlinkSync(name, at('..data_tmp'));
      renameSync(at('..data_tmp'), at('..data'));
    };
    publish('old');
    symlinkSync('..data/access', at('access'));
    const server = await serveWithAccess({}, { accessFile: at('access') });
    await server.after(() => publish('new'));
    expect(await admitted(server, 'old', 'new')).toEqual(['new']);
  });

  test.each([
    ['away', 1000, (path) => rmSync(path)],
    ['empty', 1000, (path) => writeFileSync(path, '')],
    ['half-written', 100, (path) => writeFileSync(path, textOf({ first: 'read' }))],
  ])('disturbs nobody if the file is %s for a moment', async (_, ms, spoil) => {
    const grants = { first: 'read', worker: 'work' };
    const server = await serveWithAccess(grants);
    const pulled = server.as('worker').pull();
    await untilStats(server.root, { waiting: 1 });
    spoil(server.accessFile);
    await sleep(ms);
    await server.rewrite({ ...grants, new: 'read' });
    await server.root.push(1);
    expect([await pulled, server.readings().length]).toEqual([1, 2]);
  });

  test('that is a mistake is logged once, and the old file stays in force until it is put right', async () => {
    const server = await serveWithAccess({ old: 'read' });
    const line = await server.rewrite(`${textOf({ new: 'read' })}app read ${tokenOf('app')}`);
    expect(line).toMatchObject({ level: 'error', message: expect.stringMatching(/line 2: .*stays in force$/) });
    expect(await admitted(server, 'old', 'new')).toEqual(['old']);
    await sleep(1000);
    await server.rewrite({ new: 'read' });
    expect([await admitted(server, 'old', 'new'), server.readings().length]).toEqual([['new'], 3]);
    expect(JSON.stringify(server.logger.lines)).not.toContain('secret');
  });

  test('that deletes it is logged, and the old file stays in force', async () => {
    const server = await serveWithAccess({ old: 'read' });
    expect((await server.after(() => rmSync(server.accessFile))).message).toContain('ENOENT');
    expect(await admitted(server, 'old', 'other')).toEqual(['old']);
  });

  test.each(['# nobody\n', ''])('to %j shuts everybody out', async (text) => {
    const server = await serveWithAccess({ last: 'admin' }, { token: undefined });
    expect((await server.rewrite(text)).level).toBe('warn');
    expect(await admitted(server, 'last', 'other')).toEqual([]);
    expect((await (await peer(server.url)).ask(['stats']))[1]).toMatch(/^unauthorized/);
  });

  test('rotates a token through two lines with one name', async () => {
    const line = (version) => `app ${tokenOf(version)} push\n`;
    const server = await serveWithAccess({}, { accessFile: writeAccessFile(line('v1')) });
    await server.rewrite(line('v1') + line('v2'));
    expect(await admitted(server, 'v1', 'v2')).toEqual(['v1', 'v2']);
    await server.rewrite(line('v2'));
    expect(await admitted(server, 'v1', 'v2')).toEqual(['v2']);
  });
});

describe.each(['url', 'httpUrl'])('on an open connection to the %s', (address) => {
  test('a removed token is refused, and its waits take nothing', async () => {
    const server = await serveWithAccess({ gone: 'push,work', also: 'work', kept: 'work' });
    const [gone, also, kept] = ['gone', 'also', 'kept'].map((name) => server.as(name, undefined, server[address]));
    await gone.push('held');
    const waits = [];
    for (const wait of [
      () => gone.pullMany(5),
      () => also.pullMany(5),
      () => gone.queue('b').reserve(),
      () => kept.queue('b').pull(),
    ]) {
      waits.push(outcome(wait()));
      await until(
        async () =>
          Object.values(await server.root.stats()).reduce((sum, { waiting }) => sum + waiting, 0) === waits.length,
      );
    }
    await server.rewrite({ kept: 'work' });
    await server.root.queue('b').push('new');
    expect(await Promise.all(waits)).toMatchObject([REFUSED, REFUSED, REFUSED, 'new']);
    await expect(gone.push(1)).rejects.toMatchObject(REFUSED);
    expect(await drain(server.root)).toEqual(['held']);
  });

  test('new rights apply at once, and only the waits that they forbid end', async () => {
    const server = await serveWithAccess({ app: 'push,work a b' });
    const app = server.as('app', 'a', server[address]);
    const waits = ['a', 'b'].map((name) => outcome(app.queue(name).pull()));
    for (const name of ['a', 'b']) await untilStats(server.root.queue(name), { waiting: 1 });
    await server.rewrite({ app: 'work,read a' });
    for (const name of ['a', 'b']) await server.root.queue(name).push(name);
    expect(await Promise.all(waits)).toMatchObject(['a', REFUSED]);
    await expect(app.push(1)).rejects.toMatchObject(REFUSED);
    expect([await app.peek(), await drain(server.root.queue('b'))]).toEqual([[], ['b']]);
  });
});

test("a removed token's native connection is closed, and its wait over HTTP gets 401", async () => {
  const server = await serveWithAccess({ gone: 'work', kept: 'work' });
  const [gone, kept] = [await server.peerAs('gone'), await server.peerAs('kept')];
  const overHttp = server.httpAs('gone', 'POST', '/queues/default/pull');
  gone.send(['pull']);
  await untilStats(server.root, { waiting: 2 });
  await server.rewrite({ kept: 'work' });
  expect(await gone.reply()).toEqual(['error:request', 'unauthorized: the token "gone" is no longer valid']);
  expect([await gone.next(), (await overHttp).status, await kept.ask(['ping'])]).toEqual([
    null,
    401,
    ['success', null],
  ]);
});

test('a producer whose token is removed knows of every push whether it was stored', async () => {
  const server = await serveWithAccess({ app: 'push' });
  const app = server.as('app');
  const watcher = await server.peerAs('app');
  const ends = { stored: 0 };
  let isClosed = false;
  const produce = async () => {
    for (let more = 3; more > 0; more -= isClosed) {
      const end = (await outcome(app.push(1)))?.code ?? 'stored';
      ends[end] = (ends[end] ?? 0) + 1;
    }
  };
  const producing = Promise.all([produce(), produce()]);
  await server.rewrite({ other: 'read' });
  isClosed = (await watcher.next()) === null;
  await producing;
  expect(ends).toEqual({ stored: (await drain(server.root)).length, unauthorized: expect.any(Number) });
});

test.skipIf(process.platform === 'win32')('an access file that is a pipe is read once', async () => {
  const command = `exec "$0" "$1" serve -p 0 --http-port 0 --access-file <(echo app ${tokenOf('app')} read)`;
  const server = launch('bash', ['-c', command, process.execPath, CLI]);
  try {
    const [, url] = await server.says(/"url":"(.*?)"/);
    // Longer than an empty file takes to count.
    await sleep(4000);
    expect(await connect(url, { token: tokenOf('app') }).stats()).toEqual({});
  } finally {
    await server.stop();
  }
});

test.skipIf(lacks('openssl'))(
  'a certificate is renewed once its key has come too, and open connections go on',
  async () => {
    const [old, renewed] = [makeCertificate(), makeCertificate()];
    const logger = recordingLogger();
    const server = await serve({ tlsCert: old.tlsCert, tlsKey: old.tlsKey, logger });
    const trusts = ({ ca }) =>
      Promise.all(
        [server.url, server.httpUrl].map((url) =>
          connect(url, { ca, offlineTimeoutMs: 0 })
            .stats()
            .then(
              () => true,
              () => false,
            ),
        ),
      );
    const open = connect(server.url, { ca: old.ca });
    await open.push(1);
    copyFileSync(renewed.tlsCert, old.tlsCert);
    await until(() => logger.lines.some(({ message }) => message.endsWith('the last good certificate stays in use')));
    expect([await trusts(old), await trusts(renewed)]).toEqual([
      [true, true],
      [false, false],
    ]);
    copyFileSync(renewed.tlsKey, old.tlsKey);
    await until(() => logger.lines.some(({ message }) => message === 'read the TLS certificate and key again'));
    expect([await trusts(old), await trusts(renewed), await open.pull()]).toEqual([[false, false], [true, true], 1]);
  },
);
