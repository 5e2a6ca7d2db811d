// What a consumer needs of the client that it runs on, besides its calls.
import type { Logger } from '../../base/logger.js';
import type { Lease } from '../lease.js';

/** Every run of a handler passes through this. */
export interface AttemptHook {
  /**
   * Called just before each run, in the async context in which `consume` was called. `leases` has one lease for
   * `consume`. For `consumeMany` it has the batch, in the order of its values, and `isBatch` is true even if that has
   * only one. They are all of one queue, and are only to be read. If this throws, the handler runs without the hook.
   */
  attempt(leases: readonly Lease[], isBatch: boolean): HookedAttempt;
}

/** One run of a handler, as a hook follows it. */
export interface HookedAttempt {
  /**
   * Called once, straight after `attempt`. It must call `handler` once, at once, and return or throw what that does.
   * What `handler` returns may be a promise, but it need not be watched: only `end` knows the outcome.
   */
  run(handler: () => unknown): unknown;
  /**
   * Called once, when the attempt is over: the handler has ended or timed out, or `stop` has run out of time.
   * `errors` has what each job failed with, by its index in `leases`, in no set order. It is empty after a success.
   * That is what the handler threw (which can be any value, even `undefined`) or gave to `fail`, the `TimeoutError` of
   * `timeoutMs`, or the reason why the job's lease was lost or handed back. A `RetryLater` is no error, and is left out.
   * It may be called in any async context. What it throws is ignored.
   */
  end(errors: ReadonlyMap<number, unknown>): void;
}

export interface ConsumerHost {
  readonly logger: Logger;
  /** Tells its queues from those of the same name elsewhere. */
  readonly storeName: string;
  /** Set if the client was given `openTelemetry`. */
  readonly tracing?: AttemptHook | undefined;
  /** The timeout for a wait that should last for ever. */
  readonly pollMs: number | undefined;
  /** Run when the client is closed, before anything else. */
  readonly beforeClose: Set<() => Promise<void>>;
  /** Sends the calls made so far without waiting for the end of the tick. True if they have left this process. */
  flush(): boolean;
  /** Resolves once what cancelled waits on the queue had taken is back. */
  givenBack(queue: string): Promise<void>;
}
