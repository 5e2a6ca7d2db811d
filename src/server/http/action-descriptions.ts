// What the OpenAPI document says of each action: a summary, and the result of its route under `/queues/NAME/`.
import { type ActionName, type ActionWith, typeOf } from '../../protocol/actions.js';
import type { Cause, CausesPage, ChangesPage } from '../../protocol/causes.js';
import { schemaOf } from '../../protocol/descriptions.js';
import type { Listed } from '../../protocol/listing.js';
import { PARAMETERS, type ParameterName } from '../../protocol/parameters.js';
import { TICK_OPTION_NAMES } from '../../protocol/push-options.js';
import { type Schedule, TICK_OUTCOMES } from '../../protocol/schedules.js';
import { SETTING_NAMES, type Settings } from '../../protocol/settings.js';
import type { PushReport, Status } from '../../protocol/status.js';
import { wireName } from '../../protocol/wire.js';
import type { Blocker } from '../../store/triage.js';

export type HttpActionName = Exclude<ActionName, ActionWith<'nativeOnly'>>;

export const SUMMARIES: Record<HttpActionName, string> = {
  push: 'Add a message.',
  push_many: 'Add messages in order, all or none.',
  push_each: 'Add messages, each on its own. Returns null, or which of them failed and why.',
  pull: 'Take a message, waiting for one if need be.',
  pull_many: 'Take n messages, waiting up to the timeout for each next one.',
  reserve: 'Wait for one message, and lease up to n.',
  ack: 'Finish leased messages. Returns the stale receipts.',
  release: 'Give leased messages back. Returns the stale receipts.',
  extend: 'Restart the clock of leases. Returns the stale receipts.',
  stats: 'Count the messages of every queue, or of one.',
  overview:
    'Show {queues, is_cut}, with a row for each queue: its name, ready, delayed, leased, dead, waiting, bytes, ' +
    'oldest_age, pushed, finished, failed, paused, schedules and failing_schedules.',
  peek: 'Show the next n messages without taking them.',
  purge: 'Remove the ready and delayed messages. Returns how many.',
  redrive: 'Send up to n dead letters back to their queue. Returns how many.',
  configure: 'Change settings: null clears one, and those left out stay. Returns all the settings.',
  schedule: 'Push a message again and again, by cron or every so often. Replaces the schedule of that name.',
  schedules: 'Show the schedules, in order of name.',
  unschedule: 'Remove a schedule. Returns whether there was one.',
  list: 'Show a page of the messages in one state, or those with a key, an error or some ids.',
  remove: 'Remove a message or a done key, by id or by key. Returns whether there was one.',
  retry: 'Make a delayed message or a dead letter ready, by id or by key. Returns whether there was one.',
  status: 'Show the state of one message, by id or by key, without its value. Returns null if there is none.',
  causes: 'Count a stretch of the dead letters by the cause of their errors, oldest first.',
  retry_dead: 'Send back those of a stretch of the dead letters that match, oldest first, and at most n.',
  remove_dead: 'Remove those of a stretch of the dead letters that match, oldest first, and at most n.',
  queue_names: 'Show a page of the names of the queues that have messages, done keys, settings or schedules.',
  export: 'Show a page of all that is known of some messages, or of the done keys, without taking them.',
  import: 'Store what export has shown, and change a mark, both or neither.',
  hello: 'Get the version, limits and features.',
  ping: 'Do nothing.',
};

export const MESSAGE = { description: 'A message: any JSON value.' };

/** The compiler checks that every field is described. */
function objectOf<Fields>(fields: Record<keyof Fields, object>, required: (keyof Fields & string)[]): object {
  const properties = Object.fromEntries(Object.entries(fields).map(([name, schema]) => [wireName(name), schema]));
  return { type: 'object', properties, required: required.map(wireName) };
}

/** For fields that are as the arguments of the same names. */
function likeArguments<Name extends ParameterName>(...names: Name[]): Record<Name, object> {
  return Object.fromEntries(names.map((name) => [name, schemaOf(name)])) as Record<Name, object>;
}

function time(what: string): object {
  return { description: `${what}, in seconds since 1970.`, type: 'number' };
}

