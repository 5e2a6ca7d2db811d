// Measurements of a store that holds a great many done keys.
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from '../dist/index.js';
import { residentBytes } from '../test/support/processes.js';
import { range } from '../test/support/random.js';
import { longestPing } from './backlogs.js';
import { PEERS } from './peers.js';
import { expectCount, scoped, secondsOf } from './steps.js';

/** As long as a UUID. */
const KEY_LENGTH = 36;
const DAY_MS = 86_400_000;

/** Longer than a store takes to free the keys that have ended. */
const CLEARING_MS = 15_000;

const keyAt = (index) => `${index}`.padStart(KEY_LENGTH, 'k');

async function finishJobs(client, from, count, keepMsNow) {
  for (let at = from; at < from + count; at += 1000) {
    await client.pushMany(range(1000), { key: range(1000, at).map(keyAt), keepMs: keepMsNow() });
    expectCount('pulled', (await client.pullMany(1000)).length, 1000);
  }
}

async function metricOf({ httpUrl }, name) {
  return Number(new RegExp(`^zenqueue_${name} (.*)`, 'm').exec(await (await fetch(`${httpUrl}/metrics`)).text())[1]);
}

async function redisBytes({ admin }) {
  return Number(/used_memory:(\d+)/.exec(await admin.info('memory'))[1]);
}

/** What the server's resident memory, or Redis's, grows by for each key, beyond its text. */
export function doneKeyMemory(peer, count) {
  return scoped(async (open) => {
    const server = await open(PEERS[peer].start());
    const client = await open(createClient(server.url));
    const bytes = () => (server.redis ? redisBytes(server.redis) : residentBytes(server.child.pid));
    // The same work with no key kept, so that the heap and the buffers have grown.
    await finishJobs(client, 0, count / 4, () => 0);
    const before = await bytes();
    await finishJobs(client, 0, count, () => DAY_MS);
    const value = ((await bytes()) - before) / count - KEY_LENGTH;
    expectCount('done', (await client.status({ key: keyAt(0) })).state, 'done');
    return { value };
  });
}

/** The longest ping, in milliseconds, while all the keys end at one moment, and the share of their room that is then left. */
export function doneKeysEnding(peer, count) {
  return scoped(async (open) => {
    const server = await open(PEERS[peer].start());
    const client = await open(createClient(server.url));
    const metric = peer === 'zenqueueDisk' ? 'disk_bytes' : 'memory_bytes';
    const bytes = () => (server.redis ? redisBytes(server.redis) : metricOf(server, metric));
    const empty = await bytes();
    const leadMs = 30_000 * (await secondsOf(() => finishJobs(client, 0, count / 10, () => 0))) + 2000;
    const deadline = performance.now() + leadMs;
    await finishJobs(client, 0, count, () => deadline - performance.now());
    const full = await bytes();
    await sleep(deadline - performance.now() - 500);
    // A ping would not reach Redis.
    const ping = await longestPing(server.url, () => sleep(CLEARING_MS), '["status", [], {"key": "none"}]');
    expectCount('still done', await client.status({ key: keyAt(count - 1) }), undefined);
    return { ping, left: Math.max((100 * ((await bytes()) - empty)) / (full - empty), 0) };
  });
}
