import type { Alarm } from '../../../base/alarm.js';
import type { Settings } from '../../../protocol/settings.js';

/** Deliveries this close together, as a part of `perMs`, are counted as one bucket. */
const BUCKETS_PER_WINDOW = 100;

/** A queue's settings, and the deliveries that count against its rate. */
export class QueueLimits {
  /** Oldest first. */
  buckets: { at: number; count: number }[] = [];
  /** Wakes the queue's waiters when the rate allows more. */
  alarm: Alarm | undefined = undefined;

  constructor(
    /** Of its stored definition. */
    readonly id: number,
    public settings: Settings,
  ) {}

  /** When the oldest bucket stops counting. That is two buckets late: one for its own width, and one for the way to the worker. */
  get nextFreeAt(): number {
    const { rate } = this.settings;
    if (rate === undefined || this.buckets.length === 0) return Infinity;
    return this.buckets[0].at + rate.perMs + rate.perMs / (BUCKETS_PER_WINDOW / 2);
  }

  rateLeft(now: number): number {
    while (this.nextFreeAt <= now) this.buckets.shift();
    let left = this.settings.rate?.count ?? Infinity;
    for (const { count } of this.buckets) left -= count;
    return left;
  }

  noteDeliveries(count: number, now: number, perMs: number): void {
    const last = this.buckets.at(-1);
    if (last !== undefined && now < last.at + perMs / BUCKETS_PER_WINDOW) last.count += count;
    else this.buckets.push({ at: now, count });
  }
}
