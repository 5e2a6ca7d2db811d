// The promises that a consumer makes about handlers that crash, hang and throw odd things.
import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, test, vi } from 'vitest';
import { forward, PermanentError, Queue, TimeoutError } from '../../../dist/index.js';
import { connect, proxyTo, serve, serveApart, statsOf, stoppedAfter, untilStats } from '../../support/fixtures.js';
import { freePort, script, until } from '../../support/processes.js';
import { range } from '../../support/random.js';
import { EMPTY, expectOnlyThatJobDies, keepWorking, PLACES } from '../../support/workers.js';

describe.each(PLACES)('in %s', (_place, open) => {
  test('a handler that hangs times out, frees its slot and counts an attempt', async () => {
    const client = connect(await open());
    await client.pushMany(['hangs', 'next']);
    const seen = new Queue();
    const handler = (value, { signal }) => {
      if (value === 'next') return seen.push(value);
      return new Promise(() => signal.addEventListener('abort', () => seen.push(signal.reason)));
    };
    client.consume(handler, { timeoutMs: 20, maxAttempts: 1 });
    expect(await seen.pullMany(2)).toEqual([expect.any(TimeoutError), 'next']);
    await untilStats(client, EMPTY);
    expect(await client.queue('default.dead').peek()).toMatchObject([
      { value: 'hangs', attempt: 1, error: 'the handler did not finish within 20 ms' },
    ]);
  });

  test('one job of a batch can fail alone, for good or with a pause that follows from its error', async () => {
    const client = connect(await open());
    await client.pushMany(range(5));
    const backoffMs = vi.fn((_attempt, error) => error.retryAfterMs);
    const slowDown = Object.assign(new Error('slow down'), { retryAfterMs: 1e6 });
    const handler = (_values, { fail }) => {
      fail(1, new PermanentError('no such user', { cause: new Error('404') }));
      fail(3, slowDown);
      expect(() => fail(5)).toThrow('from 0 to 4');
    };
    client.consumeMany(handler, { backoffMs });
    await untilStats(client, { ready: 0, leased: 0, delayed: 1 });
    expect(await client.queue('default.dead').peek()).toMatchObject([
      { value: 1, attempt: 1, error: 'no such user: 404' },
    ]);
    expect([backoffMs.mock.calls, (await statsOf(client)).totals.acked]).toEqual([[[1, slowDown]], 3]);
  });
});

test('a job that kills its worker takes no other to the dead queue', async () => {
  const call = 'consume((job) => { note(job); if (job === 500) process.exit(1); }, { leaseMs: 200 })';
  await expectOnlyThatJobDies((await serve()).url, call);
});

test('with one attempt, a crash costs only the batch that was running, however the jobs arrive', async () => {
  const { url } = await serve();
  const client = connect(url);
  const body = `queue.consumeMany(async (jobs) => {
    jobs.map(note);
    await sleep(3);
    if (jobs.includes(400)) process.exit(1);
  }, { leaseMs: 300, maxAttempts: 1, batchSize: 50, concurrency: 1 })`;
  const worker = keepWorking(url, body);
  await untilStats(client, { waiting: 1 });
  for (const round of range(200)) await client.pushMany(range(3, round * 3));
  await untilStats(client, EMPTY);
  expect(new Set(await worker.stop()).size).toBe(600);
});

test('on a dead queue, a PermanentError is followed by the usual pause', async () => {
  const dead = connect('memory:').queue('jobs.dead');
  await dead.push(1);
  dead.consume(() => Promise.reject(new PermanentError('still broken')), { backoffMs: 1e6 });
  await untilStats(dead, { delayed: 1 });
  expect((await statsOf(dead)).totals.retried).toBe(1);
});

test('a consumer keeps the process alive until it is stopped, and no longer', async () => {
  const { stdout, code } = await stoppedAfter(
    script(`
      const queue = zq.createClient('memory:');
      await queue.push(1);
      const consumer = queue.consume(async () => {
        await new Promise((resolve) => AbortSignal.timeout(100).addEventListener('abort', resolve));
        console.log('finished');
        void consumer.stop();
      }, { prefetch: 0 });`),
  ).exited;
  expect([stdout, code]).toEqual(['finished\n', 0]);
});

test('each job begins in the async context in which consume was called', async () => {
  const { url } = await serve();
  await connect(url).pushMany(range(200));
  const { stdout } = await stoppedAfter(
    script(`
      import { AsyncLocalStorage } from 'node:async_hooks';
      const storage = new AsyncLocalStorage();
      const queue = zq.createClient('${url}');
      await storage.run('connection', () => queue.stats());
      const seen = [];
      const handler = (job) => {
        if (seen.push(storage.getStore()) === 200) queue.close().then(() => console.log([...new Set(seen)].join()));
        storage.enterWith(job);
        if (job % 2) return new Promise(setImmediate);
      };
      storage.run('consume', () => queue.consume(handler, { concurrency: 3 }));`),
  ).exited;
  expect(stdout).toBe('consume\n');
});

test('a consumer that was started outside any context sees none', async () => {
  const storage = new AsyncLocalStorage();
  const client = connect('memory:');
  const seen = new Queue();
  client.consumeMany(() => [seen.push(storage.getStore() ?? 'none'), storage.enterWith('leaked')], { batchSize: 1 });
  await storage.run('producer', () => client.pushMany([1, 2, 3]));
  expect(await seen.pullMany(3)).toEqual(['none', 'none', 'none']);
});

