// The commands that read and change a queue's settings.
import type { Command, Option } from 'commander';
import { wrong } from '../../base/checks.js';
import { MAX_INT32, MAX_RATE_COUNT } from '../../protocol/parameters.js';
import { type Settings, toWireSettings } from '../../protocol/settings.js';
import { type ClientFlags, withClient, withClientFlags } from '../connect.js';
import { parsedFlag, parseInteger, parsePeriod, withExamples } from '../flags.js';
import { exactDuration, print, table, tellPerson } from '../output/text.js';

const NONE = 'none';
type Clearable<T> = T | typeof NONE;

interface ConfigureFlags extends ClientFlags {
  concurrency?: Clearable<number>;
  rate?: Clearable<Settings['rate']>;
  maxLength?: Clearable<number>;
  retention?: Clearable<number>;
  json?: boolean;
}

/** Commander turns a parsed null into an empty string, so the word is kept until the change is made. */
function settingFlag(flags: string, description: string, parse: (name: string, text: string) => unknown): Option {
  return parsedFlag(flags, description, (name, text) => (text === NONE ? NONE : parse(name, text)));
}

function changeOf<T>(value: Clearable<T>): T | null {
  return value === NONE ? null : (value as T);
}

function parseRate(name: string, text: string): Settings['rate'] {
  const [, count, per] = /^([^/]+)\/([^/]+)$/.exec(text) ?? [];
  if (count === undefined) throw wrong(name, 'a count and a duration, such as 10/1s', text);
  return {
    count: parseInteger(`the count of ${name}`, count, 1, MAX_RATE_COUNT),
    perMs: parsePeriod(`the duration of ${name}`, /^(ms|[smhd])$/.test(per) ? `1${per}` : per, 1),
  };
}

function asTable({ paused, concurrency, rate, maxLength, retentionMs }: Settings): string {
  const rows = [
    ['paused', paused ? 'yes' : 'no'],
    ['concurrency', `${concurrency ?? NONE}`],
    ['rate', rate ? `${rate.count}/${exactDuration(rate.perMs)}` : NONE],
    ['max-length', `${maxLength ?? NONE}`],
    ['retention', retentionMs ? exactDuration(retentionMs) : NONE],
  ];
  return table(rows, Infinity);
}

export function addConfigure(program: Command): void {
  const command = program
    .command('configure')
    .description(`change a queue's limits, and print its settings; "${NONE}" clears one`)
    .addOption(
      settingFlag('--concurrency <n>', 'the most messages leased at once, over all workers', (name, text) =>
        parseInteger(name, text, 1, MAX_INT32),
      ),
    )
    .addOption(settingFlag('--rate <n/duration>', 'the most deliveries in that time, such as 10/1s', parseRate))
    .addOption(
      settingFlag('--max-length <n>', 'refuse pushes beyond this many messages', (name, text) =>
        parseInteger(name, text, 1),
      ),
    )
    .addOption(
      settingFlag('--retention <duration>', 'drop ready messages this old', (name, text) => parsePeriod(name, text, 1)),
    )
    .option('--json', 'print JSON');
  withExamples(
    withClientFlags(command),
    'zenqueue configure -q mail --concurrency 5 --rate 10/1s',
    'zenqueue configure -q mail --rate none',
    'zenqueue configure -q mail.dead --retention 7d',
  ).action((flags: ConfigureFlags) =>
    withClient(flags, async (client) => {
      const settings = await client.configure({
        concurrency: changeOf(flags.concurrency),
        rate: changeOf(flags.rate),
        maxLength: changeOf(flags.maxLength),
        retentionMs: changeOf(flags.retention),
      });
      await print(flags.json ? `${JSON.stringify(toWireSettings(settings))}\n` : asTable(settings));
    }),
  );
}

export function addPauseAndResume(program: Command): void {
  const add = (name: string, description: string, paused: boolean): void => {
    const command = withClientFlags(program.command(name).description(description));
    withExamples(command, `zenqueue ${name} -q jobs`).action((flags: ClientFlags) =>
      withClient(flags, async (client) => {
        await client.configure({ paused });
        tellPerson(`queue ${client.name} is ${paused ? 'paused' : 'resumed'}`);
      }),
    );
  };
  add('pause', "stop delivering a queue's messages; pushes and running jobs go on", true);
  add('resume', "deliver a paused queue's messages again", false);
}
