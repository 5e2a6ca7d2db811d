import { failure, type Reply, successOfItems, TIMED_OUT } from '../protocol/reply.js';
import type { End } from '../queue/checks.js';
import { type Line, type Progress, Waiter } from '../queue/line.js';
import { allOf, andThen, type MaybePromise } from '../queue/maybe-promise.js';
import type { Parcel, Want } from '../store/store.js';

export interface WaitPlan {
  /** `one` and `all` wait for the whole count, `any` for the first message, and `discard` for ever. */
  readonly mode: 'one' | 'all' | 'any' | 'discard';
  readonly count: number;
  readonly bytes: number;
  readonly end: End;
  readonly timeoutMs: number;
  take(want: Want): MaybePromise<Parcel>;
}

/** A `pull`, `pull_many` or `reserve` on its way through a queue's line. */
export class Wait extends Waiter {
  readonly line: Line;
  readonly #plan: WaitPlan;
  readonly #answer: (reply: Reply) => void;
  readonly #parcels: Parcel[] = [];
  #count = 0;
  #bytes = 0;

  constructor(line: Line, plan: WaitPlan, answer: (reply: Reply) => void) {
    super(plan.timeoutMs);
    this.line = line;
    this.#plan = plan;
    this.#answer = answer;
  }

  take(): MaybePromise<Progress> {
    if (this.withdrawn === 'cancel') return 'some';
    const { count, bytes, end } = this.#plan;
    const want: Want = { count: count - this.#count, bytes: bytes - this.#bytes, atLeastOne: this.#count === 0, end };
    const parcel = this.#plan.take(want);
    return parcel instanceof Promise ? parcel.then((arrived) => this.#gather(arrived)) : this.#gather(parcel);
  }

  finish(): void {
    if (this.#count === 0) {
      this.#answer(TIMED_OUT);
      return;
    }
    const shape = this.#plan.mode === 'one' ? 'one' : 'array';
    const parcels = this.#parcels;
    const items =
      parcels.length === 1
        ? parcels[0].deliver()
        : andThen(allOf(parcels.map((parcel) => parcel.deliver())), (lists) => lists.flat());
    if (!(items instanceof Promise)) this.#answer(successOfItems(items, shape));
    else items.then((list) => successOfItems(list, shape), failure).then(this.#answer);
  }

  abandon(cause?: unknown): void {
    for (const parcel of this.#parcels.reverse()) parcel.restore();
    this.#answer(cause === undefined ? TIMED_OUT : failure(cause));
  }

  #gather(parcel: Parcel): MaybePromise<Progress> {
    const { mode, count, timeoutMs } = this.#plan;
    if (parcel.count === 0) return parcel.capped ? 'enough' : 'nothing';
    if (mode === 'discard' && this.withdrawn !== 'cancel') return andThen(parcel.deliver(), (): Progress => 'some');
    this.#parcels.push(parcel);
    this.#count += parcel.count;
    this.#bytes += parcel.bytes;
    return mode === 'any' || parcel.capped || this.#count === count || timeoutMs <= 0 ? 'enough' : 'some';
  }
}
