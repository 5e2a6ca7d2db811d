import { wrong } from '../base/checks.js';
import { EXPORT_PARTS, LIST_STATES, MAX_PAGE } from './listing.js';
import { checkQueueName, MAX_NAME_LENGTH } from './names.js';
import { MAX_KEY_LENGTH, PUSH_OPTIONS } from './push-options.js';
import { MAX_CRON_LENGTH } from './schedules.js';
import { SETTINGS } from './settings.js';
import {
  choice,
  FLAG,
  integer,
  MAX_INT32,
  POSITIVE_DURATION,
  period,
  TIME,
  text,
  type ValueType,
} from './value-types.js';

export const MIN_EVERY_MS = 100;
export const MAX_ERROR_LENGTH = 4096;
export const MAX_STACK_LENGTH = 8192;

const MESSAGE_ID: ValueType<string> = {
  schema: { type: 'string' },
  check(name, value) {
    if (typeof value === 'string' && /^(0|[1-9]\d*)$/.test(value) && Number.isSafeInteger(Number(value))) return value;
    throw wrong(name, "a message's id, the string that list, peek or reserve gave", value);
  },
};

/**
 * Every argument other than messages and receipts. Its name and unit on the wire follow from `wire.ts`.
 * A null is the same as leaving it out, but clears a setting.
 */
export const PARAMETERS = {
  ...PUSH_OPTIONS,
  ...SETTINGS,
  queue: {
    schema: text(1, MAX_NAME_LENGTH).schema,
    check: (_name, value) => checkQueueName(value),
  } as ValueType<string>,
  timeoutMs: {
    schema: { type: 'number' },
    check(name, value, unitMs = 1) {
      if (typeof value === 'number' && !Number.isNaN(value)) return value * unitMs;
      throw wrong(name, 'a number of seconds', value);
    },
  } as ValueType<number>,
  n: {
    schema: { type: 'integer' },
    check(name, value) {
      if (Number.isInteger(value)) return value as number;
      throw wrong(name, 'an integer', value);
    },
  } as ValueType<number>,
  leaseMs: POSITIVE_DURATION,
  maxAttempts: integer(1, MAX_INT32),
  maxBytes: integer(1),
  slots: integer(0),
  postponeMs: POSITIVE_DURATION,
  details: FLAG,
  pauseMs: period(1),
  deadRetentionMs: SETTINGS.retentionMs,
  error: text(0, MAX_ERROR_LENGTH),
  cause: text(0, MAX_ERROR_LENGTH),
  stack: text(0, MAX_STACK_LENGTH),
  refund: FLAG,
  dead: FLAG,
  idle: FLAG,
  name: text(1, MAX_KEY_LENGTH),
  cron: text(1, MAX_CRON_LENGTH),
  timeZone: text(1, 64),
  everyMs: period(MIN_EVERY_MS),
  nextAt: TIME,
  part: choice([...EXPORT_PARTS, 'sqs']),
  mark: text(1, 64),
  state: choice(LIST_STATES),
  limit: integer(1, MAX_PAGE),
  after: text(1, 200),
  message: MESSAGE_ID,
  ids: {
    schema: { type: 'array', items: MESSAGE_ID.schema, minItems: 1, maxItems: MAX_PAGE },
    check(name, value) {
      if (Array.isArray(value) && value.length > 0 && value.length <= MAX_PAGE)
        return value.map((id) => MESSAGE_ID.check(`each of ${name}`, id));
      throw wrong(name, `a list of 1 to ${MAX_PAGE} ids`, value);
    },
  } as ValueType<string[]>,
  id: integer(Number.MIN_SAFE_INTEGER),
  token: text(0, 1024),
  session: text(0, 64),
  heartbeatMs: POSITIVE_DURATION,
};

export type ParameterName = keyof typeof PARAMETERS;
export type ParameterValues = { -readonly [Name in ParameterName]?: ReturnType<(typeof PARAMETERS)[Name]['check']> };
