import type { Command } from 'commander';
import { messageOf } from '../../base/errors.js';
import type { Client } from '../../client/client.js';
import { type ClientFlags, namedQueueOf, withClient, withClientFlags } from '../connect.js';
import { UsageError } from '../exit.js';
import { withExamples } from '../flags.js';
import { openInput } from '../input/open.js';
import { Progress } from '../output/text.js';
import { failOnInterruption } from '../signals.js';

interface ImportFlags extends ClientFlags {
  file?: string;
  append?: boolean;
  restart?: boolean;
}

const RESUME = 'what was stored stays; import the whole file again, and it goes on from there';

async function store(client: Client<string>, chunks: AsyncIterable<Buffer>, flags: ImportFlags): Promise<void> {
  const [{ Importer }, { Refused }, { describeCounts }] = await Promise.all([
    import('../transfer/importer.js'),
    import('../transfer/queue-writer.js'),
    import('../transfer/counts.js'),
  ]);
  const progress = new Progress('imported', { isLogged: true });
  const options = { only: namedQueueOf(flags), appends: flags.append === true, restarts: flags.restart === true };
  const importer = new Importer(client, options, progress);
  let outcome = RESUME;
  failOnInterruption(() => {
    progress.end();
    return `interrupted; ${outcome}`;
  });
  const warnings = await importer.run(chunks).catch((error) => {
    progress.end();
    throw importer.hasBegun && !(error instanceof Refused) ? new Error(`${messageOf(error)}\n${RESUME}`) : error;
  });
  outcome = 'the import is complete';
  const { counts, duplicates } = importer;
  progress.end(`imported ${describeCounts({ ...counts, messages: counts.messages - duplicates })}`);
  for (const warning of warnings) progress.note(`zenqueue: warning: ${warning}`);
  await importer.removeMarks().catch((error) => {
    const effect = 'another import into these queues may need --restart';
    progress.note(
      `zenqueue: warning: the server could not be told that the import is complete (${messageOf(error)}); ${effect}`,
    );
  });
}

async function run(argument: string | undefined, flags: ImportFlags): Promise<void> {
  if (argument !== undefined && flags.file !== undefined) throw new UsageError('give one file');
  const file = argument ?? flags.file;
  if (file === undefined && process.stdin.isTTY) throw new UsageError('give the file that zenqueue export wrote');
  const { stream } = await openInput(file);
  await withClient(flags, (client) => store(client, stream, flags)).finally(() => stream.destroy());
}

export function addImport(program: Command): void {
  const command = program
    .command('import')
    .description('store what export wrote; if it is interrupted, run it again')
    .argument('[file]', 'default: standard input')
    .option('-f, --file <file>', 'the same as the argument')
    .option('--append', 'add to queues that have messages, which are otherwise refused')
    .option('--restart', 'store the whole file, whatever an unfinished import has stored');
  withExamples(
    withClientFlags(command),
    'zenqueue import < queues.jsonl',
    'zenqueue import -q jobs queues.jsonl    # only this queue; a file of one queue takes any name',
    'zenqueue export --url zenq://old:3000 | zenqueue import --url zenq://new:3000',
  ).action(run);
}
