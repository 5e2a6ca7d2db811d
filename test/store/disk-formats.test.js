// Each fixture was written through the client of the first build that had its format, or of the one in its name, and is never changed.
import { cpSync, readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { SILENT } from '../../dist/base/logger.js';
import { Budget } from '../../dist/store/budget.js';
import { DiskStore } from '../../dist/store/disk/disk-store.js';
import { recordAt, versionOf } from '../../dist/store/disk/format/record.js';
import { connect, drain, outcome, serve, tempDirectory } from '../support/fixtures.js';
import { range, seeded } from '../support/random.js';
import { SimulatedDisk } from '../support/simulated-disk.js';
import { delivered, parseItems, push, want } from '../support/stores.js';

const fixture = (name) => new URL(`../fixtures/${name}/`, import.meta.url);

test.each(['format-1', 'format-1-30a38f1'])('the directory %s opens whole', async (name) => {
  const directory = tempDirectory();
  cpSync(fixture(name), directory, { recursive: true });
  const client = connect(`file:${directory}`, { raw: true });
  await client.queue('jobs').push('"duplicate"', { key: 'é' });
  const peeked = async (name) =>
    (await client.queue(name).peek(100)).map(({ value, attempt, error }) => [value, attempt, error]);
  expect(await peeked('jobs')).toEqual([
    ['"urgent"', 0, null],
    ['"front"', 0, null],
    ['"leased"', 1, null],
    ['"retried"', 1, 'not yet'],
    ['"lasting"', 0, null],
    ['"humble"', 0, null],
  ]);
  expect(await peeked('jobs.dead')).toEqual([['"dead"', 1, 'broken 😀']]);
  expect(await drain(client.queue('../odd {name}'))).toEqual(['9007199254740993', '1.0', 'NaN', '{"b": 1,"a":null}']);
  expect(await drain(client.queue('bulk'))).toEqual(range(2000, 1000).map((i) => `"message ${i}"`));
  expect(await client.stats()).toEqual({
    jobs: expect.objectContaining({ ready: 6, delayed: 1 }),
    'jobs.dead': expect.anything(),
  });
});

test('the directory format-2 opens whole', async () => {
  const data = tempDirectory();
  cpSync(fixture('format-2'), data, { recursive: true });
  const jobs = connect((await serve({ data })).url, { queue: 'jobs' });
  const listed = async (state) => (await jobs.list({ state })).messages;
  expect(await Promise.all(['ready', 'delayed', 'leased', 'dead'].map(listed))).toMatchObject([
    [{ value: 'urgent', priority: 5 }, { value: 'first of h' }, { value: 'behind' }, { value: 'second of h' }],
    [{ value: 'successor', key: 'é' }, { value: 'delayed' }],
    [{ value: 'leased', key: 'é', group: 'g', attempt: 1 }],
    [{ value: 'dead', key: 'gone', group: 'g', error: 'broken 😀' }],
  ]);
  expect(await jobs.queue('ticks').schedules()).toMatchObject([
    { name: 'leap', value: { n: 1 }, cron: '0 3 29 2 *', timeZone: 'Europe/Paris', key: 'k' },
    { name: 'rare', value: 'é', everyMs: 90 * 365 * 86_400_000 },
  ]);
  expect([await jobs.configure(), await jobs.queue('jobs.dead').configure()]).toEqual([
    { paused: true, concurrency: 4, rate: { count: 10, perMs: 1000 }, maxLength: 100 },
    { retentionMs: 90 * 365 * 86_400_000 },
  ]);
  await jobs.configure({ paused: null });
  expect(await jobs.ack(['040405816355769609'])).toEqual([]);
  expect(await drain(jobs)).toEqual(['urgent', 'first of h', 'behind', 'successor', 'second of h']);
  expect(await drain(jobs.queue('bulk'))).toEqual(range(200, 100));
});

test('the directory format-3 opens whole', async () => {
  const data = tempDirectory();
  cpSync(fixture('format-3'), data, { recursive: true });
  const jobs = connect((await serve({ data })).url, { queue: 'jobs' });
  const stateOf = async (key) => (await jobs.status({ key }))?.state;
  expect(await Promise.all(['acked é', 'pulled', 'forgotten', 'ended', 'dead'].map(stateOf))).toEqual([
    'done',
    'done',
    undefined,
    undefined,
    'dead',
  ]);
  expect(await jobs.configure()).toEqual({ concurrency: 4, pausedUntil: Date.UTC(2200, 0) });
  await jobs.configure({ paused: false });
  await jobs.retry({ key: 'dead' });
  const leases = await jobs.reserve(10);
  expect(leases).toMatchObject([
    { value: 'plain', meta: undefined },
    { value: 'with meta', meta: { requestId: '😀' } },
    { value: 'kept', key: 'kept', group: 'g' },
    { value: 'dead', meta: { n: 1 } },
  ]);
  await jobs.ack(leases);
  expect(await Promise.all(['kept', 'dead'].map(stateOf))).toEqual(['done', 'done']);
});

test("format 1 is compacted into today's format, and a power cut at any step of that loses nothing", async () => {
  const original = fixture('format-1-30a38f1');
  const open = (disk) =>
    DiskStore.open({ directory: '', fsyncMs: 0, maxDisk: 2 ** 20, budget: new Budget(2 ** 24), logger: SILENT }, disk);
  const load = async (seed) => {
    const disk = new SimulatedDisk(seeded(seed));
    for (const name of readdirSync(original)) await disk.write(name, 0, readFileSync(new URL(name, original)), true);
    await disk.syncDirectory();
    return disk;
  };
  const contents = async (disk) => {
    const store = await open(disk);
    // The key is still taken, so this adds nothing.
    await push(store, 'jobs', ['duplicate'], { keys: ['é'] });
    const peeks = ['jobs', 'jobs.dead', 'bulk'].map((queue) => store.peek(queue, want(10_000)));
    const found = [(await Promise.all(peeks)).map(parseItems), (await store.stats({})).get('jobs').delayed];
    await store.close();
    return JSON.stringify(found);
  };
  const hasFormat1 = async (disk) => {
    const segments = (await disk.list()).filter(({ name, size }) => name.endsWith('.zq') && size > 0);
    const starts = await Promise.all(segments.map(({ name }) => disk.read(name, 0, 100).catch(() => undefined)));
    return starts.some((start) => start && versionOf(recordAt(start, 0)) === 1);
  };
  const expected = await contents(await load(0));
  expect(expected).toContain('broken 😀');

  let disk;
  let steps = 0;
  do {
    disk = Object.assign(await load(steps), { operationsLeft: steps++ });
    const store = await outcome(open(disk));
    const churn = async () => {
      for (;;) {
        await push(store, 'churn', ['x'.repeat(60_000)]);
        await delivered(store.take('churn', want()));
      }
    };
    if (store instanceof DiskStore) await outcome(churn()).then(() => outcome(store.close()));
    disk = disk.afterPowerCut();
    const left = disk.afterPowerCut();
    disk.operationsLeft = Infinity;
    expect((await contents(left)) === expected, `after ${steps} steps`).toBe(true);
  } while (await hasFormat1(disk));
  expect(steps).toBeGreaterThan(30);
});

test('a directory opens again with the least and the most of every option', async () => {
  const url = `file:${tempDirectory()}`;
  const [CENTURY_MS, MOST] = [100 * 365 * 86_400_000, 2 ** 31 - 1];
  const names = { key: '😀'.repeat(256), group: '😀'.repeat(256) };
  const first = connect(url);
  const [least, most] = [first.queue('least'), first.queue('most')];
  await least.push(0, { ttlMs: Number.MIN_VALUE * 1e6, delayMs: 1e-9, priority: -MOST });
  await least.push(1, { priority: -MOST, end: 'front' });
  await least.reserve(1, { leaseMs: 1e-9 });
  await least.configure({ concurrency: 1, rate: { count: 1, perMs: 1 }, maxLength: 1, retentionMs: 1, paused: false });
  await least.schedule('n', 0, { everyMs: 100, ttlMs: 1e-9, priority: -MOST });
  const rate = { count: 1_000_000, perMs: CENTURY_MS };
  await most.configure({ concurrency: MOST, rate, maxLength: Number.MAX_SAFE_INTEGER, retentionMs: CENTURY_MS });
  await most.push(0, { key: names.key, keepMs: CENTURY_MS, meta: { a: 'x'.repeat(16_376) } });
  await most.pull();
  await most.push(1, { ...names, replace: true, keepMs: CENTURY_MS, ttlMs: CENTURY_MS, priority: MOST });
  await most.push(2, { delayMs: CENTURY_MS, ttlMs: CENTURY_MS });
  await most.reserve(1, { leaseMs: CENTURY_MS, maxAttempts: MOST });
  await most.schedule('n', 0, { ...names, everyMs: CENTURY_MS, ttlMs: CENTURY_MS, priority: MOST });
  await most.configure({ pausedUntil: Date.UTC(2300, 0) });
  await least.push(2, { key: 'k', keepMs: Number.MIN_VALUE });
  await least.configure({ pauseMs: 1 });
  await most.schedule('leap day', 0, { cron: '0 0 29 2 *' });
  const stateOf = (queue) => Promise.all([queue.configure(), queue.schedules()]);
  const before = await stateOf(most);
  await first.close();

  const second = connect(url);
  expect(await stateOf(second.queue('most'))).toEqual(before);
  expect((await second.stats()).most).toMatchObject({ ready: 1, delayed: 1 });
  expect(await second.queue('least').schedules()).toHaveLength(1);
});
