// What one line of an export's file says. docs/internals/formats.md describes them.
import { isObject } from '../../base/checks.js';
import { refusal } from '../../base/errors.js';
import { JsonReader, MAX_NAME_BYTES } from '../../protocol/json-reader.js';
import { JsonText, META } from '../../protocol/meta.js';
import { checkQueueName } from '../../protocol/names.js';
import { PARAMETERS } from '../../protocol/parameters.js';
import type { Schedule } from '../../protocol/schedules.js';
import { SETTINGS, type Settings } from '../../protocol/settings.js';
import { areSharable, checkDoneKeyFacts, checkerOf, checkMessageFacts, checkSqsText } from '../../protocol/transfer.js';
import { integer } from '../../protocol/value-types.js';
import type { Counts } from './counts.js';

/** These bound what a line puts on the heap. Only a value can be longer. */
const MAX_MEMBER_BYTES = 64 * 1024;
const MAX_MEMBERS = 32;

/** The value and the meta stay bytes. */
export interface Members {
  readonly fields: Record<string, unknown>;
  value?: Buffer;
  meta?: Buffer;
}

/** Neighbours that go as one run have the very same terms. */
export interface Terms {
  readonly queue: string;
  /** The members of the facts, as the action `import` takes them. */
  readonly facts: string;
  readonly areSharable: boolean;
}

/** A message, or without a value a done key. */
export interface StoredEntry {
  readonly kind: 'stored';
  readonly line: number;
  readonly text: Buffer;
  readonly terms: Terms;
  readonly value: Buffer | undefined;
}

export interface QueueEntry {
  readonly kind: 'queue';
  readonly line: number;
  readonly queue: string;
  readonly messages: number;
  readonly settings: Settings;
  readonly sqs: string | undefined;
}

type Timing = Partial<Omit<Schedule, 'name' | 'value' | `last${string}`>>;

export interface ScheduleEntry {
  readonly kind: 'schedule';
  readonly line: number;
  readonly queue: string;
  readonly kwargs: Timing & { name: string };
  readonly value: string;
}

export type Entry = StoredEntry | QueueEntry | ScheduleEntry | { kind: 'end'; line: number; counts: Partial<Counts> };

const { cron, timeZone, everyMs, nextAt, key, group, priority, ttlMs } = PARAMETERS;
const COUNT = integer(0);
const checkTiming = checkerOf<Timing>({ cron, timeZone, everyMs, nextAt, key, group, priority, ttlMs });
const checkSettings = checkerOf<Settings>(SETTINGS);
const checkCounts = checkerOf<Counts>({ queues: COUNT, messages: COUNT, doneKeys: COUNT, schedules: COUNT });

export function membersOf(text: Buffer): Members {
  const reader = new JsonReader(text);
  const members: Members = { fields: {} };
  let count = 0;
  reader.members((name) => {
    const json = reader.value();
    const isRaw = name === 'value' || name === 'meta';
    if (name in (isRaw ? members : members.fields))
      throw refusal('invalid', `it cannot have this ${JSON.stringify(name)}`);
    if (isRaw) members[name] = json;
    else if (json.length > MAX_MEMBER_BYTES || ++count > MAX_MEMBERS)
      throw refusal('invalid', 'its facts are too long');
    else members.fields[name] = JSON.parse(json.toString());
  }, MAX_NAME_BYTES);
  reader.expectEnd();
  return members;
}

function objectIn(name: string, value: unknown): object {
  if (isObject(value)) return value;
  throw refusal('invalid', `${name} must be an object`);
}

function termsOf(queue: string, facts: object, areSharable = false): Terms {
  return { queue, facts: JSON.stringify(facts).slice(1, -1), areSharable };
}

/** For any line but the first. */
export function entryOf({ fields, value, meta }: Members, text: Buffer, line: number): Entry {
  if ('end_of_export' in fields)
    return { kind: 'end', line, counts: checkCounts(objectIn('end_of_export', fields.end_of_export)) };
  const { queue: name, ...rest } = fields;
  const queue = checkQueueName(name);
  if (value !== undefined && !('schedule' in rest)) {
    const facts = checkMessageFacts(queue, rest, 1);
    if (meta !== undefined) rest.meta = META.check('meta', new JsonText(meta.toString()));
    // Those that return at one moment keep their order, which the messages of a run that goes to the front do not.
    return { kind: 'stored', line, text, terms: termsOf(queue, rest, areSharable(facts) && !facts.isReturning), value };
  }
  if (meta !== undefined) throw refusal('invalid', 'only a message has meta');
  if (value !== undefined) {
    const { schedule, ...timing } = rest;
    const kwargs = { name: PARAMETERS.name.check('schedule', schedule), ...checkTiming(timing) };
    return { kind: 'schedule', line, queue, kwargs, value: value.toString() };
  }
  if ('done_key' in rest) {
    checkDoneKeyFacts(rest);
    return { kind: 'stored', line, text, terms: termsOf(queue, rest), value };
  }
  const { messages, settings = {}, sqs, ...others } = rest;
  if (Object.keys(others).length > 0) throw refusal('invalid', 'it has no value');
  const checked = checkSettings(objectIn('settings', settings));
  return {
    kind: 'queue',
    line,
    queue,
    messages: COUNT.check('messages', messages),
    settings: checked,
    sqs: sqs === undefined ? sqs : checkSqsText(sqs),
  };
}
