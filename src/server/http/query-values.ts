// What the text of an argument in a query stands for. Text that cannot be read is passed on, for its check to refuse.
// A reply has no place for a warning, so a capital M is refused in every duration.
import { wrong } from '../../base/checks.js';
import { readChoice } from '../../base/readers/choices.js';
import { readDuration } from '../../base/readers/durations.js';
import { readInteger } from '../../base/readers/numbers.js';
import { readRate } from '../../base/readers/rates.js';
import { readTime } from '../../base/readers/times.js';
import { type ActionName, typeOf } from '../../protocol/actions.js';
import { readMessage } from '../../protocol/json-reader.js';
import { JsonText } from '../../protocol/meta.js';
import type { ParameterName } from '../../protocol/parameters.js';
import { RATE, TIME } from '../../protocol/value-types.js';
import { SECOND, wireName } from '../../protocol/wire.js';

/** A number as programs write one. */
function numberOf(text: string): number | undefined {
  return /^-?\.?\d/.test(text) && !Number.isNaN(Number(text)) ? Number(text) : undefined;
}

function inSeconds(ms: number | undefined): number | undefined {
  return ms === undefined ? undefined : ms / SECOND;
}

function rateOf(text: string): object {
  const [count, per, ...rest] = text.split('/').map(numberOf);
  if (count !== undefined && per !== undefined && rest.length === 0) return { count, per };
  const rate = readRate('rate', text);
  if (rate === undefined) throw wrong('rate', 'COUNT/SECONDS or COUNT/DURATION, such as 10/1 or 100/min', text);
  return { count: rate.count, per: rate.perMs / SECOND };
}

function secondsOfTime(name: string, text: string): number {
  // The plus sign of an offset arrives as a space, unless it was percent-encoded.
  const withPlus = text.replace(/(?<=\d:\d\d[\d:.]{0,13}) {1,2}(?=\d\d(:?\d\d)?$)/, '+');
  const seconds = numberOf(text) ?? inSeconds(readTime(name, withPlus));
  if (seconds === undefined) throw wrong(name, 'a time in seconds since 1970, or such as 2027-01-01T09:00Z', text);
  return seconds;
}

function metaOf(text: string): JsonText {
  try {
    return new JsonText(readMessage(Buffer.from(text)).toString());
  } catch {
    throw wrong('meta', 'a JSON object, percent-encoded', text);
  }
}

/** The `delay` that the `at` of a push stands for. */
export function delayUntil(text: string, now: number): number {
  return Math.max(TIME.check('at', secondsOfTime('at', text), SECOND) - now, 0) / SECOND;
}

/** In the units of the wire. A name stays text, whatever it looks like. */
export function argumentOf(action: ActionName, parameter: ParameterName, text: string): unknown {
  const valueType = typeOf(action, parameter);
  const { type, enum: choices } = valueType.schema;
  if (type === 'string') return (choices && readChoice(text, choices)) ?? text;
  if (type === 'array') return text.split(',');
  if (parameter === 'meta') return metaOf(text);
  if (action === 'configure' && readChoice(text, ['null', 'none'])) return null;
  if (valueType === RATE) return rateOf(text);
  if (valueType === TIME) return secondsOfTime(wireName(parameter), text);
  const number = numberOf(text);
  if (number !== undefined) return number;
  if (type === 'integer') return readInteger(text) ?? text;
  if (type === 'number') return inSeconds(readDuration(wireName(parameter), text)) ?? text;
  const word = readChoice(text, ['true', 'false']);
  return word === undefined ? text : word === 'true';
}
