import { wrong } from '../checks.js';
import { type OnCapitalM, readDuration } from './durations.js';
import { readInteger, tidy } from './numbers.js';

const RATE = /^([\d_., ]+?) ?(?:r|reqs?|requests?|msgs?|messages?|jobs?)? ?(?:\/ ?|(?:per|every|an?) )(.+)$/i;

/** Reads `10/1s`, `100/min`, `100/5min` or `5 per second`. */
export function readRate(
  name: string,
  text: string,
  onCapitalM?: OnCapitalM,
): { count: number; perMs: number } | undefined {
  const [, countText, period] = RATE.exec(tidy(text)) ?? [];
  if (period === undefined) return undefined;
  const count = readInteger(countText);
  if (count === undefined) throw wrong(`the count of ${name}`, 'a whole number, as in 1/2s or 1000/hour', countText);
  const perMs = readDuration(`the duration of ${name}`, /^[a-z]+$/i.test(period) ? `1${period}` : period, onCapitalM);
  return perMs === undefined ? undefined : { count, perMs };
}
