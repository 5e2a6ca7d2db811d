// A consumer has `concurrency` slots. In a pool, it fetches a job only for a slot that it has there too. A job goes through these states:
//
//   buffered    Leased, and waiting for a slot. After 200 ms it is handed back, with no attempt counted (see `job-buffer.ts`).
//   running     Its handler has begun, and has not returned, thrown or timed out.
//   finished    Its ack or release has not left this process yet, and it keeps its slot until that has.
//
// The last state is why a handler that crashes or blocks cannot make a finished job run again. Only a
// job on its first attempt whose handler took no time skips it, since a write for each would cost more
// than the jobs do.
//
// Handlers that never really wait would keep timers and sockets from running. So jobs are started one
// by one, leases are extended between them if that is due, and the event loop gets a turn every 10 ms.

import { pause } from '../../base/abort.js';
import { Alarm } from '../../base/alarm.js';
import { areTimersFake, monotonicNow } from '../../base/clock.js';
import { ClosedError, hasCode } from '../../base/errors.js';
import { afterTimers, holdProcess, onNextTick } from '../../base/event-loop.js';
import { checkWait } from '../../queue/options.js';
import type { Lease } from '../lease.js';
import { type ActiveLease, ActiveLeases } from './active-leases.js';
import { AttemptObserver } from './attempt-observer.js';
import { extenders, extendOthers, LONG_BLOCK_MS, mustWaitForRead, noteBlock } from './blocked-turns.js';
import type { Fetcher, Slots } from './fetcher.js';
import { type Failures, Handler, type HandlerFunction } from './handler.js';
import type { ConsumerHost } from './host.js';
import { JobBuffer, MAX_BUFFERED_MS } from './job-buffer.js';
import { JobReporter } from './job-reporter.js';
import type { LeaseClient } from './lease-client.js';
import { type ConsumerSettings, consumerSettingsOf } from './options.js';
import { OwnPauses } from './own-pauses.js';
import { PoolFetcher } from './pool-fetcher.js';
import { isRetryLater, postponementsOf, releasesOf } from './retry.js';
import { SoloFetcher } from './solo-fetcher.js';
import type { ConsumeManyOptions, Consumer } from './types.js';

const MAX_TURN_MS = 10;
const INSTANT_MS = 0.25;
/** When jobs end more often than this, their acks wait for the end of the event loop's turn, and go together. */
const MIN_ACK_GAP_MS = 0.05;
/** How long closing the client waits for running handlers, unless `stop` is given a time. */
const CLOSE_TIMEOUT_MS = 5000;
/** How long past its deadline a stop waits to hear that the jobs are back. */
const HAND_BACK_MS = 200;
/** How long stale jobs wait for a reply that may be on its way. Handed back before its jobs, they would end up behind them. */
const REPLY_WAIT_MS = 50;

/**
 * The consumer itself only ever moves down this list:
 *
 *   running     It fetches and starts jobs, until `stop` is called or the client is closed.
 *   stopping    It has handed back its buffer, and waits for its handlers and then for the server's answers.
 *               If the client is closed, it waits for 5 s at most.
 *   timed       It is stopping, within a time that `stop` was given. Closing the client does not shorten that.
 *   stopped     The waiting is over. If time ran out, the handlers are aborted, and their outcomes count for nothing.
 */