test.each([
  ['hangs', 'new Promise(() => {})'],
  ['ends', 'undefined'],
])('with a server that has stopped, and a handler that %s, stop returns by its deadline', async (_how, result) => {
  const server = await serveApart();
  await connect(server.url).push(1);
  // With no heartbeats, nothing but the deadline could end it.
  const { stdout } = await stoppedAfter(
    script(`
      const consumer = zq.createClient('${server.url}', { heartbeatMs: 0 }).consume(() => {
        process.kill(${server.child.pid}, 'SIGSTOP');
        consumer.stop({ timeoutMs: 50 }).then(() => process.stdout.write('stopped', () => process.exit()));
        return ${result};
      }, { concurrency: 2 });`),
  ).exited;
  expect(stdout).toBe('stopped');
});

test("a forwarder's stop returns by its deadline when the target has gone silent", async () => {
  const [near, far] = [await serve(), await serve()];
  const proxy = await proxyTo(far.url);
  const forwarder = forward({ from: near.url, to: proxy.url, onError() {} });
  await connect(near.url).push(1);
  await untilStats(connect(near.url), EMPTY);
  proxy.stall();
  proxy.record = true;
  await connect(near.url).push(2);
  await until(() => proxy.sent !== '');
  expect(await forwarder.stop({ timeoutMs: 20 })).toEqual({ forwarded: 1, refused: 0 });
  await proxy.close();
  await forwarder.done;
});

test('with no onError and no logger, each outage is one process warning', async () => {
  const port = await freePort();
  const worker = stoppedAfter(script(`zq.createClient({ port: ${port}, offlineTimeoutMs: 0 }).consume(() => {});`));
  await worker.says(/ZenQueueWarning.*refused/);
  const server = await serve({ port });
  await untilStats(connect(server.url), { waiting: 1 });
  expect(worker.output.stderr.match(/ZenQueueWarning/g)).toHaveLength(1);
  await server.close();
  await worker.says(/ZenQueueWarning.*ZenQueueWarning/s);
});

test.each([
  ['a consumer', (url) => `zq.createClient('${url}', { token: 'wrong' }).consume(() => {})`],
  ['a forwarder', (url) => `zq.forward({ from: { url: '${url}', token: 'wrong' }, to: 'memory:' })`],
])('%s with a wrong token says so', async (_name, start) => {
  const worker = stoppedAfter(script(start((await serve({ token: 'secret' })).url)));
  expect((await worker.says(/ZenQueueWarning.*/))[0]).toContain('the token is wrong');
});

test('the stored error names the cause, whatever was thrown', async () => {
  const circular = new Error('round');
  circular.cause = new Error('and round', { cause: circular });
  const selfish = new AggregateError([], 'self');
  selfish.errors.push(selfish);
  const { proxy: revoked, revoke } = Proxy.revocable({}, {});
  revoke();
  const refused = await fetch(`http://127.0.0.1:${await freePort()}`).catch((error) => error);
  const cases = [
    [new Error('plain'), 'plain'],
    ['text', 'text'],
    [undefined, 'undefined'],
    [{ message: 'card declined' }, 'card declined'],
    [{ status: 402, reason: 'declined' }, "{ status: 402, reason: 'declined' }"],
    [refused, expect.stringMatching(/^fetch failed: connect ECONNREFUSED/)],
    [new Error('outer: inner', { cause: new Error('inner') }), 'outer: inner'],
    [new AggregateError([new Error('a'), { message: 'b' }], 'all failed'), 'all failed: a; b'],
    [new AggregateError(range(7)), 'AggregateError: 0; 1; 2; 3; 4; and 2 more'],
    [new Error('x'.repeat(9000), { cause: 'the root' }), expect.stringMatching(/^x+: the root$/)],
    [circular, 'round: and round'],
    [selfish, expect.stringMatching(/^self/)],
    [revoked, 'a value that cannot be printed was thrown'],
    [new Error('\ud800'), '\ufffd'],
  ];
  const client = connect('memory:');
  await client.pushMany(range(cases.length));
  const handler = (index) => {
    throw cases[index][0];
  };
  client.consume(handler, { maxAttempts: 1 });
  await untilStats(client, EMPTY);
  expect((await client.queue('default.dead').peek(99)).map(({ error }) => error)).toEqual(
    cases.map(([, text]) => text),
  );
});

test('a server is sent only the arguments that it says it knows', async () => {
  const proxy = await proxyTo((await serve()).url);
  proxy.record = true;
  proxy.editReply = (text) => text.replace(/,"(slots|stacks)"/g, '');
  const client = connect(proxy.url);
  await client.push('bad');
  client.consume(() => Promise.reject(new Error('no')), { maxAttempts: 1 });
  await untilStats(client.queue('default.dead'), { ready: 1 });
  expect(proxy.sent).not.toMatch(/"slots"|"stack"/);
});

test.each([
  { timeoutMs: 0 },
  { timeoutMs: '5s' },
  { onError: 'log' },
  { backoffMs: -1 },
  { batchSize: 2 },
  { timeout: 1 },
])('the bad option %o is named at the call', (options) => {
  expect(() => connect('memory:').consume(() => {}, options)).toThrow(Object.keys(options)[0]);
});
