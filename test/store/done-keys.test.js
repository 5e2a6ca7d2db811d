// What done keys and timed pauses take in the memory and disk stores, and what a restart or a jump of the clock does to them.
import { once } from 'node:events';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Budget } from '../../dist/store/budget.js';
import { MemoryStore } from '../../dist/store/memory/memory-store.js';
import { closedAfter, connect, outcome, tempDirectory } from '../support/fixtures.js';
import { openSimulated } from '../support/power-cuts.js';
import { until } from '../support/processes.js';
import { range, seeded } from '../support/random.js';
import { SimulatedDisk } from '../support/simulated-disk.js';
import { delivered, push, want } from '../support/stores.js';

const HOUR = 3_600_000;

async function finish(store, keys, keepMs, queue = 'q') {
  await push(store, queue, keys, { keys, keepMs });
  await delivered(store.take(queue, want()));
}

const stateOf = async (store, key) => (await store.status('q', { key }))?.state;

/** Moves both clocks on with `pass`, and the wall clock alone with `jump`. Timers stay real. */
function clocks() {
  const [monotonic, wall] = [performance.now.bind(performance), Date.now];
  const shift = { both: 0, wall: 0 };
  vi.spyOn(performance, 'now').mockImplementation(() => monotonic() + shift.both);
  vi.spyOn(Date, 'now').mockImplementation(() => wall() + shift.both + shift.wall);
  onTestFinished(() => vi.restoreAllMocks());
  return { pass: (ms) => (shift.both += ms), jump: (ms) => (shift.wall += ms) };
}

function reopener(options) {
  const disk = new SimulatedDisk(seeded(1));
  let store;
  onTestFinished(() => store.close());
  return async () => {
    await store?.close();
    store = await openSimulated(disk, options);
    return store;
  };
}

test('a key that is kept from its push ends on time, through a restart and while its message stays', async () => {
  const { pass } = clocks();
  const reopen = reopener();
  const fromPush = { keys: ['k'], keepMs: HOUR, keepsFromPush: true };
  await push(await reopen(), 'q', ['first'], fromPush);
  pass(HOUR - 60_000);
  const store = await reopen();
  await push(store, 'q', ['dropped'], fromPush);
  pass(60_000);
  await push(store, 'q', ['second'], fromPush);
  expect(await delivered(store.take('q', want()))).toEqual(['first', 'second']);
});

test('done keys that end together are freed in slices, with no request to prompt it', async () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const budget = new Budget(2 ** 30);
  const store = closedAfter(new MemoryStore(budget));
  for (const queue of range(50)) await finish(store, range(500).map(String), HOUR, `q${queue}`);
  const full = budget.used;
  vi.advanceTimersByTime(HOUR);
  expect(store.status('q49', { key: '499' })).toBeUndefined();
  vi.advanceTimersByTime(50);
  expect(budget.used / full).toBeGreaterThan(0.5);
  vi.advanceTimersByTime(1000);
  expect(budget.used).toBe(0);
});

test('done keys count against the memory limit, and a duplicate still succeeds in a full store', async () => {
  const store = closedAfter(new MemoryStore(new Budget(2 ** 18)));
  let [count, refusal] = [0, undefined];
  while (refusal === undefined && count < 10_000) refusal = await outcome(finish(store, [`${count++}`], HOUR));
  expect(refusal).toMatchObject({ code: 'full', message: expect.stringContaining('done keys') });
  await push(store, 'q', ['again'], { keys: ['0'] });
  expect((await store.stats({})).size).toBe(0);
});

test('compaction carries done keys along, and frees the disk once they have ended', async () => {
  const { pass } = clocks();
  const reopen = reopener({ budget: new Budget(2 ** 24) });
  let store = await reopen();
  const keys = range(4000).map((i) => `key ${i}`.padEnd(40));
  for (let at = 0; at < keys.length; at += 100) await finish(store, keys.slice(at, at + 100), HOUR);
  await store.remove('q', { key: keys[7] });
  for (const _ of range(200)) {
    await push(store, 'churn', ['x'.repeat(10_000)]);
    await delivered(store.take('churn', want()));
  }
  store = await reopen();
  const states = await Promise.all(keys.map((key) => stateOf(store, key)));
  expect(keys.filter((_, i) => states[i] !== 'done')).toEqual([keys[7]]);
  expect(store.diskBytes).toBeGreaterThan(300_000);

  pass(HOUR);
  store = await reopen();
  await until(() => store.diskBytes < 110_000);
});

