import { type Command, Option } from 'commander';
import { integerIn, wrong } from '../base/checks.js';
import { readChoice } from '../base/readers/choices.js';
import { readDuration } from '../base/readers/durations.js';
import { readInteger } from '../base/readers/numbers.js';
import { parseSize } from '../base/readers/sizes.js';
import { readTime } from '../base/readers/times.js';
import { MAX_SECONDS, type ValueType } from '../protocol/value-types.js';
import { checkUsage, UsageError } from './exit.js';
import { warnOfInput } from './warnings.js';

/** A flag whose text goes through `parse`. An invalid one is a usage error. */
export function parsedFlag<T>(flags: string, description: string, parse: (name: string, text: string) => T): Option {
  const option = new Option(flags, description);
  return option.argParser((text) => checkUsage(() => parse(option.long as string, text)));
}

const ON_WORDS = ['true', '1', 'yes', 'on'];
const OFF_WORDS = ['false', '0', 'no', 'off'];

/** A flag with no value, whose variable is a word such as `true` or `0`. */
export function switchFlag(flag: string, description: string): Option {
  return parsedFlag(flag, description, (name, text: string | undefined) => {
    if (text === undefined || readChoice(text, ON_WORDS)) return true;
    if (readChoice(text, OFF_WORDS)) return false;
    throw wrong(name, 'true or false', text);
  });
}

export function parseInteger(name: string, text: string, least: number, most?: number): number {
  return integerIn(name, readInteger(text) ?? text, least, most);
}

export function integerFlag(flags: string, description: string, least: number, most?: number): Option {
  return parsedFlag(flags, description, (name, text) => parseInteger(name, text, least, most));
}

/** Its values are separated by commas, and add up if it is repeated. */
export function integersFlag(flags: string, description: string, least: number, most: number): Option {
  const option = new Option(flags, description);
  // Commander would take a flag that begins with --no- for the negation of another.
  option.negate = false;
  const parse = (text: string): number => parseInteger(option.long as string, text.trim(), least, most);
  return option.argParser((text, earlier: number[] = []) => [
    ...earlier,
    ...checkUsage(() => text.split(',').map(parse)),
  ]);
}

/** Where too short a time `drops` messages, a capital M is refused. */
function parseDuration(name: string, text: string, drops = false): number {
  const ms = readDuration(name, text, drops ? undefined : warnOfInput);
  if (ms === undefined) throw wrong(name, 'a duration such as 500ms, 30s or 2h', text);
  return ms;
}

/** Its value is in milliseconds. */
export function durationFlag(flags: string, description: string, { zeroAllowed = true } = {}): Option {
  return parsedFlag(flags, description, (name, text) => {
    const ms = parseDuration(name, text);
    if (ms === 0 && !zeroAllowed) throw new UsageError(`${name} must be more than 0`);
    return ms;
  });
}

/** Checks a duration that the server is to keep. */
export function checkPeriod(name: string, text: string, ms: number, leastMs: number): number {
  if (ms < leastMs) throw wrong(name, leastMs < 1 ? 'more than 0' : `at least ${leastMs}ms`, text);
  if (ms > MAX_SECONDS * 1000) throw wrong(name, 'at most 100 years', text);
  return ms;
}

/** A duration that the server is to keep, in milliseconds. */
export function parsePeriod(name: string, text: string, leastMs: number, { drops = false } = {}): number {
  return checkPeriod(name, text, parseDuration(name, text, drops), leastMs);
}

/** A flag that `parsePeriod` reads. */
export function periodFlag(flags: string, description: string, leastMs: number): Option {
  return parsedFlag(flags, description, (name, text) => parsePeriod(name, text, leastMs));
}

/** Its value is in milliseconds since 1970. One that has passed is given to `onPast`. */
export function timeFlag(flags: string, description: string, onPast: (problem: string) => void): Option {
  return parsedFlag(flags, description, (name, text) => {
    const time = readTime(name, text, { isLocal: true });
    if (time === undefined) throw wrong(name, 'a time such as 2027-01-01T09:00, or the same with Z or +01:00', text);
    if (time > Date.now() + MAX_SECONDS * 1000) throw wrong(name, 'at most 100 years away', text);
    if (time < Date.now()) onPast(`${name} ${text.trim()} is in the past`);
    return time;
  });
}

/** It takes its choices in any case. */
export function choiceFlag(flags: string, description: string, { schema, check }: ValueType<string>): Option {
  return parsedFlag(flags, description, (name, text) => check(name, readChoice(text, schema.enum ?? []) ?? text));
}

/** Lets a flag that lists its choices, as `--order <fifo|lifo>` does, take them in any case. The server checks the value. */
export function readListedChoices(option: Option): void {
  const choices = /<(\w+(?:\|\w+)+)>/.exec(option.flags)?.[1].split('|');
  if (choices === undefined) return;
  option.argParser((text) => {
    if (choices.includes('duration')) checkUsage(() => readDuration(option.long as string, text, warnOfInput));
    return readChoice(text, choices) ?? text;
  });
}

export function sizeFlag(flags: string, description: string): Option {
  return parsedFlag(flags, description, parseSize);
}

export function logLevelFlag(): Option {
  return new Option('-l, --log-level <level>', 'DEBUG, INFO, WARNING, ERROR, FATAL, CRITICAL or SILENT').default(
    'INFO',
  );
}

export function withExamples(command: Command, ...examples: string[]): Command {
  return command.addHelpText(
    'after',
    `\nExample${examples.length > 1 ? 's' : ''}:\n${examples.map((line) => `  ${line}`).join('\n')}`,
  );
}
