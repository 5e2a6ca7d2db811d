// The commands that read and change a queue's settings.
import type { Command } from 'commander';
import { SETTING_NAMES, type Settings, type SettingsChange } from '../../protocol/settings.js';
import { isTime, longNameOf, toWire } from '../../protocol/wire.js';
import { runWithClient } from '../connect.js';
import { addOptionFlags, NONE } from '../option-flags.js';
import { exactDuration, print, table, tellPerson } from '../output/text.js';

/** As its flag would take it. */
function cellOf(name: keyof Settings, value: Settings[keyof Settings]): string {
  if (name === 'paused') return value ? 'yes' : 'no';
  if (typeof value === 'object') return `${value.count}/${exactDuration(value.perMs)}`;
  return typeof value === 'number' && isTime(name) ? exactDuration(value) : `${value ?? NONE}`;
}

function asTable(settings: Settings): string {
  return table(
    SETTING_NAMES.map((name) => [longNameOf(name), cellOf(name, settings[name])]),
    Infinity,
  );
}

export function addConfigure(program: Command): void {
  const command = program
    .command('configure')
    .description(`change a queue's limits, and print its settings; "${NONE}" clears one`);
  const names = SETTING_NAMES.filter((name) => name !== 'paused' && name !== 'pausedUntil');
  const change = addOptionFlags<SettingsChange>(command, names, { isClearable: true });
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

export function addPauseAndResume(program: Command): void {
  const add = (name: string, description: string, paused: boolean): void => {
    runWithClient(program.command(name).description(description), [`zenqueue ${name} -q jobs`], async (client) => {
      await client.configure({ paused });
      tellPerson(`queue ${client.name} is ${paused ? 'paused' : 'resumed'}`);
    });
  };
  add('pause', "stop delivering a queue's messages; pushes and running jobs go on", true);
  add('resume', "deliver a paused queue's messages again", false);
}
