import type { MaybePromise } from '../../base/maybe-promise.js';
import type { Batch } from '../../protocol/batch.js';
import type { Definitions } from './index/definitions.js';
import type { DoneKey } from './index/done-keys.js';
import type { QueueState } from './index/queue-state.js';
import type { Run } from './index/runs.js';

/** What the index needs to know of where messages lie. */
export interface Storage {
  /** For a run of several. Its message `i` is as long as the step from entry `firstOffsetOf(run) + i` to the next. */
  offsetsOf(run: Run): ArrayLike<number>;
  firstOffsetOf(run: Run): number;
  /** The bytes of a run, or of a failure, are no longer needed. */
  free(run: Run): void;
}

/** What stands behind the rules: nothing but memory, or a log on disk. It keeps the bytes, and hears of each change. */
export interface Backing {
  /** Whether messages count towards the memory limit. */
  readonly keepsBytesInMemory: boolean;
  /** What it needs outside memory, waste aside, and its limit on that or `Infinity`. */
  readonly storedBytes: number;
  readonly maxBytes: number;
  /** Whether failures, which are never refused, should be cut short whatever the limits allow. */
  readonly isShortOfRoom: boolean;
  /** Only one that outlives the process has them. */
  readonly definitions?: Definitions;
  /** While this is set, no lease is to begin. */
  readonly congestion?: Promise<void>;
  /** Wins back memory that messages have left, until the budget has this much or a slice of work is done. */
  reclaim(bytes: number): void;
  /** Throws if a push of this size, keys included, making about this many runs, cannot be kept. */
  admit(bytes: number, count: number, runs: number): void;
  /** How many of the messages `from` up to `to` the next `add` can take as one run. At least one. */
  prepare(queue: QueueState, batch: Batch, from: number, to: number): number;
  /** Whether what has just been prepared would lie right behind this run. */
  adjoins(run: Run): boolean;
  /** Stores messages as the last of a run, whose other fields are all set. */
  add(run: Run, batch: Batch, from: number, count: number): void;
  /** Stores the bytes of a failure or a definition. */
  addText(row: Run, text: Buffer): void;
  /** The run has a new state, place or queue. */
  changed(run: Run): void;
  /** The run is about to be forgotten. */
  removed(run: Run): void;
  keyKept(row: DoneKey): void;
  /** A done key is about to be removed before its end. */
  keyForgotten(row: DoneKey): void;
  /** The changes since the last call stand or fall together. Settles once they are safe. */
  commit(): MaybePromise<void>;
  /** Copies part of a run's bytes, now or by the time that `finishReads` settles. */
  read(run: Run, skip: number, length: number, target: Buffer, at: number): void;
  finishReads(): MaybePromise<void>;
  /** A buffer for a reply. From a backing that keeps its bytes in memory, it is valid only until the event loop turns. */
  lend(bytes: number): Buffer;
  /** The engine has closed. */
  stop(): void;
}

/** Part of a row's bytes in a buffer of its own, which is filled by the time that `finishReads` settles. */
export function readCopy(backing: Backing, row: Run, skip: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  backing.read(row, skip, length, bytes, 0);
  return bytes;
}
