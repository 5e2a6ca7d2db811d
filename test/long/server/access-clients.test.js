// Each right is all that the library and the shell need for its job.
import { describe, expect, test } from 'vitest';
import { PermanentError, Pool, RetryLater } from '../../../dist/index.js';
import { serveWithAccess, textOf, tokenOf, writeAccessFile } from '../../support/access.js';
import { connect, drain, outcome, serveApart, statsOf, untilStats } from '../../support/fixtures.js';
import { until, zenqueue } from '../../support/processes.js';

const GRANTS = { producer: 'push jobs more', worker: 'work jobs more', support: 'read jobs' };

function refusalsOf({ logger }) {
  return logger.lines.filter(({ message }) => message.startsWith('refused'));
}

describe.each(['url', 'httpUrl'])('at the %s', (address) => {
  test('push is enough for every kind of push', async () => {
    const server = await serveWithAccess(GRANTS);
    const jobs = server.as('producer', 'jobs', server[address]);
    await Promise.all([jobs.push(1), jobs.push(2, { priority: 1 }), jobs.queue('more').push(3), jobs.pushMany([4, 5])]);
    const { id } = await jobs.push(6, { key: 'k', keepMs: 1000, meta: { a: 1 }, report: true });
    expect(await jobs.status({ key: 'k' })).toMatchObject({ id, state: 'ready' });
    expect([(await statsOf(server.root.queue('jobs'))).ready, refusalsOf(server)]).toEqual([5, []]);
  });

  test.each([
    ['alone', 'consume', () => ({})],
    ['in batches', 'consumeMany', () => ({ batchSize: 2 })],
    ['in a pool', 'consume', () => ({ pool: new Pool(2) })],
  ])('work is enough for a consumer %s', async (_, method, optionsOf) => {
    const server = await serveWithAccess(GRANTS);
    const jobs = server.root.queue('jobs');
    const seen = new Set();
    const handle = async (value, { signal }) => {
      const [job] = [value].flat();
      const isFirst = !seen.has(job);
      seen.add(job);
      if (job === 'bad') throw new PermanentError('bad');
      if (job === 'later' && isFirst) throw new RetryLater(20, { pause: true });
      if (job === 'flaky' && isFirst) throw new Error('flaky');
      if (job === 'endless') await until(() => signal.aborted);
    };
    const options = { ...optionsOf(), leaseMs: 600, backoffMs: 1, onError() {} };
    const consumer = server.as('worker', 'jobs', server[address])[method](handle, options);
    for (const job of ['good', 'bad', 'later', 'flaky']) {
      await jobs.push(job);
      await untilStats(jobs, { ready: 0, delayed: 0, leased: 0 });
    }
    await jobs.push('endless');
    await until(() => server.logger.lines.some(({ action }) => action === 'extend') && seen.has('endless'));
    await consumer.stop({ timeoutMs: 0 });
    await untilStats(jobs, { ready: 1, leased: 0 });
    expect([(await statsOf(jobs)).totals, refusalsOf(server)]).toMatchObject([{ acked: 3, dead: 1 }, []]);
  });

  test('a refused call leaves the client and its connection working', async () => {
    const server = await serveWithAccess(GRANTS);
    const jobs = server.as('producer', 'jobs', server[address]);
    await expect(jobs.purge()).rejects.toMatchObject({
      code: 'unauthorized',
      message: 'unauthorized: the token "producer" lacks the right "admin" on the queue "jobs", which purge needs',
    });
    await jobs.push(1);
    expect(server.logger.lines.filter(({ message }) => message === 'connection opened')).toHaveLength(1);
  });
});

