import type { Command } from 'commander';
import { DEFAULT_PEEK, MAX_ENTRIES } from '../../protocol/defaults.js';
import { type ClientFlags, runWithClient } from '../connect.js';
import { integerFlag } from '../flags.js';
import { noteOtherStates } from '../output/other-states.js';
import { stderr, stdout } from '../output/standard-streams.js';
import { harmless, lineOfEntry, lineOfMessage } from '../output/text.js';

interface PeekFlags extends ClientFlags {
  count: number;
  json?: boolean;
}

export function addPeek(program: Command): void {
  const command = program
    .command('peek')
    .description('show the next messages without taking them')
    .addOption(integerFlag('-n, --count <n>', 'how many', 0, MAX_ENTRIES).default(DEFAULT_PEEK))
    .option('--json', 'print each with its id, attempts and last error');
  runWithClient<PeekFlags>(command, ['zenqueue peek -q jobs.dead'], async (client, flags) => {
    const entries = await client.peek(flags.count);
    if (entries.length === 0 && flags.count > 0) await noteOtherStates(client, 'ready');
    for (const entry of entries) {
      if (!(await stdout.write(flags.json ? lineOfEntry(entry) : lineOfMessage(entry.value, false)))) return;
      if (!flags.json && entry.error !== null)
        await stderr.write(`  attempt ${entry.attempt}: ${harmless(entry.error.replace(/\s+/g, ' '))}\n`);
    }
    await stdout.sync();
  });
}
