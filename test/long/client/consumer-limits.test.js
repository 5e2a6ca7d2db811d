// How a consumer behaves on a queue that is paused or limited, and when its jobs are replaced or removed.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { Queue } from '../../../dist/index.js';
import { connect, proxyTo, serve, serveApart, statsOf, untilStats } from '../../support/fixtures.js';
import { until } from '../../support/processes.js';
import { range } from '../../support/random.js';

/** Longer than a fetched job may wait. */
const STALE_MS = 250;
const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

describe.each(['url', 'httpUrl'])('over %s', (address) => {
  const open = async () => connect((await serve())[address]);

  test('jobs that were fetched ahead do not start after a pause, and keep their order and attempts', async () => {
    const client = await open();
    await client.pushMany(range(3000));
    const seen = [];
    const pause = () => client.configure({ paused: true }).then(() => sleep(STALE_MS));
    client.consume((job, { attempt }) => seen.push(attempt === 1 && job) === 500 && pause());
    await untilStats(client, { ready: 2500, leased: 0, waiting: 1 });
    expect(seen).toEqual(range(500));
    await client.configure({ paused: false });
    await until(() => seen.length >= 3000);
    expect(seen).toEqual(range(3000));
  });

  test('with concurrency, a busy worker leaves the other places to other workers', async () => {
    const client = await open();
    await client.configure({ concurrency: 2 });
    await client.pushMany(range(50));
    const fetchedAhead = new Queue();
    client.consume(async (job) => {
      const { messages } = await client.list({ state: 'leased' });
      fetchedAhead.push(messages.filter(({ value }) => value > job));
    });
    expect((await fetchedAhead.pullMany(50)).flat()).toEqual([]);
  });

  test('with a rate, a job is fetched only when it can start, so none of the rate is wasted', async () => {
    const client = await open();
    await client.configure({ rate: { count: 110, perMs: 1e9 } });
    await client.pushMany(range(200));
    const seen = [];
    client.consume((job) => seen.push(job) === 100 && sleep(STALE_MS));
    await until(() => seen.length > 100);
    await untilStats(client, { leased: 0, waiting: 1 });
    // A machine that stands still can cost a delivery.
    expect(seen.length).toBeOneOf([108, 109, 110]);
  });

  test("a removed job's signal aborts at the next extension, and it is not retried", async () => {
    const client = await open();
    await client.push('job');
    const signals = new Queue();
    const handler = async (_job, { id, signal }) => {
      const aborted = sleep(1e9, undefined, { signal });
      signals.push([await client.remove({ id }), signal]);
      await aborted;
    };
    const consumer = client.consume(handler, { leaseMs: 1000, backoffMs: 0 });
    const [wasThere, signal] = await signals.pull();
    await consumer.stop();
    expect([wasThere, signal.reason.message]).toEqual([true, expect.stringContaining('the lease was lost')]);
    expect(await client.stats()).toEqual({});
  });

  test('a job pushes its own next run, which neither overlaps it nor is doubled by its failure', async () => {
    const client = await open();
    const again = (run) => client.push(run, { key: 'poll', replace: true, delayMs: 1 });
    const events = [];
    const handler = async (run) => {
      events.push(`start ${run}`);
      if (run < 3) await again(run + 1);
      await sleep(5);
      events.push(`end ${run}`);
      if (run === 1) throw new Error('failed');
    };
    await again(0);
    client.consume(handler, { concurrency: 4, backoffMs: 0 });
    await untilStats(client, { ready: 0, delayed: 0, leased: 0 });
    expect(events).toEqual(range(4).flatMap((run) => [`start ${run}`, `end ${run}`]));
  });

  test('two workers run each group in order, one job at a time, through failures', async () => {
    const server = await serve();
    const [first, second] = [connect(server[address]), connect(server[address])];
    await Promise.all(range(100).map((job) => first.push(job, { group: `${job % 5}` })));
    const events = range(5).map(() => []);
    const handler = async (job, { attempt }) => {
      events[job % 5].push(job);
      await new Promise(setImmediate);
      events[job % 5].push(job);
      if (job % 7 === 0 && attempt === 1) throw new Error('failed');
    };
    for (const client of [first, second]) client.consume(handler, { concurrency: 4, backoffMs: 1 });
    await untilStats(first, { ready: 0, delayed: 0, leased: 0 });
    const expected = range(100).flatMap((job) => range(job % 7 === 0 ? 4 : 2).map(() => job));
    expect(events).toEqual(range(5).map((group) => expected.filter((job) => job % 5 === group)));
  });
});

describe('with a handler that blocks the thread', () => {
  /** The blocking client lets a handler change the queue without giving the event loop a turn. */
  async function open() {
    const { url } = await serveApart();
    return { client: connect(url), blocking: connect(url, { mode: 'sync' }) };
  }

  test('jobs that were fetched ahead do not start after a pause, and keep their order', async () => {
    const { client, blocking } = await open();
    await client.pushMany(range(9000));
    const seen = [];
    client.consume((job) => {
      if (seen.push(job) !== 2500) return;
      blocking.configure({ paused: true });
      block(STALE_MS);
    });
    await until(async () => (await statsOf(client)).settings?.paused);
    await untilStats(client, { leased: 0, waiting: 1 });
    expect(seen).toHaveLength(2500);
    await client.configure({ paused: false });
    await until(() => seen.length >= 9000);
    expect(seen).toEqual(range(9000));
  });

  test('nor does a job whose reply lay unread', async () => {
    const { client, blocking } = await open();
    const seen = [];
    const handler = async (job) => {
      if (seen.push(job) > 1) return;
      await untilStats(client, { waiting: 1 });
      blocking.push('unread');
      blocking.configure({ paused: true });
      block(STALE_MS);
    };
    blocking.push('blocks');
    client.consume(handler, { concurrency: 2 });
    await until(async () => (await statsOf(client)).settings?.paused);
    await untilStats(client, { leased: 0, waiting: 1 });
    expect(seen).toEqual(['blocks']);
  });

  test('jobs are handed back once, not after every job, so the rate is not used up', async () => {
    const client = connect((await serve()).url);
    // That takes 8 + 7 deliveries. Handing back after each job that blocks would take 8 + 7 + 6 + 5.
    await client.configure({ rate: { count: 23, perMs: 1e9 } });
    await client.pushMany(range(8));
    const seen = [];
    client.consume((job) => seen.push(job) <= 3 && block(STALE_MS), { concurrency: 8 });
    await untilStats(client, { ready: 0, leased: 0 });
    expect(seen).toEqual(range(8));
  });

  test('a consumer fetches ahead again once nothing blocks', async () => {
    const proxy = Object.assign(await proxyTo((await serve()).url), { record: true });
    const client = connect(proxy.url);
    await client.pushMany(range(1000));
    client.consume((job) => job === 0 && block(STALE_MS), { concurrency: 8 });
    await untilStats(client, { ready: 0, leased: 0 });
    const asked = [...proxy.sent.matchAll(/"reserve",\[(\d+)/g)].map(([, count]) => Number(count));
    expect(asked).toContain(1);
    expect(Math.max(...asked.slice(asked.indexOf(1)))).toBeGreaterThan(8);
  });
});
