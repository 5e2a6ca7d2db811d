import { integerIn, oneOf, show, wrong } from '../base/checks.js';
import { ENDS, type End } from '../base/ends.js';
import { refusal } from '../base/errors.js';
import { LIST_STATES, type ListState, MAX_PAGE } from './listing.js';
import { checkQueueName, isTextWithin, MAX_NAME_LENGTH } from './names.js';

export const MAX_KEY_LENGTH = 256;
export const MAX_RATE_COUNT = 1_000_000;
export const MIN_EVERY_MS = 100;
export const MAX_ERROR_LENGTH = 4096;
export const MAX_STACK_LENGTH = 8192;
export const MAX_SECONDS = 100 * 365 * 86_400;
export const MAX_INT32 = 2 ** 31 - 1;

/** One argument of an action: how to check it, and how to describe it in the OpenAPI document. */
interface Parameter<T> {
  readonly schema: Record<string, unknown>;
  check(name: string, value: unknown): T;
}

function integer(description: string, minimum: number, maximum = Number.MAX_SAFE_INTEGER): Parameter<number> {
  return {
    schema: { description, type: 'integer', minimum, maximum },
    check: (name, value) => integerIn(name, value, minimum, maximum),
  };
}

/** Checks a length of time, given in units of which `perSecond` make a second. */
export function checkDuration(name: string, value: unknown, zeroAllowed: boolean, perSecond: number): number {
  if (typeof value === 'number' && (zeroAllowed ? value >= 0 : value > 0) && value <= MAX_SECONDS * perSecond)
    return value;
  throw wrong(name, `a number ${zeroAllowed ? 'from' : 'above'} 0, up to 100 years`, value);
}

function seconds(description: string, zeroAllowed: boolean): Parameter<number> {
  return {
    schema: { description, type: 'number', [zeroAllowed ? 'minimum' : 'exclusiveMinimum']: 0, maximum: MAX_SECONDS },
    check: (name, value) => checkDuration(name, value, zeroAllowed, 1),
  };
}

/** The same for one that is kept in whole milliseconds, and has at least `leastMs` of them. */
export function checkPeriod(name: string, value: unknown, leastMs: number, perSecond: number): number {
  const least = (leastMs * perSecond) / 1000;
  if (typeof value === 'number' && value >= least && value <= MAX_SECONDS * perSecond) return value;
  throw wrong(name, `a number from ${least}, up to 100 years`, value);
}

function period(description: string, leastMs: number): Parameter<number> {
  return {
    schema: { description, type: 'number', minimum: leastMs / 1000, maximum: MAX_SECONDS },
    check: (name, value) => checkPeriod(name, value, leastMs, 1),
  };
}

/** Checks a rate whose window is called `per`, and is in units of which `perSecond` make a second. */
export function checkRate(
  name: string,
  value: unknown,
  per: string,
  perSecond: number,
): { count: number; per: number } {
  if (typeof value !== 'object' || value === null || Array.isArray(value))
    throw wrong(name, `an object with count and ${per}`, value);
  const { count, [per]: window, ...rest } = value as Record<string, unknown>;
  const [other] = Object.keys(rest);
  if (other !== undefined) throw refusal('invalid', `${name} has no member ${show(other)}; it has count and ${per}`);
  return {
    count: integerIn(`${name}.count`, count, 1, MAX_RATE_COUNT),
    per: checkPeriod(`${name}.${per}`, window, 1, perSecond),
  };
}

function text(description: string, minLength: number, maxLength: number): Parameter<string> {
  return {
    schema: { description, type: 'string', minLength, maxLength },
    check(name, value) {
      if (isTextWithin(value, maxLength) && value.length >= minLength) return value;
      throw wrong(name, `a string of ${minLength} to ${maxLength} characters`, value);
    },
  };
}

function flag(description: string): Parameter<boolean> {
  return {
    schema: { description, type: 'boolean' },
    check(name, value) {
      if (typeof value === 'boolean') return value;
      throw wrong(name, 'true or false', value);
    },
  };
}

const key = text('Names a message. While it is in the queue, a push with its key stores nothing.', 1, MAX_KEY_LENGTH);

