// The fixtures in test/fixtures/ are small and fixed. Here the released server itself writes, after a long mix of calls.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { closedAfter, drain, tempDirectory, untilHealth } from '../support/fixtures.js';
import { range, seeded } from '../support/random.js';
import { startRedis } from '../support/redis.js';
import { lacks } from '../support/tools.js';
import { RELEASES, today } from './builds.js';

const HOUR = 3_600_000;
const QUEUES = ['jobs', '../odd {name} é', 'bulk'];
const ALL_QUEUES = QUEUES.flatMap((name) => [name, `${name}.dead`]);

/** Leaves messages in every state but leased. */
async function work(client, { below, chance, pick }) {
  let serial = 0;
  const value = (size = below(50)) => ({ serial: serial++, text: '😀'.repeat(size) });
  const attempt = async (queue) => {
    const options = { timeoutMs: 0, leaseMs: HOUR, maxAttempts: 2 };
    for (const lease of await queue.reserve(1 + below(8), options).catch(() => [])) {
      const how = pick([{ error: `failed ${serial++} é` }, { dead: true }, { refund: true }, { delayMs: HOUR }, {}]);
      await (chance(0.2) ? lease.ack() : lease.release(how));
    }
  };
  const steps = [
    (queue) => queue.pushMany(range(1 + below(60)).map(() => value())),
    (queue) => queue.push(value(), { priority: below(5) - 2, end: pick(['front', 'back']) }),
    (queue) => queue.push(value(), { key: `é${below(40)}`, ttlMs: HOUR }),
    (queue) => queue.push(value(), { delayMs: HOUR, priority: below(2) }),
    (queue) => queue.pullMany(1 + below(9), { timeoutMs: 0, end: pick(['front', 'back']) }).catch(() => []),
    (queue) => queue.redrive(below(2)),
    attempt,
    attempt,
  ];
  await client.queue('bulk').pushMany(range(20_000));
  for (let i = 0; i < 400; i++) {
    await pick(steps)(client.queue(pick(QUEUES)));
    // Enough to fill several segments of a log.
    if (i % 40 === 0) await client.queue('churn').push(value(300_000));
    if (i % 40 === 20) await client.queue('churn').pull();
  }
  await client.queue('jobs').push('keyed', { key: 'taken', priority: -9 });
}

async function contentsOf(client) {
  const counts = Object.entries(await client.stats()).map(([name, { ready, delayed, leased, bytes }]) => [
    name,
    { ready, delayed, leased, bytes },
  ]);
  const peeks = await Promise.all(ALL_QUEUES.map((name) => client.queue(name).peek(10_000)));
  return { counts: Object.fromEntries(counts), peeks };
}

async function expectToOpenWhole(commit, flags, signal) {
  const released = RELEASES[commit];
  const before = await released.serve(...flags);
  const writer = released.connect(before.url);
  await work(writer, seeded(1));
  const expected = await contentsOf(writer);
  await writer.queue('leased').push('in hand');
  const [lease] = await writer.queue('leased').reserve(1, { leaseMs: HOUR });
  await writer.close();
  await before.stop(signal);

  const after = await today.serve(...flags);
  await untilHealth(after, 200);
  const client = today.connect(after.url);
  // Format 1 does not keep leases.
  if (flags[0] === '--redis' || commit !== '30a38f1')
    expect(await client.queue('leased').ack([lease.receipt])).toEqual([]);
  else expect(await drain(client.queue('leased'))).toEqual(['in hand']);
  await client.queue('jobs').push('duplicate', { key: 'taken' });
  expect(await contentsOf(client)).toEqual(expected);
  for (const [i, name] of ALL_QUEUES.entries()) {
    const queue = client.queue(name);
    const { ready, delayed } = expected.counts[name];
    const values = await drain(queue);
    expect(values.slice(0, 10_000)).toEqual(expected.peeks[i].map(({ value }) => value));
    const { messages } = await queue.list({ state: 'delayed', limit: 1000 });
    expect([values.length, messages.length, await queue.purge()]).toEqual([ready, delayed, delayed]);
  }
  expect(await client.stats()).toEqual({});
}

