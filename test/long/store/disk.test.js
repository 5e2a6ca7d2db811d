import { once } from 'node:events';
import {
  appendFileSync,
  chmodSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { createClient } from '../../../dist/index.js';
import { encodeStart, seal } from '../../../dist/store/disk/format/record.js';
import {
  connect,
  drain,
  heapUsed,
  outcome,
  recordingLogger,
  serve,
  serveApart,
  statsOf,
  tempDirectory,
} from '../../support/fixtures.js';
import { chmodFailingWith } from '../../support/preloads.js';
import { freePort, script, until } from '../../support/processes.js';
import { range, seeded } from '../../support/random.js';

const FIRST = '000000000001.zq';

/** Opens the directory, runs `use`, and closes it. */
async function session(directory, use, options) {
  const client = createClient(`file:${directory}`, options);
  return use(client).finally(() => client.close());
}

function sizeOf(directory) {
  return readdirSync(directory).reduce(
    (sum, name) => sum + (statSync(join(directory, name), { throwIfNoEntry: false })?.size ?? 0),
    0,
  );
}

function snapshot(directory) {
  return readdirSync(directory).map((name) => [name, statSync(join(directory, name)).mtimeMs]);
}

test('everything survives a restart, and old receipts are stale', async () => {
  const directory = tempDirectory();
  const lease = await session(
    directory,
    async (client) => {
      await client.pushMany(['"pulled"', '"dead"', '"leased"', '9007199254740993']);
      await client.pull();
      await (await client.reserve(1, { maxAttempts: 1 }))[0].release({ error: 'broken' });
      const [held] = await client.reserve();
      await client.push('"front"', { end: 'front', key: 'k' });
      await client.push('"urgent"', { priority: 1 });
      await client.push('"later"', { delayMs: 1e9 });
      await client.push('"stale"', { ttlMs: 1 });
      return held;
    },
    { raw: true },
  );

  const client = connect(`file:${directory}`, { raw: true });
  await client.push('"duplicate"', { key: 'k' });
  expect(await client.ack([lease])).toEqual([lease.receipt]);
  expect(await client.peek()).toMatchObject([
    { value: '"urgent"' },
    { value: '"front"' },
    { value: '"leased"', id: lease.id, attempt: 1 },
    { value: '9007199254740993' },
  ]);
  expect(await statsOf(client)).toMatchObject({ delayed: 1, leased: 0 });
  expect(await client.queue('default.dead').peek()).toMatchObject([{ value: '"dead"', attempt: 1, error: 'broken' }]);
});

test.each(['SIGTERM', 'SIGKILL'])(
  'jobs that are running when the server gets %s finish once, after its restart',
  async (signal) => {
    const args = ['--data', tempDirectory(), '-p', `${await freePort()}`];
    const first = await serveApart(args);
    const client = connect(first.url, { offlineTimeoutMs: 30_000 });
    await client.pushMany(range(4));
    const started = [];
    const restarted = new AbortController();
    const consumer = client.consume((job) => started.push(job) && once(restarted.signal, 'abort'), {
      concurrency: 4,
      maxAttempts: 1,
    });
    await until(() => started.length === 4);
    await first.stop(signal);
    const other = connect((await serveApart(args)).url);
    expect(await statsOf(other)).toMatchObject({ ready: 0, leased: 4 });
    restarted.abort();
    await consumer.stop();
    expect([started, await other.stats()]).toEqual([range(4), {}]);
  },
);

test.each([
  ['torn', (file) => truncateSync(file, statSync(file).size - 3), ['a']],
  [
    'followed by junk',
    (file) => appendFileSync(file, Buffer.from('\xffZQ\xfejunk junk junk', 'latin1')),
    ['a', 'b', 'c'],
  ],
])('when the last record is %s, the tail is cut off and logged', async (_how, spoil, kept) => {
  const directory = tempDirectory();
  await session(directory, (client) => client.push('a').then(() => client.pushMany(['b', 'c'], { key: ['1', '2'] })));
  spoil(join(directory, FIRST));
  const logger = recordingLogger();
  await session(directory, (client) => client.push('after'), { logger });
  expect(await session(directory, drain, { logger })).toEqual([...kept, 'after']);
  expect(logger.lines.filter(({ level }) => level !== 'debug')).toMatchObject([
    { level: 'warn', message: expect.stringContaining('torn') },
  ]);
});

describe('a flipped bit is reported, the file kept, and the other records served', () => {
  function flip(directory, text) {
    const bytes = readFileSync(join(directory, FIRST));
    bytes[bytes.indexOf(text)] ^= 4;
    writeFileSync(join(directory, FIRST), bytes);
    return bytes;
  }

  test.each(['second', 'third'])('in the %s of three, found at start-up', async (victim) => {
    const directory = tempDirectory();
    const values = ['first', 'second', 'third'];
    for (const value of values) await session(directory, (client) => client.push(value));
    const damaged = flip(directory, victim);
    const logger = recordingLogger();
    expect(await session(directory, drain, { logger })).toEqual(values.filter((value) => value !== victim));
    expect(logger.lines[0]).toMatchObject({ level: 'error', file: FIRST });
    expect(readFileSync(join(directory, `${FIRST}.damaged`))).toEqual(damaged);
  });

  test('found while serving', async () => {
    const directory = tempDirectory();
    for (const value of ['first', 'second']) await session(directory, (client) => client.push(value));
    const client = connect(`file:${directory}`);
    await client.stats();
    flip(directory, 'first');
    await expect(client.pull()).rejects.toMatchObject({ code: 'unavailable' });
    expect(await until(() => drain(client).catch(() => false))).toEqual(['second']);
  });
});

test('one old message stays while millions pass, and the directory stays small', async () => {
  const directory = tempDirectory();
  await session(directory, async (client) => {
    await client.queue('old').push('patient');
    const batch = range(10_000).map((i) => `${i}`.padEnd(50));
    for (const _ of range(200)) await client.pushMany(batch).then(() => client.pullMany(10_000));
    await until(() => sizeOf(directory) < 24 * 2 ** 20);
  });
  expect(await session(directory, (client) => drain(client.queue('old')))).toEqual(['patient']);
});

test('--max-disk bounds the directory, and pushes work again once it is drained', async () => {
  const directory = tempDirectory();
  const client = connect(`file:${directory}`, { maxDisk: '1MiB' });
  const batch = range(10).map((i) => `${i}`.padEnd(1000));
  for (const _ of range(3)) {
    let batches = 0;
    await until(
      async () => {
        const error = await outcome(client.pushMany(batch));
        batches += error ? 0 : 1;
        return error?.code === 'full' && batches > 60;
      },
      { everyMs: 0 },
    );
    for (const _ of range(batches)) {
      expect(await client.pullMany(10, { timeoutMs: 0 })).toEqual(batch);
      expect(sizeOf(directory)).toBeLessThanOrEqual(2 ** 20);
    }
  }
});

test('a backlog larger than the memory limit is held on disk and read back in order', async () => {
  const directory = tempDirectory();
  const batch = (round) => range(100).map((i) => `${round}:${i}`.padEnd(5000));
  const client = connect(`file:${directory}`, { maxMemory: '8MiB', fsync: '1s' });
  await client.stats();
  const before = await heapUsed();
  for (const round of range(120)) await client.pushMany(batch(round));
  expect((await heapUsed()) - before).toBeLessThan(15e6);
  for (const round of range(120)) expect((await client.pullMany(100)).join() === batch(round).join()).toBe(true);
});

test('a directory in use is refused, however long its path; after SIGKILL it needs no clean-up', async () => {
  const data = join(tempDirectory(), 'a-long-name-'.repeat(12));
  const first = await serveApart(['--data', data]);
  await connect(first.url).queue('../name').push('kept');
  const before = snapshot(data);
  await expect(serve({ data })).rejects.toThrow('in use');
  expect(snapshot(data)).toEqual(before);
  for (const name of ['.', ...readdirSync(data)])
    expect([name.includes('name'), statSync(join(data, name)).mode & 0o077]).toEqual([false, 0]);
  await first.stop('SIGKILL');
  const starts = await Promise.allSettled([serve({ data }), serve({ data })]);
  const running = starts.filter(({ status }) => status === 'fulfilled');
  expect(running.length).toBeLessThanOrEqual(1);
  const server = running[0]?.value ?? (await serve({ data }));
  expect(await drain(connect(server.url).queue('../name'))).toEqual(['kept']);
});

test('a directory that is foreign, newer or no directory is refused with the cause, and left alone', async () => {
  const [foreign, newer] = [tempDirectory(), tempDirectory()];
  writeFileSync(join(foreign, 'thesis.txt'), 'mine');
  const start = encodeStart(1, 0);
  start.writeUInt16LE(999, 14);
  seal(start);
  writeFileSync(join(newer, FIRST), Buffer.concat([start, Buffer.from('what format 999 holds')]));
  for (const [data, cause] of [
    [foreign, 'thesis.txt'],
    [newer, 'format 999'],
  ]) {
    const before = snapshot(data);
    await expect(serve({ data })).rejects.toThrow(cause);
    await expect(connect(`file:${data}`).push(1)).rejects.toThrow(cause);
    expect(snapshot(data)).toEqual(before);
  }
  await expect(serve({ data: join(foreign, 'thesis.txt') })).rejects.toThrow('not a directory');
});

test('an unwritable directory is refused', async () => {
  const parent = tempDirectory();
  const data = join(parent, 'data');
  chmodSync(parent, 0o755);
  mkdirSync(data, { mode: 0o555 });
  const { stderr } = await script(`
    await zq.createServer({ port: 0, httpPort: 0, data: '${parent}/warm-up' }).then((server) => server.close());
    // Root may write anywhere. The code is loaded by now, so it need not be readable to others.
    if (process.getuid() === 0) process.setuid(65534);
    await zq.createServer({ port: 0, httpPort: 0, data: '${data}' });
  `).exited;
  expect([stderr, readdirSync(data)]).toEqual([expect.stringContaining('cannot be written to'), []]);
});

test.each(['always', '1s'])(
  'with --fsync %s, a server killed again and again under load loses no confirmed push',
  async (fsync) => {
    const random = seeded(9);
    const data = tempDirectory();
    const confirmed = [];
    let serial = 0;
    for (const _ of range(6)) {
      const server = await serveApart(['--data', data, '--fsync', fsync, '--max-disk', '8MiB']);
      const client = connect(server.url, { offlineTimeoutMs: 0 });
      const killAt = confirmed.length + 200 + random.below(800);
      const produce = async () => {
        for (;;) {
          const value = serial++;
          await client.push(value);
          if (confirmed.push(value) === killAt) server.stop('SIGKILL');
        }
      };
      // This keeps compaction busy.
      const churn = async () => {
        for (const other = client.queue('churn'); ; await other.purge()) await other.push('x'.repeat(100_000));
      };
      await Promise.allSettled([churn(), ...range(16).map(produce)]);
      await server.exited;
    }
    const found = await session(data, drain);
    expect(found).toEqual([...new Set(found)].sort((a, b) => a - b));
    const present = new Set(found);
    expect([confirmed.length > 1200, confirmed.filter((value) => !present.has(value))]).toEqual([true, []]);
  },
);

test.each(['EINVAL', 'ENOTSUP'])('where chmod of a socket gives %s, a directory opens and is locked', async (code) => {
  const [data, env] = [tempDirectory(), chmodFailingWith(code)];
  await serveApart(['--data', data, '--socket', join(tempDirectory(), 'socket')], { env });
  await expect(serve({ data })).rejects.toThrow('is in use');
});
