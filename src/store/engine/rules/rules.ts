import { monotonicNow } from '../../../base/clock.js';
import type { End } from '../../../base/ends.js';
import { NONE } from '../../../base/table.js';
import { deadQueueOf } from '../../../protocol/names.js';
import type { Totals } from '../../../protocol/stats.js';
import { cutError } from '../../headroom.js';
import type { LeaseParams, ReleaseParams } from '../../store.js';
import type { Backing } from '../backing.js';
import { newSeed } from '../index/leases.js';
import type { KeyFate, MessageIndex } from '../index/message-index.js';
import type { QueueState } from '../index/queue-state.js';
import { DELAYED, LEASED, type Run, type Runs } from '../index/runs.js';
import type { States } from '../index/states.js';
import type { Configuration } from './configuration.js';
import type { FailureRoom } from './failure-room.js';
import type { GroupOrder } from './group-order.js';
import type { Keeping } from './keeping.js';

/** Work on many runs is done this many at a time, with a turn of the event loop in between. */
export const SLICE = 1000;
export const LEASE_EXPIRED = 'the lease expired';
export const EXPIRY: ReleaseParams = { delayMs: 0, error: LEASE_EXPIRED, outcome: 'retry' };

/**
 * How messages move between states, for memory and disk alike:
 *
 *   push → [delayed →] ready → held → gone, or back to its place
 *                      ready → leased → gone, or [delayed →] ready at the head, or the dead queue
 *
 * Whenever a message leaves its queue, the next of its group moves up, and then its successor does.
 */
export class Rules {
  /** The time of the operation under way. */
  now = 0;
  /** More timers were due than one slice could fire. Until the rest have been, a run is checked before it is used. */
  isBehind = false;
  readonly #runs: Runs;

  constructor(
    private readonly index: MessageIndex,
    private readonly states: States,
    private readonly groupOrder: GroupOrder,
    private readonly configuration: Configuration,
    private readonly room: FailureRoom,
    private readonly keeping: Keeping,
    private readonly backing: Backing,
  ) {
    this.#runs = index.runs;
  }

  /** Moves the clock on, and fires the timers that are due, unless a backlog of them is being worked off. */
  advance(): void {
    if (this.isBehind) this.now = monotonicNow();
    else this.fireSlice();
    while (this.configuration.pauses.nextEnd <= this.now) {
      const queue = this.index.queues.get(this.configuration.endNextPause());
      if (queue !== undefined) this.states.wake(queue);
    }
  }

  fireSlice(): void {
    this.now = monotonicNow();
    const { timers } = this.states;
    let run = timers.firstDue(this.now);
    for (let left = SLICE; run !== NONE && left > 0; left--, run = timers.firstDue(this.now)) this.#fire(run);
    this.isBehind = run !== NONE;
  }

  /** Returns whether it did, after which the run may be gone. */
  fireIfOverdue(run: Run): boolean {
    const isOverdue = this.isBehind && this.states.timers.timeOf(run) <= this.now;
    if (isOverdue) this.#fire(run);
    return isOverdue;
  }

