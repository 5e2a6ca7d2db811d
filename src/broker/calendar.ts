// When a cron text next fires. This file is imported only once a schedule has one.
//
// croner is asked only about a clock that never changes, and the zone is applied here. Given the zone, it would
// treat skipped and repeated times by other rules than ours.
import { Cron } from 'croner';
import { show, wrong } from '../base/checks.js';
import { messageOf, refusal } from '../base/errors.js';
import { MAX_CRON_LENGTH } from '../protocol/schedules.js';
import { expandShorthands, fieldsOf } from './cron-shorthands.js';
import { TimeZone } from './time-zone.js';

/** A parsed pattern takes about 100 KB. */
const MAX_PATTERNS = 64;
const MAX_ZONES = 512;

const patterns = new Map<string, Cron>();
const zones = new Map<string, TimeZone>();

/** Abbreviations with several meanings. Node takes each for one zone, as `BST` for Bangladesh's. */
const AMBIGUOUS_ZONES = /^(ACT|ART|AST|BST|CST|ECT|IST|MIT|NST|SST)$/i;
const ANY_HOUR = /^(\*|\?$|0-23)/;

function zoneNamed(name: string): TimeZone {
  return cached(zones, MAX_ZONES, name, () => new TimeZone(name));
}

function cached<T>(cache: Map<string, T>, most: number, text: string, make: () => T): T {
  const value = cache.get(text) ?? make();
  if (!cache.has(text) && cache.size === most) cache.clear();
  cache.set(text, value);
  return value;
}

/** An error shows the text as it was `typed`. */
function parse(cron: string, typed = cron): Cron {
  const fields = fieldsOf(cron).length;
  // With a colon, croner would read it as a date.
  if (fields < 5 || fields > 6 || cron.includes(':')) throw wrong('cron', 'five fields, or six with seconds', typed);
  try {
    return new Cron(cron, { utcOffset: 0 });
  } catch (error) {
    throw refusal('invalid', `cron ${show(typed)} cannot be read: ${messageOf(error).replace(/^Cron\w*: /, '')}`);
  }
}

/**
 * The text to store. Servers that know no shorthands may share the store, so those are written out.
 * A text that has none is kept as it is.
 */
export function standardCron(typed: string): string {
  const cron = expandShorthands(typed);
  if (cron === typed) return typed;
  if (cron.length > MAX_CRON_LENGTH)
    throw wrong('cron', `at most ${MAX_CRON_LENGTH} characters when written out`, typed);
  cached(patterns, MAX_PATTERNS, cron, () => parse(cron, typed));
  return cron;
}

/** Refuses what would be read in another way than its writer meant. It is for new schedules: stored ones go on as they are. */
export function checkTiming(cron: string, timeZone: string): void {
  const fields = fieldsOf(cron);
  // AWS has a ? for one of the two kinds of day, and those are where our hour and month are.
  if (fields.length === 6 && (fields[2] === '?' || fields[4] === '?')) {
    const ours = 'here a sixth field is seconds and comes first, and Sunday is 0';
    throw refusal('invalid', `cron ${show(cron)} has the form of AWS, with the year last; ${ours}. Leave the year out`);
  }
  if (AMBIGUOUS_ZONES.test(timeZone)) {
    const { name } = zoneNamed(timeZone);
    const advice = 'give a place, such as Europe/London';
    throw refusal('invalid', `the time zone ${show(timeZone)} is ambiguous, and would be taken for ${name}; ${advice}`);
  }
}

/**
 * The first tick after `time`. A local time that is skipped fires as the clocks jump. As in cron(8), a repeated
 * one fires only at first, unless the hour is a wildcard.
 */
export function nextTick(cron: string, timeZone: string, time: number): number {
  const pattern = cached(patterns, MAX_PATTERNS, cron, () => parse(cron));
  const zone = zoneNamed(timeZone);
  const localAfter = (local: number): number => {
    const next = pattern.nextRun(new Date(local));
    if (next === null) throw refusal('invalid', `cron ${show(cron)} never fires`);
    return next.getTime();
  };
  const after = Math.floor(time);
  const first = zone.firstReaching(localAfter(zone.latestLocalTime(after)));
  const repeat = ANY_HOUR.test(fieldsOf(cron).at(-4) as string) ? zone.repeatNear(after) : undefined;
  if (repeat === undefined) return first;
  const again = localAfter(Math.max(after, repeat.from - 1) + repeat.offset) - repeat.offset;
  return again < repeat.to ? Math.min(first, again) : first;
}
