import { type Command, Option } from 'commander';
import { integerIn, wrong } from '../base/checks.js';
import { parseDuration, parseSize } from '../base/units.js';
import { MAX_SECONDS } from '../protocol/value-types.js';
import { checkUsage, UsageError } from './exit.js';

/** A flag whose text goes through `parse`. An invalid one is a usage error. */
export function parsedFlag<T>(flags: string, description: string, parse: (name: string, text: string) => T): Option {
  const option = new Option(flags, description);
  return option.argParser((text) => checkUsage(() => parse(option.long as string, text)));
}

/** Underscores may separate the digits. */
export function parseInteger(name: string, text: string, least: number, most?: number): number {
  return integerIn(name, /^-?\d[\d_]*$/.test(text) ? Number(text.replaceAll('_', '')) : text, least, most);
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

/** Its value is in milliseconds. */
export function durationFlag(flags: string, description: string, { zeroAllowed = true } = {}): Option {
  return parsedFlag(flags, description, (name, text) => {
    const ms = parseDuration(name, text);
    if (ms === 0 && !zeroAllowed) throw new UsageError(`${name} must be more than 0`);
    return ms;
  });
}

/** A duration that the server is to keep, in milliseconds. */
export function parsePeriod(name: string, text: string, leastMs: number): number {
  const ms = parseDuration(name, text);
  if (ms < leastMs) throw wrong(name, leastMs < 1 ? 'more than 0' : `at least ${leastMs}ms`, text);
  if (ms > MAX_SECONDS * 1000) throw wrong(name, 'at most 100 years', text);
  return ms;
}

/** A flag that `parsePeriod` reads. */
export function periodFlag(flags: string, description: string, leastMs: number): Option {
  return parsedFlag(flags, description, (name, text) => parsePeriod(name, text, leastMs));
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
