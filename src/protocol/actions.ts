import { MAX_INT32, type ParameterName } from './parameters.js';

/** The arguments that can list a value for each message. */
export type ListName = 'queue' | 'delay' | 'priority' | 'ttl' | 'keys' | 'group';

export interface Action {
  readonly summary: string;
  /** What the positional arguments are, unless they are the named ones in `positional`. */
  readonly takes?: 'message' | 'messages' | 'receipts';
  readonly positional: readonly ParameterName[];
  readonly byName: readonly ParameterName[];
  /** Those of `byName` that may be a list, with a value or null for each message. */
  readonly lists?: readonly ListName[];
  /** Must be given, if only as null. */
  readonly required?: ParameterName;
  /** Its usual result. An action that has one is run at most once when a session sends it again. */
  readonly usualResult?: string;
  /** It concerns a connection, so HTTP does not serve it. */
  readonly nativeOnly?: boolean;
}

const hangUp: Action = { summary: 'Close this connection.', positional: [], byName: [], nativeOnly: true };

const TABLE = {
  push: {
    summary: 'Add a message.',
    takes: 'message',
    positional: [],
    byName: ['queue', 'end', 'delay', 'priority', 'ttl', 'key', 'replace', 'group'],
    usualResult: 'null',
  },
  push_many: {
    summary: 'Add messages in order, all or none.',
    takes: 'messages',
    positional: [],
    byName: ['queue', 'end', 'delay', 'priority', 'ttl', 'keys', 'replace', 'group'],
    lists: ['delay', 'priority', 'ttl', 'keys', 'group'],
    usualResult: 'null',
  },
  push_each: {
    summary: 'Add messages, each on its own. Returns null, or which of them failed and why.',
    takes: 'messages',
    positional: [],
    byName: ['queue', 'end', 'delay', 'priority', 'ttl', 'keys', 'replace', 'group'],
    lists: ['queue', 'delay', 'priority', 'ttl', 'keys', 'group'],
    usualResult: 'null',
  },
  pull: { summary: 'Take a message, waiting for one if need be.', positional: ['timeout'], byName: ['queue', 'end'] },
  pull_many: {
    summary: 'Take n messages, waiting up to the timeout for each next one.',
    positional: ['n', 'timeout'],
    byName: ['queue', 'end'],
    required: 'n',
  },
  reserve: {
    summary: 'Wait for one message, and lease up to n.',
    positional: ['n', 'timeout'],
    byName: ['queue', 'lease', 'max_attempts', 'max_bytes', 'slots', 'postpone'],
  },
  ack: {
    summary: 'Finish leased messages. Returns the stale receipts.',
    takes: 'receipts',
    positional: [],
    byName: ['queue'],
    usualResult: '[]',
  },
  release: {
    summary: 'Give leased messages back. Returns the stale receipts.',
    takes: 'receipts',
    positional: [],
    byName: ['queue', 'delay', 'error', 'stack', 'refund', 'dead'],
    usualResult: '[]',
  },
  extend: {
    summary: 'Restart the clock of leases. Returns the stale receipts.',
    takes: 'receipts',
    positional: [],
    byName: ['queue', 'lease'],
  },
  stats: { summary: 'Count the messages of every queue, or of one.', positional: [], byName: ['queue', 'idle'] },
  peek: { summary: 'Show the next n messages without taking them.', positional: ['n'], byName: ['queue'] },
  purge: { summary: 'Remove the ready and delayed messages. Returns how many.', positional: [], byName: ['queue'] },
  redrive: {
    summary: 'Send up to n dead letters back to their queue. Returns how many.',
    positional: ['n'],
    byName: ['queue'],
  },
  configure: {
    summary: 'Change settings: null clears one, and those left out stay. Returns all the settings.',
    positional: [],
    byName: ['queue', 'paused', 'concurrency', 'rate', 'max_length', 'retention'],
    usualResult: '{}',
  },
  schedule: {
    summary: 'Push a message again and again, by cron or every so often. Replaces the schedule of that name.',
    takes: 'message',
    positional: [],
    byName: ['queue', 'name', 'cron', 'time_zone', 'every', 'key', 'group', 'priority', 'ttl'],
    usualResult: 'null',
  },
  schedules: { summary: 'Show the schedules, in order of name.', positional: [], byName: ['queue'] },
  unschedule: {
    summary: 'Remove a schedule. Returns whether there was one.',
    positional: ['name'],
    byName: ['queue'],
    usualResult: 'true',
  },
  list: {
    summary: 'Show a page of the messages in one state, or those with a key.',
    positional: [],
    byName: ['queue', 'state', 'key', 'limit', 'after'],
  },
  remove: {
    summary: 'Remove a message in any state, by id or by key. Returns whether there was one.',
    positional: ['message'],
    byName: ['queue', 'key'],
    usualResult: 'true',
  },
  retry: {
    summary: 'Make a delayed message or a dead letter ready, by id or by key. Returns whether there was one.',
    positional: ['message'],
    byName: ['queue', 'key'],
    usualResult: 'true',
  },
  hello: {
    summary: 'Get the version, limits and features.',
    positional: [],
    byName: ['token', 'session', 'heartbeat'],
  },
  ping: { summary: 'Do nothing.', positional: [], byName: [] },
  cancel: { summary: 'End a waiting request.', positional: ['id'], byName: [], required: 'id', nativeOnly: true },
  quit: hangUp,
  exit: hangUp,
  shutdown: hangUp,
} satisfies Record<string, Action>;

