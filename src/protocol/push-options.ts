import { ENDS, type End } from '../base/ends.js';
import type { GivenMeta } from './meta.js';
import { META } from './meta.js';
import {
  choice,
  DURATION,
  FLAG,
  integer,
  MAX_INT32,
  namesOf,
  POSITIVE_DURATION,
  text,
  type ValueType,
} from './value-types.js';

export const MAX_KEY_LENGTH = 256;
export const MAX_KEY_BYTES = MAX_KEY_LENGTH * 4;

/** The options of a push. */
export interface PushOptions {
  /** Which end of the queue. Default `'back'`. */
  end?: End | undefined;
  /** Not delivered before this has passed. */
  delayMs?: number | undefined;
  /** An integer, default 0. Higher goes first. */
  priority?: number | undefined;
  /** Dropped if it has not been delivered by then. */
  ttlMs?: number | undefined;
  /** While a message with this key is in the queue, the push succeeds and stores nothing. */
  key?: string | undefined;
  /** Needs `key`. Takes the place of a ready or delayed message with that key, or follows a leased one. */
  replace?: boolean | undefined;
  /** Of the messages of a group, one is leased at a time, in order. 1 to 256 characters. */
  group?: string | undefined;
  /** Needs `key`. Once the message has been acknowledged or pulled, its key stays taken for this long. */
  keepMs?: number | undefined;
  /** Goes with the message, beside its value: a JSON object of up to 16 KiB. */
  meta?: GivenMeta | undefined;
  /** Makes the push return the message's id, and whether it was a duplicate. */
  report?: boolean | undefined;
}

/** The same once they are checked, when `meta` is its JSON. */
export type CheckedPushOptions = Omit<PushOptions, 'meta'> & { meta?: string };

/** One value for all the messages, or a list with a value or null for each. */
type OneOrList<T> = T | readonly (T | null)[];

/** The options of `pushMany`. */
export interface PushManyOptions {
  /** Which end of the queue. Default `'back'`. */
  end?: End | undefined;
  /** Not delivered before this has passed. */
  delayMs?: OneOrList<number> | undefined;
  /** An integer, default 0. Higher goes first. */
  priority?: OneOrList<number> | undefined;
  /** Dropped if it has not been delivered by then. */
  ttlMs?: OneOrList<number> | undefined;
  /** A key, or null, for each value. */
  key?: readonly (string | null)[] | undefined;
  /** Needs a key for each value. Each takes the place of the message with its key, or follows a leased one. */
  replace?: boolean | undefined;
  /** One group for all the values, or a list with a group or null for each. */
  group?: OneOrList<string> | undefined;
  /** Needs `key`. Once a message has been acknowledged or pulled, its key stays taken for this long. */
  keepMs?: OneOrList<number> | undefined;
  /** Goes with each message, beside its value: a JSON object of up to 16 KiB. */
  meta?: OneOrList<GivenMeta> | undefined;
  /** Makes the push return the id of each message, and whether it was a duplicate. For up to 100,000 values. */
  report?: boolean | undefined;
}

export interface PushOption {
  /** Whether a push of several messages takes a list with a value for each: `also` besides one value for all, or `only`. */
  readonly list?: 'also' | 'only';
  /** What a store gets if the option is not given. */
  readonly absent?: unknown;
  /** What a server that takes it says in `hello`. Without it, an older server would refuse the pushes merged with it too. */
  readonly feature?: string;
}

/** What the compiler asks of an entry, given the option's type in a `push` and in a `pushMany`. */
type Entry<Name, One, Many, Checked> = ValueType<Checked> &
  PushOption &
  ([Many] extends [One] ? { list?: never } : { list: [One] extends [Many] ? 'also' : 'only' }) &
  (string extends Checked ? unknown : { absent: One }) &
  (Name extends 'end' | 'delayMs' | 'priority' | 'ttlMs' | 'key' ? unknown : { feature: string });

export type PushOptionName = keyof PushOptions;
type Entries = {
  [Name in PushOptionName]: Entry<
    Name,
    Required<PushOptions>[Name],
    Required<PushManyOptions>[Name],
    Required<CheckedPushOptions>[Name]
  >;
};

/** Checks, merging, lists, flags, queries and OpenAPI all follow from this table. */
export const PUSH_OPTIONS = {
  end: { ...choice(ENDS), absent: 'back' },
  delayMs: { ...DURATION, list: 'also', absent: 0 },
  priority: { ...integer(-MAX_INT32, MAX_INT32), list: 'also', absent: 0 },
  ttlMs: { ...POSITIVE_DURATION, list: 'also', absent: Infinity },
  key: { ...text(1, MAX_KEY_LENGTH), list: 'only' },
  replace: { ...FLAG, absent: false, feature: 'replace' },
  group: { ...text(1, MAX_KEY_LENGTH), list: 'also', feature: 'groups' },
  keepMs: { ...DURATION, list: 'also', absent: 0, feature: 'keep' },
  meta: { ...META, list: 'also', feature: 'meta' },
  report: { ...FLAG, absent: false, feature: 'report' },
} as const satisfies Entries;

export const PUSH_OPTION_NAMES = namesOf(PUSH_OPTIONS);

/** Those that take a list. */
export type ListOptionName = {
  [Name in PushOptionName]: (typeof PUSH_OPTIONS)[Name] extends { list: string } ? Name : never;
}[PushOptionName];

/** Undefined for any other argument, too. */
export function listFormOf(name: string): PushOption['list'] {
  return (PUSH_OPTIONS as Record<string, PushOption | undefined>)[name]?.list;
}

/** Those that a schedule takes for its message. Redis compares them as stored text, so a new one goes last. */
export const TICK_OPTION_NAMES = ['key', 'group', 'priority', 'ttlMs'] as const;
export type TickOptions = Pick<PushOptions, (typeof TICK_OPTION_NAMES)[number]>;
