// The commands that look at one message, or act on it.
import type { Command } from 'commander';
import { show } from '../../base/checks.js';
import type { TargetInState } from '../../client/types.js';
import { PARAMETERS } from '../../protocol/parameters.js';
import { MESSAGE_STATES, type MessageState, type Status } from '../../protocol/status.js';
import { choice } from '../../protocol/value-types.js';
import { isTime, longNameOf, toWire } from '../../protocol/wire.js';
import { type ClientFlags, liveQueueOf, withClient, withClientFlags } from '../connect.js';
import { UsageError } from '../exit.js';
import { choiceFlag, parsedFlag, withExamples } from '../flags.js';
import { cell, lineOfMessage, print, table, tellPerson, timeText } from '../output/text.js';

interface TargetFlags extends ClientFlags {
  id?: string;
  key?: string;
  state?: MessageState;
}

function withTargetFlags(command: Command): Command {
  return command
    .addOption(parsedFlag('--id <id>', 'the id that list shows', PARAMETERS.message.check))
    .addOption(parsedFlag('--key <key>', 'the key that it was pushed with', PARAMETERS.key.check));
}

function withStateFlag(command: Command, states: string): Command {
  const help = `only if it is in this state: ${states}`;
  return command.addOption(choiceFlag('--state <state>', help, choice(MESSAGE_STATES)));
}

function targetOf({ id, key, state }: TargetFlags): TargetInState {
  const inState = state && { state };
  if (id !== undefined && key === undefined) return { id, ...inState };
  if (key !== undefined && id === undefined) return { key, ...inState };
  throw new UsageError('give either --id or --key, and not both');
}

function describe({ id, key }: TargetInState): string {
  return `message with ${id === undefined ? `key ${show(key)}` : `id ${id}`}`;
}

function describeMissing(target: TargetInState): string {
  return target.state === undefined ? describe(target) : `${describe(target)} in the state ${target.state}`;
}

function asTable(status: Status): string {
  const rows = Object.entries(status).map(([name, value]) => [
    longNameOf(name),
    isTime(name) ? timeText(value) : cell(`${value}`),
  ]);
  return table(rows, Infinity);
}

export function addStatus(program: Command): void {
  const command = program.command('status').description('show the state of one message; exit with 1 if there is none');
  withExamples(
    withClientFlags(withTargetFlags(command).option('--json', 'print JSON')),
    'zenqueue status -q exports --key report-7',
    'zenqueue status -q exports --id 42 --json',
  ).action((flags: TargetFlags & { json?: boolean }) => {
    const target = targetOf(flags);
    return withClient(flags, async (client) => {
      const status = await client.status(target);
      if (status === undefined) throw new Error(`queue ${client.name} has no ${describe(target)}`);
      await print(flags.json ? lineOfMessage(JSON.stringify(toWire(status)), true) : asTable(status));
    });
  });
}

export function addRemove(program: Command): void {
  const command = program
    .command('remove')
    .description('delete one message, in any state, or forget a done key; exit with 1 if there is none');
  withExamples(
    withClientFlags(withStateFlag(withTargetFlags(command), MESSAGE_STATES.join(', '))),
    'zenqueue remove -q jobs --id 42',
    'zenqueue remove -q jobs --key remind-7 --state delayed',
  ).action((flags: TargetFlags) => {
    const target = targetOf(flags);
    return withClient(flags, async (named) => {
      const client = target.state === 'dead' ? liveQueueOf(named) : named;
      if (!(await client.remove(target))) throw new Error(`queue ${client.name} has no ${describeMissing(target)}`);
      tellPerson(`removed the ${describe(target)}`);
    });
  });
}

export function addRetry(program: Command): void {
  const command = program
    .command('retry')
    .description('send one dead letter back, or make a delayed message ready; exit with 1 if there is none');
  withExamples(
    withClientFlags(withStateFlag(withTargetFlags(command), 'dead or delayed')),
    'zenqueue retry -q jobs --id 42',
    'zenqueue redrive -q jobs    # all the dead letters',
  ).action((flags: TargetFlags) => {
    const target = targetOf(flags);
    return withClient(flags, async (named) => {
      // A key alone could also name a delayed message of the live queue, which was not asked for.
      const client = target.id === undefined && target.state !== 'dead' ? named : liveQueueOf(named);
      if (!(await client.retry(target)))
        throw new Error(`queue ${client.name} has no dead or delayed ${describeMissing(target)}`);
      tellPerson(`the ${describe(target)} is ready`);
    });
  });
}
