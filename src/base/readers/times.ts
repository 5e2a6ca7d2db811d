import { show } from '../checks.js';
import { refusal } from '../errors.js';
import { MS_PER_UNIT } from '../units.js';
import { ambiguous, tidy } from './numbers.js';

const { m: MINUTE, d: DAY } = MS_PER_UNIT;
const DATE = String.raw`(\d{4})[-/.](\d\d?)[-/.](\d\d?)`;
const CLOCK = String.raw`(\d\d?)(?::(\d\d)(?::(\d\d)(?:[.,](\d+))?)?|(?= ?[ap]m))(?: ?([ap])m)?`;
const ZONE = String.raw`(z|utc|gmt)|([+-])([01]\d)(?::?([0-5]\d))?`;
const TIME = new RegExp(`^${DATE}(?:(?:t|,? )${CLOCK}(?: ?(?:${ZONE}))?| ?(z|utc|gmt))?$`, 'i');
/** ISO 8601 with no separators. */
const COMPACT = /^(\d{4})(\d\d)(\d\d)t(\d\d)(\d\d)(\d\d)?/i;

const CAUSES: [RegExp, string][] = [
  [/^\d\d?[-/.]\d\d?[-/.]\d\d/, 'the day or the month could come first; write the year first, as in 2027-01-31'],
  [/^\d\d?(:\d\d)+( ?[ap]m)?$|^\d\d? ?[ap]m$/i, 'it has no date; write one, as in 2027-01-01T09:00'],
  [
    /:\d\d ?(?!([ap]m|utc|gmt)$)[a-z]{2,5}$/i,
    'the letters of a zone can have several meanings; write Z or an offset, such as +01:00',
  ],
  [/^@?\d{13}$/, 'it could be milliseconds; write seconds since 1970, or a date'],
];

function localOffsetAt(time: number): number {
  return -new Date(time).getTimezoneOffset() * MINUTE;
}

function offsetText(ms: number): string {
  return `${ms < 0 ? '-' : '+'}${new Date(Math.abs(ms)).toISOString().slice(11, 16)}`;
}

/** When this machine's clocks show what a clock in UTC shows at `shown`. */
function fromLocal(name: string, text: string, shown: number): number {
  const nearby = new Set([localOffsetAt(shown - DAY), localOffsetAt(shown + DAY)]);
  const offsets = [...nearby].filter((offset) => localOffsetAt(shown - offset) === offset);
  if (offsets.length === 0)
    throw refusal('invalid', `${name} ${show(text)} does not exist in this time zone: the clocks go forward past it`);
  if (offsets.length > 1)
    throw ambiguous(name, text, `the clocks go back and show it twice; add ${offsets.map(offsetText).join(' or ')}`);
  return shown - offsets[0];
}

/**
 * Reads `2027-01-01T09:00`, a date alone, or ten digits of seconds since 1970, as milliseconds since then.
 * A time with no zone is refused, unless it `isLocal`: typed on this machine.
 */
export function readTime(name: string, text: string, { isLocal = false } = {}): number | undefined {
  const tidied = tidy(text).replace(COMPACT, (_, y, m, d, h, min, s = '00') => `${y}-${m}-${d}T${h}:${min}:${s}`);
  if (/^@?\d{10}(\.\d+)?$/.test(tidied)) return Math.round(Number(tidied.replace('@', '')) * 1000);
  const match = TIME.exec(tidied);
  if (match === null) {
    const cause = CAUSES.find(([pattern]) => pattern.test(tidied))?.[1];
    if (cause !== undefined) throw ambiguous(name, text, cause);
    return undefined;
  }
  const [year, month, day, hour, minute, second] = match.slice(1, 7).map((digits) => Number(digits ?? 0));
  const [fraction = '0', half, utc, sign, offsetHours, offsetMinutes = '0', utcOfDate] = match.slice(7);
  const hourOfDay = half === undefined ? hour : (hour % 12) + (/p/i.test(half) ? 12 : 0);
  const date = new Date(Date.UTC(year, month - 1, day));
  if (date.getUTCFullYear() !== year || date.getUTCMonth() !== month - 1)
    throw refusal('invalid', `${name} ${show(text)} does not exist: the calendar has no such date`);
  if (hour > (half === undefined ? 23 : 12) || minute > 59 || second > 59)
    throw refusal('invalid', `${name} ${show(text)} does not exist: a day has no such time`);

  const shown = date.setUTCHours(hourOfDay, minute, second, Math.round(Number(`.${fraction}`) * 1000));
  if (utc ?? utcOfDate) return shown;
  if (sign) return shown - Number(`${sign}1`) * (Number(offsetHours) * 60 + Number(offsetMinutes)) * MINUTE;
  if (!isLocal) throw ambiguous(name, text, 'the server does not know your time zone; end it with Z or an offset');
  // A date alone is the start of that day, even where the clocks change at midnight.
  return match[4] === undefined ? new Date(year, month - 1, day).getTime() : fromLocal(name, text, shown);
}
