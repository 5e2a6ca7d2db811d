import { MS_PER_UNIT } from '../units.js';
import { ambiguous, NUMBER, tidy } from './numbers.js';

/** A unit is known by its first letter, except that the first group is milliseconds. */
const PART = new RegExp(
  `(${NUMBER}) ?(?:(ms|msecs?|millis|milliseconds?)|(w|wks?|weeks?|d|days?|h|hrs?|hours?|m|mins?|minutes?|s|secs?|seconds?))(?![a-z])(?:,? (?:and )?(?=.))?`,
  'gy',
);
const BARE_NUMBER = new RegExp(`^${NUMBER}$`);
const ISO_8601 = /^p((?:[\d.]+[wd])*)(?:t((?:[\d.]+[hms])+))?$/;

/** In milliseconds, or undefined. It names no causes, since every bundled client carries it. */
export function durationOf(text: string): number | undefined {
  const words = tidy(text).toLowerCase().replace(ISO_8601, '$1$2');
  let [ms, length, lastUnitMs] = BARE_NUMBER.test(words) ? [Number(words) * 1000, words.length, 0] : [0, 0, Infinity];
  for (const [part, number, millis, unit] of words.matchAll(PART)) {
    const unitMs = millis ? 1 : MS_PER_UNIT[unit[0]];
    // A unit that is repeated or out of order is more likely a slip than a sum.
    if (unitMs >= lastUnitMs) return undefined;
    ms += Number(number) * unitMs;
    length += part.length;
    lastUnitMs = unitMs;
  }
  return length > 0 && length === words.length && Number.isFinite(ms) ? ms : undefined;
}

const CAUSES: [RegExp, string][] = [
  [/\d,\d/, 'a comma could mark decimals or thousands; write 1.5 or 1500, with no comma'],
  [
    /\d ?(mos?|mons?|mths?|months?|y|yrs?|years?)(?![a-z])|^p[^t]*\dm/i,
    'months and years differ in length; write days, such as 30d or 365d',
  ],
  [/^\d+(:\d+)+(\.\d+)?$/, 'with colons it could begin with hours or minutes; write units, such as 1h30m or 1m30s'],
  [/^\d.*[a-z] ?[\d.]+$/i, 'its last number has no unit; write one, as in 1h30m'],
];

/** Hears that a capital M has been taken for minutes. */
export type OnCapitalM = (warning: string) => void;

/**
 * Reads `500ms`, `1h30m`, `2 hours`, `PT5M` or a bare number of seconds, as milliseconds.
 * A capital M is refused, unless there is someone to be warned of it.
 */
export function readDuration(name: string, text: string, onCapitalM?: OnCapitalM): number | undefined {
  const [ms, tidied] = [durationOf(text), tidy(text)];
  if (ms === undefined) {
    const cause = CAUSES.find(([pattern]) => pattern.test(tidied))?.[1];
    if (cause !== undefined) throw ambiguous(name, text, cause);
  } else if (/^[^Pp].*(?<![A-Za-z])M(?![A-Za-z])/.test(tidied)) {
    const advice = 'write m for minutes, and for months write days, such as 90d';
    if (onCapitalM === undefined) throw ambiguous(name, text, `a capital M could be months or minutes; ${advice}`);
    onCapitalM(`${name} ${tidied} has a capital M, which is taken for minutes and not months; ${advice}`);
  }
  return ms;
}
