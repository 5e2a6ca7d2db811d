import type { End } from '../base/ends.js';
import { andThen, type MaybePromise } from '../base/maybe-promise.js';
import { type TakeOutcome, Waiter, type WaiterLine } from '../queue/waiter-line.js';
import type { Claim, TakeParams } from '../store/store.js';
import { type ReplyRoom, SMALL_REPLY_BYTES } from './reply-room.js';

export const MAX_WAITS_PER_CALLER = 10_000;

export interface WaitPlan<T> {
  readonly queue: string;
  /** `one` and `all` wait for the whole count, `any` for the first message, and `discard` for ever. */
  readonly mode: 'one' | 'all' | 'any' | 'discard';
  readonly count: number;
  readonly bytes: number;
  readonly end: End;
  readonly timeoutMs: number;
  take(params: TakeParams, gathered: Claim<T> | undefined): MaybePromise<Claim<T>>;
}

/** What a wait needs of its broker. */
export interface WaitHost {
  readonly replies: ReplyRoom;
  /** Whether a pull's reply takes more memory than its messages did. That of a `reserve` always does. */
  readonly copiesPulls: boolean;
  readonly takesFollowers: boolean;
  onShortage(reason: Error): void;
}

/** What a claim delivered. That is nothing if the next message is one that this `reserve` may not have. */
export type WaitOutcome<T> = T[] | 'timeout' | { readonly error: unknown };

/** If a pause has `taken back` a wait's messages while it still had time, it must begin again. */
export type OnEnd<T> = (outcome: WaitOutcome<T> | 'taken back') => void;

/** A `pull`, `pull_many` or `reserve` on its way through a queue's line. */
export class Wait<T> extends Waiter {
  readonly line: WaiterLine;
  readonly #plan: WaitPlan<T>;
  readonly #host: WaitHost;
  readonly #onEnd: OnEnd<T>;
  #claim: Claim<T> | undefined;
  /** The next message is one that this `reserve` may not have. */
  #isRefused = false;
  #shortage: Error | undefined;
  /** It has all that it wanted, so it is not ending for lack of time. */
  #hasEnough = false;
  /** It is known to want more than a small reply. */
  #isLarge = false;
  #count = 0;
  #bytes = 0;

  constructor(line: WaiterLine, plan: WaitPlan<T>, host: WaitHost, onEnd: OnEnd<T>) {
    super(plan.timeoutMs);
    this.line = line;
    this.leases = plan.mode === 'any';
    this.insists = plan.mode === 'all' && plan.timeoutMs === Infinity;
    this.#plan = plan;
    this.#host = host;
    this.#onEnd = onEnd;
  }

  override get mayShareLook(): boolean {
    if (this.isHolding || this.withdrawn === 'cancel' || this.#plan.mode === 'discard') return false;
    return this.#host.takesFollowers && !this.#host.replies.isShort;
  }

  take(follows = false): MaybePromise<TakeOutcome> {
    if (this.withdrawn === 'cancel') return 'some';
    const { mode, count, bytes, end, timeoutMs } = this.#plan;
    const params: TakeParams = {
      count: count - this.#count,
      bytes: bytes - this.#bytes,
      atLeastOne: this.#count === 0,
      waitsForMore: mode === 'all' && timeoutMs > 0,
      waits: timeoutMs > 0 && this.withdrawn === undefined,
      follows,
      end,
    };
    if (this.#takesRoom && this.#host.replies.isShort) return this.#takeIfSmall(params);
    const claim = this.#plan.take(params, this.#claim);
    return claim instanceof Promise ? claim.then((arrived) => this.#gather(arrived)) : this.#gather(claim);
  }

  override giveBack(): void {
    const claim = this.#claim;
    this.#claim = this.#shortage = undefined;
    this.#count = this.#bytes = 0;
    this.isHolding = this.#hasEnough = this.#isRefused = false;
    claim?.restore();
  }

  finish(): void {
    if (this.#claim === undefined) {
      this.#onEnd(this.#shortage ? { error: this.#shortage } : this.#isRefused ? [] : 'timeout');
      return;
    }
    const items = this.#deliver(this.#claim);
    if (!(items instanceof Promise)) this.#endWith(items);
    else
      items.then(
        (list) => this.#endWith(list),
        (error) => this.#onEnd({ error }),
      );
  }

  abandon(cause?: unknown): void {
    this.#claim?.restore();
    this.#onEnd(cause === undefined ? 'timeout' : { error: cause });
  }

  get #takesRoom(): boolean {
    return this.leases || this.#host.copiesPulls;
  }

  /** Anything larger waits for room, as it would for a slow disk: its time does not run out meanwhile. */
  #takeIfSmall(params: TakeParams): MaybePromise<TakeOutcome> {
    const later = (): Promise<TakeOutcome> => this.#host.replies.untilChange().then(() => this.take());
    if (this.#isLarge || this.#plan.mode === 'discard') return later();
    const bytes = Math.max(Math.min(params.bytes, SMALL_REPLY_BYTES - this.#bytes), 0);
    return andThen(this.#plan.take({ ...params, bytes, atLeastOne: false }, this.#claim), (claim) => {
      if (claim.count === 0 && claim.isBarred) return this.#gather({ ...claim, capped: false });
      // A `pull_many` that stopped at this size would return too few.
      const isCutShort = this.#plan.mode === 'all' && bytes < params.bytes && !claim.isBarred;
      if (!claim.capped || (claim.count > 0 && !isCutShort)) return this.#gather(claim);
      if (claim.count > 0) {
        this.#isLarge = true;
        this.#claim = claim;
        this.giveBack();
      }
      return later();
    });
  }

  #deliver(claim: Claim<T>): MaybePromise<T[]> {
    const items = claim.deliver();
    if (claim.bytes > SMALL_REPLY_BYTES && this.#takesRoom)
      this.#host.replies.countUntil(items instanceof Promise ? items : undefined, claim.bytes);
    return items;
  }

  #endWith(items: T[]): void {
    if (items.length > 0) this.#onEnd(items);
    else this.#onEnd(this.#hasEnough && this.timeoutMs > 0 ? 'taken back' : 'timeout');
  }

  #gather(claim: Claim<T>): MaybePromise<TakeOutcome> {
    if (claim.isSkipped) return 'skipped';
    const { mode, count, timeoutMs } = this.#plan;
    this.#isRefused = claim.count === 0 && claim.capped;
    this.#hasEnough = claim.capped;
    this.#shortage = claim.shortage;
    if (claim.shortage !== undefined) this.#host.onShortage(claim.shortage);
    if (claim.count === this.#count) {
      if (claim.capped || (claim.shortage !== undefined && !claim.isBarred)) return 'enough';
      return claim.isBarred ? 'barred' : 'nothing';
    }
    if (mode === 'discard' && this.withdrawn !== 'cancel') return andThen(claim.deliver(), (): TakeOutcome => 'some');
    this.#claim = claim;
    this.isHolding = true;
    this.keepsTurn = this.insists && claim.isBounded === true;
    this.#count = claim.count;
    this.#bytes = claim.bytes;
    this.#hasEnough ||= mode === 'any' || this.#count === count || timeoutMs <= 0;
    return this.#hasEnough ? 'enough' : 'some';
  }
}
