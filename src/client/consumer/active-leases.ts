import { Alarm } from '../../base/alarm.js';
import { Chain } from '../../base/chain.js';
import { monotonicNow } from '../../base/clock.js';
import { ConnectionError, TimeoutError } from '../../base/errors.js';
import { afterTimers, holdProcess } from '../../base/event-loop.js';
import type { Lease } from '../lease.js';
import type { ReleaseOptions } from '../types.js';
import { type CallEvents, type LeaseCall, LeaseCalls } from './lease-calls.js';
import type { LeaseClient } from './lease-client.js';

/** A lease that this process is answerable for. */
export class ActiveLease<T> {
  previous: ActiveLease<T> | undefined = undefined;
  next: ActiveLease<T> | undefined = undefined;
  isActive = true;
  /** When it may no longer start, if it has not. */
  staleAt = Infinity;
  /** Told if the lease is lost. */
  watcher: { abort(reason: unknown): void } | undefined = undefined;
  /** Why it was lost or handed back, if that happened while it was being worked on. */
  abortReason: unknown = undefined;
  /** When it was granted or an extension was last sent, and the latest of those that the server has confirmed. */
  extendedAt: number;
  confirmedAt: number;

  constructor(
    readonly lease: Lease<T>,
    readonly receivedAt: number,
    grantedAt: number,
  ) {
    this.extendedAt = this.confirmedAt = grantedAt;
  }

  abort(reason: unknown): void {
    this.abortReason = reason;
    this.watcher?.abort(reason);
  }
}

/** A lease is extended after a quarter of its time, which leaves room for a handler that blocks for half. */
const EXTENSIONS_PER_LEASE = 4;
/** With no delay at all, a job that keeps putting itself off would stay at the head, and hold up those behind it. */
const MIN_POSTPONEMENT_MS = 1;

interface LeaseEvents<T> extends CallEvents {
  /** The message may be delivered again. `hasRunOut` if the lease's time was over, and so it was not just removed. */
  onLost(error: Error, lease: Lease<T>, hasRunOut: boolean): void;
}

/** Keeps leases alive until they are settled, and sends their acks in batches. */
export class ActiveLeases<T> {
  readonly #active = new Chain<ActiveLease<T>>();
  readonly #calls: LeaseCalls<ActiveLease<T>>;
  readonly #timer = new Alarm(() => this.#onTimer(), { holdsProcess: false });
  readonly #periodMs: number;
  #acks: ActiveLease<T>[] = [];
  #acksDue: Promise<void> | undefined;
  #extendAt = Infinity;
  #unansweredExtensions = 0;
  /** How often the timer has rung since an extension last succeeded, with one outstanding or failed. */
  #silentRings = 0;

  constructor(
    client: LeaseClient<T>,
    private readonly leaseMs: number,
    private readonly events: LeaseEvents<T>,
  ) {
    this.#calls = new LeaseCalls(client, leaseMs, events);
    this.#periodMs = leaseMs / EXTENSIONS_PER_LEASE;
  }

  get isExtending(): boolean {
    return this.#unansweredExtensions > 0;
  }

  /** `grantedAt` is the earliest that the server can have granted them, if the reply may have lain unread. */
  add(leases: Lease<T>[], grantedAt = Infinity): ActiveLease<T>[] {
    const now = monotonicNow();
    const since = Math.min(Math.max(grantedAt, now - this.leaseMs / 2), now);
    this.#extendAt = Math.min(this.#extendAt, since + this.#periodMs);
    this.#timer.setWithin(this.#extendAt - now);
    return leases.map((lease) => {
      const active = new ActiveLease(lease, now, since);
      this.#active.append(active);
      return active;
    });
  }

  /** The acks of one turn of the event loop go together, unless `sendAcks` is called sooner. */
  ack(active: ActiveLease<T>): void {
    this.#drop(active);
    this.#acks.push(active);
    void this.sendAcksSoon();
  }

