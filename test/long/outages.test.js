// A job that has finished does not run again, if its worker can reach the store before the lease ends.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { durableRedis, restartable } from '../support/deployments.js';
import {
  closedAfter,
  connect,
  drain,
  outcome,
  proxyTo,
  serve,
  serveApart,
  statsOf,
  stoppedAfter,
  tempDirectory,
  untilStats,
} from '../support/fixtures.js';
import { script, until, zenqueue } from '../support/processes.js';
import { range } from '../support/random.js';
import { startRedis } from '../support/redis.js';
import { lacks } from '../support/tools.js';
import { EMPTY } from '../support/workers.js';

const JOBS = range(10);
const linesOf = ({ output }) => output.stdout.split('\n').slice(0, -1);

/** A worker whose jobs print themselves, and end once the file `gate` exists. */
function consumer(url, gate, call) {
  return script(`
    import { existsSync } from 'node:fs';
    import { setTimeout as sleep } from 'node:timers/promises';
    const queue = zq.createClient(${JSON.stringify(url)});
    const run = async (...jobs) => {
      for (const job of jobs) console.log(job);
      while (!existsSync(${JSON.stringify(gate)})) await sleep(10);
    };
    queue.${call};`);
}

/** Each takes all the jobs at once, with the default lease. */
const WORKERS = {
  consume: (url, gate) => consumer(url, gate, 'consume((job) => run(job), { concurrency: 10, maxAttempts: 1 })'),
  consumeMany: (url, gate) => consumer(url, gate, 'consumeMany((jobs) => run(...jobs), { maxAttempts: 1 })'),
  'zenqueue work': (url, gate) => {
    const job = 'echo "$1"; until [ -e "$0" ]; do sleep 0.05; done';
    return zenqueue(['work', '--url', url, '-j', '10', '--max-attempts', '1', '--', 'sh', '-c', job, gate, '{}']);
  },
};

/** Each gives a `url` for the worker, another way to the same queue, and the start and the end of an outage. */
const OUTAGES = {
  async 'a restart of Redis'() {
    const redis = await durableRedis();
    const server = await serveApart(['--redis', redis.url]);
    return { url: server.url, other: server.url, begin: redis.stop, end: () => sleep(400).then(redis.start) };
  },
  async 'a restart with --data that outlasts offlineTimeoutMs'() {
    const server = await restartable(['--data', tempDirectory()]);
    return {
      url: server.url,
      other: server.url,
      begin: () => server.stop(),
      end: () => sleep(6000).then(server.start),
    };
  },
  async 'one of two servers losing its Redis'() {
    const redis = closedAfter(await startRedis());
    const proxy = await proxyTo(redis.url);
    const [first, second] = [await serveApart(['--redis', proxy.url]), await serveApart(['--redis', redis.url])];
    return { url: `${first.url},${second.url}`, other: second.url, begin: proxy.close, end() {} };
  },
  'one of two servers going silent': () => silence('url'),
  'one of two servers going silent, over HTTP': () => silence('httpUrl'),
};

async function silence(address) {
  const flags = ['--redis', closedAfter(await startRedis()).url];
  const [first, second] = [await serveApart(flags), await serveApart(flags)];
  return {
    url: `${first[address]},${second[address]}`,
    other: second.url,
    begin: () => first.child.kill('SIGSTOP'),
    end() {},
  };
}

/** Sooner than a lease could have run out. */
const untilEmpty = (client) =>
  until(async () => (await outcome(statsOf(client))).bytes === 0, { timeoutMs: 20_000, everyMs: 50 });

describe.skipIf(lacks('redis-server')).each(Object.keys(OUTAGES))('through %s', (name) => {
  async function setUp(jobs = JOBS) {
    const outage = await OUTAGES[name]();
    const client = connect(outage.other);
    await client.pushMany(jobs);
    return { ...outage, client, gate: join(tempDirectory(), 'gate') };
  }

  test.each(Object.keys(WORKERS))('the jobs that %s finishes meanwhile are acknowledged', async (kind) => {
    const { url, begin, end, client, gate } = await setUp();
    const worker = stoppedAfter(WORKERS[kind](url, gate));
    await until(() => linesOf(worker).length === JOBS.length);
    await begin();
    writeFileSync(gate, '');
    await end();
    await untilEmpty(client);
    expect([await client.stats('default.dead'), linesOf(worker).length]).toMatchObject([
      { 'default.dead': { ready: 0 } },
      JOBS.length,
    ]);
    await client.push('afterwards');
    await until(() => linesOf(worker).at(-1) === 'afterwards', { timeoutMs: 15_000 });
  });

  test('a job that fails meanwhile is released with its own error', async () => {
    const { url, begin, end, client, gate } = await setUp([1]);
    const call = "consume((job) => run(job).then(() => Promise.reject(new Error('its own'))), { maxAttempts: 1 })";
    await stoppedAfter(consumer(url, gate, call)).says(/1/);
    await begin();
    writeFileSync(gate, '');
    await end();
    await untilEmpty(client);
    expect(await client.queue('default.dead').peek()).toMatchObject([{ error: 'its own' }]);
  });

  test('what the forwarder delivers meanwhile is forwarded once', async () => {
    const { url, begin, end, client } = await setUp();
    const far = await serve();
    const target = connect(far.url);
    await target.configure({ maxLength: 1 });
    await target.push('in the way');
    await stoppedAfter(zenqueue(['forward', '--from', url, '--to', far.url])).says(/target is away or full/);
    await begin();
    await target.configure({ maxLength: null });
    await untilStats(target, { ready: JOBS.length + 1 });
    await end();
    await untilEmpty(client);
    expect(await drain(target)).toEqual(['in the way', ...JOBS]);
  });

  test('what zenqueue pull prints meanwhile is acknowledged, and it exits with 0', async () => {
    // It is larger than a pipe, so the command cannot finish until it is read.
    const { url, begin, end, client } = await setUp(['x'.repeat(2 ** 21)]);
    const pull = stoppedAfter(zenqueue(['pull', '--url', url]));
    pull.child.stdout.pause();
    await untilStats(client, { leased: 1 });
    await until(() => pull.child.stdout.readableLength > 0);
    await begin();
    pull.child.stdout.resume();
    await pull.says(/x\n/);
    await end();
    expect([(await pull.exited).code, await statsOf(client)]).toMatchObject([0, EMPTY]);
  });
});

