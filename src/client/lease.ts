import type { Meta } from '../protocol/meta.js';
import { SECOND } from '../protocol/wire.js';
import type { Mode, Outcome, ReleaseOptions } from './types.js';

export interface LeaseEntry<T> {
  id: string;
  receipt: string;
  attempt: number;
  /** Left out if it is that of the entry before. */
  pushed_at?: number;
  key?: string;
  group?: string;
  meta?: Meta;
  value: T;
}

/** What the leases of one `reserve` have in common. */
export interface LeaseTerms<M extends Mode> {
  readonly queue: string;
  /** The attempt that is the last. A dead queue has none. */
  readonly lastAttempt: number;
  readonly leaseMs: number | undefined;
  readonly settle: Settler<M>;
}

/** Runs an action on one receipt, and tells whether the lease still stood. */
export type Settler<M extends Mode> = (
  action: 'ack' | 'release' | 'extend',
  receipt: string,
  options: ReleaseOptions & { leaseMs?: number },
) => Outcome<M, boolean>;

/** One delivery of a message. Its methods return false if the lease had already ended. */
export class Lease<T = unknown, M extends Mode = 'async'> {
  /** The same on every delivery of this message. */
  readonly id: string;
  /** Names this delivery alone. */
  readonly receipt: string;
  /** 1 on the first delivery. */
  readonly attempt: number;
  /** The message. */
  readonly value: T;
  /** The name of its queue. */
  readonly queue: string;
  /** The key that it was pushed with, if any. */
  readonly key: string | undefined;
  /** The group that it was pushed to, if any. */
  readonly group: string | undefined;
  /** The meta that it was pushed with, if any. */
  readonly meta: Meta | undefined;
  /** When it was first pushed, in milliseconds since 1970. An older server tells neither this nor `key` and `group`. */
  readonly pushedAt: number | undefined;
  /** If this attempt fails, the message moves to the dead queue. */
  readonly isLastAttempt: boolean;
  readonly #terms: LeaseTerms<M>;

  /** @internal */
  constructor(
    { id, receipt, attempt, key, group, meta, value }: LeaseEntry<T>,
    pushedAt: number | undefined,
    terms: LeaseTerms<M>,
  ) {
    this.id = id;
    this.receipt = receipt;
    this.attempt = attempt;
    this.value = value;
    this.queue = terms.queue;
    this.key = key;
    this.group = group;
    this.meta = meta;
    this.pushedAt = pushedAt;
    this.isLastAttempt = attempt >= terms.lastAttempt;
    this.#terms = terms;
  }

  /** The work is done: removes the message. */
  ack(): Outcome<M, boolean> {
    return this.#terms.settle('ack', this.receipt, {});
  }

  /** Puts the message back at the head of the queue, or in the dead queue after its last attempt. */
  release(options: ReleaseOptions = {}): Outcome<M, boolean> {
    return this.#terms.settle('release', this.receipt, options);
  }

  /** Restarts the lease's clock, by default for as long as it was reserved. */
  extend(options: { leaseMs?: number | undefined } = {}): Outcome<M, boolean> {
    return this.#terms.settle('extend', this.receipt, { ...options, leaseMs: options?.leaseMs ?? this.#terms.leaseMs });
  }
}

export function leasesOf<T, M extends Mode>(entries: LeaseEntry<T>[], terms: LeaseTerms<M>): Lease<T, M>[] {
  let pushedAt: number | undefined;
  return entries.map((entry) => {
    if (entry.pushed_at !== undefined) pushedAt = Math.round(entry.pushed_at * SECOND);
    return new Lease(entry, pushedAt, terms);
  });
}
