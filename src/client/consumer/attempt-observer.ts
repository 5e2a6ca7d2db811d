// Shows each run of a handler to the client's logger and to its tracing.
import { monotonicNow } from '../../base/clock.js';
import { SILENT } from '../../base/logger.js';
import type { ActiveLease } from './active-leases.js';
import type { ConsumerHost, HookedAttempt } from './host.js';
import { isRetryLater } from './retry.js';

interface Observed {
  readonly startedAt: number;
  readonly isLogged: boolean;
  readonly hooked: HookedAttempt | undefined;
}

type Thrown = ReadonlyMap<number, unknown> | undefined;

function outcomeOf({ isActive }: ActiveLease<unknown>, index: number, thrown: Thrown): string {
  if (!isActive) return 'aborted';
  if (!thrown?.has(index)) return 'done';
  return isRetryLater(thrown.get(index)) ? 'put off' : 'failed';
}

function errorsOf(batch: ActiveLease<unknown>[], thrown: Thrown): Map<number, unknown> {
  const errors = new Map<number, unknown>();
  for (const [index, active] of batch.entries()) {
    if (!active.isActive) errors.set(index, active.abortReason);
    else if (outcomeOf(active, index, thrown) === 'failed') errors.set(index, thrown?.get(index));
  }
  return errors;
}

export class AttemptObserver<T> {
  /** Undefined if nobody listens, so that a job then costs nothing more. */
  static for<T>(queue: string, host: ConsumerHost, isBatch: boolean): AttemptObserver<T> | undefined {
    return host.logger === SILENT && host.tracing === undefined ? undefined : new AttemptObserver(queue, host, isBatch);
  }

  readonly #running = new Map<ActiveLease<T>[], Observed>();

  private constructor(
    private readonly queue: string,
    private readonly host: ConsumerHost,
    private readonly isBatch: boolean,
  ) {}

  /** Calls the handler. */
  run(batch: ActiveLease<T>[], handler: () => unknown): unknown {
    const { queue } = this;
    const { logger } = this.host;
    const isLogged = logger.isLevelEnabled?.('debug') ?? true;
    if (isLogged)
      for (const { lease } of batch) logger.debug({ queue, id: lease.id, attempt: lease.attempt }, 'a job started');
    const hooked = this.#hook(batch);
    if (isLogged || hooked !== undefined) this.#running.set(batch, { startedAt: monotonicNow(), isLogged, hooked });
    return hooked === undefined ? handler() : hooked.run(handler);
  }

  /** To be called before the leases are settled. */
  end(batch: ActiveLease<T>[], thrown: Thrown): void {
    const observed = this.#running.size > 0 ? this.#running.get(batch) : undefined;
    if (observed === undefined) return;
    this.#running.delete(batch);
    if (observed.isLogged) this.#logEnd(batch, thrown, monotonicNow() - observed.startedAt);
    try {
      observed.hooked?.end(errorsOf(batch, thrown));
    } catch {
      // A fault in tracing must not change what becomes of a job.
    }
  }

  /** For when the consumer no longer waits for its handlers. */
  endAll(): void {
    for (const batch of this.#running.keys()) this.end(batch, undefined);
  }

  #hook(batch: ActiveLease<T>[]): HookedAttempt | undefined {
    try {
      return this.host.tracing?.attempt(
        batch.map(({ lease }) => lease),
        this.isBatch,
      );
    } catch {
      return undefined;
    }
  }

  #logEnd(batch: ActiveLease<T>[], thrown: Thrown, tookMs: number): void {
    const durationMs = Math.round(tookMs * 1000) / 1000;
    for (const [index, active] of batch.entries()) {
      const { id, attempt } = active.lease;
      const outcome = outcomeOf(active, index, thrown);
      this.host.logger.debug({ queue: this.queue, id, attempt, durationMs, outcome }, 'a job ended');
    }
  }
}
