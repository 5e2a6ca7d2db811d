import { createInterface } from 'node:readline';
import type { Command } from 'commander';
import { plural } from '../../base/units.js';
import type { Filter } from '../../broker/triage/filter.js';
import type { Client } from '../../client/client.js';
import { liveQueueOf, runWithClient, statsOf } from '../connect.js';
import {
  changeDeadLetters,
  checkServer,
  countCauses,
  describeFilter,
  filterOf,
  withFilterFlags,
} from '../dead-letters.js';
import { UsageError } from '../exit.js';
import { harmless, print } from '../output/text.js';

/** Rejects unless the answer is yes. */
async function confirm(question: string): Promise<void> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const isYes = await new Promise((resolve) => {
    terminal.on('close', () => resolve(false));
    terminal.question(`${question} [y/N] `, (answer) => {
      resolve(/^y(es)?$/i.test(answer.trim()));
      terminal.close();
    });
  });
  if (!isYes) throw new Error('nothing was removed');
}

async function purgeAll(client: Client<string>, asks: boolean): Promise<void> {
  if (asks) {
    const { ready, delayed } = await statsOf(client);
    await confirm(`Remove ${plural(ready + delayed, 'message')} from ${client.name}?`);
  }
  await print(`${await client.purge()}\n`);
}

/** Letters that die while it asks are not removed. */
async function purgeDead(live: Client<string>, filter: Filter, asks: boolean): Promise<void> {
  await checkServer(live, filter);
  const { matched, start } = asks ? await countCauses(live, filter) : {};
  if (matched)
    await confirm(harmless(`Remove ${plural(matched, 'dead letter')} of ${live.name}${describeFilter(filter)}?`));
  await changeDeadLetters(live, 'remove_dead', filter, { most: matched || undefined, start });
}

export function addPurge(program: Command): void {
  const command = program
    .command('purge')
    .description("remove a queue's ready and delayed messages, and print how many");
  withFilterFlags(command).option('-y, --yes', 'do not ask first');
  const examples = ['zenqueue purge -q jobs --yes', "zenqueue purge -q jobs --error 'no such user'"];
  runWithClient<{ yes?: boolean } & Filter>(command, examples, async (client, flags) => {
    const [filter, asks] = [filterOf(flags), !flags.yes];
    if (asks && !process.stdin.isTTY) throw new UsageError('there is no terminal to ask on; add --yes');
    return filter === undefined ? purgeAll(client, asks) : purgeDead(liveQueueOf(client), filter, asks);
  });
}
