import { Headroom, scaleOf } from '../../headroom.js';

/** What a lease may still grow by if it fails. `memory.lua` has the same figure. */
const FAILURE_BYTES = 250;
/** The keys that a queue's first dead letter makes. */
const DEAD_QUEUE_BYTES = 1024;

/** What `reserving.lua` says of a Redis that is full. The level is in millionths. */
export type Fullness = [level: number, maxmemory: number, leased: number];

/** Applies the steps of `headroom.ts` to one Redis. A script sees only its own queue, so the others are added here. */
export class NodeRoom {
  /** How often the ceiling has gone up. A reserve that was held back by an earlier one may try again. */
  raises = 0;
  readonly #headroom = new Headroom();
  /** For each queue that has had leases since Redis became full, how many it had last. */
  readonly #leasedOf = new Map<string, number>();
  #leased = 0;
  #maxmemory = 0;
  #level = 0;

  /** The level, as its script sees it, up to which a queue may make first deliveries. */
  ceilingFor(queue: string): number {
    return this.#headroom.ceiling - this.#unseenBy(queue);
  }

  noteRoom(): void {
    if (this.#maxmemory === 0) return;
    this.#leasedOf.clear();
    this.#leased = this.#maxmemory = 0;
    this.#headroom.noteLevel(0, 0);
  }

  noteFull(queue: string, [millionths, maxmemory, leased]: Fullness): void {
    const before = this.#leasedOf.get(queue);
    if (leased > 0 || before !== undefined) this.#leasedOf.set(queue, leased);
    this.#leased += leased - (before ?? 0);
    this.#maxmemory = maxmemory;
    this.#level = millionths / 1e6 + this.#unseenBy(queue);
    const { ceiling } = this.#headroom;
    this.#headroom.noteLevel(this.#level, maxmemory);
    if (this.#headroom.ceiling > ceiling) this.raises++;
  }

  noteHeldBack(): void {
    this.#headroom.noteHeldBack(this.#level);
  }

  #unseenBy(queue: string): number {
    if (this.#maxmemory === 0) return 0;
    const others = this.#leased - (this.#leasedOf.get(queue) ?? 0);
    return (others * FAILURE_BYTES + this.#leasedOf.size * DEAD_QUEUE_BYTES) / scaleOf(this.#maxmemory);
  }
}
