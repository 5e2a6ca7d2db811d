// The commands that act on one message.
import type { Command } from 'commander';
import { show } from '../../base/checks.js';
import type { MessageTarget } from '../../client/types.js';
import { PARAMETERS } from '../../protocol/parameters.js';
import { type ClientFlags, liveQueueOf, withClient, withClientFlags } from '../connect.js';
import { UsageError } from '../exit.js';
import { parsedFlag, withExamples } from '../flags.js';
import { tellPerson } from '../output/text.js';

interface TargetFlags extends ClientFlags {
  id?: string;
  key?: string;
}

function withTargetFlags(command: Command): Command {
  return withClientFlags(
    command
      .addOption(parsedFlag('--id <id>', 'the id that list shows', PARAMETERS.message.check))
      .addOption(parsedFlag('--key <key>', 'the key that it was pushed with', PARAMETERS.key.check)),
  );
}

function targetOf({ id, key }: TargetFlags): MessageTarget {
  if (id !== undefined && key === undefined) return { id };
  if (key !== undefined && id === undefined) return { key };
  throw new UsageError('give either --id or --key, and not both');
}

function describe({ id, key }: MessageTarget): string {
  return `message with ${id === undefined ? `key ${show(key)}` : `id ${id}`}`;
}

export function addRemoveAndRetry(program: Command): void {
  const remove = program
    .command('remove')
    .description('delete one message, in any state; exit with 1 if there is none');
  withExamples(
    withTargetFlags(remove),
    'zenqueue remove -q jobs --id 42',
    'zenqueue remove -q jobs --key remind-7',
  ).action((flags: TargetFlags) => {
    const target = targetOf(flags);
    return withClient(flags, async (client) => {
      if (!(await client.remove(target))) throw new Error(`queue ${client.name} has no ${describe(target)}`);
      tellPerson(`removed the ${describe(target)}`);
    });
  });

  const retry = program
    .command('retry')
    .description('send one dead letter back, or make a delayed message ready; exit with 1 if there is none');
  withExamples(
    withTargetFlags(retry),
    'zenqueue retry -q jobs --id 42',
    'zenqueue redrive -q jobs    # all the dead letters',
  ).action((flags: TargetFlags) => {
    const target = targetOf(flags);
    return withClient(flags, async (named) => {
      // A key could also name a delayed message of the live queue, which was not asked for.
      const client = target.id === undefined ? named : liveQueueOf(named);
      if (!(await client.retry(target)))
        throw new Error(`queue ${client.name} has no dead or delayed ${describe(target)}`);
      tellPerson(`the ${describe(target)} is ready`);
    });
  });
}
