import { createInterface } from 'node:readline';
import type { Command } from 'commander';
import { plural } from '../../base/units.js';
import { runWithClient, statsOf } from '../connect.js';
import { UsageError } from '../exit.js';
import { print } from '../output/text.js';

function confirm(question: string): Promise<boolean> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  return new Promise((resolve) => {
    terminal.on('close', () => resolve(false));
    terminal.question(`${question} [y/N] `, (answer) => {
      resolve(/^y(es)?$/i.test(answer.trim()));
      terminal.close();
    });
  });
}

export function addPurge(program: Command): void {
  const command = program
    .command('purge')
    .description("remove a queue's ready and delayed messages, and print how many")
    .option('-y, --yes', 'do not ask first');
  runWithClient<{ yes?: boolean }>(command, ['zenqueue purge -q jobs --yes'], async (client, flags) => {
    if (!flags.yes) {
      if (!process.stdin.isTTY) throw new UsageError('there is no terminal to ask on; add --yes');
      const { ready, delayed } = await statsOf(client);
      if (!(await confirm(`Remove ${plural(ready + delayed, 'message')} from ${client.name}?`)))
        throw new Error('nothing was removed');
    }
    await print(`${await client.purge()}\n`);
  });
}