class RunningConsumer<T> implements Slots<T> {
  busy = 0;
  running = 0;
  /** Unknown at first, so nothing is fetched ahead. */
  paceMs = Infinity;
  lastStartAt = -Infinity;
  readonly #settings: ConsumerSettings<T>;
  readonly #handler: Handler<T>;
  readonly #reporter: JobReporter<T>;
  readonly #observer: AttemptObserver<T> | undefined;
  readonly #pauses: OwnPauses;
  readonly #leases: ActiveLeases<T>;
  readonly #fetcher: Fetcher<T>;
  readonly #buffer: JobBuffer<T>;
  readonly #fetching = new AbortController();
  readonly #bufferAlarm = new Alarm(() => this.#checkBuffer(), { holdsProcess: false });
  readonly #stopAlarm = new Alarm(() => this.#giveUp(), { holdsProcess: false });
  readonly #extendNow = (now: number): void => void (this.#leases.extendIfDue(now) && this.host.flush());
  readonly #releaseProcess: () => void;
  #state: 'running' | 'stopping' | 'timed' | 'stopped' = 'running';
  /** Finished jobs whose outcome has not been given to the connection yet. */
  #finished = 0;
  /** No job starts while it waits for a turn of the event loop or for an extension. That can be in any state. */
  #isPaused = false;
  #isStartDue = false;
  #turnEndsAt = 0;
  /** Finite while the buffer is stale. */
  #handBackAt = Infinity;
  #endWait: (() => void) | undefined;
  #stopped: Promise<void> | undefined;

