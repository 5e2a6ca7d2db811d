import { MAX_INT32, type ParameterName } from './parameters.js';

/** The arguments that can list a value for each message. */
export type ListName = 'queue' | 'delay' | 'priority' | 'ttl' | 'keys' | 'group';

export interface Action {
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

const hangUp = { nativeOnly: true };

const TABLE = {
  push: {
    takes: 'message',
    byName: ['queue', 'end', 'delay', 'priority', 'ttl', 'key', 'replace', 'group'],
    usualResult: 'null',
  },
  push_many: {
    takes: 'messages',
    byName: ['queue', 'end', 'delay', 'priority', 'ttl', 'keys', 'replace', 'group'],
    lists: ['delay', 'priority', 'ttl', 'keys', 'group'],
    usualResult: 'null',
  },
  push_each: {
    takes: 'messages',
    byName: ['queue', 'end', 'delay', 'priority', 'ttl', 'keys', 'replace', 'group'],
    lists: ['queue', 'delay', 'priority', 'ttl', 'keys', 'group'],
    usualResult: 'null',
  },
  pull: { positional: ['timeout'], byName: ['queue', 'end'] },
  pull_many: {
    positional: ['n', 'timeout'],
    byName: ['queue', 'end'],
    required: 'n',
  },
  reserve: {
    positional: ['n', 'timeout'],
    byName: ['queue', 'lease', 'max_attempts', 'max_bytes', 'slots', 'postpone'],
  },
  ack: {
    takes: 'receipts',
    byName: ['queue'],
    usualResult: '[]',
  },
  release: {
    takes: 'receipts',
    byName: ['queue', 'delay', 'error', 'stack', 'refund', 'dead'],
    usualResult: '[]',
  },
  extend: {
    takes: 'receipts',
    byName: ['queue', 'lease'],
  },
  stats: { byName: ['queue', 'idle'] },
  peek: { positional: ['n'], byName: ['queue'] },
  purge: { byName: ['queue'] },
  redrive: {
    positional: ['n'],
    byName: ['queue'],
  },
  configure: {
    byName: ['queue', 'paused', 'concurrency', 'rate', 'max_length', 'retention'],
    usualResult: '{}',
  },
  schedule: {
    takes: 'message',
    byName: ['queue', 'name', 'cron', 'time_zone', 'every', 'key', 'group', 'priority', 'ttl'],
    usualResult: 'null',
  },
  schedules: { byName: ['queue'] },
  unschedule: {
    positional: ['name'],
    byName: ['queue'],
    usualResult: 'true',
  },
  list: {
    byName: ['queue', 'state', 'key', 'limit', 'after'],
  },
  remove: {
    positional: ['message'],
    byName: ['queue', 'key'],
    usualResult: 'true',
  },
  retry: {
    positional: ['message'],
    byName: ['queue', 'key'],
    usualResult: 'true',
  },
  hello: {
    byName: ['token', 'session', 'heartbeat'],
  },
  ping: {},
  cancel: { positional: ['id'], required: 'id', nativeOnly: true },
  quit: hangUp,
  exit: hangUp,
  shutdown: hangUp,
} satisfies Record<string, Partial<Action>>;

export type ActionName = keyof typeof TABLE;

/** Every action, defined once for both listeners, the clients and the OpenAPI document. */
export const ACTIONS = Object.fromEntries(
  Object.entries(TABLE).map(([name, action]): [string, Action] => [name, { positional: [], byName: [], ...action }]),
) as Readonly<Record<ActionName, Action>>;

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
interface ServerLimits {
  max_message: number;
  max_request: number;
  max_depth: number;
  max_waits: number;
}

/** The result of `hello`. */
export interface ServerInfo {
  version: string;
  limits: ServerLimits;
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
