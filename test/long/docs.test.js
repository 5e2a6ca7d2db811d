import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { ACTIONS } from '../../dist/protocol/actions.js';
import { parseRedisUrl } from '../../dist/store/redis/connection/url.js';
import { connect, serve, stoppedAfter, tempDirectory, untilStats } from '../support/fixtures.js';
import { blocksOf, compile, expectPromisedOutput, install, ROOT, read, withPortsOf } from '../support/manual.js';
import { launch, portOf, zenqueue } from '../support/processes.js';
import { lacks } from '../support/tools.js';

const DOCS = readdirSync(join(ROOT, 'docs'), { recursive: true }).map((name) => `docs/${name}`);
const PAGES = ['README.md', 'CONTRIBUTING.md', ...DOCS].filter((name) => name.endsWith('.md'));

/** The recipes in TypeScript are parts of programs, which recipes.test.js runs. sqs/clients.test.js runs the page on SQS. */
function blocksIn(language) {
  const elsewhere = { ts: 'docs/recipes.md', sh: 'docs/sqs.md' }[language];
  return PAGES.filter((page) => page !== elsewhere).flatMap((page) =>
    blocksOf(read(page), language).map((code, index) => [`${page}, block ${index + 1}`, code]),
  );
}

/** A project that has the package installed, and a fresh server in place of the default ports. */
async function setUp(code) {
  const directory = install(tempDirectory());
  const server = await serve();
  const env = {
    ZENQUEUE_URL: server.url,
    PATH: `${directory}/node_modules/.bin:${dirname(process.execPath)}:${process.env.PATH}`,
  };
  return { directory, env, server, text: withPortsOf(server, code) };
}

test('options and results have types that a user can name, and misplaced options do not compile', async () => {
  const { directory } = await setUp('');
  const source = `
    import { type ClientOptions, createClient, forward, type PushManyOptions, Queue } from 'zenqueue';
    import type { Page, Schedule, Settings } from 'zenqueue';
    const options: ClientOptions = { token: 'x' };
    const terms: PushManyOptions = { priority: 1, key: ['a'] };
    export const client = createClient<number>('memory:', options);
    export const consumer = client.consume(() => client.pushMany([1], terms));
    export const { totals } = (await client.stats()).default;
    export const forwarded = await forward({ from: 'memory:', to: 'memory:?queue=b' }).stop();
    export const value: number = createClient<number>({ mode: 'sync' }).pull();
    export const settings: Settings = await client.configure({ paused: null });
    export const page: Page<number> = createClient<number>({ mode: 'sync' }).list({ state: 'dead' });
    export const schedules: Schedule<number>[] = await client.schedules();
    // @ts-expect-error
    await client.schedule('both', 1, { cron: '0 3 * * *', everyMs: 100 });
    // @ts-expect-error
    await client.remove({ id: '1', key: 'k' });
    // @ts-expect-error
    new Queue<number>().push(1, { delayMs: 5 });
    await new Queue<number>().pull({ timeoutMs: 0 });`;
  expect(await compile(directory, [['example', source]])).toMatchObject({ code: 0, stdout: '' });
});

describe('TypeScript blocks', () => {
  const blocks = blocksIn('ts').map(([place, code]) => [place.replace(/\W+/g, '-'), code]);
  let project;
  let compiled;
  // All at once, since starting the compiler takes longer than an example does.
  beforeAll(async () => {
    project = install(mkdtempSync(join(tmpdir(), 'zenqueue-')));
    compiled = await compile(project, blocks);
  });
  afterAll(() => rmSync(project, { recursive: true }));

  test('they type-check', () => {
    expect(compiled).toMatchObject({ code: 0, stdout: '' });
  });

  test.each(blocks)('%s prints what it says', async (name, code) => {
    const { directory: cwd, text } = await setUp(readFileSync(join(project, `${name}.mjs`), 'utf8'));
    writeFileSync(join(cwd, 'example.mjs'), text);
    expectPromisedOutput(code, await stoppedAfter(launch(process.execPath, ['example.mjs'], { cwd })).exited);
  });
});

test.skipIf(lacks('curl', 'nc')).each(blocksIn('sh'))(
  '%s runs in a shell and prints what it says',
  async (_place, code) => {
    const { directory: cwd, env, text } = await setUp(code);
    expectPromisedOutput(code, await stoppedAfter(launch('sh', ['-ec', text], { cwd, env, input: '' })).exited);
  },
);