  sendAcksSoon(): Promise<void> {
    this.#acksDue ??= new Promise((resolve) =>
      afterTimers(() => {
        this.#acksDue = undefined;
        this.sendAcks();
        resolve();
      }),
    );
    return this.#acksDue;
  }

  sendAcks(): void {
    if (this.#acks.length === 0) return;
    const acks = this.#acks;
    this.#acks = [];
    void this.#calls.send(acks, { action: 'ack', onStale: this.#onStaleAck });
  }

  release(group: ActiveLease<T>[], options: ReleaseOptions): void {
    const leases = group.filter((active) => this.#drop(active));
    if (leases.length > 0) void this.#calls.send(leases, { action: 'release', options });
  }

  /**
   * Puts jobs off with no attempt counted, and resolves once that has been answered or given up. With `onNoPause` it
   * pauses their queue for as long, or else tells why not. A later try asks only for the time that is left.
   */
  postpone(group: ActiveLease<T>[], delayMs: number, onNoPause?: (error: unknown) => void): Promise<void> {
    const leases = group.filter((active) => this.#drop(active));
    const left = (elapsedMs: number): number => Math.max(delayMs - elapsedMs, MIN_POSTPONEMENT_MS);
    const plain: LeaseCall<ActiveLease<T>> = {
      action: 'release',
      optionsAfter: (elapsedMs) => ({ refund: true, delayMs: left(elapsedMs) }),
      onStale: (active, mayBeOwnDoing) => {
        if (!mayBeOwnDoing) this.#reportLost(active, new TimeoutError('the lease ended before the job was put off'));
      },
    };
    if (onNoPause === undefined) return this.#calls.send(leases, plain);
    return this.#calls.send(leases, {
      ...plain,
      optionsAfter: (elapsedMs) => ({ refund: true, delayMs: left(elapsedMs), pauseMs: left(elapsedMs) }),
      onInvalid: (error) => {
        onNoPause(error);
        return plain;
      },
    });
  }

  /** Aborts the work on every lease, and hands them back with no attempt counted. */
  releaseAll(reason: unknown): void {
    const all = this.#all();
    this.release(all, { refund: true });
    for (const active of all) active.abort(reason);
  }

  /** Extends the leases that need it, and returns whether there were any. For when timers cannot run. */
  extendIfDue(now: number): boolean {
    if (now < this.#extendAt) return false;
    const due: ActiveLease<T>[] = [];
    this.#extendAt = Infinity;
    for (const active of this.#all()) {
      if (now - active.extendedAt >= this.#periodMs / 2) {
        active.extendedAt = now;
        due.push(active);
      }
      this.#extendAt = Math.min(this.#extendAt, active.extendedAt + this.#periodMs);
    }
    if (due.length > 0) void this.#extend(due);
    return due.length > 0;
  }

  /** Resolves once every ack, release and extension so far has been answered or given up. */
  async settled(): Promise<void> {
    this.sendAcks();
    await this.#calls.settled();
    if (this.#active.first === undefined) this.#timer.clear();
  }

  /** For a worker that is ending: calls that keep failing are given up when their leases' time is over. */
  beginEnding(): void {
    if (this.#calls.state === 'working') this.#calls.state = 'ending';
  }

  /** For a worker that has stopped waiting. */
  end(): void {
    this.#calls.state = 'ended';
  }

  /** `beginEnding` and `settled`, with the process kept alive meanwhile. */
  finish(): Promise<void> {
    this.beginEnding();
    return this.settled().finally(holdProcess());
  }

  #all(): ActiveLease<T>[] {
    const all: ActiveLease<T>[] = [];
    for (let active = this.#active.first; active !== undefined; active = active.next) all.push(active);
    return all;
  }

  #drop(active: ActiveLease<T>): boolean {
    if (!active.isActive) return false;
    active.isActive = false;
    this.#active.remove(active);
    return true;
  }

  readonly #onStaleAck = (active: ActiveLease<T>, mayBeOwnDoing: boolean): void => {
    if (mayBeOwnDoing) return;
    this.#reportLost(
      active,
      new TimeoutError('the lease ended before the work was acknowledged, so it may be done again'),
    );
  };

  #reportLost({ lease, confirmedAt }: ActiveLease<T>, reason: Error): void {
    this.events.onLost(reason, lease, monotonicNow() - confirmedAt >= this.leaseMs);
  }

  async #extend(due: ActiveLease<T>[]): Promise<void> {
    const dueAt = due[0].extendedAt;
    this.#unansweredExtensions++;
    await this.#calls.send(due, {
      action: 'extend',
      options: { leaseMs: this.leaseMs },
      isWanted: (active) => {
        if (monotonicNow() - active.confirmedAt >= this.leaseMs)
          this.#lose(active, new TimeoutError('the lease was lost: it could not be extended'));
        // Otherwise a later extension has taken over.
        return active.isActive && active.extendedAt === dueAt;
      },
      onStale: (active) => this.#lose(active, new TimeoutError('the lease was lost: it ended before it was extended')),
      onAnswer: (part, sentAt) => {
        this.#silentRings = 0;
        for (const active of part) active.confirmedAt = Math.max(active.confirmedAt, sentAt);
      },
    });
    this.#unansweredExtensions--;
  }

  #lose(active: ActiveLease<T>, reason: Error): void {
    if (!this.#drop(active)) return;
    active.abort(reason);
    this.#reportLost(active, reason);
  }

  #onTimer(): void {
    const now = monotonicNow();
    // At the first ring the answer may only be lying unread, behind handlers that have blocked the thread.
    if (this.isExtending && ++this.#silentRings > 1) {
      for (const active of this.#all()) {
        if (now - active.confirmedAt < this.leaseMs) continue;
        const text = 'the lease was lost: the server could not be reached to extend it';
        this.#lose(active, new ConnectionError('connection', text));
      }
    }
    this.extendIfDue(now);
    if (this.#active.first !== undefined) this.#timer.setIn(this.#extendAt - now);
  }
}
