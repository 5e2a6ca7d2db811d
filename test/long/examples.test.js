import { execFileSync } from 'node:child_process';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { connect, serve, statsOf, stoppedAfter, tempDirectory, untilStats } from '../support/fixtures.js';
import { launch, until } from '../support/processes.js';
import { lacks } from '../support/tools.js';

const WORKER = fileURLToPath(new URL('../../examples/worker.py', import.meta.url));

describe.skipIf(lacks('python3'))('the Python worker', () => {
  async function setUp({ serverToken, workerToken = serverToken } = {}) {
    const server = await serve({ token: serverToken });
    const env = { LEASE_SECONDS: '4', ZENQUEUE_TOKEN: workerToken, no_proxy: '127.0.0.1' };
    const worker = stoppedAfter(launch('python3', [WORKER, server.httpUrl], { env }));
    return { worker, files: connect(`${server.url}/files`, { token: serverToken }) };
  }

  const firstIn = (files, state) => until(async () => (await files.list({ state })).messages[0]);

  test('reserves a job, extends its lease while it runs, and acknowledges it', async () => {
    const { worker, files } = await setUp({ serverToken: 'secret' });
    // Reading a named pipe lasts until the test writes to it.
    const pipe = join(tempDirectory(), 'pipe');
    execFileSync('mkfifo', [pipe]);
    await files.push(pipe);

    const reserved = await firstIn(files, 'leased');
    await until(async () => (await firstIn(files, 'leased')).dueAt > reserved.dueAt + 500);
    expect(await firstIn(files, 'leased')).toMatchObject({ value: pipe, attempt: 1 });

    await writeFile(pipe, 'one two three');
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
    expect(await worker.exited).toMatchObject({ code: 1, stderr: expect.stringContaining('401') });
  });
});
