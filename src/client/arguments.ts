import { onlyKnown } from '../base/checks.js';
import { checkDuration, PARAMETERS, type ParameterName } from '../protocol/parameters.js';

/** A method's options, each with the parameter that it becomes; null for those handled elsewhere. */
type OptionTable = Readonly<Record<string, ParameterName | null>>;

const WAIT = { timeoutMs: null, signal: null };
const TARGET = { id: 'message', key: 'key' } as const;

const OPTIONS = {
  pull: { ...WAIT, end: 'end' },
  pull_many: { ...WAIT, end: 'end' },
  reserve: { ...WAIT, leaseMs: 'lease', maxAttempts: 'max_attempts', maxBytes: 'max_bytes' },
  ack: {},
  release: { delayMs: 'delay', error: 'error', refund: 'refund', dead: 'dead' },
  extend: { leaseMs: 'lease' },
  list: { state: 'state', key: 'key', limit: 'limit', after: 'after' },
  remove: TARGET,
  retry: TARGET,
} satisfies Record<string, OptionTable>;

type ActionWithOptions = keyof typeof OPTIONS;

/** Checks a method's options, and adds them to the kwargs under their names and units on the wire. */
export function withOptions(kwargs: string, action: ActionWithOptions, options: object | undefined): string {
  if (options === undefined) return kwargs;
  const table: OptionTable = OPTIONS[action];
  onlyKnown(options, Object.keys(table));
  let result = kwargs;
  for (const [name, given] of Object.entries(options)) {
    const parameter = table[name];
    if (parameter === null || given === undefined || given === null) continue;
    const value = name.endsWith('Ms')
      ? checkDuration(name, given, parameter === 'delay', 1000) / 1000
      : PARAMETERS[parameter].check(name, given);
    result = joinKwargs(result, `"${parameter}":${JSON.stringify(value)}`);
  }
  return result;
}

/** The members of a kwargs object, leaving out those that are undefined. */
export function kwargsOf(members: object): string {
  return JSON.stringify(members).slice(1, -1);
}

/** Arguments that are left out for a server without the feature, since the call means the same without them. */
export interface OptionalKwargs {
  readonly feature: string;
  readonly kwargs: string;
}

/** The key under which our own code adds a list of those to a method's options. */
export const IF_SUPPORTED = Symbol('ifSupported');

export function optionalKwargsOf(options: object | undefined): readonly OptionalKwargs[] | undefined {
  return (options as { [IF_SUPPORTED]?: OptionalKwargs[] } | undefined)?.[IF_SUPPORTED];
}

export function joinKwargs(first: string, second: string): string {
  return first === '' || second === '' ? first + second : `${first},${second}`;
}
