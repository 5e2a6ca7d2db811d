// What a store does for those who look into trouble. Most programs never need it, so each store loads it on first use.
import { refusal } from '../base/errors.js';
import type { MaybePromise } from '../base/maybe-promise.js';
import type { ListState } from '../protocol/listing.js';
import type { StoredMessage } from './listing.js';

/** A stretch ends at about this many letters, or bytes of errors. */
export const STRETCH_LETTERS = 1000;
export const STRETCH_BYTES = 128 * 1024;

/** The message that another waits for. */
export interface Blocker {
  readonly id: number;
  readonly state: ListState;
  readonly key: string | undefined;
}

/** Where a ready letter stands in its dead queue. Letters are in order of position, and then of id. */
export interface Place {
  readonly position: number;
  readonly id: number;
}

export interface DeadLetter extends Place {
  /** Empty if it has none. */
  readonly error: string;
}

/** The positions that a dead queue's ready letters had at one moment. No letter that comes later gets one between them. */
export interface Extent {
  /** Tells apart the times when the store has numbered the queue's positions afresh. Letters, digits and `_`. */
  readonly epoch: string;
  readonly first: number;
  readonly last: number;
}

export const NO_EXTENT: Extent = { epoch: '', first: 1, last: 0 };

/** It may be empty although more follow. */
export interface Stretch {
  readonly letters: DeadLetter[];
  /** Where to go on after. Undefined at the end. */
  readonly next: Place | undefined;
}

export type DeadLetterChange = 'retry' | 'remove';

/** `queue` is always the live one. Each call is short, and locks nothing. */
export interface Triage {
  /**
   * Those that are in the queue or in its dead queue, in this order, as far as they fit in a page of `bytes`.
   * One that a pull is holding counts as leased.
   */
  withIds(queue: string, ids: number[], bytes: number): MaybePromise<{ messages: StoredMessage[]; leftOut?: number }>;
  /** For each id: the first of its group if it is behind that, or the holder of its key if it is the successor. */
  blockersOf(queue: string, ids: number[]): MaybePromise<(Blocker | undefined)[]>;
  extentOf(queue: string): MaybePromise<Extent>;
  oldestFirst(queue: string, extent: Extent, after: Place): MaybePromise<Stretch>;
  newestFirst(queue: string, after: Place | undefined): MaybePromise<Stretch>;
  /** Changes, in this order, those that are still ready in the same places, and returns how many. A retry is as in `redrive`. */
  change(queue: string, change: DeadLetterChange, extent: Extent, letters: Place[]): MaybePromise<number>;
}

/** Negative if the first is the older. */
export function comparePlaces(a: Place, b: Place): number {
  return a.position - b.position || a.id - b.id;
}

export function storeHasRestarted(): Error {
  return refusal('invalid', 'the server has restarted since this pass over the dead letters began; begin again');
}