  constructor(
    private readonly client: LeaseClient<T>,
    private readonly host: ConsumerHost,
    handler: HandlerFunction<T>,
    options: ConsumeManyOptions<T>,
  ) {
    const settings = consumerSettingsOf(options, 'many' in handler);
    this.#settings = settings;
    this.#observer = AttemptObserver.for(client.name, host, 'many' in handler);
    this.#handler = new Handler(handler, settings.timeoutMs, this.#observer);
    const reporter = new JobReporter(client.name, settings, host);
    this.#reporter = reporter;
    this.#leases = new ActiveLeases(client, settings.leaseMs, {
      onRetry: (error) => reporter.trouble(error),
      onGiveUp: (error) => reporter.trouble(error),
      onLost: (error, lease, hasRunOut) => reporter.lost(error, lease, hasRunOut),
    });
    this.#buffer = new JobBuffer(settings.concurrency, settings.batchSize, () => this.busy);
    this.#pauses = new OwnPauses(client.name, () => {
      this.#buffer.makeStale();
      this.#checkBuffer();
    });
    const { signal } = this.#fetching;
    const parts = { client, slots: this, buffer: this.#buffer, settings, pollMs: host.pollMs, signal };
    this.#fetcher = settings.pool === undefined ? new SoloFetcher(parts) : new PoolFetcher(parts, settings.pool);
    this.#releaseProcess = holdProcess();
    host.beforeClose.add(this.#onClose);
    extenders.add(this.#extendNow);
    this.#fetcher.fetchIfNeeded();
  }

  accept(leases: Lease<T>[], sentAt: number, grantedAt: number | undefined, isAll: boolean): void {
    this.#buffer.fill(this.#leases.add(leases, grantedAt), sentAt);
    if (this.#pauses.mayPredate(sentAt)) this.#buffer.makeStale();
    if (this.#state === 'running') this.#bufferAlarm.setWithin(MAX_BUFFERED_MS);
    else this.handBack();
    // If the server has more, the next request leaves first, so that the server works while the handlers do.
    if (isAll) this.#startJobs();
    else this.#pauseForTurn();
  }

  handBack(leases: Lease<T>[] = []): void {
    this.#handBackAt = Infinity;
    this.#leases.release([...this.#buffer.drain(), ...this.#leases.add(leases)], { refund: true });
  }

  sendAcksSoon(): Promise<void> {
    return this.#leases.sendAcksSoon();
  }

  onOutcome(error?: unknown): void {
    if (error === undefined) this.#reporter.healed();
    else this.#reporter.trouble(error);
    if (hasCode(error, 'closed')) void this.stop();
  }

  stop(options?: { timeoutMs?: number | undefined }): Promise<void> {
    const timeoutMs = checkWait(options);
    this.#stopped ??= this.#stop();
    if (this.#state === 'stopping' && typeof options?.timeoutMs === 'number') {
      this.#state = 'timed';
      this.#stopAlarm.clear();
    }
    if (this.#state === 'timed') this.#stopAlarm.setWithin(timeoutMs);
    return this.#stopped;
  }

  readonly #onClose = (): Promise<void> => {
    const stopped = this.stop();
    if (this.#state === 'stopping') this.#stopAlarm.setWithin(CLOSE_TIMEOUT_MS);
    return stopped;
  };

  async #stop(): Promise<void> {
    this.#state = 'stopping';
    this.#fetching.abort();
    this.#leases.beginEnding();
    this.#bufferAlarm.clear();
    this.handBack();
    this.#fetcher.fetchIfNeeded();
    if (this.busy > 0) await this.#wait();
    const answered = new AbortController();
    void this.host
      .givenBack(this.client.name)
      .then(() => this.#leases.settled())
      .then(() => {
        answered.abort();
        this.#endWait?.();
      });
    await this.#wait();
    await pause(HAND_BACK_MS, answered.signal);
    this.#state = 'stopped';
    this.#leases.end();
    this.#fetcher.end();
    this.#pauses.end();
    this.#stopAlarm.clear();
    this.#releaseProcess();
    this.host.beforeClose.delete(this.#onClose);
    extenders.delete(this.#extendNow);
  }

  /** Until `#endWait` is called, or not at all if time has run out. */
  #wait(): Promise<void> | undefined {
    if (this.#state !== 'stopped') return new Promise((resolve) => (this.#endWait = resolve));
  }

  #giveUp(): void {
    this.#state = 'stopped';
    this.#leases.releaseAll(new ClosedError('the consumer was stopped'));
    this.#observer?.endAll();
    this.#endWait?.();
  }

  get #mayStart(): boolean {
    return !this.#isPaused && this.busy < this.#settings.concurrency && this.#buffer.size > 0;
  }

  /** Starts jobs for as long as each ends at once. Jobs whose extension has just been waited for do not wait again. */
  #startJobs(extendedAt = -Infinity): void {
    for (let since = extendedAt; this.#mayStart; since = -Infinity) {
      const now = monotonicNow();
      if (now >= this.#buffer.staleAt) {
        this.#onStale(now);
        break;
      }
      const isFresh = (this.#buffer.newest as ActiveLease<T>).receivedAt <= since;
      if (!isFresh) this.#leases.extendIfDue(now);
      if (!isFresh && this.#leases.isExtending) this.#pauseUntil(this.#leases.settled(), now);
      else if (now >= this.#turnEndsAt || mustWaitForRead(this)) this.#pauseForTurn();
      else if (!this.#start(now)) {
        if (this.#mayStart) this.#startAfterMicrotasks();
        break;
      }
    }
    this.#fetcher.fetchIfNeeded();
  }

  /** Returns whether the job has ended already. */
  #start(now: number): boolean {
    this.#sendOutcomes();
    const batch = this.#buffer.takeBatch(now);
    if (batch.length === 0) return true;
    extendOthers(this.#extendNow, now);
    this.busy++;
    this.running++;
    this.lastStartAt = now;
    let hasReturned = false;
    let hasEnded = false;
    this.#handler.run(batch, (failures) => {
      hasEnded = true;
      this.#end(batch, failures, now);
      if (hasReturned) this.#startJobs();
    });
    hasReturned = true;
    if (extenders.size > 1 && monotonicNow() - now > LONG_BLOCK_MS && !areTimersFake()) void noteBlock(this);
    return hasEnded;
  }

  #end(batch: ActiveLease<T>[], failures: Failures, startedAt: number): void {
    this.running--;
    this.#observer?.end(batch, failures);
    if (this.#state !== 'stopped') this.#settle(batch, failures);
    const now = monotonicNow();
    const tookMs = now - startedAt;
    const paceMs = tookMs / batch.length;
    this.paceMs = this.paceMs === Infinity ? paceMs : this.paceMs + (paceMs - this.paceMs) / 8;
    const isAtRisk = this.#settings.maxAttempts === 1 || batch.some(({ lease }) => lease.attempt > 1);
    extendOthers(this.#extendNow, now);
    const hasExtended = this.#leases.extendIfDue(now);
    if (tookMs < INSTANT_MS && !isAtRisk && !hasExtended) this.#free(1);
    else {
      this.#finished++;
      if (isAtRisk || hasExtended || tookMs >= this.busy * MIN_ACK_GAP_MS) this.#sendOutcomes();
      else this.#pauseForTurn();
    }
  }

  #settle(batch: ActiveLease<T>[], failures: Failures): void {
    for (let index = 0; index < batch.length; index++) if (!failures?.has(index)) this.#leases.ack(batch[index]);
    if (!failures?.size) return;
    const thrown = [...failures]
      .sort(([a], [b]) => a - b)
      .map(([index, error]): [ActiveLease<T>, unknown] => [batch[index], error])
      .filter(([active]) => active.isActive);
    for (const { group, delayMs, pause } of postponementsOf(thrown)) {
      const onNoPause = pause ? (error: unknown): void => this.#reporter.pauseRefused(error) : undefined;
      const answered = this.#leases.postpone(group, delayMs, onNoPause);
      if (pause) this.#pauses.announce(delayMs, answered);
    }
    const errors = thrown.filter(([, error]) => !isRetryLater(error));
    const onBadRule = (error: unknown): void => this.#reporter.trouble(error, 'backoffMs failed');
    for (const { group, options } of releasesOf(errors, this.client.name, this.#settings.backoffMs, onBadRule))
      this.#leases.release(group, options);
    for (const [{ lease }, error] of errors) this.#reporter.failed(error, lease);
  }

  /** Frees the slots of the finished jobs once their outcomes have left. Only an answer shows that, if a write cannot. */
  #sendOutcomes(): void {
    const count = this.#finished;
    if (count === 0) return;
    this.#finished = 0;
    this.#leases.sendAcks();
    if (this.host.flush()) this.#free(count);
    else {
      void this.#leases.settled().then(() => {
        this.#free(count);
        this.#startJobs();
      });
    }
  }

  #free(count: number): void {
    this.busy -= count;
    if (this.busy === 0) this.#endWait?.();
  }

  #pauseForTurn(): void {
    if (!this.#isPaused) this.#pauseUntil(new Promise(afterTimers));
  }

  #pauseUntil(end: Promise<void>, extendedAt?: number): void {
    this.#isPaused = true;
    void end.then(() => {
      this.#isPaused = false;
      this.#turnEndsAt = monotonicNow() + MAX_TURN_MS;
      this.#sendOutcomes();
      this.#startJobs(extendedAt);
    });
  }

  /** The job that has just begun goes as far as it can first, or the blocking of several would add up. */
  #startAfterMicrotasks(): void {
    if (this.#isStartDue) return;
    this.#isStartDue = true;
    const start = (): void => {
      this.#isStartDue = false;
      this.#startJobs();
    };
    void Promise.resolve().then(() => onNextTick(start));
  }

  #checkBuffer(): void {
    if (this.#buffer.size === 0) return;
    const now = monotonicNow();
    const leftMs = this.#buffer.staleAt - now;
    if (leftMs > 0) this.#bufferAlarm.setIn(Math.min(leftMs, MAX_BUFFERED_MS));
    else {
      this.#onStale(now);
      this.#fetcher.fetchIfNeeded();
    }
  }

  #onStale(now: number): void {
    if (this.#pauses.isPending) return;
    this.#handBackAt = Math.min(this.#handBackAt, now + REPLY_WAIT_MS);
    if (this.#fetcher.isAwaitingReply && now < this.#handBackAt && !areTimersFake()) {
      this.#bufferAlarm.setWithin(this.#handBackAt - now);
      return;
    }
    const isForPause = this.#buffer.staleAt === -Infinity;
    if (this.busy < this.#settings.concurrency && !isForPause) this.#buffer.restrict(now);
    this.paceMs = Infinity;
    this.handBack();
  }
}

export function startConsumer<T>(
  client: LeaseClient<T>,
  host: ConsumerHost,
  handler: HandlerFunction<T>,
  options: ConsumeManyOptions<T>,
): Consumer {
  const consumer = new RunningConsumer(client, host, handler, options);
  return { stop: (stopOptions) => consumer.stop(stopOptions), [Symbol.asyncDispose]: () => consumer.stop() };
}
