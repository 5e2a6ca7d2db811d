// A lease and a failure take more room than a plain message, and a full store must still grant and record them,
// since workers are what empties it. So a store may pass its limit for them, in steps. Its level is 1 at the limit.
import { monotonicNow } from '../base/clock.js';
import { type QueueError, refusal } from '../base/errors.js';

/** Past each of these levels, an error is cut to that length and its stack is dropped. The shorter has room for "the lease expired". */
export const ERROR_CUTS = [
  { level: 1.4, length: 20 },
  { level: 1.25, length: 100 },
] as const;
/** Past this, messages that have not failed before are held back. */
const HOLD_LEVEL = 1.3;
const TOP_LEVEL = 1.4;
/** No store passes this by itself. One that has, as when its limit was lowered, gets a little room to be drained in. */
export const MAX_LEVEL = 1.5;
const DRAINING_BYTES = 512 * 1024;
/** So that a server that starts at the top still lets a few through. */
const LEAST_RISE = 0.01;
/** A smaller limit would leave room for hardly any lease. */
const MIN_SCALE_BYTES = 2 ** 20;
/** The ceiling has risen half way after this long. */
const HALF_RISE_MS = 300_000;
/** Longer than a worker's pause between tries. */
const MAX_GAP_MS = 3000;
/** A level that has been above the ceiling for this long is no passing peak. */
const SETTLED_MS = 5000;
/** How soon a wait that is held back looks again. */
export const HELD_BACK_PAUSE_MS = 25;

/** The bytes that one level stands for. */
export function scaleOf(limit: number): number {
  return Math.max(limit, MIN_SCALE_BYTES);
}

export function cutError(error: string, length: number): string {
  return error.slice(0, length).toWellFormed();
}

export function heldBack(limit: string, remedy: string): QueueError {
  const cause = `leases and failed jobs have taken the store past ${limit}, so jobs that have not failed yet are held back`;
  return refusal('full', `${cause}; let the retries succeed, redrive or purge the dead letters, or raise ${remedy}`);
}

interface Shortage {
  readonly from: number;
  heldMs: number;
  notedAt: number;
  /** The lowest level since `heldMs` was last a multiple of `SETTLED_MS`. */
  lowest: number;
}

/**
 * The level up to which first deliveries are made. While they are held back it rises ever more slowly, and so lets
 * a few through. If workers are healthy again, those free their room for the next, and the store drains.
 */
export class Headroom {
  #shortage: Shortage | undefined;
  /** The limit under which room for draining has been given. Given again, it would let failing jobs climb for ever. */
  #drainingLimit: number | undefined;

  get ceiling(): number {
    if (this.#shortage === undefined) return HOLD_LEVEL;
    const { from, heldMs } = this.#shortage;
    return from + (Math.max(TOP_LEVEL - from, LEAST_RISE) * heldMs) / (heldMs + HALF_RISE_MS);
  }

  noteLevel(level: number, limit: number): void {
    if (level < ERROR_CUTS[1].level) this.#shortage = this.#drainingLimit = undefined;
    else if (level > MAX_LEVEL && limit !== this.#drainingLimit) {
      this.#drainingLimit = limit;
      this.#begin(level + DRAINING_BYTES / scaleOf(limit));
    }
  }

  noteHeldBack(level: number): void {
    const shortage = this.#shortage ?? this.#begin(Math.max(level, HOLD_LEVEL));
    const now = monotonicNow();
    const period = Math.floor(shortage.heldMs / SETTLED_MS);
    const lowest = Math.min(shortage.lowest, level);
    shortage.heldMs += Math.min(now - shortage.notedAt, MAX_GAP_MS);
    shortage.notedAt = now;
    shortage.lowest = lowest;
    if (Math.floor(shortage.heldMs / SETTLED_MS) === period) return;
    shortage.lowest = level;
    // Retries with longer errors can take the level to where the ceiling would never reach it.
    if (lowest > this.ceiling && lowest < MAX_LEVEL - 2 * LEAST_RISE) this.#begin(lowest);
  }

  #begin(from: number): Shortage {
    this.#shortage = { from, heldMs: 0, notedAt: monotonicNow(), lowest: Infinity };
    return this.#shortage;
  }
}
