import type { Command } from 'commander';
import { type ClientFlags, liveQueueOf, withClient, withClientFlags } from '../connect.js';
import { integerFlag, withExamples } from '../flags.js';
import { print } from '../output/text.js';

export function addRedrive(program: Command): void {
  const command = program
    .command('redrive')
    .description('retry all the dead letters: send QUEUE.dead back to QUEUE, and print how many')
    .addOption(integerFlag('-n, --count <n>', 'only this many', 0));
  withExamples(withClientFlags(command), 'zenqueue redrive -q jobs').action((flags: ClientFlags & { count?: number }) =>
    withClient(flags, async (client) => {
      await print(`${await liveQueueOf(client).redrive(flags.count)}\n`);
    }),
  );
}
