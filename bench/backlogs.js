// Measurements of a server that holds a great many jobs, each with options of its own.
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from '../dist/index.js';
import { portOf, residentBytes, until } from '../test/support/processes.js';
import { jitterOf, keyOf, messagesOf, Tally } from './messages.js';
import { PEERS, peakResidentBytes, scratchDirectory, startZenQueue } from './peers.js';
import { expectCount, inThousands, scoped, secondsOf, statsOf } from './steps.js';

const DAY_MS = 86_400_000;
const MiB = 2 ** 20;

function untilReady(client, count) {
  return until(async () => (await statsOf(client)).ready === count, { timeoutMs: 300_000, everyMs: 50 });
}

function withServer(peer, use) {
  return scoped(async (open) => {
    const server = await open(PEERS[peer].start());
    return use(await open(createClient(server.url)), server);
  });
}

function pushSingly(client, kind, count, optionsOf) {
  return inThousands(count, (index) => {
    const [message] = messagesOf(kind, 1, index);
    return client.push(message, optionsOf(message));
  });
}

async function drain(client, count) {
  const tally = new Tally(count);
  while (!tally.isComplete) for (const message of await client.pullMany(1000, { timeoutMs: 0 })) tally.add(message);
  expectCount('left', (await statsOf(client)).ready, 0);
}

async function fillWithReminders(client, count) {
  await pushSingly(client, 'job', count, (message) => ({ key: keyOf(message), delayMs: DAY_MS + jitterOf(message) }));
  expectCount('stored', (await statsOf(client)).delayed, count);
}

/** A server on disk that holds keyed, delayed jobs is killed. Gives its MiB, and how the next one starts. */
export function restartWithJobs(count) {
  return scoped(async (open) => {
    const { path } = await open(scratchDirectory());
    const first = await open(startZenQueue(['--data', path]));
    await scoped(async (openInner) => fillWithReminders(await openInner(createClient(first.url)), count));
    const before = residentBytes(first.child.pid) / MiB;
    first.child.kill('SIGKILL');
    await first.close();
    let second;
    let client;
    const seconds = await secondsOf(async () => {
      second = await open(startZenQueue(['--data', path]));
      client = await open(createClient(second.url));
      expectCount('recovered', (await statsOf(client)).delayed, count);
    });
    const [last] = messagesOf('job', 1, count - 1);
    expectCount('found by its key', (await client.list({ key: keyOf(last) })).messages[0]?.value.id, last.id);
    const { pid } = second.child;
    return { before, seconds, after: residentBytes(pid) / MiB, peak: peakResidentBytes(pid) / MiB };
  });
}

/** A server's resident bytes for each keyed, delayed job on disk: what it grew by, and all that it has. */
export function jobMemory(count) {
  return withServer('zenqueueDisk', async (client, { child }) => {
    await statsOf(client);
    const before = residentBytes(child.pid);
    await fillWithReminders(client, count);
    const after = residentBytes(child.pid);
    return { growth: (after - before) / count, total: after / count };
  });
}

/** Messages a second out of a backlog on disk, once all of it has fallen due. */
export function drainDelayed(count, isJittered) {
  return withServer('zenqueueDisk', async (client) => {
    await pushSingly(client, 'longJob', count, (message) => ({ delayMs: isJittered ? jitterOf(message) : 500 }));
    await untilReady(client, count);
    return { value: count / (await secondsOf(() => drain(client, count))) };
  });
}

/** The longest that a ping takes, in milliseconds, during `step` and the clearing up that may follow it. */
export async function longestPing(url, step, request = '["ping"]') {
  const socket = connect({ host: '127.0.0.1', port: portOf(url), noDelay: true });
  await once(socket, 'connect');
  let longest = 0;
  let isOver = false;
  const ping = async () => {
    while (!isOver) {
      const sentAt = performance.now();
      socket.write(`${request}\n`);
      await once(socket, 'data');
      longest = Math.max(longest, performance.now() - sentAt);
      await sleep(1);
    }
  };
  const work = async () => {
    await step();
    await sleep(500);
    isOver = true;
  };
  await Promise.all([ping(), work()]).finally(() => socket.destroy());
  return longest;
}

/** Each message has a key, so that none shares its place in the index with a neighbour. */
async function fillWithKeyed(client, count, optionsNow = () => ({})) {
  for (let from = 0; from < count; from += 1000) {
    const messages = messagesOf('job', 1000, from);
    await client.pushMany(messages, { key: messages.map(keyOf), ...optionsNow() });
  }
}

/** Fills a queue with messages whose `option`, a delay or a time to live, ends at one moment, `leadMs` from now. */
async function fillWithDeadline(client, count, option, leadMs) {
  const deadline = performance.now() + leadMs;
  await fillWithKeyed(client, count, () => {
    const leftMs = deadline - performance.now();
    if (leftMs < 100) throw new Error('the deadline came before the queue was full; run it on a quieter machine');
    return { [option]: leftMs };
  });
}

/** The longest ping while `count` messages are purged, expire, fall due, and are redriven. */
export async function longestPings(peer, count) {
  let leadMs;
  const purged = await withServer(peer, async (client, { url }) => {
    leadMs = 2000 * (await secondsOf(() => fillWithKeyed(client, count))) + 2000;
    return longestPing(url, async () => expectCount('purged', await client.purge(), count));
  });
  const expired = await withServer(peer, async (client, { url }) => {
    await fillWithDeadline(client, count, 'ttlMs', leadMs);
    const longest = await longestPing(url, () => untilReady(client, 0));
    expectCount('expired', (await statsOf(client)).totals.expired, count);
    return longest;
  });
  return withServer(peer, async (client, { url }) => {
    // They fall due in the dead queue, so that one filling serves for the redrive too.
    const dead = client.queue(`${client.name}.dead`);
    await fillWithDeadline(dead, count, 'delayMs', leadMs);
    const due = await longestPing(url, () => untilReady(dead, count));
    const redriven = await longestPing(url, async () => expectCount('redriven', await client.redrive(), count));
    await drain(client, count);
    return { purged, expired, due, redriven };
  });
}
