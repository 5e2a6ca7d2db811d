import type { End } from '../base/ends.js';
import { andThen, type MaybePromise } from '../base/maybe-promise.js';
import { failure, type Reply, success, successOfItems, TIMED_OUT } from '../protocol/reply.js';
import { type TakeOutcome, Waiter, type WaiterLine } from '../queue/waiter-line.js';
import type { Claim, TakeParams } from '../store/store.js';
import { type ReplyRoom, SMALL_REPLY_BYTES } from './reply-room.js';

export interface WaitPlan {
  /** `one` and `all` wait for the whole count, `any` for the first message, and `discard` for ever. */
  readonly mode: 'one' | 'all' | 'any' | 'discard';
  readonly count: number;
  readonly bytes: number;
  readonly end: End;
  readonly timeoutMs: number;
  take(params: TakeParams, gathered: Claim | undefined): MaybePromise<Claim>;
}

/** What a wait needs of its broker. */
export interface WaitHost {
  readonly replies: ReplyRoom;
  /** Whether a pull's reply takes more memory than its messages did. That of a `reserve` always does. */
  readonly copiesPulls: boolean;
  onShortage(reason: Error): void;
}

/** The answer of a wait whose messages a pause took back while it still had time. It must begin again. */
export const TAKEN_BACK: Reply = { ...TIMED_OUT };

/** A `pull`, `pull_many` or `reserve` on its way through a queue's line. */
export class Wait extends Waiter {
  readonly line: WaiterLine;
  readonly #plan: WaitPlan;
  readonly #host: WaitHost;
  readonly #answer: (reply: Reply) => void;
  #claim: Claim | undefined;
  /** The next message is one that this `reserve` may not have. */
  #isRefused = false;
  #shortage: Error | undefined;
  /** It has all that it wanted, so it is not ending for lack of time. */
  #hasEnough = false;
  /** It is known to want more than a small reply. */
  #isLarge = false;
  #count = 0;
  #bytes = 0;

  constructor(line: WaiterLine, plan: WaitPlan, host: WaitHost, answer: (reply: Reply) => void) {
    super(plan.timeoutMs);
    this.line = line;
    this.leases = plan.mode === 'any';
    this.insists = plan.mode === 'all' && plan.timeoutMs === Infinity;
    this.#plan = plan;
    this.#host = host;
    this.#answer = answer;
  }

  take(): MaybePromise<TakeOutcome> {
    if (this.withdrawn === 'cancel') return 'some';
    const { mode, count, bytes, end, timeoutMs } = this.#plan;
    const params: TakeParams = {
      count: count - this.#count,
      bytes: bytes - this.#bytes,
      atLeastOne: this.#count === 0,
      waitsForMore: mode === 'all' && timeoutMs > 0,
      end,
    };
    if (this.#takesRoom && this.#host.replies.isShort) return this.#takeIfSmall(params);
    const claim = this.#plan.take(params, this.#claim);
    return claim instanceof Promise ? claim.then((arrived) => this.#gather(arrived)) : this.#gather(claim);
  }

  finish(): void {
    if (this.#claim === undefined) {
      this.#answer(this.#shortage ? failure(this.#shortage) : this.#isRefused ? success([]) : TIMED_OUT);
      return;
    }
    const items = this.#deliver(this.#claim);
    if (!(items instanceof Promise)) this.#answer(this.#replyOf(items));
    else items.then((list) => this.#replyOf(list), failure).then(this.#answer);
  }

  abandon(cause?: unknown): void {
    this.#claim?.restore();
    this.#answer(cause === undefined ? TIMED_OUT : failure(cause));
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
        this.#claim = undefined;
        this.#count = this.#bytes = 0;
        this.isHolding = false;
        claim.restore();
      }
      return later();
    });
  }

  #deliver(claim: Claim): MaybePromise<Buffer[]> {
    const items = claim.deliver();
    if (claim.bytes > SMALL_REPLY_BYTES && this.#takesRoom)
      this.#host.replies.countUntil(items instanceof Promise ? items : undefined, claim.bytes);
    return items;
  }

  #replyOf(items: Buffer[]): Reply {
    if (items.length > 0) return successOfItems(items, this.#plan.mode === 'one' ? 'one' : 'array');
    return this.#hasEnough && this.timeoutMs > 0 ? TAKEN_BACK : TIMED_OUT;
  }

  #gather(claim: Claim): MaybePromise<TakeOutcome> {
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
