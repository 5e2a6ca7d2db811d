import type { Payload } from './calls.js';

const CHARACTERS_PER_MS = 200;
const CHARACTERS_PER_ENTRY = 100;

/** A reply brings whole messages, so large ones are fetched less often. */
export function restAfter(payloads: Payload[]): number {
  return payloads.reduce((sum, { length }) => sum + length + CHARACTERS_PER_ENTRY, 0) / CHARACTERS_PER_MS;
}

/** Repeats a read with one in flight at a time, and rests after it for as many milliseconds as `restOf` says. */
export class PacedReader<Reply> {
  #running: AbortController | undefined;
  #notBefore = 0;

  constructor(private readonly restOf: (reply: Reply, tookMs: number) => number = () => 0) {}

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
    const now = performance.now();
    if (!(result instanceof Error)) this.#notBefore = now + this.restOf(result, now - startedAt);
    return result;
  }
}
