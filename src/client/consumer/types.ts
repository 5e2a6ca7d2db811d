import type { Meta } from '../../protocol/meta.js';
import type { Pool } from './pool.js';

/** What a handler is told about its message. */
export interface JobContext {
  /** The same on every delivery of this message. */
  readonly id: string;
  /** 1 on the first delivery. */
  readonly attempt: number;
  /** Aborts at `timeoutMs`, when the lease is lost, or when `stop` runs out of time: the message may then go to another worker. */
  readonly signal: AbortSignal;
  /** The name of its queue. */
  readonly queue: string;
  /** The key that it was pushed with, if any. */
  readonly key: string | undefined;
  /** The group that it was pushed with, if any. */
  readonly group: string | undefined;
  /** The meta that it was pushed with, if any. */
  readonly meta: Meta | undefined;
  /** When it was pushed, in milliseconds since 1970. Undefined if the server is too old to say. */
  readonly pushedAt: number | undefined;
  /** If this attempt fails, the message goes to the dead queue. */
  readonly isLastAttempt: boolean;
}

/** What a handler of `consumeMany` is told about its batch. */
export interface BatchContext {
  /** One for each value; the same on every delivery. */
  readonly ids: string[];
  /** One for each value; 1 on its first delivery. */
  readonly attempts: number[];
  /** The name of their queue. */
  readonly queue: string;
  /** One for each value; undefined where it has none. */
  readonly keys: (string | undefined)[];
  /** One for each value; undefined where it has none. */
  readonly groups: (string | undefined)[];
  /** One for each value; undefined where it has none. */
  readonly metas: (Meta | undefined)[];
  /** Aborts at `timeoutMs`, when any of the leases is lost, or when `stop` runs out of time. */
  readonly signal: AbortSignal;
  /** Fails the message at this index alone, as if it had thrown `error`, which may be a `RetryLater`. The others succeed if the handler returns. */
  readonly fail: (index: number, error?: unknown) => void;
}

/** As a method, it lets the options for one type of message serve for another. */
interface ErrorListener<T> {
  onError(error: unknown, message?: { id: string; attempt: number; value: T; isDead: boolean }): void;
}

/** The options of `consume`. */
export interface ConsumeOptions<T = unknown> {
  /** How many handlers run at once. Default 1, or the size of the `pool`. */
  concurrency?: number | undefined;
  /** Shares slots with the other consumers of this pool. Those that joined earlier are served first. Nothing is then fetched ahead. */
  pool?: Pool | undefined;
  /** Leases are extended while a handler runs, so this is only how soon a dead worker is noticed. Default 30,000. */
  leaseMs?: number | undefined;
  /** Deliveries before a message moves to `QUEUE.dead`, or `Infinity`. Default 5. */
  maxAttempts?: number | undefined;
  /** The pause before the first retry, which then doubles, up to an hour; or a function of the failed attempt and what it threw. Default 1,000. */
  backoffMs?: number | ((attempt: number, error: unknown) => number) | undefined;
  /** After this long the handler's signal aborts, the attempt counts as failed, and the slot is free. Default: none. */
  timeoutMs?: number | undefined;
  /** The most messages fetched ahead. It fetches only as many as the handlers will soon start. Default 2,000. */
  prefetch?: number | undefined;
  /** Hears of every failure, with the message if it concerns one. `isDead` if that has now gone to the dead queue. Default: the client's logger, or a process warning for an outage or a death. */
  onError?: ErrorListener<T>['onError'] | undefined;
}

/** The options of `consumeMany`. */
export interface ConsumeManyOptions<T = unknown> extends ConsumeOptions<T> {
  /** The most messages for one call. A batch is what is there; it does not wait to fill up. Default 100. */
  batchSize?: number | undefined;
}

/** Runs a handler for the messages of one queue, until it is stopped. */
export interface Consumer extends AsyncDisposable {
  /**
   * Takes no more messages, hands back those fetched ahead, and waits for running handlers.
   * After `timeoutMs`, it aborts their signals, hands back their messages too, and returns even if the server is silent.
   */
  stop(options?: { timeoutMs?: number | undefined }): Promise<void>;
}
