import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { Worker } from 'node:worker_threads';
import fc from 'fast-check';
import { afterAll, expect, test } from 'vitest';
import { SILENT } from '../../dist/base/logger.js';
import { Budget } from '../../dist/store/budget.js';
import { DiskStore } from '../../dist/store/disk/disk-store.js';
import { segmentName } from '../../dist/store/disk/files/disk.js';
import { ADD, DEFINE, HAS_KEY, QUEUE, REMOVE } from '../../dist/store/disk/format/entries.js';
import {
  CHANGES,
  encodeStart,
  HEADER_BYTES,
  MAGIC,
  recordAt,
  seal,
  sealAs,
} from '../../dist/store/disk/format/record.js';
import { cases, FUZZ_TIMEOUT } from '../support/arbitraries.js';
import { seeded } from '../support/random.js';
import { SimulatedDisk } from '../support/simulated-disk.js';
import { delivered, push, want } from '../support/stores.js';

const HOUR = 3_600_000;
/** Hundreds of times what a log of these sizes needs. */
const HUNG_MS = 15_000;
const REFUSAL =
  /^the data directory DIRECTORY has (.*; upgrade it|a record that makes no sense in \d{12}\.zq, at offset \d+: .*)$/;

let worker;
afterAll(() => worker?.terminate());

/** Opens a log, which is a list of segments, and takes everything out of it. */
async function open(segments, keepsLeases = true) {
  const resourceLimits = { maxOldGenerationSizeMb: 64 };
  worker ??= new Worker(new URL('../support/log-opener.js', import.meta.url), { execArgv: [], resourceLimits });
  worker.postMessage({ files: segments.map((bytes, i) => [segmentName(i + 1), new Uint8Array(bytes)]), keepsLeases });
  try {
    const [outcome] = await once(worker, 'message', { signal: AbortSignal.timeout(HUNG_MS) });
    if (outcome.fault !== undefined) throw new Error(outcome.fault);
    return outcome;
  } catch (error) {
    await worker.terminate();
    worker = undefined;
    throw error;
  }
}

function recordsOf(segment) {
  const records = [];
  for (let at = 0, record = recordAt(segment, 0); record; record = recordAt(segment, at)) {
    records.push(Buffer.from(record));
    at += record.length;
  }
  return records;
}

/** A log in which the same few keys and groups go through many states, so that its records depend on one another. */
async function busyLog() {
  const { below, chance, pick } = seeded(1);
  const disk = new SimulatedDisk(seeded(1));
  const options = { directory: '', fsyncMs: 0, maxDisk: 2 ** 26, budget: new Budget(2 ** 26), logger: SILENT };
  const store = await DiskStore.open({ ...options, keepsLeases: true }, disk);
  const receipts = [];
  const key = () => pick(['a', 'b', 'c']);
  const terms = () => ({ groups: pick([undefined, 'g', 'h']), delayMs: pick([0, 0, 0, HOUR]), priority: below(2) });
  const steps = [
    (i) => push(store, 'jobs', [i], { ...terms(), keys: [key()], replace: true }),
    (i) => push(store, 'jobs', [i, i + 0.5], terms()),
    async () => {
      const leases = await delivered(store.reserve('jobs', want(3), { leaseMs: HOUR, maxAttempts: 2 }));
      receipts.push(...leases.map(({ receipt }) => receipt));
    },
    () =>
      store.release(receipts.splice(0, 2), { delayMs: pick([0, HOUR]), error: 'e', outcome: pick(['retry', 'dead']) }),
    () => (chance(0.5) ? store.ack(receipts.splice(0, 1)) : store.redrive('jobs', 1)),
    () => store.retry('jobs', { key: key() }),
    (i) => store.configure('jobs', { maxLength: pick([null, 1000 + i]) }),
    (i) =>
      chance(0.5)
        ? store.unschedule('ticks', 's')
        : store.schedule({ queue: 'ticks', name: 's', everyMs: HOUR, value: `${i}`, nextAt: Date.now() + HOUR }),
  ];
  for (let i = 0; i < 140; i++) await pick(steps)(i);
  await store.close();
  return [await disk.read(segmentName(1), 0, Infinity)];
}

const LOGS = { busy: await busyLog() };
for (const name of ['format-1', 'format-1-30a38f1', 'format-2']) {
  const directory = new URL(`../fixtures/${name}/`, import.meta.url);
  LOGS[name] = readdirSync(directory).map((file) => readFileSync(new URL(file, directory)));
}

const written = Buffer.concat(Object.values(LOGS).flat()).toString('latin1');
const known = new Set(written.match(/"message \d+"/g));