describe.skipIf(lacks('redis-server'))('an extension', () => {
  const call = 'consume((job, { signal }) => run(job).then(() => console.log(signal.aborted)), { leaseMs: 8000 })';

  test('that fails is tried again at once, and not a quarter of the lease later', async () => {
    const redis = await durableRedis();
    const client = connect((await serveApart(['--redis', redis.url])).url);
    const gate = join(tempDirectory(), 'gate');
    const worker = stoppedAfter(consumer((await serveApart(['--redis', redis.url])).url, gate, call));
    await client.push(1);
    await worker.says(/1/);
    await redis.stop();
    await sleep(6300);
    await redis.start();
    await sleep(2500);
    writeFileSync(gate, '');
    await untilEmpty(client);
    expect(linesOf(worker)).toEqual(['1', 'false']);
  });

  test('reaches another server while its own is silent', async () => {
    const { url, other, begin } = await silence('url');
    const gate = join(tempDirectory(), 'gate');
    const worker = stoppedAfter(consumer(url, gate, call));
    await connect(other).push(1);
    await worker.says(/1/);
    begin();
    await sleep(9000);
    writeFileSync(gate, '');
    await untilEmpty(connect(other));
    expect(linesOf(worker)).toEqual(['1', 'false']);
  });
});

test('an ack gets past calls that have used up maxPendingBytes and have stalled the connection', async () => {
  const server = await serveApart();
  const proxy = await proxyTo(server.url);
  const queue = connect(proxy.url, { maxPendingBytes: 1000 });
  await queue.push('job');
  let runs = 0;
  queue.consume(() => {
    runs++;
    proxy.stall('server');
    void outcome(queue.queue('other').push('x'.repeat(2000)));
  });
  await untilEmpty(connect(server.url));
  proxy.cut();
  expect(runs).toBe(1);
});

test('a stop waits for an ack no longer than its lease could last', async () => {
  const server = await serveApart();
  const queue = connect(server.url, { offlineTimeoutMs: 100 });
  await queue.push('job');
  const errors = [];
  await new Promise((resolve) => {
    const handler = () => server.stop().then(() => resolve(worker.stop()));
    const worker = queue.consume(handler, { leaseMs: 1000, onError: ({ code }) => errors.push(code) });
  });
  expect(errors).toContain('connection');
});

test.skipIf(lacks('redis-server'))(
  'an ack finds the third server within a short lease, if two are silent',
  async () => {
    const flags = ['--redis', closedAfter(await startRedis()).url];
    const servers = await Promise.all(range(3).map(() => serveApart(flags)));
    const client = connect(servers[2].url);
    await client.push('job');
    const handler = () => void [0, 1].map((i) => servers[i].child.kill('SIGSTOP'));
    connect(servers.map(({ url }) => url)).consume(handler, { leaseMs: 2000, maxAttempts: 1, onError() {} });
    await untilEmpty(client);
    expect(await statsOf(client.queue('default.dead'))).toMatchObject(EMPTY);
  },
);

test('a worker that has stopped waiting for its acks lets its process end', async () => {
  const server = await serveApart();
  await connect(server.url).pushMany(range(12).map((i) => i * 35));
  const worker = stoppedAfter(
    script(`
      import { once } from 'node:events';
      import { setTimeout as sleep } from 'node:timers/promises';
      const told = once(process, 'SIGTERM');
      const queue = zq.createClient('${server.url}', { offlineTimeoutMs: 1000 });
      const handler = (ms) => (console.log(ms), told.then(() => sleep(ms)));
      const consumer = queue.consume(handler, { concurrency: 12, leaseMs: 600_000, onError() {} });
      await told;
      await consumer.stop({ timeoutMs: 500 });
      setTimeout(() => process.exit(2), 8000).unref();`),
  );
  await worker.says(/385/);
  await server.stop();
  worker.child.kill('SIGTERM');
  expect((await worker.exited).code).toBe(0);
});

test('so does a forwarder', async () => {
  const [near, far] = [await serveApart(), await serve()];
  await connect(near.url).pushMany([1, 2]);
  await connect(far.url).push('in the way');
  await connect(far.url).configure({ maxLength: 2 });
  const forwarder = stoppedAfter(
    script(`
      const forwarder = zq.forward({ from: '${near.url}', to: '${far.url}', leaseMs: 600_000, onError: () => console.log('full') });
      process.once('SIGTERM', () => forwarder.stop({ timeoutMs: 500 }));`),
  );
  await forwarder.says(/full/);
  await near.stop();
  forwarder.child.kill('SIGTERM');
  expect((await forwarder.exited).code).toBe(0);
});
