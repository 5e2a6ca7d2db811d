export { formatSize as size, plural } from '../../src/base/units.js';

const COMPACT = new Intl.NumberFormat('en-US', { notation: 'compact', maximumSignificantDigits: 3 });
const WHOLE = new Intl.NumberFormat('en-US');
const DATE_AND_TIME = new Intl.DateTimeFormat('en-GB', { dateStyle: 'medium', timeStyle: 'long' });
const UNITS = Object.entries({ d: 86_400, h: 3600, min: 60, s: 1 });

/** As people sort names: `tenant-14` is before `tenant-139`. */
export const compareNames = new Intl.Collator('en', { numeric: true }).compare;

export function compact(value: number): string {
  return COMPACT.format(value);
}

export function count(value: number): string {
  return value < 1e6 ? WHOLE.format(value) : compact(value);
}

export function rate(perSecond: number): string {
  return Number.isNaN(perSecond) ? '–' : compact(Number(perSecond.toFixed(1)));
}

/** In its largest unit, and beyond an hour in the next one too: `5 min`, `1 d 23 h`. */
export function age(seconds: number): string {
  const at = UNITS.findIndex(([, length]) => seconds >= length);
  const [unit, length] = UNITS.at(at) as [string, number];
  const rest = length > 60 ? Math.floor((seconds % length) / UNITS[at + 1][1]) : 0;
  return `${Math.floor(seconds / length)} ${unit}${rest > 0 ? ` ${rest} ${UNITS[at + 1][0]}` : ''}`;
}

/** As the shell takes it, in the largest unit that divides it. */
export function duration(seconds: number): string {
  const [unit, length] = UNITS.find((each) => seconds % each[1] === 0) ?? ['s', 1];
  return `${seconds / length}${unit[0]}`;
}

export function limit({ count, per }: { count: number; per: number }): string {
  return `${count}/${duration(per)}`;
}

/** `time` is in seconds since 1970. */
export function fromNow(time: number): string {
  const seconds = time - Date.now() / 1000;
  if (Math.abs(seconds) < 1) return 'now';
  return seconds > 0 ? `in ${age(seconds)}` : `${age(-seconds)} ago`;
}

export function dateAndTime(time: number): string {
  return DATE_AND_TIME.format(time * 1000);
}

export function timeOfDay(time: number): string {
  return new Date(time * 1000).toLocaleTimeString('en-GB');
}

/** Both how far away it is, and exactly when. */
export function moment(time: number): string {
  return `${fromNow(time)} (${dateAndTime(time)})`;
}

export function shorten(text: string, most: number): string {
  return text.length > most ? `${text.slice(0, most).toWellFormed()}…` : text;
}

/** Keeps both ends, since long names and errors often differ only in the last. */
export function elide(text: string, most: number): string {
  return text.length > most ? `${text.slice(0, most / 2)}…${text.slice(-most / 2)}`.toWellFormed() : text;
}

/** Spells out the characters by which a user's text could reverse the words after it. */
export function withoutOverrides(text: string): string {
  return text.replace(/[\u202a-\u202e\u2066-\u2069]/g, (mark) => `\\u${mark.charCodeAt(0).toString(16)}`);
}

/** Leaves out the parts that are not there. */
export function joinFacts(...facts: (string | false | undefined)[]): string {
  return withoutOverrides(facts.filter(Boolean).join(' · '));
}
