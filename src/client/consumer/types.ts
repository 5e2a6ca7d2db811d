/** What a handler is told about its message. */
export interface JobContext {
  /** The same on every delivery of this message. */
  readonly id: string;
  /** 1 on the first delivery. */
  readonly attempt: number;
  /** Aborts when the lease is lost or `stop` runs out of time: the message may then go to another worker. */
  readonly signal: AbortSignal;
}

/** What a handler of `consumeMany` is told about its batch. */
export interface BatchContext {
  /** One for each value. */
  readonly ids: string[];
  /** One for each value; 1 on its first delivery. */
  readonly attempts: number[];
  /** Aborts when any of the leases is lost. */
  readonly signal: AbortSignal;
}

/** The options of `consume`. */
export interface ConsumeOptions<T = unknown> {
  /** How many handlers run at once. Default 1. */
  concurrency?: number;
  /** Leases are extended while a handler runs, so this is only how soon a dead worker is noticed. Default 30,000. */
  leaseMs?: number;
  /** Default 5. */
  maxAttempts?: number;
  /** The pause before the first retry, which then doubles, up to an hour; or a function of the failed attempt. Default 1,000. */
  backoffMs?: number | ((attempt: number) => number);
  /** The most messages fetched ahead. Only what the handlers get through in a moment is. Default 2,000. */
  prefetch?: number;
  /** Hears of every failure, with the message if it concerns one. Default: the client's logger. */
  onError?(error: unknown, message?: { id: string; attempt: number; value: T }): void;
}

/** The options of `consumeMany`. */
export interface ConsumeManyOptions<T = unknown> extends ConsumeOptions<T> {
  /** The most messages for one call. A batch is what is there; it does not wait to fill up. Default 100. */
  batchSize?: number;
}

/** A running pool of workers. */
export interface Consumer extends AsyncDisposable {
  /**
   * Takes no more messages, hands back those fetched ahead, and waits for running handlers.
   * After `timeoutMs`, it aborts their signals and hands back their messages too.
   */
  stop(options?: { timeoutMs?: number }): Promise<void>;
}
