// Reads the parameters of a request, which have the shape of the JSON protocol on either wire. A null is a parameter left out.
import { isObject, show } from '../../base/checks.js';
import { BACKSLASH, COMMA, OPEN_ARRAY, OPEN_OBJECT, QUOTE } from '../../protocol/ascii.js';
import { type ErrorType, SqsError } from './errors.js';

export type Input = Record<string, unknown>;

/** Several times what the largest batch has. */
export const MAX_PARAMETERS = 5000;

/** Undefined unless the text is a JSON object. */
export function parseObject(text: string): Input | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return isObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

/** Millions of tiny values would take far more time and memory to parse than their bytes suggest. */
export function hasTooManyValues(json: Buffer): boolean {
  let [count, isInString] = [0, false];
  for (let at = 0; at < json.length && json.length > MAX_PARAMETERS; at++) {
    const byte = json[at];
    if (byte === BACKSLASH) at++;
    else if (byte === QUOTE) isInString = !isInString;
    else if (!isInString && (byte === COMMA || byte === OPEN_ARRAY || byte === OPEN_OBJECT)) count++;
  }
  return count > MAX_PARAMETERS;
}

export function wrongValue(name: string, wanted: string, value: unknown, type?: ErrorType): SqsError {
  return new SqsError(type ?? 'InvalidParameterValue', `${name} must be ${wanted}, not ${show(value)}`);
}

export function missing(name: string): never {
  throw new SqsError('MissingParameter', `the request needs ${name}`);
}

export function asText(name: string, value: unknown): string {
  if (typeof value === 'string') return value;
  throw wrongValue(name, 'a string', value);
}

export function asObject(name: string, value: unknown): Input {
  if (isObject(value)) return value;
  throw wrongValue(name, 'an object', value);
}

/** The Query protocol, and the attributes of a queue, have numbers as text. */
export function asInteger(name: string, value: unknown, least: number, most: number, type?: ErrorType): number {
  const number = typeof value === 'string' && /^-?\d{1,15}$/.test(value) ? Number(value) : value;
  if (typeof number === 'number' && Number.isInteger(number) && number >= least && number <= most) return number;
  throw wrongValue(name, `an integer from ${least} to ${most}`, value, type);
}

export function textIn(input: Input, name: string): string | undefined {
  return (input[name] ?? undefined) === undefined ? undefined : asText(name, input[name]);
}

export function integerIn(input: Input, name: string, least: number, most: number): number | undefined {
  return (input[name] ?? undefined) === undefined ? undefined : asInteger(name, input[name], least, most);
}

export function listIn<T>(input: Input, name: string, as: (name: string, value: unknown) => T): T[] {
  const list = input[name] ?? [];
  if (!Array.isArray(list)) throw wrongValue(name, 'a list', list);
  const label = `each of ${name}`;
  return list.map((item) => as(label, item));
}

export function mapIn<T>(input: Input, name: string, as: (name: string, value: unknown) => T): Map<string, T> {
  const entries = Object.entries(asObject(name, input[name] ?? {}));
  return new Map(entries.map(([key, value]) => [key, as(`${show(key)} in ${name}`, value)]));
}
