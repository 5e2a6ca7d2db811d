import { Alarm } from '../base/alarm.js';
import { Chain, type Link } from '../base/chain.js';
import type { MaybePromise } from '../base/maybe-promise.js';

/**
 * What a look at the queue gave a waiter: nothing, some of what it wants, or all that it will get.
 * `barred` is nothing because of a limit, which may let a waiter of another kind through.
 */
export type TakeOutcome = 'nothing' | 'barred' | 'some' | 'enough';

/** One pull, from the moment it asks until it has its answer. Exactly one of its endings is called. */
export abstract class Waiter implements Link<Waiter> {
  previous: Waiter | undefined = undefined;
  next: Waiter | undefined = undefined;
  alarm: Alarm | undefined = undefined;
  inLine = false;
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

  /** Takes what it can from the queue. */
  abstract take(): MaybePromise<TakeOutcome>;

  /** Ends by handing over what it has gathered, or with a timeout if that is nothing. */
  abstract finish(): void;

  /** Ends by giving back what it has gathered. `failure` is set if the queue could not be read. */
  abstract abandon(failure?: unknown): void;
}

/**
 * The waiters of one queue, served in the order they began to wait. In process and in the server
 * alike; there a look may take a round trip, and no wait runs out before a look that began after
 * it joined has found the queue empty.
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
  #looking: Waiter | undefined = undefined;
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
    if (waiter !== this.#looking) this.#end(waiter);
  }

  /** Lets a waiter have its answer if that needs no waiting, and otherwise cancels it. */
  hurry(waiter: Waiter): void {
    if (!waiter.inLine || waiter.timeoutMs <= 0) return;
    waiter.withdrawn ??= 'hurry';
    this.#runOut(waiter);
  }

  /** Whether a waiter has found the queue empty, and is not about to get something. */
  hasWaited(waiter: Waiter): boolean {
    return waiter !== this.#looking && waiter.joinedAt < this.#lastEmptyLook;
  }

  /** Ends every wait as if its time had run out. */
  finishAll(): void {
    while (this.#waiters.first !== undefined) this.#end(this.#waiters.first);
  }

  #goOn(): void {
    if (this.#serving || this.#looking !== undefined) return;
    this.#serving = true;
    while ((this.#lookAgain || this.#passing !== undefined) && this.#looking === undefined && this.#size > 0) {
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
    this.#looking = waiter;
    progress.then(
      (outcome) => {
        this.#looking = undefined;
        this.#settle(waiter, outcome);
        this.#goOn();
      },
      (failure) => {
        this.#looking = undefined;
        this.#fail(failure);
      },
    );
  }

  #settle(waiter: Waiter, progress: TakeOutcome): void {
    if (progress === 'some' || progress === 'enough') this.#lookAgain = true;
    if (waiter.withdrawn === 'cancel') {
      this.#lookAgain = true;
      this.#end(waiter);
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
