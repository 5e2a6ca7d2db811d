// The types of value that an argument can have. Each has one check, for the library, the wire, the shell and the log.
import { integerIn, isObject, oneOf, show, wrong } from '../base/checks.js';
import { refusal } from '../base/errors.js';
import { isTextWithin } from './names.js';
import { SECOND } from './wire.js';

export const MAX_RATE_COUNT = 1_000_000;
export const MAX_SECONDS = 100 * 365 * 86_400;
const MAX_TIME_MS = Date.UTC(2300, 0);
export const MAX_INT32 = 2 ** 31 - 1;

/** The JSON schema of a value on the wire. */
export interface Schema {
  readonly type: 'boolean' | 'integer' | 'number' | 'string' | 'object' | 'array';
  readonly minimum?: number;
  readonly maximum?: number;
  readonly enum?: readonly string[];
  readonly [keyword: string]: unknown;
}

export interface ValueType<T> {
  readonly schema: Schema;
  /** Throws `invalid`, or returns the value with its times in milliseconds. `unitMs` is the unit that they are given in. */
  check(name: string, value: unknown, unitMs?: number): T;
}

export function namesOf<Table extends object>(table: Table): (keyof Table & string)[] {
  return Object.keys(table) as (keyof Table & string)[];
}

export const FLAG: ValueType<boolean> = {
  schema: { type: 'boolean' },
  check(name, value) {
    if (typeof value === 'boolean') return value;
    throw wrong(name, 'true or false', value);
  },
};

export function integer(minimum: number, maximum = Number.MAX_SAFE_INTEGER): ValueType<number> {
  return {
    schema: { type: 'integer', minimum, maximum },
    check: (name, value) => integerIn(name, value, minimum, maximum),
  };
}

export function text(minLength: number, maxLength: number): ValueType<string> {
  return {
    schema: { type: 'string', minLength, maxLength },
    check(name, value) {
      if (isTextWithin(value, maxLength) && value.length >= minLength) return value;
      throw wrong(name, `a string of ${minLength} to ${maxLength} characters`, value);
    },
  };
}

export function choice<T extends string>(choices: readonly T[]): ValueType<T> {
  return { schema: { type: 'string', enum: choices }, check: (name, value) => oneOf(name, value, choices) };
}

function duration(allowsZero: boolean): ValueType<number> {
  return {
    schema: { type: 'number', [allowsZero ? 'minimum' : 'exclusiveMinimum']: 0, maximum: MAX_SECONDS },
    check(name, value, unitMs = 1) {
      if (typeof value === 'number' && (allowsZero ? value >= 0 : value > 0) && value * unitMs <= MAX_SECONDS * SECOND)
        return value * unitMs;
      throw wrong(name, `a number ${allowsZero ? 'from' : 'above'} 0, up to 100 years`, value);
    },
  };
}

export const DURATION = duration(true);
export const POSITIVE_DURATION = duration(false);

/** A duration that is kept in whole milliseconds. It is rounded, since 1.1 × 1000 is not 1100. */
export function period(leastMs: number): ValueType<number> {
  return {
    schema: { type: 'number', minimum: leastMs / SECOND, maximum: MAX_SECONDS },
    check(name, value, unitMs = 1) {
      if (typeof value === 'number' && value >= leastMs / unitMs && value * unitMs <= MAX_SECONDS * SECOND)
        return Math.round(value * unitMs);
      throw wrong(name, `a number from ${leastMs / unitMs}, up to 100 years`, value);
    },
  };
}

/** A moment, in whole milliseconds since 1970. */
export const TIME: ValueType<number> = {
  schema: { type: 'number', minimum: 0, maximum: MAX_TIME_MS / SECOND },
  check(name, value, unitMs = 1) {
    if (typeof value === 'number' && value >= 0 && value * unitMs <= MAX_TIME_MS) return Math.round(value * unitMs);
    throw wrong(
      name,
      `a time in ${unitMs === SECOND ? 'seconds' : 'milliseconds'} since 1970, before the year 2300`,
      value,
    );
  },
};

const [RATE_COUNT, RATE_WINDOW] = [integer(1, MAX_RATE_COUNT), period(1)];

export const RATE: ValueType<{ count: number; perMs: number }> = {
  schema: {
    type: 'object',
    properties: {
      count: { description: 'Messages.', ...RATE_COUNT.schema },
      per: { description: 'Seconds.', ...RATE_WINDOW.schema },
    },
    required: ['count', 'per'],
    additionalProperties: false,
  },
  check(name, value, unitMs) {
    const per = unitMs === SECOND ? 'per' : 'perMs';
    if (!isObject(value)) throw wrong(name, `an object with count and ${per}`, value);
    const { count, [per]: window, ...rest } = value;
    const [other] = Object.keys(rest);
    if (other !== undefined) throw refusal('invalid', `${name} has no member ${show(other)}; it has count and ${per}`);
    return {
      count: RATE_COUNT.check(`${name}.count`, count),
      perMs: RATE_WINDOW.check(`${name}.${per}`, window, unitMs),
    };
  },
};
