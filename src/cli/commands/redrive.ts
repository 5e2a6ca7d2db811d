import type { Command } from 'commander';
import { liveQueueOf, runWithClient } from '../connect.js';
import { changeDeadLetters, checkServer, errorFlag } from '../dead-letters.js';
import { integerFlag } from '../flags.js';
import { print } from '../output/text.js';

export function addRedrive(program: Command): void {
  const command = program
    .command('redrive')
    .description('retry all the dead letters: send QUEUE.dead back to QUEUE, and print how many')
    .addOption(errorFlag())
    .addOption(integerFlag('-n, --count <n>', 'only this many', 0));
  const examples = ['zenqueue redrive -q jobs', "zenqueue redrive -q jobs --error 'HTTP 503'"];
  runWithClient<{ count?: number; error?: string }>(command, examples, async (client, { count, error }) => {
    const live = liveQueueOf(client);
    if (error === undefined) return print(`${await live.redrive(count)}\n`);
    await checkServer(live, '--error');
    return changeDeadLetters(live, 'retry_dead', { error, most: count });
  });
}
