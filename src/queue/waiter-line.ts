import { Alarm } from '../base/alarm.js';
import { Chain, type Link } from '../base/chain.js';
import type { MaybePromise } from '../base/maybe-promise.js';

/**
 * What a look at the queue gave a waiter: nothing, some of what it wants, or all that it will get.
 * `barred` is nothing because of a limit, which may let a waiter of another kind through.
 * `skipped` is for one that was to share a look, and needs another.
 */
export type TakeOutcome = 'nothing' | 'barred' | 'some' | 'enough' | 'skipped';

/** The most waiters that share a look, and how fast their number grows while all are served. */
const MAX_SHARING = 128;
const SHARING_GROWTH = 8;

/** One pull, from the moment it asks until it has its answer. Exactly one of its endings is called. */
export abstract class Waiter implements Link<Waiter> {
  previous: Waiter | undefined = undefined;
  next: Waiter | undefined = undefined;
  alarm: Alarm | undefined = undefined;
  inLine = false;
  isLooking = false;
  /** How many looks the line had begun when this one joined. */
  joinedAt = 0;
  /** Set once the caller has gone (`cancel`) or will wait no longer (`hurry`). */
  withdrawn: 'cancel' | 'hurry' | undefined = undefined;
  readonly timeoutMs: number;
  /** Some limits bar only those that lease, and one that holds what it has gathered can hand that over. */
  leases = false;
  isHolding = false;
  /** It waits for several messages, for as long as that takes. */
  insists = false;
  /** It is not to share with the next one that `insists`, since the queue may never have room for the needs of both. */
  keepsTurn = false;

  constructor(timeoutMs: number) {
    this.timeoutMs = timeoutMs;
  }

  /** Whether it may look together with such neighbours, as one round trip. After one that gets only some, the rest are skipped. */
  get mayShareLook(): boolean {
    return false;
  }

  /** Takes what it can from the queue. One that `follows` shares the look of the waiter before it. */
  abstract take(follows?: boolean): MaybePromise<TakeOutcome>;

  /** Gives back what it has taken, and goes on waiting. Only one that `mayShareLook` is asked to. */
  giveBack(): void {}

  /** Ends by handing over what it has gathered, or with a timeout if that is nothing. */
  abstract finish(): void;

  /** Ends by giving back what it has gathered. `failure` is set if the queue could not be read. */
  abstract abandon(failure?: unknown): void;
}

/** Limits bar the two kinds differently, so only waiters of one kind share a look. */
function mayBeFollowed({ next, leases, mayShareLook }: Waiter): boolean {
  return mayShareLook && next?.leases === leases && next.mayShareLook;
}

/**
 * The waiters of one queue, served in the order they began to wait. In process and in the server
 * alike; there a look may take a round trip, and no wait runs out before a look that began after
 * it joined has found the queue empty. One look is under way at a time, but neighbours may share it.
 */
export class WaiterLine {
  readonly #waiters = new Chain<Waiter>();
  #overdue: Set<Waiter> | undefined = undefined;
  #holding: Set<Waiter> | undefined = undefined;
  readonly #onEmpty: (() => void) | undefined;
  #size = 0;
  #leasing = 0;
  /** Who is asked next, in place of the first. */
  #passing: Waiter | undefined = undefined;
  #looks = 0;
  #lastEmptyLook = 0;
  #isLooking = false;
  /** How many may share the next look. It falls when the queue runs empty, since the others would look in vain. */
  #mostSharing = MAX_SHARING;
  #serving = false;
  #lookAgain = false;

  constructor(onEmpty?: () => void) {
    this.#onEmpty = onEmpty;
  }

  get size(): number {
    return this.#size;
  }

  join(waiter: Waiter): void {
    waiter.inLine = true;
    waiter.joinedAt = this.#looks;
    this.#waiters.append(waiter);
    this.#size++;
    if (waiter.leases) this.#leasing++;
    this.serve();
    if (waiter.inLine && waiter.alarm === undefined) this.#startClock(waiter);
  }

  /** Offers the queue to the waiters; to be called whenever it may have gained a message. */
  serve(): void {
    this.#lookAgain = true;
    this.#goOn();
  }

  /** Ends a wait now, taking nothing. */
  cancel(waiter: Waiter): void {
    if (!waiter.inLine) return;
    waiter.withdrawn = 'cancel';
    if (!waiter.isLooking) this.#end(waiter);
  }

  /** Lets a waiter have its answer if that needs no waiting, and otherwise cancels it. */
  hurry(waiter: Waiter): void {
    if (!waiter.inLine || waiter.timeoutMs <= 0) return;
    waiter.withdrawn ??= 'hurry';
    this.#runOut(waiter);
  }

  /** Whether a waiter has found the queue empty, and is not about to get something. */
  hasWaited(waiter: Waiter): boolean {
    return !waiter.isLooking && waiter.joinedAt < this.#lastEmptyLook;
  }