test('time that passes while the server is down counts for a done key and for a pause', async () => {
  const { jump } = clocks();
  const reopen = reopener();
  let store = await reopen();
  await finish(store, ['short', 'long'], [HOUR, 3 * HOUR]);
  await store.configure('q', { pauseMs: HOUR });
  jump(2 * HOUR);
  store = await reopen();
  expect([await stateOf(store, 'short'), await stateOf(store, 'long')]).toEqual([undefined, 'done']);
  expect(await store.configure('q', {})).toEqual({});
});

test.each(['with', 'without'])('a clock that is set back stretches no done key or pause, %s a restart', async (how) => {
  const { pass, jump } = clocks();
  const reopen = reopener();
  let store = await reopen();
  await finish(store, ['k'], HOUR);
  await store.configure('q', { pauseMs: HOUR });
  jump(-1000 * HOUR);
  if (how === 'with') store = await reopen();
  pass(HOUR - 10_000);
  expect([await stateOf(store, 'k'), Object.keys(await store.configure('q', {}))]).toEqual(['done', ['pausedUntil']]);
  pass(10_001);
  expect([await stateOf(store, 'k'), await store.configure('q', {})]).toEqual([undefined, {}]);
});

test('a key that had ended does not hide its next message when the clock is set back', async () => {
  const { pass, jump } = clocks();
  const reopen = reopener();
  let store = await reopen();
  await finish(store, ['k'], HOUR);
  pass(2 * HOUR);
  await push(store, 'q', ['next'], { keys: ['k'] });
  jump(-2 * HOUR);
  store = await reopen();
  expect(await stateOf(store, 'k')).toBe('ready');
});

test.each([
  ['pulls', 100],
  ['pulls', 5000],
  ['acks', 100],
  ['acks', 1000],
])(
  'a disk that is full of kept keys is drained by %s of %i, each job once, and the keys are then stored',
  async (how, count) => {
    const disk = Object.assign(new SimulatedDisk(seeded(1)), { capacity: 2 ** 21 });
    const open = () => openSimulated(disk, { maxDisk: Infinity, budget: new Budget(2 ** 28) });
    const store = await open();
    const keys = [];
    for (;;) {
      const next = range(100, keys.length).map((i) => `${i}`.padStart(36, 'k'));
      if (await outcome(push(store, 'q', range(100, keys.length), { keys: next, keepMs: HOUR }))) break;
      keys.push(...next);
    }
    disk.capacity = disk.used;
    const done = [];
    while (done.length < keys.length) {
      if (how === 'pulls') done.push(...(await delivered(store.take('q', want(count)))));
      else {
        const leases = await delivered(store.reserve('q', want(count), { leaseMs: HOUR, maxAttempts: 9 }));
        await store.ack(leases.map(({ receipt }) => receipt));
        done.push(...leases.map(({ value }) => value));
      }
    }
    expect(done).toEqual(range(keys.length));
    disk.capacity *= 2;
    await until(async () => (await outcome(push(store, 'other', [1]))) === undefined);
    await store.close();

    const again = closedAfter(await open());
    expect(await Promise.all(keys.map((key) => stateOf(again, key)))).toEqual(keys.map(() => 'done'));
  },
);

test('file: warns of a job that died with the last process', async () => {
  const url = `file:${tempDirectory()}`;
  const first = connect(url);
  await first.push(1);
  await first.reserve(1, { maxAttempts: 1 });
  await first.close();
  const warned = once(process, 'warning');
  await connect(url).stats();
  expect((await warned)[0].message).toMatch(/^default: 1 job moved to the dead queue/);
});
