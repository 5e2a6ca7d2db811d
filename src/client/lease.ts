import type { Mode, Outcome, ReleaseOptions } from './types.js';

export interface LeaseEntry<T> {
  id: string;
  receipt: string;
  attempt: number;
  value: T;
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
  readonly #settle: Settler<M>;
  readonly #leaseMs: number | undefined;

  /** @internal */
  constructor({ id, receipt, attempt, value }: LeaseEntry<T>, settle: Settler<M>, leaseMs: number | undefined) {
    this.id = id;
    this.receipt = receipt;
    this.attempt = attempt;
    this.value = value;
    this.#settle = settle;
    this.#leaseMs = leaseMs;
  }

  /** The work is done: removes the message. */
  ack(): Outcome<M, boolean> {
    return this.#settle('ack', this.receipt, {});
  }

  /** Puts the message back at the head of the queue, or in the dead queue after its last attempt. */
  release(options: ReleaseOptions = {}): Outcome<M, boolean> {
    return this.#settle('release', this.receipt, options);
  }

  /** Restarts the lease's clock, by default for as long as it was reserved. */
  extend(options: { leaseMs?: number } = {}): Outcome<M, boolean> {
    return this.#settle('extend', this.receipt, { leaseMs: this.#leaseMs, ...options });
  }
}
