import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { messageOf } from '../../base/errors.js';
import { targetOfUrls } from '../../client/address.js';
import type { Client } from '../../client/client.js';
import { type ClientFlags, namedQueueOf, runWithClient } from '../connect.js';
import { stdout } from '../output/standard-streams.js';
import { harmless, Progress } from '../output/text.js';
import { failOnInterruption } from '../signals.js';

const INCOMPLETE = 'the export is incomplete, and the queues are as they were';

/** Opening one that is not there would make it, and give an empty backup. */
function checkDirectory(url: string): void {
  const [address] = targetOfUrls(url).addresses;
  if (address.kind === 'local' && address.directory !== undefined && !existsSync(address.directory))
    throw new Error(`there is no directory ${address.directory}`);
}

async function run(client: Client<string>, flags: ClientFlags): Promise<void> {
  checkDirectory(flags.url);
  const [{ Exporter }, { describeCounts }] = await Promise.all([
    import('../transfer/exporter.js'),
    import('../transfer/counts.js'),
  ]);
  const progress = new Progress('exported', { isLogged: true });
  failOnInterruption(() => {
    progress.end();
    return `interrupted; ${INCOMPLETE}`;
  });
  let hasBegun = false;
  const write = async (lines: string): Promise<void> => {
    hasBegun = true;
    if (stdout.isTerminal) progress.clear();
    const isRead = await stdout.write(stdout.isTerminal ? lines.split('\n').map(harmless).join('\n') : lines);
    if (!isRead) throw new Error('the program that was reading standard output has gone');
  };
  const exporter = new Exporter(client, namedQueueOf(flags), write, progress);
  try {
    const warnings = await exporter.run();
    await stdout.sync();
    progress.end(`exported ${describeCounts(exporter.counts)}`);
    for (const warning of warnings) progress.note(`zenqueue: warning: ${harmless(warning)}`);
  } catch (error) {
    progress.end();
    throw hasBegun ? new Error(`${messageOf(error)}\n${INCOMPLETE}`) : error;
  }
}

export function addExport(program: Command): void {
  const command = program
    .command('export')
    .description('write every queue, or the one given with -q, to standard output; it takes nothing');
  const examples = [
    'zenqueue export > queues.jsonl',
    'zenqueue export -q jobs | gzip > jobs.jsonl.gz',
    'zenqueue export --url file:/var/lib/zenqueue > queues.jsonl',
  ];
  runWithClient(command, examples, run);
}