/** Every argument other than messages and receipts. A null is the same as leaving it out, but clears a setting. */
export const PARAMETERS = {
  queue: {
    schema: { description: 'The name of the queue.', type: 'string', minLength: 1, maxLength: MAX_NAME_LENGTH },
    check: (_name, value) => checkQueueName(value),
  } as Parameter<string>,
  end: {
    schema: { description: 'Which end of the queue.', type: 'string', enum: ENDS },
    check: (name, value) => oneOf(name, value, ENDS),
  } as Parameter<End>,
  timeout: {
    schema: { description: 'Seconds to wait for each next message. Left out: for ever.', type: 'number' },
    check(name, value) {
      if (typeof value === 'number' && !Number.isNaN(value)) return value;
      throw wrong(name, 'a number of seconds', value);
    },
  } as Parameter<number>,
  n: {
    schema: { description: 'How many messages.', type: 'integer' },
    check(name, value) {
      if (Number.isInteger(value)) return value as number;
      throw wrong(name, 'an integer', value);
    },
  } as Parameter<number>,
  keys: {
    schema: { description: 'One key, or null, for each value.', type: 'array', items: { type: ['string', 'null'] } },
    check(name, value) {
      if (!Array.isArray(value)) throw wrong(name, 'a list with one key for each value', value);
      return Array.from(value, (each) => (each === null || each === undefined ? null : key.check(name, each)));
    },
  } as Parameter<(string | null)[]>,
  key,
  replace: flag('Take the place of the message that has this key, or follow it if it is leased.'),
  group: text('Of the messages of a group, one is leased at a time, in order.', 1, MAX_KEY_LENGTH),
  delay: seconds('Seconds before the message may be delivered.', true),
  ttl: seconds('Seconds after which the message is dropped, if it has not been delivered.', false),
  priority: integer('Higher goes first. The default is 0.', -MAX_INT32, MAX_INT32),
  lease: seconds('Seconds until the lease ends. The default is 30.', false),
  max_attempts: integer('Deliveries before the message moves to the dead queue. The default is 5.', 1, MAX_INT32),
  max_bytes: integer('Stop before the messages pass this size; the first is always returned.', 1),
  slots: integer('How many of the messages will start at once. The rest are fetched ahead.', 0),
  postpone: seconds('Put off for this many seconds any message that may have crashed a worker, and go on.', false),
  error: text('Why the attempt failed; shown by peek.', 0, MAX_ERROR_LENGTH),
  stack: text('Where the attempt failed; stored with the error.', 0, MAX_STACK_LENGTH),
  refund: flag('Do not count this delivery as an attempt.'),
  dead: flag('Move to the dead queue now, whatever attempts are left.'),
  idle: flag('Also list empty queues that were in use lately, for their totals.'),
  paused: flag('Deliver nothing.'),
  concurrency: integer('The most messages that are leased at once.', 1, MAX_INT32),
  rate: {
    schema: {
      description: 'In no window of per seconds are more than count messages delivered.',
      type: 'object',
      properties: { count: integer('Messages.', 1, MAX_RATE_COUNT).schema, per: period('Seconds.', 1).schema },
      required: ['count', 'per'],
      additionalProperties: false,
    },
    check: (name, value) => checkRate(name, value, 'per', 1),
  } as Parameter<{ count: number; per: number }>,
  max_length: integer('Beyond this many messages, pushes get full.', 1),
  retention: period('Seconds in the queue after which a ready message is dropped.', 1),
  name: text('The name of the schedule.', 1, MAX_KEY_LENGTH),
  cron: text('Five fields, or six with seconds first.', 1, 1024),
  time_zone: text('The zone of cron, such as Europe/Paris. The default is UTC.', 1, 64),
  every: period('Seconds from one tick to the next.', MIN_EVERY_MS),
  state: {
    schema: { description: 'The default is ready, or with a key every state.', type: 'string', enum: LIST_STATES },
    check: (name, value) => oneOf(name, value, LIST_STATES),
  } as Parameter<ListState>,
  limit: integer('The most messages in the page. The default is 50.', 1, MAX_PAGE),
  after: text('The next of the page before.', 1, 200),
  message: {
    schema: { description: 'The id of a message, as list, peek or reserve gave it.', type: 'string' },
    check(name, value) {
      if (typeof value === 'string' && /^(0|[1-9]\d*)$/.test(value) && Number.isSafeInteger(Number(value)))
        return value;
      throw wrong(name, "a message's id, the string that list, peek or reserve gave", value);
    },
  } as Parameter<string>,
  id: integer('The id of a request on this connection.', Number.MIN_SAFE_INTEGER),
  token: text('The access token.', 0, 1024),
  session: text('The session to resume, or "" for a new one. In a session, requests can be resent safely.', 0, 64),
  heartbeat: seconds('Both ends send an empty line this often, and hang up after three are missed.', false),
};

export type ParameterName = keyof typeof PARAMETERS;
export type ParameterValues = { [Name in ParameterName]?: ReturnType<(typeof PARAMETERS)[Name]['check']> };
