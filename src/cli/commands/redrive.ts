import type { Command } from 'commander';
import { liveQueueOf, runWithClient } from '../connect.js';
import { integerFlag } from '../flags.js';
import { print } from '../output/text.js';

export function addRedrive(program: Command): void {
  const command = program
    .command('redrive')
    .description('retry all the dead letters: send QUEUE.dead back to QUEUE, and print how many')
    .addOption(integerFlag('-n, --count <n>', 'only this many', 0));
  runWithClient<{ count?: number }>(command, ['zenqueue redrive -q jobs'], async (client, { count }) =>
    print(`${await liveQueueOf(client).redrive(count)}\n`),
  );
}
