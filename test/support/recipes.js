// Runs the code of docs/recipes.md as the page has it, in a project whose `app.js` a test controls.
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { pathToFileURL } from 'node:url';
import { onTestFinished } from 'vitest';
import { connect, serve, stoppedAfter, tempDirectory } from './fixtures.js';
import { blocksOf, compile, install, read, withPortsOf } from './manual.js';
import { launch } from './processes.js';

const SECTIONS = read('docs/recipes.md').split(/^## /m).slice(1);

/** The TypeScript blocks of each recipe, by its heading. */
export const RECIPES = new Map(SECTIONS.map((text) => [text.slice(0, text.indexOf('\n')), blocksOf(text, 'ts')]));

/** Each handler lasts until the test has answered its request. */
const APP = `
  import type { JobContext } from 'zenqueue';
  const EDITION = 'first';
  const handler = (name: string) => async (job: unknown, { attempt, signal }: JobContext) => {
    const body = JSON.stringify({ job, attempt, edition: EDITION });
    await fetch('APP_URL/' + name, { method: 'POST', body, signal });
  };
  export const MAIL_URL = 'APP_URL/provider';
  export const sendMail = handler('sendMail');
  export const sendCode = handler('sendCode');
  export const buildReport = handler('buildReport');
  export const verifiedEvent = (request: Request) => request.json() as Promise<{ id: string }>;`;

function makeProject(directory) {
  writeFileSync(join(directory, 'package.json'), '{ "type": "module" }');
  return install(directory);
}

/** Resolves with the JavaScript of `app` and of each recipe, by its heading. Rejects if they do not type-check. */
export async function compileRecipes() {
  const project = makeProject(mkdtempSync(join(tmpdir(), 'zenqueue-')));
  try {
    writeFileSync(join(project, 'app.ts'), APP);
    const recipes = [...RECIPES].filter(([, blocks]) => blocks.length > 0);
    const sources = recipes.map(([, blocks], index) => [index, blocks.join('\n')]);
    const { code, stdout } = await compile(project, sources);
    if (code !== 0) throw new Error(`the recipes do not compile:\n${stdout}`);
    const output = (name) => readFileSync(join(project, name), 'utf8');
    return new Map([['app', output('app.js')], ...recipes.map(([title], index) => [title, output(`${index}.mjs`)])]);
  } finally {
    rmSync(project, { recursive: true });
  }
}

/** Records each request in `calls`. `onCall` may answer it, with `call.answer(status, headers)`, or leave that for later. */
async function serveApp(onCall) {
  const calls = [];
  const server = createServer(async (request, response) => {
    const answer = (status = 200, headers = {}) => response.writeHead(status, headers).end();
    const call = { name: request.url.slice(1), ...(await json(request)), answer };
    calls.push(call);
    onCall(call);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return { calls, url: `http://127.0.0.1:${server.address().port}` };
}

/** A server, and a project with `app.js` and `recipe.js`. */
export async function setUpRecipe(app, recipe, { onCall = () => {}, token } = {}) {
  const [server, { calls, url }] = [await serve({ token }), await serveApp(onCall)];
  const cwd = makeProject(tempDirectory());
  const write = (name, text) => writeFileSync(join(cwd, name), text);
  /** Handlers that are loaded from now on report this edition. */
  const saveApp = (edition) => write('app.js', app.replaceAll('APP_URL', url).replace("'first'", `'${edition}'`));
  saveApp('first');
  write('recipe.js', withPortsOf(server, recipe));
  return {
    calls,
    write,
    saveApp,
    queue: (name) => connect(`${server.url}/${name}`, { token }),
    node: (args = ['recipe.js'], options = {}) => stoppedAfter(launch(process.execPath, args, { cwd, ...options })),
    /** For a recipe that starts no consumer. */
    load: () => import(pathToFileURL(join(cwd, 'recipe.js')).href),
  };
}