/** The anchors that GitHub gives the headings of a page. */
function anchorsOf(page) {
  const headings = read(page)
    .replace(/^```.*?^```/gms, '')
    .matchAll(/^#+ (.*)/gm);
  return [...headings].map(([, text]) =>
    text
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-'),
  );
}

test('links lead to files and headings that exist', () => {
  const broken = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\(([^)#]*)(?:#([^)]+))?\)/g)]
      .filter(([, path, anchor]) => {
        const target = path === '' ? page : join(dirname(page), path);
        return !existsSync(join(ROOT, target)) || (anchor !== undefined && !anchorsOf(target).includes(anchor));
      })
      .map(([link]) => `${page}: ${link}`),
  );
  expect(broken).toEqual([]);
});

test('the source files that the pages name exist', () => {
  const files = ['src', 'dashboard'].flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true }).map((file) => `/${folder}/${file}`),
  );
  const named = ['CONTRIBUTING.md', 'docs/internals/architecture.md', 'docs/internals/formats.md'].flatMap((page) =>
    [...read(page).matchAll(/`([\w/.-]+\.(?:ts|lua))`/g)].map(([, name]) => name),
  );
  expect(named.filter((name) => !files.some((file) => file.endsWith(`/${name}`)))).toEqual([]);
});

test('every action, flag and Redis URL in the manual is real', async () => {
  for (const action of Object.keys(ACTIONS)) expect(read('docs/protocol.md')).toContain(`\`${action}\``);
  const flags = (await zenqueue(['serve', '--help']).exited).stdout.match(/--[a-z-]+/g);
  expect(new Set(read('docs/operations.md').match(/--(?!max-old)[a-z][a-z-]+/g)).add('--help')).toEqual(new Set(flags));
  const topologies = [...read('docs/scaling.md').matchAll(/`(redis[a-z-]*:\/\/.*?)`/g)].map(
    ([, url]) => parseRedisUrl(url).topology,
  );
  expect(topologies).toEqual(['standalone', 'sentinel', 'cluster']);
});

describe('examples', () => {
  test('threads', async () => {
    expect(await launch(process.execPath, [join(ROOT, 'examples/threads.js')]).exited).toMatchObject({
      code: 0,
      stdout: '1 4 9 16\n',
    });
  });

  test('the job worker', async () => {
    const { env, server } = await setUp('');
    const worker = stoppedAfter(launch(process.execPath, [join(ROOT, 'examples/job-worker.js')], { env }));
    const emails = connect(`${server.url}/emails`);
    await emails.pushMany([{ to: 'ada@example.com' }, {}]);
    await untilStats(emails, { ready: 0, leased: 0, delayed: 1 });
    expect(await worker.stop('SIGINT')).toMatchObject({
      code: 0,
      stdout: 'sent to ada@example.com on attempt 1\n',
      stderr: expect.stringContaining('no address'),
    });
  });

  test.skipIf(lacks('python3'))('the Python client', async () => {
    const { url } = await serve();
    const { stdout } = await launch('python3', [join(ROOT, 'examples/client.py'), `${portOf(url)}`]).exited;
    expect([stdout, await connect(url).stats()]).toEqual(["hello\n{'id': 9007199254740993}\n", {}]);
  });
});

test('the packed package works by import, require and its bin, and a queue loads no dependency', async () => {
  const [source, project] = [tempDirectory(), tempDirectory()];
  // Without its scripts, so that packing does not rebuild what the other tests are running.
  const { scripts: _, ...manifest } = JSON.parse(read('package.json'));
  writeFileSync(join(source, 'package.json'), JSON.stringify(manifest));
  for (const path of manifest.files) cpSync(join(ROOT, path), join(source, path), { recursive: true });
  const installed = join(project, 'node_modules/zenqueue');
  mkdirSync(installed, { recursive: true });
  expect(
    (
      await launch('sh', ['-c', 'tar -xzf "$(npm pack --silent)" --strip-components=1 -C "$0"', installed], {
        cwd: source,
      }).exited
    ).code,
  ).toBe(0);

  const node = (...args) => launch(process.execPath, args, { cwd: project }).exited;
  const use = 'new zq.Queue([1]).pull().then(console.log)';
  expect((await node('-e', `const zq = require('zenqueue'); ${use}`)).stdout).toBe('1\n');
  expect((await node('--input-type=module', '-e', `import * as zq from 'zenqueue'; ${use}`)).stdout).toBe('1\n');
  mkdirSync(join(project, 'node_modules/@types'));
  for (const name of Object.keys(manifest.dependencies))
    symlinkSync(join(ROOT, 'node_modules', name), join(project, 'node_modules', name));
  expect((await node(join(installed, manifest.bin.zenqueue), '--version')).stdout).toBe(`${manifest.version}\n`);
});
