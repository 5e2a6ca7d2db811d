// Reads the arguments that list a value for each message. A list may hold a million, so nothing is kept on the heap for each.
import { wrong } from '../base/checks.js';
import { refusal } from '../base/errors.js';
import type { ListName } from './actions.js';
import { BACKSLASH, MINUS, OPEN_OBJECT, QUOTE, ZERO } from './ascii.js';
import { type Batch, messageAt, textAt } from './batch.js';
import { JsonReader, MAX_SCALAR_BYTES, scalarOf } from './json-reader.js';
import { MAX_META_BYTES, META, metaTooLarge } from './meta.js';
import { DEFAULT_QUEUE } from './names.js';
import { PARAMETERS } from './parameters.js';
import type { QueueList, Texts } from './per-message.js';
import { type ListOptionName, PUSH_OPTIONS, type PushOption, type PushOptions } from './push-options.js';
import type { ValueType } from './value-types.js';
import { SECOND, wireName } from './wire.js';

/** The lists of a request, with defaults in place of nulls and durations in milliseconds. */
export type Lists = { queue?: QueueList } & {
  [Name in ListOptionName]?: PushOptions[Name] extends number | undefined ? Float64Array : Texts;
};

const MAX_LIST_LENGTH = 1_000_000;
const DOT = 0x2e;
/** Of JSON values, only `null` begins with it. */
const LOWER_N = 0x6e;
/** With no more characters than this, a number's digits make an exact integer. */
const MAX_EXACT_LENGTH = 15;

export function wrongLength(name: string, count: number): Error {
  return refusal('invalid', `${name} must list one ${name === 'key' ? name : 'entry'} for each of the ${count} values`);
}

/** Checks an element of a list. Its name is put together only for the error, by checking it again. */
export function checkElement<T>(type: ValueType<T>, name: string, index: number, value: unknown, unitMs?: number): T {
  try {
    return type.check(name, value, unitMs);
  } catch {
    return type.check(`${name}[${index}]`, value, unitMs);
  }
}

/** For an option that takes only a list, and has been given something else. */
export function notAList(name: string, value: unknown): Error {
  return wrong(name, `a list with one ${name} for each value`, value);
}

function elementsOf(name: string, json: Buffer, count: number): Batch & { offsets: Uint32Array } {
  const elements = new JsonReader(json).batch(new Uint32Array(Math.min(count, MAX_LIST_LENGTH) + 1));
  if (elements.count > MAX_LIST_LENGTH) {
    const what = name === 'key' ? 'keys' : `entries of ${name}`;
    throw refusal('too_large', `send at most ${MAX_LIST_LENGTH} ${what} in one request`);
  }
  if (elements.count !== count) throw wrongLength(name, count);
  return elements;
}

/** The value of a short decimal with no exponent; NaN for any other JSON. */
function shortNumberAt(bytes: Buffer, start: number, end: number): number {
  if (end - start > MAX_EXACT_LENGTH) return Number.NaN;
  const isNegative = bytes[start] === MINUS;
  let digits = 0;
  let divisor = 0;
  for (let at = isNegative ? start + 1 : start; at < end; at++) {
    if (bytes[at] === DOT) divisor = 1;
    else if ((bytes[at] - ZERO) >>> 0 > 9) return Number.NaN;
    else {
      digits = digits * 10 + (bytes[at] - ZERO);
      divisor *= 10;
    }
  }
  return (isNegative ? -digits : digits) / (divisor || 1);
}

function readNumbers(name: string, option: ValueType<number> & PushOption, json: Buffer, count: number): Float64Array {
  const elements = elementsOf(name, json, count);
  const { offsets } = elements;
  const numbers = new Float64Array(count);
  for (let i = 0; i < count; i++) {
    if (json[offsets[i]] === LOWER_N) numbers[i] = option.absent as number;
    else {
      const short = shortNumberAt(json, offsets[i], offsets[i + 1] - 1);
      const given = Number.isNaN(short) ? scalarOf(name, messageAt(elements, i)) : short;
      numbers[i] = checkElement(option, name, i, given, SECOND);
    }
  }
  return numbers;
}

/** Whether the JSON is a string whose bytes are a valid text as they stand. */
function isPlainText(bytes: Buffer, start: number, end: number, maxLength: number): boolean {
  const length = end - start - 2;
  if (bytes[start] !== QUOTE || length < 1 || length > maxLength) return false;
  for (let at = start + 1; at < end; at++) if (bytes[at] === BACKSLASH) return false;
  return true;
}

/** The texts are written over their JSON, which is never shorter, and their offsets over those of the elements. */
function readTexts(name: string, { check, schema }: ValueType<string>, json: Buffer, count: number): Texts {
  const maxLength = schema.maxLength as number;
  const { offsets } = elementsOf(name, json, count);
  let written = 0;
  for (let i = 0; i < count; i++) {
    const start = offsets[i];
    const end = offsets[i + 1] - 1;
    offsets[i] = written;
    if (isPlainText(json, start, end, maxLength)) {
      for (let at = start + 1; at < end - 1; at++) json[written++] = json[at];
    } else if (json[start] !== LOWER_N) {
      written += json.write(check(name, scalarOf(name, json.subarray(start, end))), written);
    }
  }
  offsets[count] = written;
  return { bytes: json, offsets, isShared: false };
}

/** Each object is moved up against the one before it. */
function readMetas(json: Buffer, count: number): Texts {
  const { offsets } = elementsOf('meta', json, count);
  let written = 0;
  for (let i = 0; i < count; i++) {
    const start = offsets[i];
    const end = offsets[i + 1] - 1;
    offsets[i] = written;
    if (json[start] === LOWER_N) continue;
    if (json[start] !== OPEN_OBJECT) META.check(`meta[${i}]`, scalarOf('meta', json.subarray(start, end)));
    if (end - start > MAX_META_BYTES) throw metaTooLarge(`meta[${i}]`, end - start);
    json.copyWithin(written, start, end);
    written += end - start;
  }
  offsets[count] = written;
  return { bytes: json, offsets, isShared: false };
}

function readQueues(json: Buffer, count: number): QueueList {
  const elements = elementsOf('queue', json, count);
  const { offsets } = elements;
  const places = new Uint32Array(count);
  const placeByName = new Map<string, number>();
  /** Saves checking a name again. One name can be spelt in several ways. */
  const placeByJson = new Map<string, number>();
  for (let i = 0; i < count; i++) {
    const text = textAt(json, offsets[i], Math.min(offsets[i + 1] - 1, offsets[i] + MAX_SCALAR_BYTES));
    let place = placeByJson.get(text);
    if (place === undefined) {
      const name = PARAMETERS.queue.check('queue', scalarOf('queue', messageAt(elements, i)) ?? DEFAULT_QUEUE);
      place = placeByName.get(name) ?? placeByName.size;
      placeByName.set(name, place);
      placeByJson.set(text, place);
    }
    places[i] = place;
  }
  return { names: [...placeByName.keys()], places };
}

/** Reads a JSON array with an element for each of `count` messages into `lists`. The JSON is rewritten in place. */
export function readList(lists: Lists, name: ListName, json: Buffer, count: number): void {
  if (name === 'queue') {
    lists.queue = readQueues(json, count);
    return;
  }
  if (name === 'meta') {
    lists.meta = readMetas(json, count);
    return;
  }
  const option: ValueType<unknown> = PUSH_OPTIONS[name];
  (lists as Record<string, unknown>)[name] =
    option.schema.type === 'string'
      ? readTexts(wireName(name), option as ValueType<string>, json, count)
      : readNumbers(wireName(name), option as ValueType<number>, json, count);
}