  /** Ends every wait as if its time had run out. */
  finishAll(): void {
    while (this.#waiters.first !== undefined) this.#end(this.#waiters.first);
  }

  #goOn(): void {
    if (this.#serving || this.#isLooking) return;
    this.#serving = true;
    while ((this.#lookAgain || this.#passing !== undefined) && !this.#isLooking && this.#size > 0) {
      const passing = this.#passing?.inLine ? this.#passing : undefined;
      this.#passing = undefined;
      if (passing === undefined) this.#lookAgain = false;
      this.#look(passing ?? (this.#waiters.first as Waiter));
    }
    this.#serving = false;
  }

  /** The first waiter that a limit may let through although it bars this one. */
  #freerThan(barred: Waiter): Waiter | undefined {
    if (!barred.leases) return barred.isHolding ? undefined : this.#holding?.values().next().value;
    let other = this.#leasing < this.#size ? this.#waiters.first : undefined;
    while (other?.leases) other = other.next;
    return other;
  }

  #look(waiter: Waiter): void {
    this.#looks++;
    let progress: MaybePromise<TakeOutcome>;
    try {
      progress = waiter.take();
    } catch (failure) {
      this.#fail(failure);
      return;
    }
    if (typeof progress === 'string') {
      this.#settle(waiter, progress);
      return;
    }
    const [waiters, looks] = [[waiter], [progress]];
    for (let last = waiter; waiters.length < this.#mostSharing && mayBeFollowed(last); ) {
      last = last.next as Waiter;
      waiters.push(last);
      looks.push(last.take(true) as Promise<TakeOutcome>);
    }
    this.#isLooking = true;
    for (const each of waiters) each.isLooking = true;
    void Promise.allSettled(looks).then((results) => this.#endLook(waiters, results));
  }

  #endLook(waiters: Waiter[], results: PromiseSettledResult<TakeOutcome>[]): void {
    // What a cancelled one has taken comes before what those behind it have, so that goes back too.
    const firstUndone = waiters.findIndex((waiter) => waiter.withdrawn === 'cancel' && waiter.isHolding);
    // Each gives back at the head of the queue, so the last goes first.
    for (let i = waiters.length - 1; i >= 0; i--) {
      if (waiters[i].withdrawn === 'cancel') this.#settle(waiters[i], 'nothing');
      else if (firstUndone >= 0 && i > firstUndone && results[i].status === 'fulfilled') {
        waiters[i].giveBack();
        results[i] = { status: 'fulfilled', value: 'skipped' };
      }
    }
    let served = 0;
    for (const [i, waiter] of waiters.entries()) {
      const result = results[i];
      waiter.isLooking = false;
      if (result.status === 'rejected' || !waiter.inLine) continue;
      this.#settle(waiter, result.value, i === waiters.length - 1);
      if (result.value === 'enough') served++;
    }
    this.#isLooking = false;
    this.#mostSharing = Math.min(
      served < waiters.length ? served + 2 : this.#mostSharing * SHARING_GROWTH,
      MAX_SHARING,
    );
    const failed = results.find((result) => result.status === 'rejected');
    if (failed === undefined) this.#goOn();
    else this.#fail(failed.reason);
  }

  /** Only the last of those that shared a look can tell whether the queue may have more. */
  #settle(waiter: Waiter, progress: TakeOutcome, isLast = true): void {
    if (isLast && (progress === 'some' || progress === 'enough')) this.#lookAgain = true;
    if (waiter.withdrawn === 'cancel') {
      this.#lookAgain = true;
      this.#end(waiter);
    } else if (progress === 'skipped') {
      this.#lookAgain = true;
    } else if (progress === 'enough') {
      this.#leave(waiter);
      waiter.finish();
    } else if (progress === 'some') {
      if (waiter.isHolding) this.#holding = (this.#holding ?? new Set()).add(waiter);
      if (!(waiter.keepsTurn && waiter.next?.insists)) {
        this.#waiters.remove(waiter);
        this.#waiters.append(waiter);
      }
      if (waiter.withdrawn === undefined) this.#startClock(waiter);
    } else {
      this.#passing = progress === 'barred' ? this.#freerThan(waiter) : undefined;
      if (this.#passing !== undefined) return;
      this.#lastEmptyLook = this.#looks;
      if (this.#overdue !== undefined) for (const late of this.#overdue) this.#runOut(late);
    }
  }

  #startClock(waiter: Waiter): void {
    if (waiter.timeoutMs === Infinity) return;
    if (waiter.timeoutMs <= 0) {
      this.#runOut(waiter);
      return;
    }
    this.#overdue?.delete(waiter);
    waiter.alarm ??= new Alarm(() => this.#runOut(waiter));
    waiter.alarm.setIn(waiter.timeoutMs);
  }

  #runOut(waiter: Waiter): void {
    if (this.hasWaited(waiter)) this.#end(waiter);
    else this.#overdue = (this.#overdue ?? new Set()).add(waiter);
  }

  #end(waiter: Waiter): void {
    this.#leave(waiter);
    if (waiter.withdrawn === undefined) waiter.finish();
    else this.#abandon(waiter);
  }

  /** Nobody is served until all that it had gathered is back, or they would get it out of order. */
  #abandon(waiter: Waiter): void {
    const wasServing = this.#serving;
    this.#serving = true;
    waiter.abandon();
    this.#serving = wasServing;
    if (this.#lookAgain) this.serve();
  }

  /** What failed for one waiter would fail for each in turn, so they all hear of it at once. */
  #fail(failure: unknown): void {
    const wasServing = this.#serving;
    this.#serving = true;
    for (let waiter = this.#waiters.last; waiter !== undefined; waiter = this.#waiters.last) {
      this.#leave(waiter);
      waiter.abandon(failure);
    }
    this.#serving = wasServing;
  }

  #leave(waiter: Waiter): void {
    waiter.inLine = false;
    waiter.alarm?.clear();
    this.#waiters.remove(waiter);
    this.#overdue?.delete(waiter);
    this.#holding?.delete(waiter);
    if (waiter.leases) this.#leasing--;
    if (--this.#size === 0) this.#onEmpty?.();
  }
}
