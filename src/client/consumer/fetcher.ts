// Keeps a consumer supplied, with one `reserve` at a time. It is in one of these states:
//
//   idle        The consumer has enough. `fetchIfNeeded` ends this.
//   fetching    A request asks for a job for each free slot, and for those that will be needed in a moment.
//   blocked     The next job is on its last attempt, and no slot is free. A crash would kill such a job
//               without its having run, so the server never hands one over ahead of time. The same goes for
//               every job of a queue with `rate` or `concurrency`.
//   isolating   The next job is a suspect: its lease has run out twice, so it may be what kills workers.
//               Nothing is fetched until the running jobs have ended. Then the suspect runs alone.
//   postponing  Another consumer of the process is running a suspect, so this one's are put off (see `suspect-turns.ts`).
//   retrying    The request failed, and there is a pause before the next.
//
// The server does the judging, when a request says how many `slots` are free. It answers with no jobs if
// the next is one that may not go that way. A server that is too old for that is not told.

import { onAbort, pause } from '../../base/abort.js';
import { backoffMs } from '../../base/backoff.js';
import { areTimersFake, monotonicNow } from '../../base/clock.js';
import { hasCode } from '../../base/errors.js';
import { ignore } from '../../base/maybe-promise.js';
import { AS_KWARGS, IF_SUPPORTED, withOptions } from '../arguments.js';
import type { Lease } from '../lease.js';
import type { LeaseClient } from './host.js';
import type { JobBuffer } from './job-buffer.js';
import type { ConsumerSettings } from './options.js';
import { inTurn, mayRunSuspect, POSTPONE_MS } from './suspect-turns.js';

/** A consumer fetches ahead what its handlers get through in this time. */
const LOOKAHEAD_MS = 20;
/** V8 maps fresh memory for each string over 128 KiB, which costs more than another round trip. */
const FETCH_BYTES = 80 * 1024;
/** A short reply with this many may only have reached its limit in bytes. */
const FEW_JOBS = 32;
const MAX_BATCH_BYTES = 16 * 1024 * 1024;
/** A handler that has run this long no longer holds up a suspect, or what comes after one. */
const MAX_ISOLATION_MS = 30_000;
/** While it waits for jobs to end, it asks again this often, since another worker may take the suspect. */
const ASK_AGAIN_MS = 1000;

const POSTPONING = { feature: 'postpone', kwargs: `"postpone":${POSTPONE_MS / 1000}` };

/** What the fetcher sees of the consumer. */
export interface Slots<T> {
  /** Slots in use. */
  readonly busy: number;
  /** The recent time that a handler takes for one message. */
  readonly paceMs: number;
  readonly lastStartAt: number;
  /** `isAll` if the server had no more. */
  accept(leases: Lease<T>[], sentAt: number, grantedAt: number | undefined, isAll: boolean): void;
  /** Resolves in the tick that sends the acks of this turn of the event loop. */
  sendAcksSoon(): Promise<void>;
  /** Called with no error when the server has answered. */
  onOutcome(error?: unknown): void;
}

export class Fetcher<T> {
  isAwaitingReply = false;
  readonly #kwargs: string;
  #isFetching = false;
  #isPostponing = false;
  #onProgress: (() => void) | undefined;

  constructor(
    private readonly client: LeaseClient<T>,
    private readonly slots: Slots<T>,
    private readonly buffer: JobBuffer<T>,
    private readonly settings: ConsumerSettings<T>,
    private readonly pollMs: number | undefined,
    private readonly signal: AbortSignal,
  ) {
    const { leaseMs, maxAttempts, batchSize } = settings;
    const maxBytes = batchSize > 1 ? MAX_BATCH_BYTES : FETCH_BYTES;
    this.#kwargs = withOptions('', 'reserve', { leaseMs, maxAttempts, maxBytes });
    // Otherwise the signal would get and lose its listener with every request.
    onAbort(signal, ignore);
  }

  /** To be called whenever a job has started or a slot has become free. */
  fetchIfNeeded(): void {
    this.#onProgress?.();
    if (!this.#isFetching && !this.signal.aborted && this.#wanted > 0) void this.#fetch();
  }

  /** How many more messages could start at once. Below zero, that many are waiting. */
  get #room(): number {
    const { concurrency, batchSize } = this.settings;
    return (concurrency - this.slots.busy) * batchSize - this.buffer.size;
  }