/** What only 51c3718 and later can store. */
async function addLaterFeatures(client) {
  await client.configure({ maxLength: 50, retentionMs: HOUR });
  await client.pushMany(['a1', 'a2', 'b1', 'keyed'], { group: ['a', 'a', 'b', null], key: [null, null, 'dies', 'k'] });
  const [a1, b1] = await client.reserve(3, { leaseMs: HOUR });
  await a1.release({ delayMs: HOUR, error: 'later' });
  await b1.release({ dead: true, error: 'never' });
  await client.push('successor', { key: 'k', replace: true });
  // These two are refused when they are new.
  await client.schedule('aws', 1, { cron: '30 12 ? 29 2 *' });
  await client.schedule('zone', 2, { cron: '0 3 29 2 *', timeZone: 'BST', key: 'tick' });
}

async function laterFeaturesOf(client) {
  const pages = await Promise.all(['ready', 'delayed', 'leased', 'dead'].map((state) => client.list({ state })));
  const shown = ({ id, state, value, attempt, key, group, error }) => ({
    id,
    state,
    value,
    attempt,
    key,
    group,
    error,
  });
  return [await client.configure(), await client.schedules(), pages.flatMap(({ messages }) => messages.map(shown))];
}

const STORES = [
  ['on disk, after SIGTERM', async () => ['--data', tempDirectory()], 'SIGTERM'],
  ['on disk, after SIGKILL', async () => ['--data', tempDirectory()], 'SIGKILL'],
  ...(lacks('redis-server')
    ? []
    : [['in Redis', async () => ['--redis', closedAfter(await startRedis()).url], 'SIGTERM']]),
];

for (const [commit, build] of Object.entries(RELEASES)) {
  test.skipIf(!build).each(STORES)(`what ${commit} stored opens whole %s`, async (_where, flagsOf, signal) =>
    expectToOpenWhole(commit, await flagsOf(), signal),
  );

  test.skipIf(!build)(
    `${commit} refuses a directory that today's server has written to, and leaves it alone`,
    async () => {
      const data = tempDirectory();
      for (const each of [build, today]) {
        const server = await each.serve('--data', data);
        await each.connect(server.url).push('job', each === today ? { key: 'k', keepMs: HOUR, meta: { a: 1 } } : {});
        await server.stop('SIGTERM');
      }
      const files = () => readdirSync(data).map((name) => [name, readFileSync(join(data, name)).toString('base64')]);
      const before = files();
      await expect(build.serve('--data', data)).rejects.toThrow('has format 3');
      expect(files()).toEqual(before);
    },
  );
}

describe.skipIf(!RELEASES['51c3718'])('51c3718', () => {
  test.each(STORES)('has groups, settings and schedules that open %s', async (_where, flagsOf, signal) => {
    const flags = await flagsOf();
    let expected;
    // Redis keeps its layout until something new is stored, so there the old server can come back.
    for (const build of [RELEASES['51c3718'], today, flags[0] === '--redis' ? RELEASES['51c3718'] : today]) {
      const server = await build.serve(...flags);
      const client = build.connect(server.url);
      if (expected === undefined) await addLaterFeatures(client);
      else expect(await laterFeaturesOf(client)).toEqual(expected);
      await client.pushMany(['x', 'y', 'X'], { key: ['x', 'y', 'x'], group: 'a', replace: true });
      expected = await laterFeaturesOf(client);
      await client.close();
      await server.stop(signal);
    }
  });

  test.skipIf(lacks('redis-server'))("can share a Redis with today's server", async () => {
    const flags = ['--redis', closedAfter(await startRedis()).url];
    const builds = [RELEASES['51c3718'], today];
    const clients = await Promise.all(builds.map(async (build) => build.connect((await build.serve(...flags)).url)));
    for (const [one, other] of [clients, clients.toReversed()]) {
      const gathered = other.pullMany(3);
      for (const value of range(3)) await one.push(value);
      expect(await gathered).toEqual(range(3));
      await one.pushMany(['a1', 'a2'], { group: 'a' });
      expect([await other.ack(await one.reserve(2)), await drain(other)]).toEqual([[], ['a2']]);
    }
  });
});
