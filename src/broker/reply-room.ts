import { pause } from '../base/abort.js';
import { onNextTurn } from '../base/event-loop.js';
import type { Budget } from '../store/budget.js';

/** A delivery up to this size never waits for room. */
export const SMALL_REPLY_BYTES = 64 * 1024;
const MIN_ROOM_BYTES = 1024 * 1024;
const CHECK_MS = 50;

/** Bounds the replies that are being read from a store or are not yet sent, to a quarter of the memory limit and one more. */
export class ReplyRoom {
  readonly #most: number;
  #readingBytes = 0;
  /** Aborts when a reply has left. */
  #change: AbortController | undefined;

  constructor(private readonly budget: Budget) {
    this.#most = Math.max(budget.limit / 4, MIN_ROOM_BYTES);
  }

  get isShort(): boolean {
    return this.#readingBytes + this.budget.unsentBytes > this.#most;
  }

  /** Whether a delivery has had to wait since there was last room. */
  get isWanted(): boolean {
    return this.#change !== undefined;
  }

  /** Counts a reply until it has been made and its connection has had a turn to count it. */
  countUntil(made: Promise<unknown> | undefined, bytes: number): void {
    this.#readingBytes += bytes;
    const release = (): void =>
      onNextTurn(() => {
        this.#readingBytes -= bytes;
        this.#changed();
      });
    if (made === undefined) release();
    else made.then(release, release);
  }

  countUnsent(bytes: number): void {
    this.budget.countUnsent(bytes);
    if (bytes < 0) this.#changed();
  }

  /** Resolves when there may be room, or soon in any case, so that the wait can be cancelled. */
  untilChange(): Promise<void> {
    this.#change ??= new AbortController();
    return pause(CHECK_MS, this.#change.signal);
  }

  #changed(): void {
    if (this.#change === undefined || this.isShort) return;
    this.#change.abort();
    this.#change = undefined;
  }
}
