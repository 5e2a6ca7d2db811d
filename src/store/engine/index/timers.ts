import { Alarm } from '../../../base/alarm.js';
import { monotonicNow } from '../../../base/clock.js';
import { type IntColumn, NONE } from '../../../base/table.js';
import type { Run } from './runs.js';

const MIN_CAPACITY = 64;

/** Every delay, lease and time to live, behind one timer. It is a binary heap whose first entry is number 1. */
export class Timers {
  #times = new Float64Array(MIN_CAPACITY);
  /** What decides between equal times. */
  #orders = new Int32Array(MIN_CAPACITY);
  #runs = new Int32Array(MIN_CAPACITY);
  #size = 0;
  #lastOrder = 0;
  readonly #alarm: Alarm;
  #alarmAt = Infinity;

  constructor(
    /** Where each run's entry is. */
    private readonly entry: IntColumn,
    onDue: () => void,
  ) {
    const ring = (): void => {
      this.#alarmAt = Infinity;
      onDue();
    };
    this.#alarm = new Alarm(ring, { holdsProcess: false });
  }

  /**
   * Of runs due together, those `returning` to the head of their queue come last first, which leaves them in order.
   * A run that may be split takes a place in that order for each of its messages.
   */
  set(run: Run, time: number, returning: boolean, places = 1): void {
    this.cancel(run);
    if (time === Infinity) return;
    this.#lastOrder = (this.#lastOrder + places) & 0x3fffffff;
    this.#add(time, returning ? -this.#lastOrder : this.#lastOrder, run);
  }

  /** For a run that has been split in two. Both parts keep its time, and `first` comes ahead of the `places` of `second`. */
  share(first: Run, second: Run, places: number): void {
    const at = this.entry.get(first) || this.entry.get(second);
    if (at === 0) return;
    const [time, order] = [this.#times[at], this.#orders[at]];
    this.cancel(this.#runs[at]);
    this.#add(time, order - places, first);
    this.#add(time, order, second);
  }

  cancel(run: Run): void {
    const at = this.entry.get(run);
    if (at === 0) return;
    this.entry.set(run, 0);
    const last = this.#size--;
    if (at !== last) this.#settle(at, this.#times[last], this.#orders[last], this.#runs[last]);
    if (this.#size < this.#times.length / 8 && this.#times.length > 4096) this.#resize(this.#times.length / 4);
  }

  timeOf(run: Run): number {
    const at = this.entry.get(run);
    return at === 0 ? Infinity : this.#times[at];
  }

  /** It grows with each timer that is set, and is negative for a run that is `returning`. */
  orderOf(run: Run): number {
    return this.#orders[this.entry.get(run)];
  }

  firstDue(now: number): Run {
    return this.#size > 0 && this.#times[1] <= now ? this.#runs[1] : NONE;
  }

  /** Makes sure that the timer rings in time for the first entry. */
  arm(): void {
    if (this.#size === 0 || this.#times[1] >= this.#alarmAt) return;
    this.#alarmAt = this.#times[1];
    this.#alarm.setIn(this.#alarmAt - monotonicNow());
  }

  stop(): void {
    this.#alarmAt = -Infinity;
    this.#alarm.clear();
  }

  #add(time: number, order: number, run: Run): void {
    if (++this.#size === this.#times.length) this.#resize(this.#size * 2);
    this.#settle(this.#size, time, order, run);
  }

  /** Puts an entry at `from`, and moves it up or down to where it belongs. */
  #settle(from: number, time: number, order: number, run: Run): void {
    const times = this.#times;
    const orders = this.#orders;
    let at = from;
    for (let parent = at >> 1; parent > 0; parent = at >> 1) {
      if (times[parent] < time || (times[parent] === time && orders[parent] < order)) break;
      this.#move(parent, at);
      at = parent;
    }
    for (let child = at * 2; at >= from && child <= this.#size; child = at * 2) {
      const right = child + 1;
      if (right <= this.#size && (times[right] - times[child] || orders[right] - orders[child]) < 0) child = right;
      if (time < times[child] || (time === times[child] && order < orders[child])) break;
      this.#move(child, at);
      at = child;
    }
    times[at] = time;
    orders[at] = order;
    this.#runs[at] = run;
    this.entry.set(run, at);
  }

  #move(from: number, to: number): void {
    this.#times[to] = this.#times[from];
    this.#orders[to] = this.#orders[from];
    this.#runs[to] = this.#runs[from];
    this.entry.set(this.#runs[to], to);
  }

  #resize(capacity: number): void {
    const [times, orders, runs] = [new Float64Array(capacity), new Int32Array(capacity), new Int32Array(capacity)];
    times.set(this.#times.subarray(0, capacity));
    orders.set(this.#orders.subarray(0, capacity));
    runs.set(this.#runs.subarray(0, capacity));
    [this.#times, this.#orders, this.#runs] = [times, orders, runs];
  }
}
