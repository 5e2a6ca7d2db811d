// What a store does for `export` and `import`. Most programs never need it, so each store loads it on first use.
import { refusal } from '../base/errors.js';
import type { MaybePromise } from '../base/maybe-promise.js';
import type { Batch } from '../protocol/batch.js';
import type { ExportPart } from '../protocol/listing.js';
import type { DoneKeyFacts, MessageFacts } from '../protocol/transfer.js';
import type { QueueScope } from './queue-scope.js';

export const MAX_NAMES = 10_000;
/** A queue has at most this many marks, and each lasts this long. */
export const MAX_MARKS = 100;
export const MARK_MS = 30 * 86_400_000;

/** Messages that differ only in their bytes, meta included. They are in the order that they have, or will have, in the line. */
export interface ExportedRun {
  /** That of the first. The others follow on. */
  readonly id: number;
  readonly facts: MessageFacts;
  readonly messages: Batch;
  /** Why they are out of the line, if they are not delayed. One that is `replaced` is leased, but will never return. */
  readonly taken?: 'leased' | 'held' | 'replaced';
  /** Taken and delayed runs are not kept in the order in which they are to be imported. That is the order of these numbers. */
  readonly order?: number[];
}

/** It may be empty although more follow. */
export interface ExportPage {
  readonly runs: ExportedRun[];
  readonly doneKeys: DoneKeyFacts[];
  readonly next: string | undefined;
}

/** A note that a store keeps for whoever imports, by which they know after an interruption how far they had got. */
export interface MarkChange {
  readonly name: string;
  /** What it must be now, and what it becomes. Undefined is no mark. */
  readonly from: string | undefined;
  readonly to: string | undefined;
}

/** Each message enters as if it were pushed by itself, in this order. The store may overwrite the commas. */
export interface Import {
  readonly runs: { readonly facts: MessageFacts; readonly messages: Batch }[];
  readonly doneKeys: DoneKeyFacts[];
  readonly mark: MarkChange | undefined;
}

export interface Imported {
  /** How many messages were left out because their keys are taken. */
  readonly duplicates: number;
  /** All that the queue has now, by name. A purge forgets them. */
  readonly marks: Map<string, string>;
}

export interface Transfer {
  /** Of the queues that have messages, done keys, settings or schedules. One may come twice. */
  names(after: string | undefined, scope: QueueScope | undefined): MaybePromise<NamesPage>;
  /** It takes nothing. What is pushed after the first page is left out, so that a busy producer cannot keep it going. */
  export(queue: string, part: ExportPart, after: string | undefined): MaybePromise<ExportPage>;
  /** Stores the messages and changes the mark, both or neither. */
  import(queue: string, given: Import): MaybePromise<Imported>;
}

export interface NamesPage {
  readonly names: string[];
  readonly next: string | undefined;
}

export function markHasChanged(): Error {
  return refusal('busy', "the queue's mark is not the one given; another import or a purge has changed it");
}

export function tooManyMarks(): Error {
  return refusal('full', `the queue has ${MAX_MARKS} unfinished imports; finish one, or purge the queue`);
}

export function badExportCursor(): Error {
  return refusal('invalid', 'after must be the next of the page before');
}

/** Leaves out the facts that have their defaults. All stores pass theirs through this, so that they write the same file. */
export function withoutDefaults(all: MessageFacts): MessageFacts {
  const { dueAt, pushedAt, enteredAt, readyAt, attempt, error, key, formerKey } = all;
  const isDelayed = dueAt !== undefined;
  return {
    dueAt,
    end: isDelayed && all.end === 'front' ? 'front' : undefined,
    isReturning: (isDelayed && all.isReturning) || undefined,
    leadsGroup: (isDelayed && all.leadsGroup) || undefined,
    priority: all.priority || undefined,
    key,
    formerKey,
    keepMs: (key ?? formerKey) === undefined ? undefined : all.keepMs || undefined,
    group: all.group,
    turn: all.turn,
    attempt: attempt || undefined,
    pushedAt,
    enteredAt: enteredAt === pushedAt ? undefined : enteredAt,
    readyAt: readyAt === (enteredAt ?? pushedAt) ? undefined : readyAt,
    expiresAt: attempt ? undefined : all.expiresAt,
    failedAt: error === undefined ? undefined : all.failedAt,
    error,
    stack: all.stack || undefined,
  };
}
