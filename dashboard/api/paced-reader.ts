import { timeOfDay } from '../ui/format.js';
import type { Payload } from './calls.js';

const CHARACTERS_PER_MS = 200;
const CHARACTERS_PER_ENTRY = 100;

/** After a heavy read, a reader rests for this many times as long as that took. */
export const REST = 10;
/** What is older than this says so. */
const STALE_MS = 8000;

/** A reply brings whole messages, so large ones are fetched less often. */
export function restAfter(payloads: Payload[], tookMs: number): number {
  const characters = payloads.reduce((sum, { length }) => sum + length + CHARACTERS_PER_ENTRY, 0);
  return Math.min(characters / CHARACTERS_PER_MS, tookMs * REST);
}

/** Repeats a read with one in flight at a time, and rests after it for as many milliseconds as `restOf` says. */
export class PacedReader<Reply> {
  #running: AbortController | undefined;
  #notBefore = 0;
  #answeredAt = Infinity;

  constructor(private readonly restOf: (reply: Reply, tookMs: number) => number = () => 0) {}

  /** Empty while its latest reply is recent. */
  get asOf(): string {
    return Date.now() - this.#answeredAt > STALE_MS ? `As of ${timeOfDay(this.#answeredAt / 1000)}` : '';
  }

  /** For when its replies so far are no longer shown. */
  reset(): void {
    this.expire();
    this.#answeredAt = Infinity;
  }

  /** Drops the read in flight, and lets the next one start at once. */
  expire(): void {
    this.#running?.abort();
    this.#running = undefined;
    this.#notBefore = 0;
  }

  /** Resolves to undefined if it is too early to read, or if the read expired, which `signal` tells a long one. */
  async read(ask: (signal: AbortSignal) => Promise<Reply>): Promise<Reply | Error | undefined> {
    const startedAt = performance.now();
    if (this.#running !== undefined || startedAt < this.#notBefore) return undefined;
    this.#running = new AbortController();
    const { signal } = this.#running;
    const result = await ask(signal).catch((error: Error) => error);
    if (signal.aborted) return undefined;
    this.#running = undefined;
    if (result instanceof Error) return result;
    const now = performance.now();
    this.#notBefore = now + this.restOf(result, now - startedAt);
    this.#answeredAt = Date.now();
    return result;
  }
}
