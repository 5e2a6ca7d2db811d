import type { Meta } from './meta.js';

export const LIST_STATES = ['ready', 'delayed', 'leased', 'dead'] as const;
/** Where a message is. `dead` is in `QUEUE.dead`. */
export type ListState = (typeof LIST_STATES)[number];

/**
 * What one `export` reads. `taken` are leased, or held by a waiting pull. `behind` are ready, but wait for the first of
 * their group, and `line` are the other ready ones. `ahead` are delayed, but are first in their groups or have none
 * and go to the front. `delayed` are the others.
 */
export const EXPORT_PARTS = ['taken', 'ahead', 'line', 'behind', 'delayed', 'done'] as const;
export type ExportPart = (typeof EXPORT_PARTS)[number];

/** How many messages a page of `list` has if no limit is given, and at most. */
export const DEFAULT_PAGE = 50;
export const MAX_PAGE = 1000;

/** The options of `list`. */
export interface ListOptions {
  /** Default `ready`, or with a `key` every state. */
  state?: ListState | undefined;
  /** Only the messages with this key, its dead letters included. They are always one page. */
  key?: string | undefined;
  /** Only the dead letters whose error contains this text, in any case. A page may then be empty and still have a `next`. */
  error?: string | undefined;
  /** The most messages in the page: 1 to 1,000, default 50. */
  limit?: number | undefined;
  /** The `next` of the page before. */
  after?: string | undefined;
}

/** A message as `list` shows it. Times are in milliseconds since 1970. */
export interface Listed<T = unknown> {
  /** The same in every state. `remove` and `retry` take it. */
  id: string;
  /** `dead` if it is in `QUEUE.dead`. */
  state: ListState;
  /** The message. */
  value: T;
  /** How often it has been delivered. */
  attempt: number;
  /** Higher goes first; 0 if it was pushed with none. */
  priority: number;
  /** When it was first pushed. Retries and moves to the dead queue do not change it. */
  pushedAt: number;
  /** The key that it was pushed with. A dead letter shows it, but no longer holds it. */
  key?: string | undefined;
  /** The group that it was pushed to, if any. */
  group?: string | undefined;
  /** The meta that it was pushed with, if any. */
  meta?: Meta | undefined;
  /** The end of its delay or lease. */
  dueAt?: number | undefined;
  /** When its last attempt failed. */
  failedAt?: number | undefined;
  /** Why its last attempt failed. */
  error?: string | undefined;
  /** The stack of that error, if a handler threw one. */
  stack?: string | undefined;
}
