// A right checksum says that a record is as it was written, and not that ZenQueue wrote it. The engine trusts
// what it is given: an id that is no integer can keep it looping for ever. So whatever no version has written is refused.
import { COMMA } from '../../../protocol/ascii.js';
import type { Batch } from '../../../protocol/batch.js';
import { PARAMETERS, type ParameterName } from '../../../protocol/parameters.js';
import { MAX_KEY_BYTES, TICK_OPTION_NAMES } from '../../../protocol/push-options.js';
import { TICK_OUTCOMES } from '../../../protocol/schedules.js';
import { SETTING_NAMES } from '../../../protocol/settings.js';
import { MAX_INT32, MAX_SECONDS } from '../../../protocol/value-types.js';
import type { DoneFacts } from '../../engine/index/done-keys.js';
import { DELAYED, LEASED, READY } from '../../engine/index/runs.js';
import { ensure, type Facts, type Names, type Placement } from '../format/facts.js';

/** Leaves room to count on from it. */
const MAX_COUNTER = 2 ** 53 - 2 ** 40;
/** The last that a `Date` can have. */
const MAX_TIME = 8.64e15;
const MAX_MS = MAX_SECONDS * 1000;
const MAX_PLACED = 0xffff;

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
    (expiresAt === Infinity || isTime(expiresAt)) &&
      isTime(dueAt) &&
      isTime(enteredAt) &&
      isWithin(leaseMs, 0, MAX_MS) &&
      isWithin(placement.keepMs ?? 0, 0, MAX_MS),
    'a time is out of range',
  );
}

/** It throws for a value that no request can have given. So an argument's check must never become stricter. */
function asArgument(name: ParameterName): Check {
  return (value) => PARAMETERS[name].check(name, value) !== false;
}

function optional(names: readonly ParameterName[]): Record<string, Check> {
  return Object.fromEntries(names.map((name) => [name, (value) => value === undefined || asArgument(name)(value)]));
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

const isSettings = shaped({
  queue: isText,
  settings: shaped({ ...optional(SETTING_NAMES), sqs: (value) => value === undefined || isText(value) }),
  pauseMs: (value) => value === undefined || isWithin(value, 1, MAX_TIME),
  deliveries: (value) => Array.isArray(value) && value.length % 2 === 0 && value.every(isTime),
});

const SCHEDULE: Record<string, Check> = {
  queue: isText,
  name: isText,
  value: isText,
  nextAt: isTime,
  ...optional(TICK_OPTION_NAMES),
  lastAt: (value) => value === undefined || isTime(value),
  lastOutcome: (value) => value === undefined || TICK_OUTCOMES.includes(value as never),
  lastError: (value) => value === undefined || typeof value === 'string',
};

const DEFINITIONS = [
  isSettings,
  shaped({ ...SCHEDULE, cron: isText, timeZone: isText }),
  shaped({ ...SCHEDULE, everyMs: asArgument('everyMs') }),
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

  keep(queue: string, key: Buffer, done: DoneFacts): void {
    checkId(done.id);
    ensure(queue !== '', 'a key is in no queue');
    ensure(key.length >= 1 && key.length <= MAX_KEY_BYTES, 'a key is empty or too long');
    ensure(done.attempts >= 0, 'a count of attempts is out of range');
    ensure(isTime(done.doneAt) && isTime(done.endsAt), 'a time is out of range');
    this.facts.keep(queue, key, done);
  }
}