describe('a token that may only work', () => {
  test('loses nothing when a pull is aborted with its messages on the way', async () => {
    const server = await serveWithAccess(GRANTS);
    const jobs = server.root.queue('jobs');
    const worker = server.as('worker', 'jobs');
    await outcome(worker.pull({ timeoutMs: 0 }));
    const values = ['é', { a: [1, 2] }, 'é'];
    for (const pull of [(signal) => worker.pull({ signal }), (signal) => worker.pullMany(3, { signal })]) {
      await jobs.pushMany(values, { meta: { from: 'test' } });
      const aborting = new AbortController();
      // The server is in this process, so the abort comes between the request and its reply.
      const { debug } = server.logger;
      server.logger.debug = (fields) => fields.action?.startsWith('pull') && aborting.abort();
      await expect(pull(aborting.signal)).rejects.toMatchObject({ name: 'AbortError' });
      server.logger.debug = debug;
      await until(() =>
        server.logger.lines.some(({ action, tokenName }) => action === 'push_many' && tokenName === 'worker'),
      );
      await untilStats(jobs, { ready: 3 });
      expect(await drain(jobs)).toEqual(values);
      server.logger.lines.length = 0;
    }
  });

  test('can push only what it has pulled from that queue, and only once', async () => {
    const server = await serveWithAccess({ ...GRANTS, second: 'work jobs' });
    await server.root.queue('jobs').push('real');
    const [worker, second] = [await server.peerAs('worker'), await server.peerAs('second')];
    await worker.ask(['pull', [], { queue: 'jobs' }]);
    const giveBack = async ({ ask }, values, more) =>
      (await ask(['push_many', values, { queue: 'jobs', end: 'front', ...more }]))[0] === 'success';
    expect([
      await giveBack(worker, ['forged']),
      await giveBack(worker, ['real', 'real']),
      await giveBack(worker, ['real'], { queue: 'more' }),
      await giveBack(worker, ['real'], { priority: 9 }),
      await giveBack(second, ['real']),
      await giveBack(worker, ['real']),
      await giveBack(worker, ['real']),
    ]).toEqual([false, false, false, false, false, true, false]);
  });
});

test('each command of the shell works with the least right', async () => {
  const server = await serveWithAccess(GRANTS);
  await server.root.queue('hidden').push(1);
  const run = async (name, command, ...args) => {
    const env = { ZENQUEUE_URL: server.url, ZENQUEUE_TOKEN: tokenOf(name) };
    const { code, stdout, stderr } = await zenqueue([command, ...args], { env, input: '' }).exited;
    expect([command, code, stderr]).toEqual([command, 0, expect.not.stringContaining('unauthorized')]);
    return stdout;
  };
  await run('producer', 'push', '-q', 'jobs', 'a', 'b', 'c');
  const looks = ['peek', 'list', 'configure', 'schedules', 'stats'].map((command) =>
    run('support', command, '-q', 'jobs'),
  );
  await Promise.all(looks);
  expect(Object.keys(JSON.parse(await run('support', 'stats', '--json')))).toEqual(['jobs']);
  expect(await run('worker', 'pull', '-q', 'jobs')).toBe('a\n');
  expect(await run('worker', 'pull', '-q', 'jobs', '--all', '-n', '1')).toBe('b\n');
  expect(await run('worker', 'work', '-q', 'jobs', '--drain', '--', 'cat')).toMatch(/^c\s*$/);
  expect(refusalsOf(server)).toEqual([]);
});

describe('zenqueue serve', () => {
  test('takes the file from ZENQUEUE_ACCESS_FILE', async () => {
    const { url } = await serveApart([], {
      env: { ZENQUEUE_ACCESS_FILE: writeAccessFile(textOf(GRANTS)), ZENQUEUE_TOKEN: '' },
    });
    await expect(connect(url).stats()).rejects.toMatchObject({ code: 'unauthorized' });
    expect(await connect(url, { token: tokenOf('support') }).stats()).toEqual({});
  });

  test.each([
    ['an empty variable', () => '', 'ZENQUEUE_ACCESS_FILE is empty'],
    ['a mistake', () => writeAccessFile('\napp SECRET reed'), 'line 2: the third column'],
  ])('does not start with %s', async (_, pathOf, cause) => {
    const env = { ZENQUEUE_ACCESS_FILE: pathOf() };
    const { code, stderr } = await zenqueue(['serve', '-p', '0', '--http-port', '0'], { env }).exited;
    expect([code, stderr, stderr.includes('SECRET')]).toEqual([2, expect.stringContaining(cause), false]);
  });
});
