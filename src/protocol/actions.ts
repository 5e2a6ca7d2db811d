import { MAX_ERROR_LENGTH, PARAMETERS, type ParameterName } from './parameters.js';
import { type ListOptionName, listFormOf, PUSH_OPTION_NAMES, PUSH_OPTIONS, TICK_OPTION_NAMES } from './push-options.js';
import { WIRE_CHANGE_NAMES } from './settings.js';
import { MESSAGE_STATES } from './status.js';
import { choice, MAX_INT32, text, type ValueType } from './value-types.js';
import { wireName } from './wire.js';

/** What an access file can grant. `admin` includes the others. */
export type Right = 'read' | 'push' | 'work' | 'admin';

interface Definition<Name = ParameterName> {
  /** What a token needs on the action's queues. `server/access/rules.ts` spells out those of several words. */
  readonly needs: Right | 'read or push' | 'read or own work' | 'admin to change' | 'nothing';
  /** With no `queue`, it is for all the queues of the token, and not for the default one. */
  readonly spansQueues?: true;
  /** What the positional arguments are, unless they are the named ones in `positional`. */
  readonly takes?: 'message' | 'messages' | 'receipts';
  readonly positional?: readonly Name[];
  readonly byName?: readonly Name[];
  /** For an argument whose type here is not the usual one. */
  readonly types?: Partial<Record<ParameterName, ValueType<unknown>>>;
  /** Must be given, if only as null. */
  readonly required?: ParameterName;
  /** Its usual result. An action that has one is run at most once when a session sends it again. */
  readonly usualResult?: string;
  /** It may wait for messages. */
  readonly waits?: true;
  /** Running it twice does no harm, so a client sends it again after a lost reply, with no session too. */
  readonly isRepeatable?: true;
  /** What a server that has it says in `hello`. The oldest actions have none. */
  readonly feature?: string;
  /** It has the route `/queues/NAME/ACTION`, which answers with the result alone. One that only `reads` takes GET too. */
  readonly route?: 'reads' | 'writes';
  /** It concerns a connection, so HTTP does not serve it. */
  readonly nativeOnly?: true;
}

const push = { needs: 'push', byName: ['queue', ...PUSH_OPTION_NAMES], usualResult: 'null' } as const;
const onMessage = {
  needs: 'admin',
  positional: ['message'],
  byName: ['queue', 'key', 'state'],
  types: { state: choice(MESSAGE_STATES) },
  usualResult: 'true',
  feature: 'listing',
  route: 'writes',
} as const;
const FILTER_TYPES = { error: text(1, MAX_ERROR_LENGTH) };
const onDeadLetters = {
  needs: 'admin',
  byName: ['queue', 'error', 'cause', 'n', 'after'],
  types: FILTER_TYPES,
  usualResult: '{}',
  feature: 'causes',
  route: 'writes',
} as const;
const hangUp = { needs: 'nothing', nativeOnly: true } as const;

const TABLE = {
  push: { ...push, takes: 'message' },
  push_many: { ...push, takes: 'messages' },
  push_each: { ...push, takes: 'messages', feature: 'push_each' },
  pull: { needs: 'work', positional: ['timeoutMs'], byName: ['queue', 'end'], waits: true },
  pull_many: { needs: 'work', positional: ['n', 'timeoutMs'], byName: ['queue', 'end'], required: 'n', waits: true },
  reserve: {
    needs: 'work',
    positional: ['n', 'timeoutMs'],
    byName: ['queue', 'leaseMs', 'maxAttempts', 'maxBytes', 'slots', 'postponeMs', 'details'],
    waits: true,
  },
  ack: { needs: 'work', takes: 'receipts', byName: ['queue'], usualResult: '[]', isRepeatable: true },
  release: {
    needs: 'work',
    takes: 'receipts',
    byName: ['queue', 'delayMs', 'error', 'stack', 'refund', 'dead', 'pauseMs'],
    usualResult: '[]',
    isRepeatable: true,
  },
  extend: { needs: 'work', takes: 'receipts', byName: ['queue', 'leaseMs'], isRepeatable: true },
  stats: { needs: 'read or own work', spansQueues: true, byName: ['queue', 'idle'], isRepeatable: true },
  overview: { needs: 'read', spansQueues: true, feature: 'overview', isRepeatable: true },
  peek: { needs: 'read', positional: ['n'], byName: ['queue'], isRepeatable: true },
  purge: { needs: 'admin', byName: ['queue'] },
  redrive: { needs: 'admin', positional: ['n'], byName: ['queue'] },
  configure: {
    needs: 'admin to change',
    byName: ['queue', ...WIRE_CHANGE_NAMES],
    usualResult: '{}',
    feature: 'settings',
    route: 'writes',
  },
  schedule: {
    needs: 'admin',
    takes: 'message',
    byName: ['queue', 'name', 'cron', 'timeZone', 'everyMs', ...TICK_OPTION_NAMES, 'nextAt'],
    usualResult: 'null',
    feature: 'schedules',
    route: 'writes',
  },
  schedules: { needs: 'read', byName: ['queue', 'details'], feature: 'schedules', route: 'reads', isRepeatable: true },
  unschedule: {
    needs: 'admin',
    positional: ['name'],
    byName: ['queue'],
    usualResult: 'true',
    feature: 'schedules',
    route: 'writes',
  },
  list: {
    needs: 'read',
    byName: ['queue', 'state', 'key', 'limit', 'after', 'error', 'cause', 'ids', 'details'],
    types: FILTER_TYPES,
    feature: 'listing',
    route: 'reads',
    isRepeatable: true,
  },
  remove: onMessage,
  retry: onMessage,
  status: {
    needs: 'read or push',
    positional: ['message'],
    byName: ['queue', 'key'],
    feature: 'status',
    route: 'reads',
    isRepeatable: true,
  },
  causes: {
    needs: 'read',
    byName: ['queue', 'error', 'cause', 'after'],
    types: FILTER_TYPES,
    feature: 'causes',
    route: 'reads',
    isRepeatable: true,
  },
  retry_dead: onDeadLetters,
  remove_dead: onDeadLetters,
  queue_names: {
    needs: 'read',
    spansQueues: true,
    byName: ['after'],
    types: { after: PARAMETERS.name },
    feature: 'export',
    isRepeatable: true,
  },
  export: { needs: 'read', byName: ['queue', 'part', 'after'], feature: 'export', isRepeatable: true },
  import: { needs: 'admin', takes: 'messages', byName: ['queue', 'name', 'after', 'mark'], feature: 'export' },
  hello: { needs: 'nothing', byName: ['token', 'session', 'heartbeatMs'] },
  ping: { needs: 'nothing' },
  cancel: { needs: 'nothing', positional: ['id'], required: 'id', nativeOnly: true },
  quit: hangUp,
  exit: hangUp,
  shutdown: hangUp,
} as const satisfies Record<string, Definition>;

