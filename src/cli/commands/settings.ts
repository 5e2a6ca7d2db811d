// The commands that read and change a queue's settings.
import type { Command } from 'commander';
import { SETTING_NAMES, type Settings, type SettingsChange } from '../../protocol/settings.js';
import { isTime, longNameOf, toWire } from '../../protocol/wire.js';
import { runWithClient } from '../connect.js';
import { UsageError } from '../exit.js';
import { periodFlag, timeFlag } from '../flags.js';
import { addOptionFlags, NONE } from '../option-flags.js';
import { cellOfPause, exactDuration, print, table, tellPerson, timeText } from '../output/text.js';

/** A pause has commands of its own. */
const LIMIT_NAMES = SETTING_NAMES.filter((name) => name !== 'paused' && name !== 'pausedUntil');

/** As its flag would take it. */
function cellOf(name: keyof Settings, value: Settings[keyof Settings]): string {
  if (typeof value === 'object') return `${value.count}/${exactDuration(value.perMs)}`;
  return typeof value === 'number' && isTime(name) ? exactDuration(value) : `${value ?? NONE}`;
}

function asTable(settings: Settings): string {
  const limits = LIMIT_NAMES.map((name) => [longNameOf(name), cellOf(name, settings[name])]);
  return table([['paused', cellOfPause(settings)], ...limits], Infinity);
}

export function addConfigure(program: Command): void {
  const command = program
    .command('configure')
    .description(`change a queue's limits, and print its settings; "${NONE}" clears one`);
  const change = addOptionFlags<SettingsChange>(command, LIMIT_NAMES, { isClearable: true });
  command.option('--json', 'print JSON');
  const examples = [
    'zenqueue configure -q mail --concurrency 5 --rate 10/1s',
    'zenqueue configure -q mail --rate none',
    'zenqueue configure -q mail.dead --retention 7d',
  ];
  runWithClient<{ json?: boolean }>(command, examples, async (client, flags) => {
    const settings = await client.configure(change());
    await print(flags.json ? `${JSON.stringify(toWire(settings))}\n` : asTable(settings));
  });
}

function refuse(problem: string): never {
  throw new UsageError(problem);
}

export function addPauseAndResume(program: Command): void {
  const pause = program
    .command('pause')
    .description("stop delivering a queue's messages; pushes and running jobs go on")
    .addOption(periodFlag('--for <duration>', 'end the pause after this long', 1))
    .addOption(timeFlag('--until <time>', 'end the pause then, such as 2027-01-01T09:00', refuse).conflicts('for'));
  const examples = ['zenqueue pause -q jobs', 'zenqueue pause -q jobs --for 10m'];
  runWithClient<{ for?: number; until?: number }>(pause, examples, async (client, { for: pauseMs, until }) => {
    const isTimed = (pauseMs ?? until) !== undefined;
    const { paused, pausedUntil } = await client.configure(
      isTimed ? { pauseMs, pausedUntil: until } : { paused: true },
    );
    if (paused && isTimed)
      process.stderr.write(`zenqueue: queue ${client.name} was paused already, and stays so until it is resumed\n`);
    else tellPerson(`queue ${client.name} is paused${pausedUntil && !paused ? ` until ${timeText(pausedUntil)}` : ''}`);
  });

  const resume = program.command('resume').description("deliver a paused queue's messages again");
  runWithClient(resume, ['zenqueue resume -q jobs'], async (client) => {
    await client.configure({ paused: false });
    tellPerson(`queue ${client.name} is resumed`);
  });
}
