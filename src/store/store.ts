import type { End } from '../base/ends.js';
import { refusal } from '../base/errors.js';
import type { MaybePromise } from '../base/maybe-promise.js';
import type { Batch } from '../protocol/batch.js';
import type { Texts } from '../protocol/per-message.js';
import type { KeptSettings, SettingsChange } from '../protocol/settings.js';
import type { QueueStats, Totals } from '../protocol/stats.js';
import type { Census } from './census.js';
import type { ListParams, Page, StoredStatus, Target } from './listing.js';
import type { PushParams, Reports } from './push-params.js';
import type { QueueScope } from './queue-scope.js';
import type { ScheduleStore } from './schedules.js';
import type { Transfer } from './transfer.js';
import type { Triage } from './triage.js';

/** How much to take, and from where. */
export interface TakeParams {
  readonly count: number;
  /** Counts a comma after each message. */
  readonly bytes: number;
  /** Take the first message even if it alone is larger than `bytes`. */
  readonly atLeastOne: boolean;
  /** If the queue has less than this, the claim will be kept while more arrives. */
  readonly waitsForMore?: boolean;
  /** If it gets nothing, its caller will wait. So it may be served from a push that comes just after it. */
  readonly waits?: boolean;
  /** It comes straight after another of its kind for the queue, which is still under way. It is served after that one, or skipped. */
  readonly follows?: boolean;
  readonly end: End;
}

export interface LeaseParams {
  readonly leaseMs: number;
  readonly maxAttempts: number;
  /**
   * How many of the messages will start at once. If it is given, the claim is capped before a suspect,
   * and after that many before a message on its last attempt or from a queue with `rate` or `concurrency`.
   */
  readonly slots?: number;
  /** A suspect is not leased, and does not cap the claim, but is delayed for this long. */
  readonly postponeMs?: number;
  /** Whether `Leased` is to have its `details`. */
  readonly details?: boolean;
}

export interface ReleaseParams {
  readonly delayMs: number;
  readonly error: string | undefined;
  /** Stored, with the time, only beside an `error`. */
  readonly stack?: string;
  /** `retry` counts the attempt, `refund` does not, and `dead` goes straight to the dead queue. */
  readonly outcome: 'retry' | 'refund' | 'dead';
  /** The queues of the leases are paused for at least this long, unless too many queues have settings. */
  readonly pauseMs?: number;
}

/** Messages of a `pushEach`, by their places in it, and what was thrown for them. */
export interface FailedMessages {
  readonly indexes: readonly number[];
  readonly error: unknown;
}

/** Leased messages, in columns: an object and a string for each would cost more than its lease does. */
export interface Leased {
  readonly ids: ArrayLike<number>;
  /** How often each has been delivered. */
  readonly attempts: ArrayLike<number>;
  /** Letters, digits and dots. */
  readonly receipts: Texts;
  /** Their buffer is the caller's to overwrite. It begins with `roomForLeases` free bytes, so a reply can be made in place. */
  readonly messages: Batch;
  readonly details?: LeaseDetails;
}

/** A list is left out if no message has an entry in it. */
export interface LeaseDetails {
  /** Whole milliseconds since 1970. */
  readonly pushedAt: ArrayLike<number>;
  readonly keys?: Texts;
  readonly groups?: Texts;
}

const ROOM_PER_LEASE = 168;

export function roomForLeases(count: number, details: LeaseDetails | undefined): number {
  return count * ROOM_PER_LEASE + (details?.keys?.offsets[count] ?? 0) + (details?.groups?.offsets[count] ?? 0);
}

export interface Peeked {
  readonly id: number;
  readonly attempt: number;
  /** UTF-8, since thousands of long errors as strings would fill a small heap. */
  readonly error: Buffer | undefined;
  /** The message, with no comma. */
  readonly value: Buffer;
}

/**
 * Messages taken out of a queue but not yet given to anyone. Exactly one method must be called.
 * That of a pull delivers buffers of whole messages, with a comma after each, which must not be changed.
 */
export interface Claim<T = Buffer> {
  readonly count: number;
  readonly bytes: number;
  /** The next message did not fit, may not be leased this way, or is kept from it by a limit while some are in hand. */
  readonly capped: boolean;
  /** A limit has stopped it that may not stop a pull, or one that has some in hand. */
  readonly isBarred?: boolean;
  /** The queue has a `maxLength`, which pulls that gather side by side could use up between them. */
  readonly isBounded?: boolean;
  /** It was to follow another, and has not looked at the queue. */
  readonly isSkipped?: boolean;
  /** Why a `reserve` got nothing, if the store lacks room for its failure. While it `isBarred`, leases that end may make some. */
  readonly shortage?: Error;
  /**
   * Makes the taking final. The bytes are valid until the event loop turns.
   * If a pull's queue has been paused since, its messages go back and it delivers nothing.
   */
  deliver(): MaybePromise<T[]>;
  /** Puts the messages back where they were. */
  restore(): void;
}

export const NO_CLAIM: Claim<never> = { count: 0, bytes: 0, capped: false, deliver: () => [], restore() {} };

/** What a store knows of the broker above it. */
export interface StoreHost {
  /** The queue may have gained a message. */
  wake(queue: string): void;
  /** A schedule may now be due sooner than `dueSchedules` said. */
  schedulesChanged?(): void;
  /** Messages have moved to the queue's dead queue. Of several servers, one hears of each. */
  died?(queue: string, count: number): void;
  /** How many are waiting here, by queue. */
  waiting(): Map<string, number>;
}

