// Keeps a consumer supplied, with one `reserve` at a time. `solo-fetcher.ts` decides when to ask and for how many, or
// `pool-fetcher.ts` for a consumer in a pool. A fetcher is in one of these states:
//
//   idle        The consumer has enough. `fetchIfNeeded` ends this.
//   fetching    A request asks for jobs.
//   isolating   The next job is a suspect: its lease has run out twice, so it may be what kills workers.
//               Nothing is fetched until the running jobs have ended. Then the suspect runs alone.
//   postponing  Another consumer of the process is running a suspect, so this one's are put off (see `suspect-turns.ts`).
//   retrying    The request failed, and there is a pause before the next.
//
// The server does the judging, when a request says how many `slots` are free. It answers with no jobs if
// the next is one that may not go that way. A server that is too old for that is not told.

import { onAbort, pause } from '../../base/abort.js';
import { monotonicNow } from '../../base/clock.js';
import { hasCode } from '../../base/errors.js';
import { ignore } from '../../base/maybe-promise.js';
import { AS_KWARGS, IF_SUPPORTED, withOptions } from '../arguments.js';
import type { Lease } from '../lease.js';
import type { JobBuffer } from './job-buffer.js';
import type { LeaseClient } from './lease-client.js';
import type { ConsumerSettings } from './options.js';
import { inTurn, POSTPONE_MS } from './suspect-turns.js';

/** V8 maps fresh memory for each string over 128 KiB, which costs more than another round trip. */
const FETCH_BYTES = 80 * 1024;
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
  /** Those of them whose handler has not ended. */
  readonly running: number;
  /** The recent time that a handler takes for one message. */
  readonly paceMs: number;
  readonly lastStartAt: number;
  /** `isAll` if no request is about to follow. */
  accept(leases: Lease<T>[], sentAt: number, grantedAt: number | undefined, isAll: boolean): void;
  /** Hands back the buffer, and behind it these, with no attempt counted. */
  handBack(leases?: Lease<T>[]): void;
  /** Resolves in the tick that sends the acks of this turn of the event loop. */
  sendAcksSoon(): Promise<void>;
  /** Called with no error when the server has answered. */
  onOutcome(error?: unknown): void;
}

export interface FetcherParts<T> {
  readonly client: LeaseClient<T>;
  readonly slots: Slots<T>;
  readonly buffer: JobBuffer<T>;
  readonly settings: ConsumerSettings<T>;
  readonly pollMs: number | undefined;
  /** Aborts when no more is to be fetched. */
  readonly signal: AbortSignal;
}

export abstract class Fetcher<T> {
  isAwaitingReply = false;
  protected readonly client: LeaseClient<T>;
  protected readonly slots: Slots<T>;
  protected readonly buffer: JobBuffer<T>;
  protected readonly settings: ConsumerSettings<T>;
  protected readonly pollMs: number | undefined;
  protected readonly signal: AbortSignal;
  protected isPostponing = false;
  /** To be called by `fetchIfNeeded`. */
  protected onProgress: (() => void) | undefined = undefined;
  readonly #kwargs: string;

  constructor({ client, slots, buffer, settings, pollMs, signal }: FetcherParts<T>) {
    this.client = client;
    this.slots = slots;
    this.buffer = buffer;
    this.settings = settings;
    this.pollMs = pollMs;
    this.signal = signal;
    const { leaseMs, maxAttempts, batchSize } = settings;
    const maxBytes = batchSize > 1 ? MAX_BATCH_BYTES : FETCH_BYTES;
    this.#kwargs = withOptions('', 'reserve', { leaseMs, maxAttempts, maxBytes });
    // Otherwise the signal would get and lose its listener with every request.
    onAbort(signal, ignore);
  }

  /** To be called whenever a job has started or a slot has become free. */
  abstract fetchIfNeeded(): void;

  /** To be called once the consumer has stopped. */
  end(): void {}

  /** Passes on the jobs of a reply to a request for `count`. */
  protected abstract deliver(
    leases: Lease<T>[],
    count: number,
    sentAt: number,
    grantedAt: number | undefined,
  ): Promise<void> | undefined;

  /** The slots that have no job and none waiting. Those that are waiting may start as a short batch, which takes a whole slot. */
  protected get emptySlots(): number {
    const { concurrency, batchSize } = this.settings;
    return Math.max(concurrency - this.slots.busy - Math.ceil(this.buffer.size / batchSize), 0);
  }

  /** Whether a suspect could start now. */
  protected get isQuiet(): boolean {
    return this.buffer.size === 0 && (this.slots.busy === 0 || (this.emptySlots > 0 && this.#hasRunLong));
  }

  /** `room` is how many could start at once. Without it, the server hands over a suspect too. */
  protected async reserve(
    count: number,
    timeoutMs: number | undefined,
    room?: number,
  ): Promise<'some' | 'none' | 'refused'> {
    const extra = room === undefined ? [] : [{ feature: 'slots', kwargs: `"slots":${room}` }];
    if (this.isPostponing) extra.push(POSTPONING);
    // The leases learn from `maxAttempts` whether they are the last.
    const { maxAttempts } = this.settings;
    const options = { timeoutMs, maxAttempts, signal: this.signal, [AS_KWARGS]: this.#kwargs, [IF_SUPPORTED]: extra };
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
    // A handler may have blocked the thread while the reply was waiting to be read.
    const rest = this.deliver(leases, count, sentAt, wasBusy || this.slots.lastStartAt >= sentAt ? sentAt : undefined);
    if (rest !== undefined) await rest;
    return 'some';
  }

  /** Only if `mayRunSuspect`. It keeps the turn until the job that `fetch` gets has ended. */
  protected runSuspect(fetch: () => Promise<unknown>): Promise<void> {
    return inTurn(this, async () => {
      await fetch();
      while (!this.signal.aborted && !(await this.waitFor(() => this.isQuiet || this.#hasRunLong)));
    });
  }

  /** Waits a moment for something to become so, and returns whether it has. */
  protected async waitFor(isSo: () => boolean): Promise<boolean> {
    if (isSo()) return true;
    const met = new AbortController();
    this.onProgress = () => isSo() && met.abort();
    const unwatch = onAbort(this.signal, () => met.abort());
    await pause(ASK_AGAIN_MS, met.signal);
    unwatch();
    this.onProgress = undefined;
    return isSo();
  }

  get #hasRunLong(): boolean {
    return this.buffer.size === 0 && monotonicNow() - this.slots.lastStartAt > MAX_ISOLATION_MS;
  }
}
