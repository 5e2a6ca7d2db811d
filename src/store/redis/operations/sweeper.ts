// Frees the memory of done keys that have ended. A server hears when to look at a shard from the script that makes that
// sooner, from each sweep, and from the survey of `schedule-poller.ts`. So others take over from a server that has gone.

import { Alarm } from '../../../base/alarm.js';
import type { Scripts } from '../scripts/scripts.js';

/** Keys that keep ending are removed together, this far apart. */
const REST_MS = 1000;

export class Sweeper {
  readonly #alarms = new Map<number, Alarm>();
  readonly #sweeping = new Set<number>();
  #isClosed = false;

  constructor(private readonly scripts: Scripts) {
    scripts.listeners.onNextSweep = (shard, inMs) => this.#sweepIn(shard, inMs);
  }

  close(): void {
    this.#isClosed = true;
    for (const alarm of this.#alarms.values()) alarm.clear();
  }

  #sweepIn(shard: number, inMs: number): void {
    if (this.#isClosed) return;
    const alarm = this.#alarms.get(shard) ?? new Alarm(() => void this.#sweep(shard), { holdsProcess: false });
    this.#alarms.set(shard, alarm);
    alarm.setWithin(Math.max(inMs, REST_MS));
  }

  /** One short script at a time, so that every other request is served in between. */
  async #sweep(shard: number): Promise<void> {
    if (this.#sweeping.has(shard)) return;
    this.#sweeping.add(shard);
    try {
      while (!this.#isClosed && (await this.scripts.run<number>('sweep', shard, [])) === 1);
    } catch {
      // `Health` reports what is wrong.
      this.#sweepIn(shard, REST_MS);
    }
    this.#sweeping.delete(shard);
  }
}
