// The flags of the options of a push and of the settings. Each follows from its entry in the table.
import { type Command, Option } from 'commander';
import { integerIn, wrong } from '../base/checks.js';
import { readChoice } from '../base/readers/choices.js';
import { readRate } from '../base/readers/rates.js';
import { FLAG_HELP } from '../protocol/descriptions.js';
import type { Meta } from '../protocol/meta.js';
import { MAX_META_BYTES, metaTooLarge } from '../protocol/meta.js';
import { PARAMETERS } from '../protocol/parameters.js';
import { MAX_RATE_COUNT, type Schema } from '../protocol/value-types.js';
import { longNameOf, SECOND } from '../protocol/wire.js';
import { checkUsage, UsageError } from './exit.js';
import { checkPeriod, parsedFlag, parseInteger, parsePeriod } from './flags.js';
import { warnOfInput } from './warnings.js';

type FlagName = keyof typeof FLAG_HELP;

/** The word that clears a setting. Commander would turn a parsed null into an empty string, so it is kept until the end. */
export const NONE = 'none';

/** The durations at whose end messages are dropped. */
const DROPPING: readonly FlagName[] = ['ttlMs', 'retentionMs'];

function parseRate(flag: string, text: string): object {
  const rate = readRate(flag, text, warnOfInput);
  if (rate === undefined) throw wrong(flag, 'a count and a duration, such as 10/1s or 100/min', text);
  return {
    count: integerIn(`the count of ${flag}`, rate.count, 1, MAX_RATE_COUNT),
    perMs: checkPeriod(`the duration of ${flag}`, text, rate.perMs, 1),
  };
}

/** Commander checks the choices, and shows them in the help. */
function inAnyCase(option: Option, choices: readonly string[]): Option {
  const check = option.choices(choices).parseArg;
  return option.argParser((text) => check?.(readChoice(text, choices) ?? text, undefined));
}

/** Its pairs add up if it is repeated. */
function metaFlag(): Option {
  return new Option('--meta <name=text>', FLAG_HELP.meta).argParser((pair, earlier: Meta | undefined) =>
    checkUsage(() => {
      const at = pair.indexOf('=');
      if (at < 1) throw wrong('--meta', 'a name and a text, such as user=ann', pair);
      // A computed name is an own property, even if it is `__proto__`.
      const meta = { ...earlier, [pair.slice(0, at)]: pair.slice(at + 1) };
      const bytes = Buffer.byteLength(JSON.stringify(meta));
      if (bytes > MAX_META_BYTES) throw new UsageError(metaTooLarge('--meta', bytes).message);
      return meta;
    }),
  );
}

function optionOf(name: FlagName, isClearable: boolean): Option {
  if (name === 'meta') return metaFlag();
  const [long, help, { schema, check }] = [longNameOf(name), FLAG_HELP[name], PARAMETERS[name]];
  const parsed = (placeholder: string, parse: (flag: string, text: string) => unknown): Option =>
    parsedFlag(`--${long} <${placeholder}>`, help, (flag, text) =>
      isClearable && readChoice(text, [NONE]) ? NONE : parse(flag, text),
    );
  const { type, minimum, maximum, enum: choices }: Schema = schema;
  switch (type) {
    case 'boolean':
      return new Option(`--${long}`, help);
    case 'string':
      return choices ? inAnyCase(new Option(`--${long} <${long}>`, help), choices) : parsed(long, check);
    case 'integer':
      return parsed('n', (flag, text) => parseInteger(flag, text, minimum as number, maximum));
    case 'number':
      return parsed('duration', (flag, text) =>
        parsePeriod(flag, text, (minimum ?? Number.MIN_VALUE) * SECOND, { drops: DROPPING.includes(name) }),
      );
    default:
      return parsed('n/duration', parseRate);
  }
}

/** Adds a flag for each name. What it returns gives their values once they are parsed, with null for one that is to be cleared. */
export function addOptionFlags<Values>(
  command: Command,
  names: readonly (FlagName & keyof Values)[],
  { isClearable = false } = {},
): () => Values {
  const flags = names.map((name) => [name, optionOf(name, isClearable)] as const);
  for (const [, flag] of flags) command.addOption(flag);
  const valueIn = (flag: Option): unknown => {
    const value = command.getOptionValue(flag.attributeName());
    return isClearable && value === NONE ? null : value;
  };
  return () => Object.fromEntries(flags.map(([name, flag]) => [name, valueIn(flag)])) as Values;
}

/** Rewords the error for a server that lacks a feature, so that it names the flags or the command that asked for it. */
export function namingFlags(command: Command, message: string): string {
  const pauseFlag = command.getOptionValue('until') === undefined ? '--for' : '--until';
  return message.replace(/(?<=^this server does not take )[\w, ]+(?=;)/, (names) => {
    const own = names.split(/, | or /).flatMap((name) => {
      const flag = name === 'pauseMs' ? pauseFlag : `--${longNameOf(name)}`;
      if (command.options.some(({ long }) => long === flag)) return [flag];
      return name === command.name() ? [name] : [];
    });
    return own.join(' or ') || names;
  });
}
