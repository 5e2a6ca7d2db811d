// What the records of a log say, in whichever format. They state facts about ranges of ids (they exist,
// they are now here, they are gone) and never operations, so losing one record disturbs no other message.
import type { Batch } from '../../../protocol/batch.js';
import type { DoneFacts } from '../../engine/index/done-keys.js';

/** The state of messages with consecutive ids and positions. Times are on the wall clock. */
export interface Placement {
  queue: string;
  id: number;
  count: number;
  position: number;
  state: number;
  priority: number;
  attempts: number;
  expiresAt: number;
  /** For a delayed message. */
  dueAt: number;
  /** For a leased one. A length of 0 is a lease that ends with the process. */
  leaseMs: number;
  seed: number;
  entersAtBack: boolean;
  isLastAttempt: boolean;
  hasLeaseExpired: boolean;
  hasFailure: boolean;
  /** Whether it still has the key that it was added with, and in what way. */
  hasKey: boolean;
  isSuccessor?: boolean;
  hasFormerKey?: boolean;
  /** For a grouped message. */
  turn?: number;
  isFirstOfGroup?: boolean;
  /** For one that has moved between queues. */
  enteredAt?: number;
  keepMs?: number;
}

/** Where the key and the group of a message lie. An empty one is none. */
export interface Names {
  readonly keyStart: number;
  readonly keyEnd: number;
  readonly groupStart: number;
  readonly groupEnd: number;
}

/** Offsets count from the start of the segment. Every argument is valid only during the call. */
export interface Facts {
  add(placement: Placement, pushedAt: number, messages: Batch, names: Names): void;
  place(placement: Placement): void;
  remove(id: number, count: number): void;
  /** The error and then the stack lie from `start` up to `end`. */
  fail(id: number, failedAt: number, start: number, errorBytes: number, end: number): void;
  define(id: number, start: number, end: number, text: string): void;
  /** The key is taken until `endsAt`, whatever was said of it before. */
  keep(queue: string, key: Buffer, done: DoneFacts): void;
}

/** A record has a right checksum, but no version of ZenQueue can have written it. */
export class InvalidRecord extends Error {}

export function ensure(isSo: boolean, otherwise: string): void {
  if (!isSo) throw new InvalidRecord(otherwise);
}

/** Later versions may add records, entries and states. Skipping one would lose or misplace messages. */
export function unknown(what: string): Error {
  return new Error(`has ${what} that this ZenQueue does not know; upgrade it`);
}
