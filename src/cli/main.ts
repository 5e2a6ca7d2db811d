#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { VERSION } from '../protocol/names.js';
import { hasCode, messageOf } from '../queue/errors.js';
import { addBench } from './bench.js';
import { EXIT, UsageError } from './exit.js';
import { addForward } from './forward.js';
import { addPeek } from './peek.js';
import { addPull } from './pull.js';
import { addPurge } from './purge.js';
import { addPush } from './push.js';
import { addRedrive } from './redrive.js';
import { addServe } from './serve.js';
import { addStats } from './stats.js';
import { addWork } from './work.js';

const program = new Command('zenqueue')
  .description('The queue data structure, available over the network.')
  .version(VERSION)
  .enablePositionalOptions()
  .showHelpAfterError('(add --help for usage)')
  .exitOverride()
  .addHelpText('after', '\nExample:\n  zenqueue serve &\n  zenqueue push hello\n  zenqueue pull');

for (const add of [addServe, addPush, addPull, addWork, addStats, addPeek, addPurge, addRedrive, addForward, addBench])
  add(program);

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : EXIT.usage;
  else {
    // The server's own advice is for those who speak the protocol.
    const text = messageOf(error)
      .replace(/^invalid: /, '')
      .replace(/needs (a|its) token.*/, 'needs a token; give --token or set ZENQUEUE_TOKEN');
    process.stderr.write(`zenqueue: ${text}\n`);
    process.exitCode =
      error instanceof UsageError ? EXIT.usage : hasCode(error, 'timeout') ? EXIT.timeout : EXIT.failure;
  }
}
