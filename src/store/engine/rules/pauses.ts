import { Alarm } from '../../../base/alarm.js';
import { monotonicNow } from '../../../base/clock.js';
import { Heap } from '../../../base/heap.js';

interface Pause {
  readonly queue: string;
  readonly endsAt: number;
  heapIndex: number;
}

/** When each timed pause ends. That is on the monotonic clock, so a jump of the wall clock cannot stretch one. */
export class Pauses {
  /** `Infinity` if no queue has one. */
  nextEnd = Infinity;
  readonly #byQueue = new Map<string, Pause>();
  readonly #soonest = new Heap<Pause>((a, b) => a.endsAt < b.endsAt);
  readonly #alarm: Alarm;

  constructor(onDue: () => void) {
    this.#alarm = new Alarm(onDue, { holdsProcess: false });
  }

  /** The queue whose pause ends at `nextEnd`. */
  get nextQueue(): string {
    return (this.#soonest.top as Pause).queue;
  }

  leftMs(queue: string): number {
    const pause = this.#byQueue.get(queue);
    return pause === undefined ? 0 : Math.max(pause.endsAt - monotonicNow(), 0);
  }

  /** Undefined takes a queue's pause away. */
  set(queue: string, leftMs: number | undefined): void {
    const old = this.#byQueue.get(queue);
    if (old !== undefined) this.#soonest.remove(old);
    if (leftMs === undefined) this.#byQueue.delete(queue);
    else {
      const pause = { queue, endsAt: monotonicNow() + leftMs, heapIndex: -1 };
      this.#byQueue.set(queue, pause);
      this.#soonest.add(pause);
    }
    this.nextEnd = this.#soonest.top?.endsAt ?? Infinity;
    this.#alarm.setIn(this.nextEnd - monotonicNow());
  }

  stop(): void {
    this.#alarm.clear();
  }
}
