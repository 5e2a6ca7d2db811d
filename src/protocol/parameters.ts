import { integerIn, oneOf, show, wrong } from '../base/checks.js';
import { ENDS, type End } from '../base/ends.js';
import { refusal } from '../base/errors.js';
import { LIST_STATES, type ListState, MAX_PAGE } from './listing.js';
import { checkQueueName, isTextWithin } from './names.js';

export const MAX_KEY_LENGTH = 256;
export const MAX_RATE_COUNT = 1_000_000;
export const MIN_EVERY_MS = 100;
export const MAX_ERROR_LENGTH = 4096;
export const MAX_STACK_LENGTH = 8192;
export const MAX_SECONDS = 100 * 365 * 86_400;
export const MAX_INT32 = 2 ** 31 - 1;

/** One argument of an action: how to check it. One that is made from bounds has those as a JSON schema. */
interface Parameter<T> {
  readonly schema?: Record<string, unknown>;
  check(name: string, value: unknown): T;
}

function integer(minimum: number, maximum = Number.MAX_SAFE_INTEGER): Parameter<number> {
  return {
    schema: { type: 'integer', minimum, maximum },
    check: (name, value) => integerIn(name, value, minimum, maximum),
  };
}

/** Checks a length of time, given in units of which `perSecond` make a second. */
export function checkDuration(name: string, value: unknown, zeroAllowed: boolean, perSecond: number): number {
  if (typeof value === 'number' && (zeroAllowed ? value >= 0 : value > 0) && value <= MAX_SECONDS * perSecond)
    return value;
  throw wrong(name, `a number ${zeroAllowed ? 'from' : 'above'} 0, up to 100 years`, value);
}

function seconds(zeroAllowed: boolean): Parameter<number> {
  return {
    schema: { type: 'number', [zeroAllowed ? 'minimum' : 'exclusiveMinimum']: 0, maximum: MAX_SECONDS },
    check: (name, value) => checkDuration(name, value, zeroAllowed, 1),
  };
}

/** The same for one that is kept in whole milliseconds, and has at least `leastMs` of them. */
export function checkPeriod(name: string, value: unknown, leastMs: number, perSecond: number): number {
  const least = (leastMs * perSecond) / 1000;
  if (typeof value === 'number' && value >= least && value <= MAX_SECONDS * perSecond) return value;
  throw wrong(name, `a number from ${least}, up to 100 years`, value);
}

function period(leastMs: number): Parameter<number> {
  return {
    schema: { type: 'number', minimum: leastMs / 1000, maximum: MAX_SECONDS },
    check: (name, value) => checkPeriod(name, value, leastMs, 1),
  };
}

/** Checks a rate whose window is called `per`, and is in units of which `perSecond` make a second. */
export function checkRate(
  name: string,
  value: unknown,
  per: string,
  perSecond: number,
): { count: number; per: number } {
  if (typeof value !== 'object' || value === null || Array.isArray(value))
    throw wrong(name, `an object with count and ${per}`, value);
  const { count, [per]: window, ...rest } = value as Record<string, unknown>;
  const [other] = Object.keys(rest);
  if (other !== undefined) throw refusal('invalid', `${name} has no member ${show(other)}; it has count and ${per}`);
  return {
    count: integerIn(`${name}.count`, count, 1, MAX_RATE_COUNT),
    per: checkPeriod(`${name}.${per}`, window, 1, perSecond),
  };
}

function text(minLength: number, maxLength: number): Parameter<string> {
  return {
    schema: { type: 'string', minLength, maxLength },
    check(name, value) {
      if (isTextWithin(value, maxLength) && value.length >= minLength) return value;
      throw wrong(name, `a string of ${minLength} to ${maxLength} characters`, value);
    },
  };
}

const FLAG: Parameter<boolean> = {
  schema: { type: 'boolean' },
  check(name, value) {
    if (typeof value === 'boolean') return value;
    throw wrong(name, 'true or false', value);
  },
};

const key = text(1, MAX_KEY_LENGTH);

/** Every argument other than messages and receipts. A null is the same as leaving it out, but clears a setting. */
export const PARAMETERS = {
  queue: {
    check: (_name, value) => checkQueueName(value),
  } as Parameter<string>,
  end: {
    check: (name, value) => oneOf(name, value, ENDS),
  } as Parameter<End>,
  timeout: {
    check(name, value) {
      if (typeof value === 'number' && !Number.isNaN(value)) return value;
      throw wrong(name, 'a number of seconds', value);
    },
  } as Parameter<number>,
  n: {
    check(name, value) {
      if (Number.isInteger(value)) return value as number;
      throw wrong(name, 'an integer', value);
    },
  } as Parameter<number>,
  keys: {
    check(name, value) {
      if (!Array.isArray(value)) throw wrong(name, 'a list with one key for each value', value);
      return Array.from(value, (each) => (each === null || each === undefined ? null : key.check(name, each)));
    },
  } as Parameter<(string | null)[]>,
  key,
  replace: FLAG,
  group: text(1, MAX_KEY_LENGTH),
  delay: seconds(true),
  ttl: seconds(false),
  priority: integer(-MAX_INT32, MAX_INT32),
  lease: seconds(false),
  max_attempts: integer(1, MAX_INT32),
  max_bytes: integer(1),
  slots: integer(0),
  postpone: seconds(false),
  error: text(0, MAX_ERROR_LENGTH),
  stack: text(0, MAX_STACK_LENGTH),
  refund: FLAG,
  dead: FLAG,
  idle: FLAG,
  paused: FLAG,
  concurrency: integer(1, MAX_INT32),
  rate: {
    check: (name, value) => checkRate(name, value, 'per', 1),
  } as Parameter<{ count: number; per: number }>,
  max_length: integer(1),
  retention: period(1),
  name: text(1, MAX_KEY_LENGTH),
  cron: text(1, 1024),
  time_zone: text(1, 64),
  every: period(MIN_EVERY_MS),
  state: {
    check: (name, value) => oneOf(name, value, LIST_STATES),
  } as Parameter<ListState>,
  limit: integer(1, MAX_PAGE),
  after: text(1, 200),
  message: {
    check(name, value) {
      if (typeof value === 'string' && /^(0|[1-9]\d*)$/.test(value) && Number.isSafeInteger(Number(value)))
        return value;
      throw wrong(name, "a message's id, the string that list, peek or reserve gave", value);
    },
  } as Parameter<string>,
  id: integer(Number.MIN_SAFE_INTEGER),
  token: text(0, 1024),
  session: text(0, 64),
  heartbeat: seconds(false),
};

export type ParameterName = keyof typeof PARAMETERS;
export type ParameterValues = { [Name in ParameterName]?: ReturnType<(typeof PARAMETERS)[Name]['check']> };