export type ActionName = keyof typeof TABLE;

/** Every action, defined once for both listeners, the clients and the OpenAPI document. */
export const ACTIONS: Readonly<Record<ActionName, Action>> = TABLE;

const NAMES = new Map(Object.keys(TABLE).map((name) => [name, name as ActionName]));

export function actionNamed(name: string): ActionName | undefined {
  return NAMES.get(name);
}

export function takesList(action: Action, parameter: ParameterName): parameter is ListName {
  return action.lists?.includes(parameter as ListName) === true;
}

/** On the wire, a list of keys is called `key`. */
export function wireName(parameter: ParameterName): string {
  return parameter === 'keys' ? 'key' : parameter;
}

/** The limits that `hello` reports. */
interface Limits {
  max_message: number;
  max_request: number;
  max_depth: number;
  max_waits: number;
}

/** The result of `hello`. */
export interface ServerInfo {
  version: string;
  limits: Limits;
  features: string[];
  order: 'fifo' | 'lifo';
  store: string;
  /** The session asked for if the server still knows it, and otherwise a new one. */
  session?: string;
  /** The outcomes of the session's requests up to this id have been forgotten. */
  forgotten?: number;
}

/** The feature of a server whose `push_many` takes lists for `delay`, `priority` and `ttl`. */
export const PUSH_LISTS = 'push_lists';
/** The feature of a server that has the action. */
export const PUSH_EACH = 'push_each';
/** The features of a server whose pushes take `replace`, and `group`. */
export const REPLACE = 'replace';
export const GROUPS = 'groups';
/** The feature of a server that has `configure`. */
export const SETTINGS = 'settings';
/** The feature of a server that has `schedule`, `schedules` and `unschedule`. */
export const SCHEDULES = 'schedules';
/** The feature of a server that has `list`, `remove` and `retry`. */
export const LISTING = 'listing';
/** The feature of a server whose `reserve` takes it. */
export const POSTPONE = 'postpone';

/** The most messages in one `push_each`. */
export const MAX_EACH = 10_000;
/** The most messages that one `reserve` or `peek` returns. */
export const MAX_ENTRIES = 10_000;
/** The most receipts in one request. */
export const MAX_RECEIPTS = 100_000;
/** A peer that has been silent for this many heartbeats is taken to be gone. */
export const MISSED_HEARTBEATS = 3;
/** The `max_attempts` of those who only carry messages, and so must never use up their last attempt. */
export const NO_LAST_ATTEMPT = MAX_INT32;
