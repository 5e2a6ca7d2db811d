import type { Settings } from './settings.js';

/** In the order in which the Redis scripts return them. */
export const TOTALS = ['pushed', 'pulled', 'acked', 'retried', 'dead', 'expired'] as const;

/** How many messages each thing has happened to, since the queue came into use. */
export type Totals = {
  /** Stored by a push or a schedule. One that was dropped for its `key` does not count. */
  pushed: number;
  /** Taken for good by a pull. */
  pulled: number;
  /** Acknowledged after a lease. */
  acked: number;
  /** Put back after a failed attempt or a lease that ran out. */
  retried: number;
  /** Moved to the dead queue. */
  dead: number;
  /** Dropped for their `ttlMs`, or for the queue's `retentionMs`. */
  expired: number;
};

/** One queue in the result of `stats`. */
export interface QueueStats {
  /** Messages that wait only for their turn, those behind the first of a group included. */
  ready: number;
  /** Messages that wait for a delay, for a retry, or for the lease of the one that they replace. */
  delayed: number;
  /** Messages that have been reserved and not yet acknowledged or released. */
  leased: number;
  /** Calls waiting for a message. */
  waiting: number;
  /** Of the ready, delayed and leased messages together. */
  bytes: number;
  /** Of the oldest ready message; 0 if there is none. */
  oldestAgeMs: number;
  /** What has happened to its messages so far. The totals of an empty queue may be forgotten. */
  totals: Totals;
  /** Only for a queue that has some. */
  settings?: Settings | undefined;
}

/** The most queues that one `stats` lists. */
export const MAX_LISTED_QUEUES = 10_000;

export function noTotals(): Totals {
  return { pushed: 0, pulled: 0, acked: 0, retried: 0, dead: 0, expired: 0 };
}

export function noStats(): QueueStats {
  return { ready: 0, delayed: 0, leased: 0, waiting: 0, bytes: 0, oldestAgeMs: 0, totals: noTotals() };
}