test.each(Object.keys(LOGS))('the log %s is served as it is, with no complaint', async (name) => {
  const { values, logged } = await open(LOGS[name]);
  expect([values.length > 20, logged]).toEqual([true, []]);
});

const place = fc.noBias(fc.nat());
const anyLog = fc.constantFrom('format-1', 'format-1-30a38f1', 'format-2', 'format-2', 'busy', 'busy');
const editsOf = (edit) => fc.array(edit, { minLength: 1, maxLength: 4 });
const at = (list, index) => list[index % list.length];

/** Whatever such a log serves was once written. Nothing but an upgrade can be a reason to refuse it. */
async function expectToServe(log, keepsLeases) {
  const { refusal, values } = await open(log, keepsLeases);
  expect(refusal).toBeUndefined();
  expect(values.filter((value) => !known.has(value) && !written.includes(`${value},`))).toEqual([]);
}

test('a log whose bytes are overwritten, cut or spliced is served', FUZZ_TIMEOUT, async () => {
  const inserted = fc.oneof(
    fc.uint8Array({ maxLength: 20 }),
    fc.nat(2000).map((length) => new Uint8Array(length)),
    fc.constant(MAGIC),
    fc.record({ from: place, length: fc.nat(3000) }),
  );
  const edit = fc.tuple(place, place, fc.constantFrom('overwrite', 'insert', 'remove', 'truncate'), inserted);
  const property = fc.asyncProperty(anyLog, editsOf(edit), fc.boolean(), (name, edits, keepsLeases) => {
    const log = [...LOGS[name]];
    for (const [file, offset, how, what] of edits) {
      const [bytes, source] = [at(log, file), at(LOGS[name], offset)];
      const start = offset % (bytes.length + 1);
      const piece = 'from' in what ? source.subarray(what.from % source.length).subarray(0, what.length) : what;
      const rest = bytes.subarray(how === 'truncate' ? bytes.length : start + (how === 'insert' ? 0 : piece.length));
      log[file % log.length] = Buffer.concat([bytes.subarray(0, start), ...(how === 'remove' ? [] : [piece]), rest]);
    }
    return expectToServe(log, keepsLeases);
  });
  await fc.assert(property, cases(40));
});

test('a log whose records are lost, repeated, moved or taken from another log is served', FUZZ_TIMEOUT, async () => {
  const edit = fc.tuple(
    place,
    place,
    fc.nat(3),
    fc.option(fc.tuple(fc.option(anyLog, { freq: 2 }), place), { freq: 2 }),
  );
  const property = fc.asyncProperty(anyLog, editsOf(edit), fc.boolean(), (name, edits, keepsLeases) => {
    const log = LOGS[name].map(recordsOf);
    for (const [file, index, lost, copied] of edits) {
      const records = at(log, file);
      const added = copied ? [at(LOGS[copied[0] ?? name].flatMap(recordsOf), copied[1])] : [];
      records.splice(index % (records.length + 1), lost, ...added);
    }
    return expectToServe(
      log.map((records) => Buffer.concat(records)),
      keepsLeases,
    );
  });
  await fc.assert(property, cases(60));
});

function bytesOf(method, size, value) {
  const bytes = Buffer.alloc(size);
  bytes[method](value);
  return bytes;
}
const u16 = (value) => bytesOf('writeUInt16LE', 2, value);
const i32 = (value) => bytesOf('writeInt32LE', 4, value);
const f64 = (value) => bytesOf('writeDoubleLE', 8, value);

test('a log whose records are changed, with right checksums, is served or refused clearly', FUZZ_TIMEOUT, async () => {
  const change = fc.oneof(
    fc.nat(7).map((bit) => ({ bit })),
    fc.nat(7).map((bit) => ({ bit })),
    fc.uint8Array({ minLength: 1, maxLength: 2 }),
    fc.constantFrom(0, 1, 2, 4096, 0xffff).map(u16),
    fc.constantFrom(0, -1, -14, 2 ** 31 - 1, -(2 ** 31)).map(i32),
    fc.constantFrom(Number.NaN, Infinity, -Infinity, -1, 0, 0.5, 2 ** 53, 1e300).map(f64),
    fc.constant('cut'),
  );
  // Most of what is parsed is near the start of a record.
  const edit = fc.tuple(place, place, fc.oneof(fc.noBias(fc.nat(80)), place), change);
  const property = fc.asyncProperty(anyLog, editsOf(edit), fc.boolean(), async (name, edits, keepsLeases) => {
    const log = LOGS[name].map(recordsOf);
    for (const [file, index, offset, change] of edits.slice(0, 2)) {
      const records = at(log, file);
      let record = at(records, index);
      const start = 12 + (offset % (record.length - 12));
      if (change === 'cut') record = record.subarray(0, Math.max(start, HEADER_BYTES));
      else if ('bit' in change) record[start] ^= 1 << change.bit;
      else record.set(change.subarray(0, record.length - start), start);
      record.writeUInt32LE(record.length, 8);
      seal(record);
      records[index % records.length] = record;
    }
    const segments = log.map((records) => Buffer.concat(records));
    const { refusal, values } = await open(segments, keepsLeases);
    if (values === undefined) expect(refusal).toMatch(REFUSAL);
    else expect(values.length).toBeLessThan(10_000);
  });
  await fc.assert(property, cases(120));
});