const SCHEDULE = objectOf<Schedule>(
  {
    ...likeArguments('name', 'cron', 'timeZone', 'everyMs', ...TICK_OPTION_NAMES),
    nextAt: time('The next tick'),
    lastAt: time('With details, once it has ticked: when the last tick was tried'),
    lastOutcome: {
      description: 'With details: what came of that. It is skipped if its key is taken.',
      enum: TICK_OUTCOMES,
    },
    lastError: { description: 'With details: why the last tick was refused.', type: 'string' },
    value: MESSAGE,
  },
  ['name', 'nextAt', 'value'],
);

const ATTEMPT = { description: 'How often it has been delivered.', type: 'integer' };

const LISTED = objectOf<Omit<Listed, 'meta'>>(
  {
    id: schemaOf('message'),
    state: PARAMETERS.state.schema,
    attempt: ATTEMPT,
    pushedAt: time('When it was pushed'),
    dueAt: time('The end of its delay or lease'),
    failedAt: time('When its last attempt failed'),
    ...likeArguments('error', 'stack', 'key', 'group', 'priority'),
    value: MESSAGE,
  },
  ['id', 'state', 'attempt', 'priority', 'pushedAt', 'value'],
);

const BLOCKER = {
  description: 'With details: the first of its group, or the holder of its key, if it waits for that.',
  ...objectOf<Blocker>({ id: schemaOf('message'), state: PARAMETERS.state.schema, key: schemaOf('key') }, [
    'id',
    'state',
  ]),
};

/** Apart, since a released test takes the properties of a listed message to be those that it can have without these. */
const WITH_META_AND_DETAILS = { properties: { ...likeArguments('meta'), blocked_by: BLOCKER } };

const NEXT = { description: 'Pass it as after for the next page. Null at the end.', type: ['string', 'null'] };

const PAGE = objectOf<{ messages: unknown; next: unknown }>(
  {
    messages: { type: 'array', items: { ...LISTED, allOf: [WITH_META_AND_DETAILS] } },
    next: NEXT,
  },
  ['messages', 'next'],
);

function letters(which: string): object {
  return { description: `How many dead letters ${which}.`, type: 'integer' };
}

const CAUSE = objectOf<Cause>(
  { error: { description: 'A * stands for text that varies.', type: 'string' }, count: letters('are of this cause') },
  ['error', 'count'],
);

const CAUSES = objectOf<CausesPage>(
  {
    causes: { description: 'The 100 largest of this stretch.', type: 'array', items: CAUSE },
    others: letters('matched, and are in none of those counts'),
    matched: letters('passed the filters'),
    scanned: letters('were looked at'),
    start: { description: 'As after, it begins another pass over the same letters.', type: 'string' },
    next: NEXT,
  },
  ['causes', 'others', 'matched', 'scanned', 'start', 'next'],
);

const CHANGED = objectOf<ChangesPage>(
  { count: letters('were changed'), scanned: letters('were looked at'), next: NEXT },
  ['count', 'scanned', 'next'],
);

const STATUS = objectOf<Status>(
  {
    id: schemaOf('message'),
    state: typeOf('remove', 'state').schema,
    attempt: ATTEMPT,
    dueAt: time('The end of its delay or lease'),
    ...likeArguments('error'),
    doneAt: time('When it was acknowledged or pulled'),
  },
  ['id', 'state', 'attempt'],
);

export const PUSH_REPORT = objectOf<PushReport>(
  {
    id: { description: 'That of the new message or, for a duplicate, of the one that has its key.', type: 'string' },
    isDuplicate: { description: 'Nothing was stored, because its key was taken.', type: 'boolean' },
  },
  ['id', 'isDuplicate'],
);

const WAS_THERE = { description: 'Whether there was one.', type: 'boolean' };

/** Undefined for no content. */
export const RESULT_SCHEMAS: Record<ActionWith<'route'>, object | undefined> = {
  configure: objectOf<Settings>(likeArguments(...SETTING_NAMES), []),
  schedule: undefined,
  schedules: { type: 'array', items: SCHEDULE },
  unschedule: WAS_THERE,
  list: PAGE,
  remove: WAS_THERE,
  retry: WAS_THERE,
  causes: CAUSES,
  retry_dead: CHANGED,
  remove_dead: CHANGED,
  status: { anyOf: [STATUS, { type: 'null' }] },
};