  /** The same for sure: those that are waiting may start as a short batch, which takes a whole slot. */
  get #sureRoom(): number {
    const { concurrency, batchSize } = this.settings;
    return Math.max(concurrency - this.slots.busy - Math.ceil(this.buffer.size / batchSize), 0) * batchSize;
  }

  get #wanted(): number {
    const { concurrency, prefetch, maxAttempts } = this.settings;
    // Under fake timers every handler seems instant, until the clock leaps and what was fetched ahead is stale.
    const most = maxAttempts === 1 || areTimersFake() ? 0 : prefetch;
    const ahead = Math.floor(Math.min((concurrency * LOOKAHEAD_MS) / this.slots.paceMs, most) / 2) || 0;
    const room = this.#room;
    return -room > ahead ? 0 : Math.min(Math.max(room, 0) + ahead, this.buffer.room);
  }

  get #isQuiet(): boolean {
    const { busy, lastStartAt } = this.slots;
    return (
      this.buffer.size === 0 && (busy === 0 || (this.#room > 0 && monotonicNow() - lastStartAt > MAX_ISOLATION_MS))
    );
  }

  async #fetch(): Promise<void> {
    this.#isFetching = true;
    for (let failures = 0; !this.signal.aborted && this.#wanted > 0; ) {
      try {
        const room = this.#sureRoom;
        this.#isPostponing &&= !mayRunSuspect(this);
        // After a failure it does not wait, so that it learns at once whether the queue is back.
        const timeoutMs = failures > 0 ? 0 : this.#isPostponing ? POSTPONE_MS : this.pollMs;
        const outcome = await this.#reserve(this.#wanted, timeoutMs, room);
        failures = 0;
        if (outcome !== 'refused') continue;
        if (room === 0) await this.#waitFor(() => this.#sureRoom > 0);
        else await this.#meetSuspect();
      } catch (error) {
        if (this.signal.aborted) break;
        this.slots.onOutcome(error);
        await pause(backoffMs(++failures), this.signal);
      }
    }
    this.#isFetching = false;
  }

  async #reserve(count: number, timeoutMs: number | undefined, room?: number): Promise<'some' | 'none' | 'refused'> {
    const extra = room === undefined ? [] : [{ feature: 'slots', kwargs: `"slots":${room}` }];
    if (this.#isPostponing) extra.push(POSTPONING);
    const options = { timeoutMs, signal: this.signal, [AS_KWARGS]: this.#kwargs, [IF_SUPPORTED]: extra };
    const [sentAt, wasBusy] = [monotonicNow(), this.slots.busy > 0];
    let leases: Lease<T>[] | undefined;
    this.isAwaitingReply = true;
    try {
      leases = await this.client.reserve(count, options);
    } catch (error) {
      if (!hasCode(error, 'timeout')) throw error;
    } finally {
      this.isAwaitingReply = false;
    }
    this.slots.onOutcome();
    if (leases === undefined) return 'none';
    if (leases.length === 0) return 'refused';
    const isAll = leases.length < Math.min(count, FEW_JOBS);
    // A handler may have blocked the thread while the reply was waiting to be read.
    this.slots.accept(leases, sentAt, wasBusy || this.slots.lastStartAt >= sentAt ? sentAt : undefined, isAll);
    // With nothing more to fetch, the next request can wait a turn, and share a write with the acks of quick jobs.
    if (isAll) await this.slots.sendAcksSoon();
    return 'some';
  }

  async #meetSuspect(): Promise<void> {
    // The server is too old to put it off.
    if (this.#isPostponing) return pause(POSTPONE_MS, this.signal);
    if (mayRunSuspect(this) && !(await this.#waitFor(() => this.#isQuiet))) return;
    this.#isPostponing = !mayRunSuspect(this);
    if (this.#isPostponing) return;
    await inTurn(this, async () => {
      await this.#reserve(1, 0);
      while (!this.signal.aborted && !(await this.#waitFor(() => this.#isQuiet || this.#hasRunLong)));
    });
  }

  get #hasRunLong(): boolean {
    return this.buffer.size === 0 && monotonicNow() - this.slots.lastStartAt > MAX_ISOLATION_MS;
  }

  /** Waits a moment for something to become so, and returns whether it has. */
  async #waitFor(isSo: () => boolean): Promise<boolean> {
    if (isSo()) return true;
    const met = new AbortController();
    this.#onProgress = () => isSo() && met.abort();
    const unwatch = onAbort(this.signal, () => met.abort());
    await pause(ASK_AGAIN_MS, met.signal);
    unwatch();
    this.#onProgress = undefined;
    return isSo();
  }
}