export type ActionName = keyof typeof TABLE;
/** The actions whose definitions have this field. */
export type ActionWith<Field extends keyof Definition> = {
  [Name in ActionName]: Field extends keyof (typeof TABLE)[Name] ? Name : never;
}[ActionName];

/** `positional` and `byName` have the wire's names. */
export interface Action extends Definition<string> {
  readonly positional: readonly string[];
  readonly byName: readonly string[];
  /** Those two together, under our own names. */
  readonly parameters: readonly ParameterName[];
}

/** Every action, defined once for both listeners, the clients and the OpenAPI document. */
export const ACTIONS = Object.fromEntries(
  Object.entries<Definition>(TABLE).map(([name, { positional = [], byName = [], ...rest }]): [string, Action] => [
    name,
    {
      ...rest,
      positional: positional.map(wireName),
      byName: byName.map(wireName),
      parameters: [...positional, ...byName],
    },
  ]),
) as Readonly<Record<ActionName, Action>>;

const NAMES = new Map(Object.keys(TABLE).map((name) => [name, name as ActionName]));

export function actionNamed(name: string): ActionName | undefined {
  return NAMES.get(name);
}

export function typeOf(action: ActionName, parameter: ParameterName): ValueType<unknown> {
  return ACTIONS[action].types?.[parameter] ?? PARAMETERS[parameter];
}

/** The arguments that can list a value for each message. */
export type ListName = ListOptionName | 'queue';

export function takesList(action: ActionName, parameter: ParameterName): parameter is ListName {
  if (parameter === 'queue') return action === 'push_each';
  return ACTIONS[action].takes === 'messages' && listFormOf(parameter) !== undefined;
}

/** The features of newer arguments, other than the options of a push. */
export const ARGUMENT_FEATURES = {
  deadRetentionMs: 'dead_retention',
  details: 'details',
  error: 'causes',
  pauseMs: 'timed_pause',
  pausedUntil: 'timed_pause',
  state: 'status',
} as const satisfies Partial<Record<ParameterName, string>>;

/** The arguments and the actions that an older server may lack, each with its feature. */
export const NEWER: readonly [name: string, feature: string][] = Object.entries<object>({
  ...PUSH_OPTIONS,
  ...TABLE,
})
  .flatMap(([name, entry]) => ('feature' in entry ? [[name, entry.feature as string] as [string, string]] : []))
  .concat(Object.entries(ARGUMENT_FEATURES));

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
  /** What the token may do, on a server with an access file. */
  access?: { name: string; may: Right[]; queues: readonly string[] };
}

/** The most messages in one `push_each`. */
export const MAX_EACH = 10_000;
/** The most receipts in one request. */
export const MAX_RECEIPTS = 100_000;
/** A peer that has been silent for this many heartbeats is taken to be gone. */
export const MISSED_HEARTBEATS = 3;
/** The `max_attempts` of those who only carry messages, and so must never use up their last attempt. */
export const NO_LAST_ATTEMPT = MAX_INT32;