function changes(...fields) {
  const record = Buffer.concat([Buffer.alloc(HEADER_BYTES), ...fields.map((field) => Buffer.from(field))]);
  sealAs(CHANGES, record);
  return record;
}

function ofType(type, record) {
  sealAs(type, record);
  return record;
}

const inQueue = (...fields) => changes([QUEUE], u16(1), 'q', ...fields);
const define = (id, value) => changes([DEFINE], f64(id), i32(JSON.stringify(value).length), JSON.stringify(value));
const add = ({ flags = 1, id = 5, count = 1, position = 0, key = [], size = 2, text = '7,' } = {}) =>
  inQueue([ADD], u16(flags), f64(id), u16(count), f64(position), f64(1e12), ...key, i32(size), text);
const segmentOf = (...records) => Buffer.concat([encodeStart(1, 0), ...records]);
const SCHEDULE = { queue: 'ticks', name: 's', value: '1', everyMs: HOUR, nextAt: 4e12 };

test.each([
  ['an id is out of range', () => add({ id: 2 ** 80 })],
  ['an id is out of range', () => encodeStart(Number.NaN, 0)],
  ['a position is out of range', () => add({ position: Number.NaN })],
  ['a message is in no state', () => add({ flags: 0 })],
  ['a count of messages is out of range', () => add({ count: 4096 })],
  ['a key or a group is too long', () => add({ flags: 1 | HAS_KEY, key: [u16(2000), 'k'.repeat(2000)] })],
  ['a message is not where it should be', () => add({ text: '77' })],
  ['it ends too soon', () => add({ size: 3 })],
  ['it ends too soon', () => changes([DEFINE], f64(5), i32(-13))],
  ['it ends too soon', () => ofType(2, changes(Buffer.alloc(20)))],
  ['a definition is neither a schedule nor settings', () => define(5, { ...SCHEDULE, everyMs: 0 })],
  ['a definition is neither a schedule nor settings', () => define(5, null)],
  [
    'a definition is neither a schedule nor settings',
    () => define(5, { queue: 'q', settings: { x: 1 }, deliveries: [] }),
  ],
])('a record is refused, with its place, if %s (%#)', async (reason, record) => {
  expect(await open([segmentOf(record(), add({ id: 9 }))])).toEqual({
    refusal: `the data directory DIRECTORY has a record that makes no sense in 000000000001.zq, at offset 32: ${reason}`,
  });
});

test('a record of an unknown type is refused, and not skipped', async () => {
  expect((await open([segmentOf(ofType(6, add()))])).refusal).toMatch(/a kind of record .*; upgrade it/);
});

test('settings and a schedule that were removed stay so, though the end of their forerunners was lost', async () => {
  const settings = (id) => define(id, { queue: 'jobs', settings: { maxLength: id }, deliveries: [] });
  const log = segmentOf(settings(1), define(2, SCHEDULE), settings(3), define(4, SCHEDULE), add());
  expect(await open([log])).toEqual({ values: ['7'], logged: [] });
});

test('a segment full of headers that each claim the rest of it is read, and what follows them is served', async () => {
  const size = 4 * 2 ** 20;
  const headers = Buffer.alloc(size, Buffer.concat([MAGIC, Buffer.alloc(12, 1)]));
  for (let at = 0; at < size; at += 16) headers.writeUInt32LE(size - at, at + 8);
  expect(await open([segmentOf(headers, add())])).toEqual({
    values: ['7'],
    logged: [expect.stringContaining('the log is damaged')],
  });
});

test('removals of very wide ranges are read, and take only what is in them', async () => {
  const removal = Buffer.concat([Buffer.of(REMOVE), f64(6), i32(2 ** 31 - 1)]);
  const messages = [add(), add({ id: 6, text: '8,' }), add({ id: 2 ** 31 + 4, text: '8,' }), add({ id: 2 ** 31 + 5 })];
  const log = segmentOf(...messages, changes(Buffer.alloc(removal.length * 100_000, removal)));
  expect((await open([log])).values).toEqual(['7', '7']);
});
