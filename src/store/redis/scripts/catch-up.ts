// A script applies the timers that are due only if they are few. If they are many, it says so, and one
// loop for the shard applies them in short scripts, between which every other request is served.

import { ignore } from '../../../base/maybe-promise.js';

/** For this long after a loop begins, scripts that read wait for it, and so answer as if no timer were late. */
const PATIENCE_MS = 250;

interface Loop {
  readonly beganAt: number;
  /** Resolves with whether more timers are due. */
  step: Promise<boolean>;
}

/** The loops that work off overdue timers, at most one for each shard. */
export class CatchUp {
  readonly #loops = new Map<number, Loop>();

  constructor(private readonly applySome: (shard: number) => Promise<boolean>) {}

  start(shard: number): void {
    if (this.#loops.has(shard)) return;
    const loop = { beganAt: performance.now(), step: this.applySome(shard) };
    this.#loops.set(shard, loop);
    // After a failure, the next script that finds the timers starts another loop.
    this.#repeat(shard, loop).catch(ignore);
  }

  isTakingLong(shard: number): boolean {
    const loop = this.#loops.get(shard);
    return loop !== undefined && performance.now() - loop.beganAt >= PATIENCE_MS;
  }

  /** Waits for a step, and then until the loop ends or is taking long. */
  async wait(shard: number): Promise<void> {
    while ((await this.#loops.get(shard)?.step) && !this.isTakingLong(shard));
  }

  async #repeat(shard: number, loop: Loop): Promise<void> {
    try {
      while (await loop.step) loop.step = this.applySome(shard);
    } finally {
      this.#loops.delete(shard);
    }
  }
}
