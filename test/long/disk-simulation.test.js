import { expect, onTestFinished, test, vi } from 'vitest';
import { Broker } from '../../dist/broker/broker.js';
import { Responder } from '../../dist/server/responder.js';
import { Budget } from '../../dist/store/budget.js';
import { mutatedBytes } from '../support/arbitraries.js';
import { outcome } from '../support/fixtures.js';
import { openSimulated as open, throughPowerCuts } from '../support/power-cuts.js';
import { until } from '../support/processes.js';
import { range, seeded } from '../support/random.js';
import { SimulatedDisk } from '../support/simulated-disk.js';
import { delivered, push, want } from '../support/stores.js';

const KiB = 1024;

async function opened(disk, options) {
  const store = await open(disk, options);
  onTestFinished(() => store.close());
  return store;
}

async function takeAll(store, queue = 'q') {
  return delivered(store.take(queue, want()));
}

/** Pushes, pulls and acks through power cuts and errors, and returns what went wrong. */
async function simulate(seed, { lies = false } = {}) {
  const random = seeded(seed);
  const batches = [];
  const confirmed = new Set();
  /** Taken by a call that failed, so rightly either gone or still there. */
  const inDoubt = new Set();
  const done = [];
  let serial = 0;

  const operations = [
    async (store) => {
      const values = range(1 + random.below(4)).map(() => `${serial++} `.padEnd(random.pick([10, 500, 4000]), '.'));
      batches.push(values);
      await push(store, random.chance(0.05) ? 'old' : random.pick(['a', 'b']), values, {
        keys: random.chance(0.3) ? values.map((value) => value.trim().slice(0, 9)) : undefined,
      });
      for (const value of values) confirmed.add(value);
    },
    async (store) => {
      const queue = random.pick(['a', 'b']);
      const values = await delivered(store.reserve(queue, want(3), { leaseMs: 1e9, maxAttempts: 1e9 }));
      for (const { value } of values) inDoubt.add(value);
      const stale = await store.ack(values.map(({ receipt }) => receipt));
      done.push(...values.filter(({ receipt }) => !stale.includes(receipt)).map(({ value }) => value));
    },
  ];

  await throughPowerCuts(random, operations, { lies }, async (store) => {
    for (const queue of ['a', 'b', 'old']) done.push(...(await takeAll(store, queue)));
  });
  const seen = new Set(done);
  const isThere = (value) => seen.has(value) || inDoubt.has(value);
  return {
    confirmed: confirmed.size,
    lost: [...confirmed].filter((value) => !isThere(value)).length,
    doubled: done.length - seen.size,
    partBatches: batches.filter((batch) => batch.some(isThere) && !batch.every(isThere)).length,
  };
}

test.each(range(40))('through power cuts and errors, no confirmed push is lost or doubled (seed %i)', async (seed) => {
  const result = await simulate(seed);
  expect(result).toMatchObject({ lost: 0, doubled: 0, partBatches: 0 });
  expect(result.confirmed).toBeGreaterThan(50);
});

test('without the fsync the simulation finds losses, and the same ones again from the same seed', async () => {
  const result = await simulate(1, { lies: true });
  expect(result.lost).toBeGreaterThan(0);
  expect(await simulate(1, { lies: true })).toEqual(result);
});

test('after a failed fsync nothing is reported as stored, and the store comes back by itself', async () => {
  const disk = new SimulatedDisk(seeded(1));
  const store = await opened(disk);
  await push(store, 'q', ['safe']);
  const failing = vi.spyOn(disk, 'sync').mockRejectedValue(new Error('EIO'));
  const results = await Promise.all(
    [push(store, 'q', ['lost']), takeAll(store), push(store, 'q', ['lost too'])].map(outcome),
  );
  expect([results.map(({ code }) => code), store.trouble]).toEqual([
    ['unavailable', 'unavailable', 'unavailable'],
    expect.stringContaining('EIO'),
  ]);
  failing.mockRestore();
  await until(() => store.trouble === undefined);
  expect(await takeAll(store)).toEqual(['safe']);
});

test.each([
  ['the messages fill it', () => {}],
  [
    'something else fills it and takes every byte that is freed',
    (disk) => Object.defineProperty(disk, 'capacity', { get: () => 0, configurable: true }),
  ],
])('when %s, pushes are refused, pulls go on, and it recovers', async (_cause, fill) => {
  const disk = Object.assign(new SimulatedDisk(seeded(1)), { capacity: 1024 * KiB });
  const store = await opened(disk, { maxDisk: Infinity, budget: new Budget(1024 * KiB) });
  const stored = [];
  const pushOne = async () => {
    const value = `${stored.length}`.padEnd(300);
    const error = await outcome(push(store, 'q', [value]));
    if (error === undefined) stored.push(value);
    return error?.code;
  };
  while (stored.length < 2000) expect(await pushOne()).toBeUndefined();
  fill(disk);
  let code;
  while (code === undefined) code = await pushOne();
  expect(code).toBe('full');
  for (const value of stored) expect(await delivered(store.take('q', want(1)))).toEqual([value]);
  Object.defineProperty(disk, 'capacity', { value: 1024 * KiB });
  await until(async () => (await pushOne()) === undefined);
  expect(await takeAll(await opened(disk.afterPowerCut()))).toEqual([stored.at(-1)]);
  disk.operationsLeft = Infinity;
});

