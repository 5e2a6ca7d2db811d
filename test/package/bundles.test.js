import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { describe, expect, test } from 'vitest';
import { launchChromium } from '../long/dashboard/browser.js';
import { closedAfter, connect, serve, tempDirectory } from '../support/fixtures.js';
import { lacks } from '../support/tools.js';
import { createProject } from './project.js';

/** The bundle goes where no node_modules is in reach. `packages` are those of which it holds any code. */
async function bundle(source, options) {
  const project = createProject({ 'a.js': source });
  const directory = tempDirectory();
  const outfile = join(directory, options.format === 'esm' ? 'bundle.mjs' : 'bundle.cjs');
  const common = {
    entryPoints: ['a.js'],
    absWorkingDir: project.directory,
    bundle: true,
    minify: true,
    metafile: true,
  };
  const { metafile, warnings } = await build({ ...common, outfile, logLevel: 'silent', ...options });
  expect(warnings).toEqual([]);
  const [{ bytes, inputs }] = Object.values(metafile.outputs);
  const packages = new Set(Object.keys(inputs).flatMap((path) => /.*node_modules\/([^/]+)/.exec(path)?.[1] ?? []));
  const run = (...args) => project.run('node', [outfile, ...args], { cwd: directory });
  return { bytes, packages: [...packages].sort(), outfile, run };
}

describe.each(['esm', 'cjs'])('bundled for Node as %s', (format) => {
  test('a producer is at most 235 KB, holds no dependency of the server, and runs', async () => {
    const source = `
      import { createClient } from 'zenqueue';
      const client = createClient(process.argv[2]);
      client.push('job').then(() => client.stats()).then((stats) => console.log(stats.default.ready)).finally(() => client.close());`;
    const { bytes, packages, run } = await bundle(source, { platform: 'node', format });
    expect(bytes).toBeLessThanOrEqual(235_000);
    expect(packages).toEqual(['zenqueue']);
    const { url, httpUrl } = await serve();
    const outputs = [];
    for (const address of [url, httpUrl, 'memory:']) outputs.push((await run(address)).stdout);
    expect(outputs.map(Number)).toEqual([1, 2, 1]);
    expect(await connect(url).pullMany(2)).toEqual(['job', 'job']);
  });

  test('file: and cron ask for zenqueue/embedded, and work with it', async () => {
    const source = `
      import { createClient } from 'zenqueue';
      async function attempt(url, action) {
        const client = createClient(url);
        console.log(await action(client).then(() => 'works', (error) => error.message));
        await client.close();
      }
      attempt('file:data', (client) => client.push(1))
        .then(() => attempt('memory:', (client) => client.schedule('nightly', 1, { cron: '0 3 * * *' })));`;
    const without = await bundle(source, { platform: 'node', format });
    expect((await without.run()).stdout).toMatch(
      /file: URL.*import 'zenqueue\/embedded'\n.*cron.*import 'zenqueue\/embedded'/,
    );
    const { run, packages } = await bundle(`import 'zenqueue/embedded';${source}`, { platform: 'node', format });
    expect([(await run()).stdout, packages]).toEqual(['works\nworks\n', ['croner', 'zenqueue']]);
  });

  test('a server keeps messages on disk and takes cron schedules', async () => {
    const source = `
      import { createClient, createServer } from 'zenqueue';
      createServer({ port: 0, httpPort: 0, data: 'data' }).then(async (server) => {
        const client = createClient(server.url);
        await client.schedule('nightly', 1, { cron: '0 3 * * *' });
        await client.close();
        await server.close();
      });`;
    await (await bundle(source, { platform: 'node', format })).run();
  });

  test('the blocking client says that it cannot be bundled', async () => {
    const source = `
      import { createClient } from 'zenqueue';
      try { createClient('memory:', { mode: 'sync' }).push(1); } catch (error) { console.log(error.message); }`;
    const { run } = await bundle(source, { platform: 'node', format });
    expect((await run()).stdout).toContain('keep zenqueue out of the bundle');
  });
});

test('a bundle that uses both import and require holds each class once', async () => {
  const source = `import { Queue } from 'zenqueue'; console.log(Queue === require('zenqueue/queue').Queue);`;
  const { run } = await bundle(source, { platform: 'node', format: 'cjs' });
  expect((await run()).stdout).toBe('true\n');
});

test.skipIf(lacks('chromium'))('zenqueue/queue runs in Chromium', async () => {
  const options = { platform: 'browser', format: 'iife', globalName: 'zq' };
  const { outfile } = await bundle("export * from 'zenqueue/queue';", options);
  const browser = closedAfter(await launchChromium());
  const page = await browser.newPage();
  await page.addScriptTag({ content: readFileSync(outfile, 'utf8') });
  const results = await page.evaluate(async () => {
    const { ClosedError, Deque, Queue, RequestError, Stack, TimeoutError } = globalThis.zq;
    const fails = (action, type) =>
      (async () => action())().then(
        () => false,
        (error) => error instanceof type,
      );
    const queue = new Queue();
    const waiting = queue.pullMany(2, { timeoutMs: 60_000 });
    queue.pushMany([1, 2]);
    const results = {
      pulled: [await waiting, await new Stack([1, 2]).pull(), await new Deque([1, 2]).pull({ end: 'back' })],
      timesOut: await fails(() => queue.pull({ timeoutMs: 5 }), TimeoutError),
      aborts: await fails(() => queue.pull({ signal: AbortSignal.timeout(5) }), DOMException),
      refuses: await fails(() => queue.pullMany(0.5), RequestError),
      iterated: [],
    };
    queue.push(3);
    queue.close();
    for await (const value of queue) results.iterated.push(value);
    return { ...results, closes: await fails(() => queue.pull(), ClosedError) };
  });
  expect(results).toEqual({
    pulled: [[1, 2], 2, 2],
    timesOut: true,
    aborts: true,
    refuses: true,
    iterated: [3],
    closes: true,
  });
});
