import { wrong } from '../base/checks.js';
import { messageOf, refusal } from '../base/errors.js';
import { formatSize } from '../base/units.js';
import type { ValueType } from './value-types.js';

/** Facts that go with a message, beside its value: a JSON object of up to 16 KiB. */
export type Meta = Record<string, unknown>;

/** A push also takes an object whose type is an interface, but no array, `Map` or `Set`. */
export type GivenMeta = Meta | (object & { readonly [Symbol.iterator]?: undefined });

export const MAX_META_BYTES = 16 * 1024;

/** Valid JSON on one line, which is to be kept as it is written. */
export class JsonText {
  constructor(readonly text: string) {}
}

export function metaTooLarge(name: string, bytes: number): Error {
  const advice = 'put large things in the value';
  return refusal(
    'too_large',
    `${name} of ${bytes} bytes is over the limit of ${formatSize(MAX_META_BYTES)}; ${advice}`,
  );
}

function jsonOf(name: string, value: unknown): string | undefined {
  if (value instanceof JsonText) return value.text;
  if (Object.prototype.toString.call(value) !== '[object Object]') return undefined;
  try {
    return JSON.stringify(value);
  } catch (error) {
    throw refusal('invalid', `${name} cannot be written as JSON: ${messageOf(error).split('\n')[0]}`);
  }
}

/** Its check returns the JSON. */
export const META: ValueType<string> = {
  schema: { type: 'object' },
  check(name, value) {
    const json = jsonOf(name, value);
    if (!json?.startsWith('{')) throw wrong(name, 'a plain JSON object', value instanceof JsonText ? json : value);
    const bytes = json.length * 3 > MAX_META_BYTES ? new TextEncoder().encode(json).length : 0;
    if (bytes > MAX_META_BYTES) throw metaTooLarge(name, bytes);
    return json;
  },
};
