// Measurements of `zenqueue export` and `import`, each a process of its own with a file on its standard output or input.
import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { createClient } from '../dist/index.js';
import { zenqueue } from '../test/support/processes.js';
import { longestPing } from './backlogs.js';
import { keyOf, messagesOf } from './messages.js';
import { PEERS, peakResidentBytes, scratchDirectory } from './peers.js';
import { expectCount, scoped, secondsOf, statsOf } from './steps.js';

const MiB = 2 ** 20;

async function fill(url, count, areKeyed) {
  await scoped(async (open) => {
    const client = await open(createClient(url));
    for (let from = 0; from < count; from += 1000) {
      const messages = messagesOf('job', 1000, from);
      await client.pushMany(
        messages,
        areKeyed ? { key: messages.map(keyOf), priority: messages.map(({ id }) => id % 3) } : {},
      );
    }
  });
}

/** Gives its seconds, its peak MiB, and the longest that another client waited for the store meanwhile. */
async function runCommand(command, url, path) {
  const file = openSync(path, command === 'export' ? 'w' : 'r');
  const figures = { mib: 0 };
  const run = async () => {
    const stdio = command === 'export' ? ['ignore', file, 'pipe'] : [file, 'ignore', 'pipe'];
    const { child, exited } = zenqueue([command, '--url', url], { stdio });
    const timer = setInterval(() => {
      try {
        figures.mib = peakResidentBytes(child.pid) / MiB;
      } catch {
        // It has just ended.
      }
    }, 50);
    const { code, stderr } = await exited.finally(() => clearInterval(timer));
    if (code !== 0 || stderr.includes('warning')) throw new Error(stderr);
  };
  figures.ping = await longestPing(
    url,
    async () => Object.assign(figures, { seconds: await secondsOf(run) }),
    '["status", [], {"key": "none"}]',
  );
  closeSync(file);
  return figures;
}

/** Exports a full store, and imports the file into an empty one of the same kind. */
export function exportAndImport(peer, count, areKeyed) {
  return scoped(async (open) => {
    const path = join((await open(scratchDirectory())).path, 'queues.jsonl');
    const exported = await scoped(async (openInner) => {
      const { url } = await openInner(PEERS[peer].start());
      await fill(url, count, areKeyed);
      return runCommand('export', url, path);
    });
    const { url } = await open(PEERS[peer].start());
    const imported = await runCommand('import', url, path);
    expectCount('imported', (await statsOf(await open(createClient(url)))).ready, count);
    return {
      exportSeconds: exported.seconds,
      importSeconds: imported.seconds,
      exportMiB: exported.mib,
      importMiB: imported.mib,
      ping: Math.max(exported.ping, imported.ping),
    };
  });
}