test('with --fsync 1s a reply does not wait for the sync, which still comes', async () => {
  const disk = new SimulatedDisk(seeded(1));
  const store = await opened(disk, { fsyncMs: 1000 });
  const sync = vi.spyOn(disk, 'sync');
  await push(store, 'q', ['soon safe']);
  expect(sync).not.toHaveBeenCalled();
  await until(() => sync.mock.settledResults[0]?.type === 'fulfilled');
  expect(await takeAll(await opened(disk.afterPowerCut()))).toEqual(['soon safe']);
  disk.operationsLeft = Infinity;
});

test('however a log is mangled, it opens, and gives only messages that were pushed', async () => {
  const values = range(30).map((i) => `message ${i}`);
  const original = new SimulatedDisk(seeded(1));
  const store = await open(original);
  for (const value of values) await push(store, 'q', [value], { priority: -values.indexOf(value) });
  await store.close();
  const name = '000000000001.zq';
  const log = await original.read(name, 0, 1e6);
  for (const bytes of mutatedBytes(log, 300)) {
    const disk = new SimulatedDisk(seeded(1));
    await disk.write(name, 0, bytes, true);
    const reopened = await open(disk);
    const found = await takeAll(reopened);
    await reopened.close();
    expect(found).toEqual(values.filter((value) => found.includes(value)));
    expect(found.length).toBeGreaterThanOrEqual(28);
  }
});

test.each(['front', 'back'])(
  'with no room at all, tiny messages are still worked off one by one from the %s',
  async (end) => {
    const disk = Object.assign(new SimulatedDisk(seeded(1)), { capacity: 512 * KiB });
    const store = await open(disk, { maxDisk: Infinity });
    for (const from of range(30)) await push(store, from === 0 ? 'old' : 'q', range(100, from * 100));
    Object.defineProperty(disk, 'capacity', { value: 0, configurable: true });
    for (const _ of range(2800)) {
      const [{ receipt }] = await delivered(store.reserve('q', want(1, { end }), { leaseMs: 1e9, maxAttempts: 5 }));
      expect(await store.ack([receipt])).toEqual([]);
    }
    await delivered(store.reserve('old', want(1), { leaseMs: 1e9, maxAttempts: 1 }));
    Object.defineProperty(disk, 'capacity', { value: 512 * KiB });
    await until(async () => (await outcome(push(store, 'new', [1]))) === undefined);
    const reopened = await opened(disk.afterPowerCut());
    await outcome(store.close());
    const rest = [await takeAll(reopened), await takeAll(reopened, 'old'), await takeAll(reopened, 'old.dead')];
    expect(rest).toEqual([range(100, end === 'front' ? 2900 : 100), range(99, 1), [0]]);
  },
);

test('a wait that holds messages when the disk fails ends, and they are not lost', async () => {
  const disk = new SimulatedDisk(seeded(1));
  const store = await opened(disk);
  const responder = new Responder(
    new Broker(store, new Budget(1e9), { order: 'fifo', maxMessage: 1e6, maxRequest: 1e6 }),
  );
  await push(store, 'q', ['a']);
  const reply = new Promise((resolve) =>
    responder.run({ action: 'pull_many', values: { queue: 'q', n: 3 } }, 1, resolve),
  );
  vi.spyOn(disk, 'write').mockRejectedValueOnce(new Error('EIO'));
  await outcome(push(store, 'other', [1]));
  await until(async () => (await outcome(push(store, 'q', ['b']))) === undefined);
  expect([(await reply).code, await takeAll(store)]).toEqual(['unavailable', ['a', 'b']]);
});

test('while writes fail the store never calls itself healthy, though it can read its log', async () => {
  const disk = new SimulatedDisk(seeded(1));
  const store = await opened(disk);
  await push(store, 'q', ['safe']);
  const failing = vi.spyOn(disk, 'write').mockRejectedValue(new Error('EIO'));
  const reloads = vi.spyOn(disk, 'list');
  await outcome(push(store, 'q', ['refused']));
  await until(() => {
    expect(store.trouble).toContain('EIO');
    return reloads.mock.calls.length > 2;
  });
  failing.mockRestore();
  await until(() => store.trouble === undefined);
  expect(await takeAll(store)).toEqual(['safe']);
});
