// A pool only counts slots and deals them out. `pool-fetcher.ts` has the rules by which a consumer asks for them.
import { brand } from '../../base/brand.js';
import { integerIn } from '../../base/checks.js';
import { onNextTick } from '../../base/event-loop.js';

export const MAX_CONCURRENCY = 100_000;

/** @internal The same symbol in every copy of this package, so that their pools and consumers go together. */
export const JOIN: unique symbol = Symbol.for('zenqueue.Pool.join');

/** What a pool sees of a consumer. */
export interface PoolMember {
  /** How many more slots it would fetch jobs for now. */
  readonly wantedSlots: number;
  /** It has just heard of a job, and has no slot for it. */
  readonly isOwedSlot: boolean;
  grant(count: number): void;
}

/** What a consumer sees of its pool. */
export interface Membership {
  /** Takes free slots for jobs that are here, but leaves one for each earlier member that is owed one. Returns how many. */
  take(most: number): number;
  giveBack(count: number): void;
  /** To be called when the member wants slots. */
  ask(): void;
  /** It must have given back all its slots. */
  leave(): void;
}

/**
 * Bounds the handlers of several consumers together, of any clients. A free slot goes to the consumer that joined
 * earliest, of those that have a job.
 *
 * @example
 * const pool = new Pool(8);
 * critical.consume(sendCode, { pool });
 * reports.consume(buildReport, { pool, concurrency: 2 });
 */
export class Pool {
  /** The most handlers that run at once. */
  readonly size: number;
  /** In the order in which they joined. */
  readonly #members = new Set<PoolMember>();
  #free: number;
  #isDealDue = false;

  constructor(size: number) {
    this.size = this.#free = integerIn('the size of a Pool', size, 1, MAX_CONCURRENCY);
  }

  /** @internal */
  [JOIN](member: PoolMember): Membership {
    this.#members.add(member);
    return {
      take: (most) => {
        const count = Math.max(Math.min(most, this.#free - this.#owedBefore(member)), 0);
        this.#free -= count;
        return count;
      },
      giveBack: (count) => {
        this.#free += count;
        this.#dealSoon();
      },
      ask: () => this.#dealSoon(),
      leave: () => void this.#members.delete(member),
    };
  }

  #owedBefore(member: PoolMember): number {
    let owed = 0;
    for (const earlier of this.#members) {
      if (earlier === member) break;
      if (earlier.isOwedSlot) owed++;
    }
    return owed;
  }

  /** After the promise jobs, by when a member whose job has just ended knows what it wants next. */
  #dealSoon(): void {
    if (this.#isDealDue || this.#free === 0) return;
    this.#isDealDue = true;
    void Promise.resolve().then(() => onNextTick(this.#deal));
  }

  readonly #deal = (): void => {
    this.#isDealDue = false;
    for (const member of this.#members) {
      if (this.#free === 0) return;
      const count = Math.min(member.wantedSlots, this.#free);
      this.#free -= count;
      if (count > 0) member.grant(count);
    }
  };
}

brand(Pool, 'Pool');