export interface StoreChange extends SettingsChange {
  /** The `retentionMs` of the dead queue. Both queues change, or neither. */
  deadRetentionMs?: number | null;
  sqs?: string | null;
  /** Nothing changes unless this is the queue's `sqs`, or is empty and the queue has none. */
  ifSqs?: string;
}

export interface StatsQuery {
  /** Only this queue, even if it is empty. */
  readonly queue?: string;
  /** Also the empty queues whose totals are still remembered. */
  readonly idle?: boolean;
  /** Only these queues. The others do not count towards the most that are listed. */
  readonly scope?: QueueScope;
}

export interface QueueFigures extends QueueStats {
  settings?: KeptSettings;
  schedules: number;
  /** Those whose last tick was skipped or refused. */
  failingSchedules: number;
}

/** During the call, `figuresOf` knows these queues, their owners and the owners' dead queues, all as of one moment. */
export type SurveyVisitor = (names: string[], figuresOf: (name: string) => QueueFigures) => void;

/**
 * Where messages are kept. Every operation is atomic, works on a batch and never waits for a
 * message; waiting is the broker's job. A store that can answer at once returns no promise.
 */
export interface Store extends ScheduleStore {
  readonly kind: 'memory' | 'disk' | 'redis';
  /** What this process has seen happen, over all queues. */
  readonly totals: Totals;
  /** Why the store cannot serve, while it cannot. */
  readonly trouble: string | undefined;
  readonly diskBytes: number;
  /** Whether a take or a reserve may be one that `follows`. That is worth while if each takes a round trip. */
  readonly takesFollowers?: boolean;

  attach(host: StoreHost): void;
  /**
   * The batch and its params are valid only during the call, so a store copies what it needs later. It may overwrite
   * the commas of the batch, and nothing else. A push that throws at once has stored and overwritten nothing.
   * `reports` is filled in by the time that the push has succeeded.
   */
  push(queue: string, messages: Batch, params: PushParams, reports?: Reports): MaybePromise<void>;
  /** For a store that finds out only later that a queue is full: stores those that would fit if pushed one by one. */
  pushEach?(queue: string, messages: Batch, params: PushParams, reports?: Reports): Promise<FailedMessages | undefined>;
  /**
   * Takes all it can of what is wanted, so a short claim that is not capped means that there is no more until the next `wake`.
   * Given what the same pull has `gathered` so far, it adds to that claim, so that all is delivered or none.
   * That claim is capped if a push has been refused for lack of the room that it takes up.
   */
  take(queue: string, params: TakeParams, gathered?: Claim): MaybePromise<Claim>;
  /** A `wake` is promised only after a claim with nothing in it. */
  reserve(queue: string, params: TakeParams, lease: LeaseParams): MaybePromise<Claim<Leased>>;
  /** This and the next two return the receipts that were stale. A lease outside the `scope` counts as stale, and is left alone. */
  ack(receipts: string[], scope?: QueueScope): MaybePromise<string[]>;
  release(receipts: string[], params: ReleaseParams, scope?: QueueScope): MaybePromise<string[]>;
  extend(receipts: string[], leaseMs: number, scope?: QueueScope): MaybePromise<string[]>;
  /** Errors count towards the bytes. */
  peek(queue: string, params: TakeParams): MaybePromise<Peeked[]>;
  purge(queue: string): MaybePromise<number>;
  redrive(queue: string, count: number): MaybePromise<number>;
  /** Returns all the settings. With no change, it only reads. */
  configure(queue: string, change: StoreChange): MaybePromise<KeptSettings>;
  /** The same as they are now, with no wait for a disk. */
  settingsOf(queue: string): MaybePromise<KeptSettings>;
  list(queue: string, params: ListParams): MaybePromise<Page>;
  /** A key names its live message with its successor, or else the next that it names. Returns whether there was one. */
  remove(queue: string, target: Target): MaybePromise<boolean>;
  /** Makes a delayed message ready, or sends a dead letter back. A key names the first of those that it has. */
  retry(queue: string, target: Target): MaybePromise<boolean>;
  /** Reads no message. One that a pull is holding counts as leased. */
  status(queue: string, target: Target): MaybePromise<StoredStatus | undefined>;
  /** Also lists empty queues that have settings or schedules. */
  stats(query: StatsQuery): MaybePromise<Map<string, QueueStats>>;
  /** Adds all queues to it, however many, in steps that hold nobody up. */
  census(census: Census): Promise<Census>;
  /** Goes in such steps through the queues that `stats` lists with `idle`, however many. It may meet one twice. */
  survey(visit: SurveyVisitor): Promise<void>;
  transfer(): MaybePromise<Transfer>;
  triage(): MaybePromise<Triage>;

  /** Returns how many messages are lost by closing. */
  close(): MaybePromise<number>;
}

export const REFUND: ReleaseParams = { delayMs: 0, error: undefined, outcome: 'refund' };

/** The refusal for a push past a queue's `maxLength`. */
export function queueIsFull(maxLength: number): Error {
  return refusal(
    'full',
    `the queue would pass its max length of ${maxLength}; pull messages or configure a larger one`,
  );
}
