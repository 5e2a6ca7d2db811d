// A worker that opens logs, so that one which hangs or fills the heap fails a test and can be shrunk.
import assert from 'node:assert/strict';
import { parentPort } from 'node:worker_threads';
import { LIST_STATES } from '../../dist/protocol/listing.js';
import { stringAt } from '../../dist/protocol/per-message.js';
import { Budget } from '../../dist/store/budget.js';
import { DiskStore } from '../../dist/store/disk/disk-store.js';
import './checks/all.js';
import { seeded } from './random.js';
import { SimulatedDisk } from './simulated-disk.js';
import { delivered, push, want } from './stores.js';

const MiB = 2 ** 20;
const PAGE = 100;
const NO_SETTINGS = { paused: null, concurrency: null, rate: null, maxLength: null, retentionMs: null };

async function list(store, queue, state) {
  return (await store.list(queue, { state, count: PAGE, bytes: MiB })).messages;
}

async function removeAll(store, queue, state) {
  for (let some = await list(store, queue, state); some.length > 0; some = await list(store, queue, state))
    for (const removed of await Promise.all(some.map(({ id }) => store.remove(queue, { id })))) assert(removed);
}

/** Checks that the counts, the listings and the deliveries of a queue agree, and empties it. Returns the values that it listed. */
async function empty(store, queue, usesLeases) {
  await store.configure(queue, NO_SETTINGS);
  const counts = (await store.stats({ queue })).get(queue);
  const values = [];
  for (const state of LIST_STATES.slice(0, 3)) {
    const listed = await list(store, queue, state);
    assert.equal(listed.length, Math.min(counts[state], PAGE), `${state} messages`);
    assert.equal(new Set(listed.map(({ id }) => id)).size, listed.length, 'different ids');
    for (const { id, pushedAt, attempt, dueAt = 0, failedAt = 0, value } of listed) {
      if (![id, pushedAt, attempt, dueAt, failedAt].every(Number.isFinite) || attempt < 0 || value.length === 0)
        assert.fail(`a message is listed with ${[id, pushedAt, attempt, dueAt, failedAt, value.length]}`);
      values.push(value.toString('latin1'));
    }
  }
  await removeAll(store, queue, 'leased');
  for (const { id } of (await list(store, queue, 'delayed')).slice(0, 3)) await store.retry(queue, { id });
  // A group waits for a first that is delayed.
  await removeAll(store, queue, 'delayed');
  if (usesLeases) {
    const claim = await store.reserve(queue, want(5), { leaseMs: 60_000, maxAttempts: 99 });
    const held = (await claim.deliver()).flatMap(({ ids, receipts }) =>
      Array.from(ids, (_, i) => stringAt(receipts, i)),
    );
    assert.deepEqual(await store.ack(held), []);
  }
  for (let claim = await store.take(queue, want()); claim.count > 0; claim = await store.take(queue, want()))
    await claim.deliver();
  assert.equal((await store.stats({ queue })).get(queue).ready, 0, 'ready messages that no pull gets');
  return values;
}

async function open({ files, keepsLeases }) {
  const disk = new SimulatedDisk(seeded(0));
  for (const [name, bytes] of files) await disk.write(name, 0, Buffer.from(bytes), true);
  const logged = [];
  const log = (_fields, message) => logged.push(message);
  const budget = new Budget(256 * MiB);
  const logger = { debug() {}, info() {}, warn: log, error: log };
  const options = { directory: 'DIRECTORY', fsyncMs: 0, maxDisk: 64 * MiB, keepsLeases, budget, logger };
  let store;
  try {
    store = await DiskStore.open(options, disk);
  } catch (error) {
    return { refusal: error.message };
  }
  const values = [];
  try {
    assert(budget.used < 32 * MiB, `the index takes ${budget.used} bytes`);
    await store.configure('jobs', NO_SETTINGS);
    for (const { queue, name, nextAt, everyMs = 1, value } of await store.schedules('ticks')) {
      assert(Number.isFinite(nextAt) && everyMs > 0 && typeof value === 'string', 'a schedule cannot tick');
      assert(await store.unschedule(queue, name));
    }
    for (const [queue, { ready, delayed, leased }] of await store.stats({}))
      if (ready + delayed + leased > 0) values.push(...(await empty(store, queue, keepsLeases)));
    await push(store, 'new', [1, 2]);
    await push(store, 'new', [3], { priority: 1 });
    await store.close();
    store = await DiskStore.open(options, disk);
    assert.deepEqual(await delivered(store.take('new', want())), [3, 1, 2]);
    const left = [...(await store.stats({}))].filter(([, { ready, delayed, leased }]) => ready + delayed + leased > 0);
    assert.deepEqual(left, [], 'messages came back');
    assert.deepEqual(
      [await store.schedules('ticks'), await store.configure('jobs', {})],
      [[], {}],
      'definitions came back',
    );
  } finally {
    await store.close();
  }
  return { values, logged };
}

parentPort.on('message', async (log) => {
  parentPort.postMessage(await open(log).catch((error) => ({ fault: error.stack })));
});
