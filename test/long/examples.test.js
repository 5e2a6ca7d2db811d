import { execFileSync } from 'node:child_process';
import { open } from 'node:fs/promises';
import { connect as dial } from 'node:net';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { connect, serve, serveApart, statsOf, stoppedAfter, tempDirectory, untilStats } from '../support/fixtures.js';
import { freePort, launch, portOf, until } from '../support/processes.js';
import { lacks } from '../support/tools.js';

const WORKER = fileURLToPath(new URL('../../examples/worker.py', import.meta.url));

describe.skipIf(lacks('python3'))('the Python worker', () => {
  function startWorker(url, variables) {
    const env = { LEASE_SECONDS: '4', no_proxy: '127.0.0.1', ...variables };
    return stoppedAfter(launch('python3', [WORKER, url], { env }));
  }

  async function setUp({ serverToken, workerToken = serverToken } = {}) {
    const server = await serve({ token: serverToken });
    const worker = startWorker(server.httpUrl, { ZENQUEUE_TOKEN: workerToken });
    return { worker, files: connect(`${server.url}/files`, { token: serverToken }) };
  }

  /** A worker whose server has yet to be started. */
  async function setUpApart(leaseSeconds) {
    const [port, data] = [await freePort(), tempDirectory()];
    const start = async () => {
      const server = await serveApart(['--http-port', `${port}`, '--data', data]);
      return { server, files: connect(`${server.url}/files`) };
    };
    return { start, worker: startWorker(`http://127.0.0.1:${port}`, { LEASE_SECONDS: leaseSeconds }) };
  }

  /** Pushes a job that reads a named pipe, and so lasts until the test writes to it. */
  async function startLongJob(files) {
    const pipe = join(tempDirectory(), 'pipe');
    execFileSync('mkfifo', [pipe]);
    await files.push(pipe);
    const writer = await open(pipe, 'w');
    return { pipe, finish: () => writer.writeFile('one two three').then(() => writer.close()) };
  }

  const firstIn = (files, state) => until(async () => (await files.list({ state })).messages[0]);

  test('reserves a job, extends its lease while it runs, and acknowledges it', async () => {
    const { worker, files } = await setUp({ serverToken: 'secret' });
    const { pipe, finish } = await startLongJob(files);

    const reserved = await firstIn(files, 'leased');
    await until(async () => (await firstIn(files, 'leased')).dueAt > reserved.dueAt + 500);
    expect(await firstIn(files, 'leased')).toMatchObject({ value: pipe, attempt: 1 });

    await finish();
    await worker.says(/pipe: 3 words/);
    await untilStats(files, { leased: 0 });
    expect(await statsOf(files)).toMatchObject({ ready: 0, delayed: 0, totals: { acked: 1, retried: 0 } });
  });

  test('releases a failed job with its error, and goes on to the next', async () => {
    const { worker, files } = await setUp();
    await files.pushMany([join(tempDirectory(), 'missing'), WORKER]);
    expect(await firstIn(files, 'delayed')).toMatchObject({
      attempt: 1,
      error: expect.stringMatching(/^FileNotFoundError: .*missing/),
    });
    await worker.says(/worker\.py: \d+ words/);
  });

  test('ends with an error if its token is refused', async () => {
    const { worker } = await setUp({ serverToken: 'secret', workerToken: 'wrong' });
    expect(await worker.exited).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^[^\n]*401; check ZENQUEUE_TOKEN[^\n]*\n$/),
    });
  });

  test('waits for a server that is down at first, and outlasts its kill and its stop during a wait', async () => {
    const { start, worker } = await setUpApart('4');
    await worker.says(/is unavailable/);
    for (const signal of ['SIGKILL', 'SIGTERM', 'SIGKILL']) {
      const { server, files } = await start();
      await files.push(WORKER);
      await untilStats(files, { ready: 0, leased: 0, waiting: 1 });
      await server.stop(signal);
    }
    expect((await worker.stop('SIGTERM')).stdout.match(/words\n/g)).toHaveLength(3);
  });

  test('acknowledges a job that ended while the server was down', async () => {
    const { start, worker } = await setUpApart('60');
    const first = await start();
    const { finish } = await startLongJob(first.files);
    await first.server.stop('SIGKILL');
    await finish();
    await worker.says(/3 words/);
    await untilStats((await start()).files, { ready: 0, delayed: 0, leased: 0 });
    expect(worker.output.stderr).not.toContain('run again');
  });

  test('tries again while the server is busy', async () => {
    const server = await serve({ maxConnections: 2 });
    const others = [0, 1].map(() => dial(portOf(server.httpUrl), '127.0.0.1'));
    const worker = startWorker(server.httpUrl);
    await worker.says(/is unavailable/);
    for (const other of others) other.destroy();
    const files = connect(`${server.url}/files`);
    await until(() =>
      files.push(WORKER).then(
        () => true,
        () => false,
      ),
    );
    expect((await worker.says(/(\S+): \d+ words/))[1]).toBe(WORKER);
  });

  test.each(['SIGTERM', 'SIGINT'])('on %s, finishes and acknowledges its job, and takes no other', async (signal) => {
    const { worker, files } = await setUp();
    const { finish } = await startLongJob(files);
    await files.push(WORKER);
    worker.child.kill(signal);
    await finish();
    expect(await worker.exited).toMatchObject({ code: 0, stderr: '' });
    expect(await statsOf(files)).toMatchObject({ leased: 0, totals: { acked: 1 } });
    expect(await files.peek()).toMatchObject([{ value: WORKER, attempt: 0 }]);
  });

  test('on SIGTERM, leaves its wait, and holds no job that came at that moment', async () => {
    const { worker, files } = await setUp();
    await untilStats(files, { waiting: 1 });
    worker.child.kill('SIGSTOP');
    await files.push(WORKER);
    worker.child.kill('SIGTERM');
    expect(await worker.stop('SIGCONT')).toMatchObject({ code: 0, stdout: '', stderr: '' });
    expect(await files.peek()).toMatchObject([{ attempt: 0 }]);
  });

  test('once stopped, gives up on a server that stays away for a lease', async () => {
    const { start, worker } = await setUpApart('0.5');
    const { server, files } = await start();
    const { finish } = await startLongJob(files);
    await server.stop('SIGKILL');
    worker.child.kill('SIGTERM');
    await finish();
    expect(await worker.exited).toMatchObject({ code: 1, stderr: expect.stringContaining('gave up on the ack') });
  });
});
