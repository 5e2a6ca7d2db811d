import type { Command } from 'commander';
import { type ClientFlags, withClient, withClientFlags } from './connect.js';
import { integerFlag, withExamples } from './flags.js';
import { print } from './output.js';

export function addRedrive(program: Command): void {
  const command = program
    .command('redrive')
    .description('send the messages of QUEUE.dead back to QUEUE, and print how many')
    .addOption(integerFlag('-n, --count <n>', 'only this many', 0));
  withExamples(withClientFlags(command), 'zenqueue redrive -q jobs').action((flags: ClientFlags & { count?: number }) =>
    withClient(flags, async (client) => {
      // Someone who has just peeked at jobs.dead will name it here too.
      await print(`${await client.queue(client.name.replace(/(.)\.dead$/, '$1')).redrive(flags.count)}\n`);
    }),
  );
}
