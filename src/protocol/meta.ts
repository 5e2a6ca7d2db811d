// A message's meta. The stores keep it with the value, as MARK, meta, MARK, value, and know nothing else of it.
import { wrong } from '../base/checks.js';
import { messageOf, refusal } from '../base/errors.js';
import { formatSize } from '../base/units.js';
import type { ValueType } from './value-types.js';

export const MAX_META_BYTES = 16 * 1024;

/** A control character, which JSON can hold only as an escape. */
export const META_MARK = 0x1f;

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
    if (json.length * 3 > MAX_META_BYTES && Buffer.byteLength(json) > MAX_META_BYTES)
      throw metaTooLarge(name, Buffer.byteLength(json));
    return json;
  },
};

/** Where the value begins, in a stored message that begins at `start`. */
export function valueStartOf(stored: Buffer, start = 0): number {
  if (stored[start] !== META_MARK) return start;
  let at = start + 1;
  while (at < stored.length && stored[at] !== META_MARK) at++;
  return at + 1;
}

/** The two parts of one stored message. */
export function splitMeta(stored: Buffer): { meta: Buffer | undefined; value: Buffer } {
  const start = valueStartOf(stored);
  return start === 0
    ? { meta: undefined, value: stored }
    : { meta: stored.subarray(1, start - 1), value: stored.subarray(start) };
}

/** Stored messages as their values alone. That is the same buffer if none has meta. */
export function withoutMeta(stored: Buffer): Buffer {
  let mark = stored.indexOf(META_MARK);
  if (mark < 0) return stored;
  const values = Buffer.allocUnsafe(stored.length);
  let [from, length] = [0, 0];
  for (; mark >= 0; mark = stored.indexOf(META_MARK, from)) {
    length += stored.copy(values, length, from, mark);
    from = valueStartOf(stored, mark);
  }
  return values.subarray(0, length + stored.copy(values, length, Math.min(from, stored.length)));
}
