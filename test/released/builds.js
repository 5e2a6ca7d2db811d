import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { inject } from 'vitest';
import { closedAfter, stoppedAfter } from '../support/fixtures.js';
import { launch } from '../support/processes.js';

async function buildIn(directory) {
  const { createClient } = await import(pathToFileURL(join(directory, 'dist/index.js')).href);
  return {
    directory,
    connect: (url, options) => closedAfter(createClient(url, options)),
    async serve(...flags) {
      const args = [join(directory, 'dist/cli/main.js'), 'serve', '-p', '0', '--http-port', '0', ...flags];
      const server = stoppedAfter(launch(process.execPath, args));
      const [line] = await server.says(/^.*listening on.*\n/m);
      const { url, httpUrl } = JSON.parse(line);
      return { ...server, url, httpUrl };
    },
  };
}

export const today = await buildIn(fileURLToPath(new URL('../..', import.meta.url)));
const built = await Promise.all(
  ['30a38f1', '51c3718'].map(async (commit) => [
    commit,
    inject('released')[commit] && (await buildIn(inject('released')[commit])),
  ]),
);
/** By commit. A build is undefined in a checkout that lacks its commit. */
export const RELEASES = Object.fromEntries(built);
