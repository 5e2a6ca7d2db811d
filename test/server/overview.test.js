import { describe, expect, test } from 'vitest';
import { MAX_OVERVIEW_ROWS, OVERVIEW_COLUMNS } from '../../dist/protocol/overview.js';
import { shardOf } from '../../dist/store/redis/keys.js';
import { serveWithAccess } from '../support/access.js';
import { STORES } from '../support/brokers.js';
import { serversOn } from '../support/each-store.js';
import { http, outcome, peer, untilStats } from '../support/fixtures.js';
import { until } from '../support/processes.js';
import { range } from '../support/random.js';

const HOUR = 3_600_000;

/** By name, the columns that are not 0. The age is left out, since it depends on the machine's pace. */
function tableOf({ queues }) {
  const shown = ([column, number]) => number !== 0 && column !== 'oldestAge';
  const table = Object.fromEntries(
    queues.map(([name, ...numbers]) => [
      name,
      Object.fromEntries(OVERVIEW_COLUMNS.map((column, at) => [column, numbers[at]]).filter(shown)),
    ]),
  );
  expect(Object.keys(table)).toHaveLength(queues.length);
  return table;
}

async function pushToEach(ask, names) {
  for (let at = 0; at < names.length; at += 10_000) {
    const queue = names.slice(at, at + 10_000);
    expect(await ask('push_each', { queue }, Array(queue.length).fill(1))).toBe(null);
  }
}

describe.each(STORES)('overview on the %s store', (kind) => {
  const open = serversOn(kind);

  test('is empty at first, over both protocols, and takes no arguments', async () => {
    const { server, ask } = await open();
    const empty = { queues: [], is_cut: false };
    expect(await ask('overview')).toEqual(empty);
    expect(JSON.parse((await http(server.httpUrl, 'POST', '/overview/')).text)).toEqual(['success', empty]);
    await expect(ask('overview', { queue: 'jobs' })).rejects.toThrow(/^invalid: /);
  });

  test('gives the counts and the totals of a queue, with its dead letters', async () => {
    const { client, ask } = await open();
    await client.pushMany(range(10));
    await client.pushMany([1, 2], { delayMs: HOUR });
    await client.pullMany(2);
    const [acked, retried, ...others] = await client.reserve(6, { leaseMs: HOUR });
    await Promise.all([acked.ack(), retried.release(), ...others.slice(1).map((each) => each.release({ dead: true }))]);
    await client.queue('default.dead').reserve(1, { leaseMs: HOUR });
    await client.queue('default.dead').push(1, { delayMs: HOUR });
    expect((await ask('overview')).queues).toEqual([
      ['default', 3, 2, 1, 4, 0, 6, expect.any(Number), 12, 3, 4, 0, 0, 0],
    ]);
  });

  test('gives the age in whole seconds', async () => {
    const { client, ask } = await open();
    await client.push(1);
    const ageOf = async () => (await ask('overview')).queues[0][1 + OVERVIEW_COLUMNS.indexOf('oldestAge')];
    await until(async () => (await ageOf()) > 0);
    expect(await ageOf()).toSatisfy((age) => Number.isInteger(age) && age < 60);
  });

  test('has a row for a queue that has only waiters, settings, schedules, totals or dead letters', async () => {
    const { client, ask } = await open();
    const waited = client.queue('waited');
    void outcome(waited.pull());
    await untilStats(waited, { waiting: 1 });
    await client.queue('limited').configure({ maxLength: 1 });
    for (const name of ['a', 'b']) await client.queue('scheduled').schedule(name, 1, { everyMs: HOUR });
    await client.queue('emptied').push(1);
    await client.queue('emptied').pull();
    await client.queue('gone.dead').push(1);
    expect(tableOf(await ask('overview'))).toEqual({
      waited: { waiting: 1 },
      limited: {},
      scheduled: { schedules: 2 },
      emptied: { pushed: 1, finished: 1 },
      gone: { dead: 1 },
    });
  });

  test('gives rows of their own to dead queues that have no owner', async () => {
    const { ask } = await open();
    await pushToEach(ask, ['.dead', '.dead.dead', 'x.dead', 'x.dead.dead', 'x.dead.dead.dead']);
    const own = { ready: 1, bytes: 1, pushed: 1 };
    expect(tableOf(await ask('overview'))).toEqual({
      '.dead': own,
      '.dead.dead': own,
      x: { dead: 1 },
      'x.dead.dead': own,
      'x.dead.dead.dead': own,
    });
  });

  test('tells a pause with no end from a timed one', async () => {
    const { client, ask } = await open();
    await client.queue('endless').configure({ paused: true });
    await client.queue('both').configure({ paused: true, pauseMs: HOUR });
    const { paused_until } = await ask('configure', { queue: 'timed', pause: 3600 });
    expect(tableOf(await ask('overview'))).toEqual({
      endless: { paused: -1 },
      both: { paused: -1 },
      timed: { paused: paused_until },
    });
  });

  test('has whole rows for more queues than stats lists, and for many of one shard', async () => {
    const { ask } = await open();
    const names = range(100_000)
      .map((i) => `q${i}`)
      .filter((name, i) => i < 5000 || shardOf(name) === 0);
    await pushToEach(ask, [...names, ...names.map((name) => `${name}.dead`)]);
    const result = await ask('overview');
    expect(result.is_cut).toBe(false);
    expect(tableOf(result)).toEqual(
      Object.fromEntries(names.map((name) => [name, { ready: 1, dead: 1, bytes: 1, pushed: 1 }])),
    );
  });

  test('shows what came before it, even while an earlier one is under way', async () => {
    const { server, ask } = await open();
    await pushToEach(
      ask,
      range(2000).map((i) => `q${i}`),
    );
    const other = await peer(server.url);
    other.send(['overview']);
    await ask('push', { queue: 'q0' }, [1]);
    expect(tableOf(await ask('overview')).q0.ready).toBe(2);
    expect((await other.reply())[1].queues).toHaveLength(2000);
  });
});

describe('overview', () => {
  const open = serversOn('memory');

  test('is cut at its bound, and leaves out idle queues first', async () => {
    const { client, ask } = await open();
    for (const name of ['idle-1', 'idle-2']) {
      await client.queue(name).push(1);
      await client.queue(name).pull();
    }
    await pushToEach(
      ask,
      range(MAX_OVERVIEW_ROWS - 1).map((i) => `q${i}.dead`),
    );
    const { queues, is_cut } = await ask('overview');
    const idle = queues.filter(([name]) => name.startsWith('idle'));
    expect([queues.length, idle.length, is_cut]).toEqual([MAX_OVERVIEW_ROWS, 1, true]);
  });

  test('shows a token that has only a dead queue nothing of its owner', async () => {
    const server = await serveWithAccess({ medic: 'read jobs.dead' });
    await server.root.queue('jobs').pushMany([1, 2]);
    await server.root.queue('jobs.dead').push(1);
    const [, result] = await (await server.peerAs('medic')).ask(['overview']);
    expect(tableOf(result)).toEqual({ 'jobs.dead': { ready: 1, bytes: 1, pushed: 1 } });
  });
});
