import { refusal } from './errors.js';

/** A short rendering of a wrong value, for error messages. */
export function show(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value.length > 40 ? `${value.slice(0, 40)}…` : value);
  if (typeof value === 'function') return 'a function';
  if (typeof value === 'object' && value !== null) return Array.isArray(value) ? 'an array' : 'an object';
  return String(value);
}

/** Whether it is an object and no array. */
export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** The `invalid` error for a value that is not what was expected. */
export function wrong(name: string, expected: string, value: unknown): Error {
  return refusal('invalid', `${name} must be ${expected}, not ${show(value)}`);
}

/** Returns the value, or throws `invalid`. */
export function oneOf<T extends string>(name: string, value: unknown, allowed: readonly T[]): T {
  if (allowed.includes(value as T)) return value as T;
  throw wrong(name, allowed.map(show).join(' or '), value);
}

/** Returns the value, or throws `invalid`. Both bounds are allowed. */
export function integerIn(name: string, value: unknown, least: number, most = Number.MAX_SAFE_INTEGER): number {
  if (Number.isInteger(value) && (value as number) >= least && (value as number) <= most) return value as number;
  const range = most === Number.MAX_SAFE_INTEGER ? `of at least ${least}` : `from ${least} to ${most}`;
  throw wrong(name, `an integer ${range}`, value);
}

/** Refuses a misspelt option, which would otherwise be silently ignored. */
export function onlyKnown(options: object, known: readonly string[], ignored?: readonly string[]): void {
  if (typeof options !== 'object' || options === null) throw wrong('options', 'an object', options);
  for (const name of Object.keys(options)) {
    if (!known.includes(name) && !ignored?.includes(name))
      throw refusal('invalid', `no option ${show(name)}; there are ${known.join(', ') || 'none here'}`);
  }
}
