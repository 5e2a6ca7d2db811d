const QUICK_MS = 1;
/** One call in many may be slow by chance. A recent mean above this is a slow disk. */
const SLOW_MEAN_MS = 1.5;
const MIN_SLOW_MS = 1000;
const QUICK_CALLS_NEEDED = 3;

/**
 * Says whether the event loop may wait for the disk. Handing a small read or write to another thread
 * takes longer than a quick disk does. But while the loop waits nobody is served, so that stops at the
 * first sign of slowness, and begins again only after calls on other threads have been quick.
 */
export class Latency {
  isQuick = false;
  #meanMs = 0;
  #quickCalls = 0;
  #slowUntil = 0;

  /** A call that began at this time has just ended. */
  note(startedAt: number): void {
    const now = performance.now();
    const tookMs = now - startedAt;
    if (this.isQuick) {
      this.#meanMs += (tookMs - this.#meanMs) / 16;
      this.isQuick = this.#meanMs < SLOW_MEAN_MS;
      if (!this.isQuick) this.#slowUntil = now + Math.max(MIN_SLOW_MS, tookMs * 20);
      return;
    }
    this.#quickCalls = tookMs < QUICK_MS ? this.#quickCalls + 1 : 0;
    if (this.#quickCalls < QUICK_CALLS_NEEDED || now < this.#slowUntil) return;
    this.isQuick = true;
    this.#meanMs = this.#quickCalls = 0;
  }
}