  /** Puts held runs back where they were, unless they have been replaced. */
  restore(held: Run[]): void {
    for (let i = held.length - 1; i >= 0; i--) {
      if (this.#runs.hasSuccessor.get(held[i])) this.finish(held[i], undefined);
      else this.groupOrder.restore(held[i]);
    }
  }

  /** Counts messages against their queue's rate. Waiters look again, and so learn how long they must wait. */
  noteDeliveries(queue: QueueState, count: number): void {
    if (queue.limits !== undefined && this.configuration.noteDeliveries(queue, count, monotonicNow()))
      this.states.wake(queue);
  }

  /** Leases held runs, and returns a run for each message. */
  lease(held: Run[], end: End, { leaseMs, maxAttempts }: LeaseParams): Run[] {
    const runs = this.#runs;
    const seed = newSeed();
    const leased: Run[] = [];
    for (const run of held) {
      runs.state.set(run, LEASED);
      runs.entersAtBack.set(run, end === 'back');
      runs.attempts.add(run, 1);
      runs.isLastAttempt.set(run, runs.attempts.get(run) >= maxAttempts && !this.index.queueOf(run).isDead);
      runs.leaseMs.set(run, leaseMs);
      runs.seed.set(run, seed);
      this.backing.changed(run);
      this.states.makeLeased(run, this.now, leased);
    }
    this.noteDeliveries(this.index.queueOf(leased[0]), leased.length);
    return leased;
  }

  extend(run: Run, leaseMs: number): void {
    const isNewLength = leaseMs !== this.#runs.leaseMs.get(run);
    this.#runs.leaseMs.set(run, leaseMs);
    this.states.restartLease(run, this.now);
    // After a restart a lease's time begins afresh, so only its length is recorded.
    if (isNewLength) this.backing.changed(run);
  }

  ack(run: Run): void {
    this.states.makeHeld(run);
    this.finish(run, 'acked');
  }

  /** Ends leases without success. The runs keep their order, wherever they go. */
  release(leased: Run[], { delayMs, error, stack, outcome, pauseMs }: ReleaseParams): void {
    const runs = this.#runs;
    const returning: Run[] = [];
    let left = leased.length;
    if (pauseMs !== undefined)
      for (const { name } of new Set(leased.map((run) => this.index.queueOf(run))))
        this.configuration.pauseAtLeast(name, pauseMs);
    for (const run of leased) {
      const queue = this.index.queueOf(run);
      this.states.makeHeld(run);
      if (outcome === 'refund') runs.attempts.add(run, -1);
      else runs.expiresAt.set(run, Infinity);
      if (error !== undefined) this.#recordFailure(run, error, stack ?? '', left--);
      if (outcome === 'dead' ? !queue.isDead : outcome === 'retry' && runs.isLastAttempt.get(run)) {
        this.states.count(queue, 'dead', 1);
        this.#move(run, deadQueueOf(queue.name), 'former');
        continue;
      }
      if (runs.hasSuccessor.get(run)) {
        this.finish(run, undefined);
        continue;
      }
      if (outcome !== 'refund') this.states.count(queue, 'retried', 1);
      if (delayMs === 0) returning.push(run);
      else this.postpone(run, delayMs);
    }
    for (const run of returning.reverse()) this.#enqueue(run, runs.endOf(run));
  }

  /** Delays a held run, which then returns to the head of its queue. */
  postpone(run: Run, delayMs: number): void {
    this.#runs.dueAt.set(run, this.now + delayMs);
    this.states.makeDelayed(run, true);
    this.backing.changed(run);
  }

  /** Removes a held run. */
  finish(run: Run, total: keyof Totals | undefined): void {
    if (total !== undefined) this.states.count(this.index.queueOf(run), total, this.#runs.count.get(run));
    const successor = this.index.keys.successorOf(run);
    if (successor === NONE && (total === 'acked' || total === 'pulled'))
      this.keeping.keep(run, this.#runs.attempts.get(run) + Number(total === 'pulled'), this.now);
    this.groupOrder.pass(run);
    this.backing.removed(run);
    this.index.remove(run);
    if (successor !== NONE) this.succeed(successor);
  }

  /** Removes a run in any state. */
  drop(run: Run): void {
    this.states.makeHeld(run);
    this.finish(run, undefined);
  }

  /** Makes a successor the holder of its key. */
  succeed(run: Run): void {
    this.states.makeHeld(run);
    this.#runs.isSuccessor.set(run, false);
    if (this.#runs.dueAt.get(run) <= this.now) this.#enqueue(run, this.#runs.endOf(run));
    else {
      this.states.makeDelayed(run, false);
      this.backing.changed(run);
    }
  }

  /** Ends a run's delay now. A successor still waits for the lease before it. */
  endDelay(run: Run): void {
    const runs = this.#runs;
    this.states.makeHeld(run);
    (runs.isSuccessor.get(run) ? runs.dueAt : runs.readyAt).set(run, Math.min(runs.dueAt.get(run), this.now));
    if (runs.isSuccessor.get(run)) this.states.makeDelayed(run, false);
    else this.groupOrder.enqueue(run, runs.endOf(run));
    this.backing.changed(run);
  }

  /** Removes a slice of the ready and delayed messages, and returns how many. */
  purge(queue: QueueState): number {
    const before = queue.size;
    for (let left = SLICE; left > 0 && queue.ready + queue.delayed > 0; left--)
      this.drop(
        queue.behindRuns ||
          this.states.lines.next(queue, 'front') ||
          this.states.soonestFirst.firstAfter(queue.delayedRuns, -Infinity),
      );
    return before - queue.size;
  }

  /** Sends a held dead letter back, to begin afresh. If it `wantsKey`, it gets its former key back if that is free. */
  revive(run: Run, name: string, wantsKey: boolean): void {
    this.#runs.attempts.set(run, 0);
    this.#runs.expiresAt.set(run, Infinity);
    this.index.clearFailure(run);
    const hasKey =
      wantsKey && this.#runs.hasFormerKey.get(run) && this.#isFree(name, this.index.keys.texts.viewOf(run));
    this.#move(run, name, hasKey ? 'kept' : 'dropped');
  }

  #isFree(name: string, key: Buffer): boolean {
    const { keys, queues, done } = this.index;
    const queue = queues.get(name);
    if (queue !== undefined && keys.holderOf(queue.number, key) !== NONE) return false;
    return done.find(name, this.now, key) === NONE;
  }

  #move(run: Run, name: string, key: KeyFate): void {
    const { extras, keys } = this.index;
    const successor = keys.successorOf(run);
    this.groupOrder.pass(run);
    this.index.move(run, name, key);
    if (this.#runs.key.get(run) !== NONE) keys.list(run);
    extras.enteredAt.set(extras.of(run), this.now);
    if (successor !== NONE) this.succeed(successor);
    this.#enqueue(run, 'back');
  }

  #fire(run: Run): void {
    const state = this.#runs.state.get(run);
    if (state === LEASED) this.release([run], EXPIRY);
    else if (this.states.expiryOf(run) <= this.now) {
      this.states.makeHeld(run);
      this.finish(run, 'expired');
    } else if (state === DELAYED) this.endDelay(run);
    // Its queue's retention has grown.
    else this.states.setExpiry(run);
  }

  /** `failing` leases are ending together. */
  #recordFailure(run: Run, fullError: string, stack: string, failing: number): void {
    const runs = this.#runs;
    const length = this.room.errorLength(fullError.length + stack.length, failing);
    const error = length === undefined ? fullError : cutError(fullError, length);
    const text = Buffer.from(length === undefined ? error + stack : error);
    const failure = this.index.createFailure(runs.id.get(run), this.now, Buffer.byteLength(error), text.length);
    this.index.clearFailure(run);
    runs.failure.set(run, failure);
    runs.hasLeaseExpired.set(run, error === LEASE_EXPIRED);
    this.backing.addText(failure, text);
  }

  #enqueue(run: Run, end: End): void {
    this.#runs.readyAt.set(run, this.now);
    this.groupOrder.enqueue(run, end);
    this.backing.changed(run);
  }
}
