import type { Command } from 'commander';
import type { Filter } from '../../broker/triage/filter.js';
import { liveQueueOf, runWithClient } from '../connect.js';
import { changeDeadLetters, checkServer, filterOf, withFilterFlags } from '../dead-letters.js';
import { integerFlag } from '../flags.js';
import { print } from '../output/text.js';

export function addRedrive(program: Command): void {
  const command = program
    .command('redrive')
    .description('retry all the dead letters: send QUEUE.dead back to QUEUE, and print how many');
  withFilterFlags(command).addOption(integerFlag('-n, --count <n>', 'only this many', 0));
  const examples = ['zenqueue redrive -q jobs', "zenqueue redrive -q jobs --error 'HTTP 503'"];
  runWithClient<{ count?: number } & Filter>(command, examples, async (client, flags) => {
    const [live, filter] = [liveQueueOf(client), filterOf(flags)];
    if (filter === undefined) return print(`${await live.redrive(flags.count)}\n`);
    await checkServer(live, filter);
    return changeDeadLetters(live, 'retry_dead', filter, { most: flags.count });
  });
}
