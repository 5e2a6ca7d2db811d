// The jobs that a consumer has fetched and not started. None may start once it has waited 200 ms, since its
// queue may have been paused meanwhile. The time that its reply lay unread, behind a handler, counts too.
//
// Jobs that grow stale although a slot is free were held up by blocking code, and so would the next ones be. They
// would go to and fro for ever, and use up the queue's rate. So the buffer is then limited: it is filled only when
// empty, and with fewer jobs. If a slot is free, their time begins as the first of them starts, so that one always
// does. The limit doubles while nothing blocks.

import { monotonicNow } from '../../base/clock.js';
import { Ring } from '../../base/ring.js';
import type { ActiveLease } from './active-leases.js';
import { StallWatch } from './stall-watch.js';

export const MAX_BUFFERED_MS = 200;
/** If the jobs of one reply all started within this, twice as many would still start in time. */
const PROMPT_MS = MAX_BUFFERED_MS / 4;

export class JobBuffer<T> {
  readonly #jobs = new Ring<ActiveLease<T>>();
  readonly #watch: StallWatch;
  #limit = Infinity;
  #limitedAt = 0;
  #filledAt = 0;
  #lastTakenAt = 0;
  #takenSinceFill = 0;

  constructor(
    private readonly concurrency: number,
    private readonly batchSize: number,
    private readonly busySlots: () => number,
  ) {
    this.#watch = new StallWatch(() => busySlots() > 0);
  }

  get size(): number {
    return this.#jobs.size;
  }

  get newest(): ActiveLease<T> | undefined {
    return this.#jobs.back;
  }

  /** When its oldest job may no longer start. `Infinity` if that job's time has not begun. */
  get staleAt(): number {
    return this.#jobs.front?.staleAt ?? Infinity;
  }

  /** The most jobs that a request may now ask for. */
  get room(): number {
    if (this.size === 0) return this.#limit;
    return this.#limit === Infinity && monotonicNow() < this.staleAt ? Infinity : 0;
  }

  /** Adds the jobs of a reply to the request that was made at `sentAt`. */
  fill(jobs: ActiveLease<T>[], sentAt: number): void {
    const now = monotonicNow();
    if (this.#limit !== Infinity && this.#hasRunFreely(now))
      this.#limit = this.#limit < this.concurrency * this.batchSize ? this.#limit * 2 : Infinity;
    const mustStart = this.#limit !== Infinity && sentAt >= this.#limitedAt && this.busySlots() < this.concurrency;
    const arrivedAt = Math.min(Math.max(this.#watch.unreadSince, sentAt), now);
    for (const job of jobs) {
      job.staleAt = mustStart ? Infinity : arrivedAt + MAX_BUFFERED_MS;
      this.#jobs.pushBack(job);
    }
    this.#filledAt = now;
    this.#takenSinceFill = 0;
  }

  /** Takes the jobs for one call of the handler, leaving out those whose lease has been lost. */
  takeBatch(now: number): ActiveLease<T>[] {
    if (this.staleAt === Infinity) this.#makeStaleBy(now + MAX_BUFFERED_MS);
    const batch: ActiveLease<T>[] = [];
    while (batch.length < this.batchSize && this.#jobs.size > 0) {
      const job = this.#jobs.popFront();
      if (job.isActive) batch.push(job);
    }
    this.#takenSinceFill += batch.length;
    this.#lastTakenAt = now;
    this.#watch.start(now);
    return batch;
  }

  /** To be called when jobs have grown stale although a slot was free. */
  restrict(now: number): void {
    const taken = this.#takenSinceFill;
    this.#limit = Math.max(taken > 0 ? Math.floor(taken / 2) : Math.min(this.size, this.#limit), this.batchSize);
    this.#limitedAt = now;
  }

  /** None of the jobs that it has now may start. */
  makeStale(): void {
    this.#makeStaleBy(-Infinity);
  }

  drain(): ActiveLease<T>[] {
    return this.#jobs.drain();
  }

  #hasRunFreely(now: number): boolean {
    const werePrompt = this.#takenSinceFill > 0 && this.#lastTakenAt - this.#filledAt < PROMPT_MS;
    return werePrompt && !this.#watch.hasStalled(this.#filledAt, now);
  }

  #makeStaleBy(time: number): void {
    for (const job of this.#jobs.drain()) {
      job.staleAt = Math.min(job.staleAt, time);
      this.#jobs.pushBack(job);
    }
  }
}
