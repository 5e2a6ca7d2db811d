// A local time is written here as the instant at which a clock in UTC shows the same.
import { wrong } from '../base/checks.js';

/** Longer than any change of the clocks or offset from UTC, and shorter than half the time between two changes. */
const SPAN_MS = 26 * 3_600_000;
const OFFSET = /GMT(?:([+-])(\d+):(\d+)(?::(\d+))?)?$/;

/** Converts between instants and a zone's local times, across changes of its clocks. */
export class TimeZone {
  readonly #format: Intl.DateTimeFormat | undefined;

  constructor(name: string) {
    try {
      // Only some versions of Node take a bare offset, and the servers of one store must agree.
      if (!/^[a-z]/i.test(name)) throw new RangeError();
      // The first use of Intl takes many milliseconds and megabytes, which the default zone can do without.
      if (name !== 'UTC')
        this.#format = new Intl.DateTimeFormat('en-US', { timeZone: name, timeZoneName: 'longOffset' });
    } catch {
      throw wrong('the time zone', 'a name such as Europe/Paris or UTC', name);
    }
  }

  /** The place that Node has taken it for. */
  get name(): string {
    return this.#format?.resolvedOptions().timeZone ?? 'UTC';
  }

  /** The instants at which local times are shown a second time, and the offset then, if that is within a day. */
  repeatNear(time: number): { from: number; to: number; offset: number } | undefined {
    const [before, offset] = [this.#offsetAt(time - SPAN_MS), this.#offsetAt(time + SPAN_MS)];
    if (before <= offset) return undefined;
    const from = this.#changeBetween(time - SPAN_MS, time + SPAN_MS);
    return { from, to: from + before - offset, offset };
  }

  /** The latest local time that has been shown by then. While an hour is repeated, that is the end of the hour. */
  latestLocalTime(time: number): number {
    const [before, now] = [this.#offsetAt(time - SPAN_MS), this.#offsetAt(time)];
    if (before <= now) return time + now;
    return Math.max(time + now, this.#changeBetween(time - SPAN_MS, time) - 1 + before);
  }

  /** When the clocks first show a local time, or jump past it. */
  firstReaching(local: number): number {
    const [before, after] = [this.#offsetAt(local - SPAN_MS), this.#offsetAt(local + SPAN_MS)];
    if (before === after) return local - before;
    const change = this.#changeBetween(local - SPAN_MS, local + SPAN_MS);
    return local - before < change ? local - before : Math.max(local - after, change);
  }

  #offsetAt(time: number): number {
    const [, sign, hours = 0, minutes = 0, seconds = 0] = OFFSET.exec(this.#format?.format(time) ?? '') ?? [];
    return (sign === '-' ? -1000 : 1000) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds));
  }

  /** The first instant with another offset than `from` has. Clocks change on a whole second. */
  #changeBetween(from: number, to: number): number {
    const offset = this.#offsetAt(from);
    let [low, high] = [Math.floor(from / 1000), Math.floor(to / 1000)];
    while (high - low > 1) {
      const middle = Math.floor((low + high) / 2);
      if (this.#offsetAt(middle * 1000) === offset) low = middle;
      else high = middle;
    }
    return high * 1000;
  }
}
