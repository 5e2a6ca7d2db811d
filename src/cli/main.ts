#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { hasCode, messageOf } from '../base/errors.js';
import { VERSION } from '../protocol/names.js';
import { addBench } from './commands/bench.js';
import { addExport } from './commands/export.js';
import { addForward } from './commands/forward.js';
import { addImport } from './commands/import.js';
import { addList } from './commands/list.js';
import { addRemove, addRetry, addStatus } from './commands/one-message.js';
import { addPeek } from './commands/peek.js';
import { addPull } from './commands/pull.js';
import { addPurge } from './commands/purge.js';
import { addPush } from './commands/push.js';
import { addRedrive } from './commands/redrive.js';
import { addScheduleCommands } from './commands/schedules.js';
import { addServe } from './commands/serve.js';
import { addConfigure, addPauseAndResume } from './commands/settings.js';
import { addStats } from './commands/stats.js';
import { addWork } from './commands/work.js';
import { applyVariables, namingVariables } from './environment.js';
import { EXIT, UsageError } from './exit.js';
import { readListedChoices } from './flags.js';
import { namingFlags } from './option-flags.js';
import { harmless, print } from './output/text.js';
import { endOnSignalsAsInit } from './signals.js';
import { warnOfDoubtfulNames } from './url-flags.js';
import { takeWarnings } from './warnings.js';

let help = '';
/** The command whose arguments are being read, and the same once its variables apply. */
let parsing: Command | undefined;
let running: Command | undefined;

const EXAMPLES = `
Example:
  zenqueue serve &
  zenqueue push hello
  zenqueue pull

When jobs fail:
  zenqueue stats                              # which queue has dead letters
  zenqueue list -q jobs --state dead -n 20    # their ids and errors
  zenqueue pause -q jobs
  zenqueue remove -q jobs --id 42             # delete one
  zenqueue retry -q jobs --id 43              # retry one
  zenqueue redrive -q jobs                    # retry the rest
  zenqueue resume -q jobs`;

/** A stray word is most likely the name of a queue, if the command takes one and has none. */
function withQueueHint(error: string): string {
  const lacksQueue = parsing?.options.some(({ short }) => short === '-q') && parsing.opts().queue === undefined;
  return lacksQueue && error.includes('too many arguments') ? `${error}(a queue is named with -q)\n` : error;
}

const program = new Command('zenqueue')
  .description('The queue data structure, available over the network.')
  .version(VERSION)
  .enablePositionalOptions()
  .showHelpAfterError('(add --help for usage)')
  .exitOverride()
  .configureOutput({ writeOut: (text) => (help += text), outputError: (text, write) => write(withQueueHint(text)) })
  .hook('preSubcommand', (_program, command) => {
    parsing = command;
    command.options.forEach(readListedChoices);
  })
  .hook('preAction', (_program, command) => {
    running = command;
    applyVariables(command);
    warnOfDoubtfulNames(command);
    for (const text of takeWarnings()) process.stderr.write(`zenqueue: ${harmless(namingVariables(command, text))}\n`);
  })
  .addHelpText('after', EXAMPLES);

for (const add of [
  addServe,
  addPush,
  addPull,
  addWork,
  addStats,
  addPeek,
  addList,
  addStatus,
  addPauseAndResume,
  addRemove,
  addRetry,
  addRedrive,
  addPurge,
  addConfigure,
  addScheduleCommands,
  addExport,
  addImport,
  addForward,
  addBench,
])
  add(program);

async function run(): Promise<void> {
  try {
    await program.parseAsync();
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (error.exitCode === 0) await print(help);
    else process.exitCode = EXIT.usage;
  }
}

function explain(error: unknown): string {
  const text = messageOf(error).replace(/^invalid: /, '');
  // The server's own advice is for those who speak the protocol.
  return (running === undefined ? text : namingVariables(running, namingFlags(running, text))).replace(
    /needs (a|its) token.*/,
    'needs a token; give --token or set ZENQUEUE_TOKEN',
  );
}

endOnSignalsAsInit();
await run().catch((error) => {
  process.stderr.write(`zenqueue: ${explain(error).split('\n').map(harmless).join('\n')}\n`);
  process.exitCode = error instanceof UsageError ? EXIT.usage : hasCode(error, 'timeout') ? EXIT.timeout : EXIT.failure;
});
