// Fetches for a consumer whose slots are its own: a job for each free slot, and for those that will be needed in a moment.
//
// It is blocked while the next job is on its last attempt and no slot is free. A crash would kill such a job without
// its having run, so the server never hands one over ahead of time. The same goes for every job of a queue with `rate`
// or `concurrency`.

import { pause } from '../../base/abort.js';
import { backoffMs } from '../../base/backoff.js';
import { areTimersFake } from '../../base/clock.js';
import type { Lease } from '../lease.js';
import { Fetcher } from './fetcher.js';
import { mayRunSuspect, POSTPONE_MS } from './suspect-turns.js';

/** A consumer fetches ahead what its handlers get through in this time. */
const LOOKAHEAD_MS = 20;
/** A short reply with this many may only have reached its limit in bytes. */
const FEW_JOBS = 32;

export class SoloFetcher<T> extends Fetcher<T> {
  #isFetching = false;

  fetchIfNeeded(): void {
    this.onProgress?.();
    if (!this.#isFetching && !this.signal.aborted && this.#wanted > 0) void this.#fetch();
  }

  protected deliver(
    leases: Lease<T>[],
    count: number,
    sentAt: number,
    grantedAt: number | undefined,
  ): Promise<void> | undefined {
    const isAll = leases.length < Math.min(count, FEW_JOBS);
    this.slots.accept(leases, sentAt, grantedAt, isAll);
    // With nothing more to fetch, the next request can wait a turn, and share a write with the acks of quick jobs.
    return isAll ? this.slots.sendAcksSoon() : undefined;
  }

  get #wanted(): number {
    const { concurrency, batchSize, prefetch, maxAttempts } = this.settings;
    // Under fake timers every handler seems instant, until the clock leaps and what was fetched ahead is stale.
    const most = maxAttempts === 1 || areTimersFake() ? 0 : prefetch;
    const ahead = Math.floor(Math.min((concurrency * LOOKAHEAD_MS) / this.slots.paceMs, most) / 2) || 0;
    // How many more messages could start at once. Below zero, that many are waiting.
    const room = (concurrency - this.slots.busy) * batchSize - this.buffer.size;
    return -room > ahead ? 0 : Math.min(Math.max(room, 0) + ahead, this.buffer.room);
  }

  async #fetch(): Promise<void> {
    this.#isFetching = true;
    for (let failures = 0; !this.signal.aborted && this.#wanted > 0; ) {
      try {
        const room = this.emptySlots * this.settings.batchSize;
        this.isPostponing &&= !mayRunSuspect(this);
        // After a failure it does not wait, so that it learns at once whether the queue is back.
        const timeoutMs = failures > 0 ? 0 : this.isPostponing ? POSTPONE_MS : this.pollMs;
        const outcome = await this.reserve(this.#wanted, timeoutMs, room);
        failures = 0;
        if (outcome !== 'refused') continue;
        if (room === 0) await this.waitFor(() => this.emptySlots > 0);
        else await this.#meetSuspect();
      } catch (error) {
        if (this.signal.aborted) break;
        this.slots.onOutcome(error);
        await pause(backoffMs(++failures), this.signal);
      }
    }
    this.#isFetching = false;
  }

  async #meetSuspect(): Promise<void> {
    // The server is too old to put it off.
    if (this.isPostponing) return pause(POSTPONE_MS, this.signal);
    if (mayRunSuspect(this) && !(await this.waitFor(() => this.isQuiet))) return;
    this.isPostponing = !mayRunSuspect(this);
    if (!this.isPostponing) await this.runSuspect(() => this.reserve(1, 0));
  }
}
