// A right checksum says that a record is as it was written, and not that ZenQueue wrote it. The engine trusts
// what it is given: an id that is no integer can keep it looping for ever. So whatever no version has written is refused.
import { COMMA } from '../../../protocol/ascii.js';
import type { Batch } from '../../../protocol/batch.js';
import { MAX_INT32, MAX_KEY_LENGTH, MAX_RATE_COUNT, MAX_SECONDS, MIN_EVERY_MS } from '../../../protocol/parameters.js';
import { DELAYED, LEASED, READY } from '../../engine/index/runs.js';
import { ensure, type Facts, type Names, type Placement } from '../format/facts.js';

/** Leaves room to count on from it. */
const MAX_COUNTER = 2 ** 53 - 2 ** 40;
/** The last that a `Date` can have. */
const MAX_TIME = 8.64e15;
const MAX_MS = MAX_SECONDS * 1000;
const MAX_PLACED = 0xffff;
const MAX_KEY_BYTES = MAX_KEY_LENGTH * 4;

type Check = (value: unknown) => boolean;

function isWithin(value: unknown, least: number, most: number): boolean {
  return typeof value === 'number' && value >= least && value <= most;
}

function isCounter(value: unknown, least = 0): boolean {
  return Number.isInteger(value) && isWithin(value, least, MAX_COUNTER);
}

function isTime(value: unknown): boolean {
  return isWithin(value, -MAX_TIME, MAX_TIME);
}

export function checkId(id: number): void {
  ensure(isCounter(id), 'an id is out of range');
}

function checkPlacement(placement: Placement): void {
  const { queue, id, count, position, state, attempts, expiresAt, dueAt, leaseMs, turn = 0, enteredAt = 0 } = placement;
  checkId(id);
  ensure(queue !== '', 'a message is in no queue');
  ensure(count >= 1 && count <= MAX_PLACED, 'a count of messages is out of range');
  ensure(isCounter(position, -MAX_COUNTER) && isCounter(turn), 'a position is out of range');
  ensure(state === READY || state === DELAYED || state === LEASED, 'a message is in no state');
  ensure(attempts >= 0 && attempts <= MAX_INT32, 'a count of attempts is out of range');
  ensure(
    (expiresAt === Infinity || isTime(expiresAt)) && isTime(dueAt) && isTime(enteredAt) && isWithin(leaseMs, 0, MAX_MS),
    'a time is out of range',
  );
}

function optional(check: Check): Check {
  return (value) => value === undefined || check(value);
}

function within(least: number, most: number): Check {
  return (value) => isWithin(value, least, most);
}

/** An object with no other members. */
function shaped(members: Record<string, Check>): Check {
  const checks = Object.entries(members);
  return (value) =>
    typeof value === 'object' &&
    value !== null &&
    Object.keys(value).every((name) => Object.hasOwn(members, name)) &&
    checks.every(([name, check]) => check((value as Record<string, unknown>)[name]));
}

const isText: Check = (value) => typeof value === 'string' && value !== '';
const isKey: Check = (value) => isText(value) && Buffer.byteLength(value as string) <= MAX_KEY_BYTES;

const isSettings = shaped({
  queue: isText,
  settings: shaped({
    paused: optional((value) => value === true),
    concurrency: optional((value) => isCounter(value, 1)),
    rate: optional(
      shaped({ count: (value) => isCounter(value, 1) && isWithin(value, 1, MAX_RATE_COUNT), perMs: within(1, MAX_MS) }),
    ),
    maxLength: optional(within(1, Number.MAX_SAFE_INTEGER)),
    retentionMs: optional(within(1, MAX_MS)),
  }),
  deliveries: (value) => Array.isArray(value) && value.length % 2 === 0 && value.every(isTime),
});

const SCHEDULE = {
  queue: isText,
  name: isText,
  value: isText,
  key: optional(isKey),
  group: optional(isKey),
  priority: optional(within(-MAX_INT32, MAX_INT32)),
  ttlMs: optional(within(1, MAX_MS)),
  nextAt: isTime,
};

const DEFINITIONS = [
  isSettings,
  shaped({ ...SCHEDULE, everyMs: within(MIN_EVERY_MS, MAX_MS) }),
  shaped({ ...SCHEDULE, cron: isText, timeZone: isText }),
];

function isDefinition(text: string): boolean {
  try {
    const value: unknown = JSON.parse(text);
    return DEFINITIONS.some((check) => check(value));
  } catch {
    return false;
  }
}

/** Passes on the facts that make sense, and throws `InvalidRecord` for the others. It does not read the messages' JSON. */
export class CheckedFacts implements Facts {
  constructor(private readonly facts: Facts) {}

  add(placement: Placement, pushedAt: number, messages: Batch, names: Names): void {
    const { bytes, offsets, count } = messages;
    const longestName = Math.max(names.keyEnd - names.keyStart, names.groupEnd - names.groupStart);
    checkPlacement(placement);
    ensure(isTime(pushedAt), 'a time is out of range');
    ensure(longestName <= MAX_KEY_BYTES, 'a key or a group is too long');
    ensure(longestName === 0 || count === 1, 'several messages share a key or a turn');
    for (let i = 1; i <= count; i++)
      ensure(offsets[i] > offsets[i - 1] + 1 && bytes[offsets[i] - 1] === COMMA, 'a message is not where it should be');
    this.facts.add(placement, pushedAt, messages, names);
  }

  place(placement: Placement): void {
    checkPlacement(placement);
    this.facts.place(placement);
  }

  remove(id: number, count: number): void {
    checkId(id);
    ensure(count >= 1, 'a count of messages is out of range');
    this.facts.remove(id, count);
  }

  fail(id: number, failedAt: number, start: number, errorBytes: number, end: number): void {
    checkId(id);
    ensure(isTime(failedAt), 'a time is out of range');
    this.facts.fail(id, failedAt, start, errorBytes, end);
  }

  define(id: number, start: number, end: number, text: string): void {
    checkId(id);
    ensure(isDefinition(text), 'a definition is neither a schedule nor settings');
    this.facts.define(id, start, end, text);
  }
}
