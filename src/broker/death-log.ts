import { Alarm } from '../base/alarm.js';
import { monotonicNow } from '../base/clock.js';
import type { Logger } from '../base/logger.js';
import { plural } from '../base/units.js';

const GAP_MS = 60_000;
const MAX_QUEUES = 1000;

/** Stands for all the queues beyond `MAX_QUEUES`. No queue has this name. */
const OTHERS = '';

/** Logs how many jobs of each queue have died: the first at once, and from then on once a minute. */
export class DeathLog {
  /** The queues that were logged within the last minute, the earliest first, with their deaths since. */
  readonly #recent = new Map<string, { loggedAt: number; count: number }>();
  readonly #alarm = new Alarm(() => this.#logDue(), { holdsProcess: false });

  constructor(private readonly logger: Logger) {}

  note(queue: string, count: number): void {
    const name = this.#recent.size < MAX_QUEUES || this.#recent.has(queue) ? queue : OTHERS;
    const recent = this.#recent.get(name);
    if (recent === undefined) this.#log(name, count);
    else recent.count += count;
  }

  /** Logs what is left, since no later minute will. */
  close(): void {
    for (const [queue, { count }] of [...this.#recent]) if (count > 0) this.#log(queue, count);
    this.#recent.clear();
    this.#alarm.clear();
  }

  #logDue(): void {
    for (const [queue, { loggedAt, count }] of this.#recent) {
      const leftMs = loggedAt + GAP_MS - monotonicNow();
      if (leftMs > 0) {
        this.#alarm.setWithin(leftMs);
        return;
      }
      this.#recent.delete(queue);
      if (count > 0) this.#log(queue, count);
    }
  }

  #log(queue: string, count: number): void {
    this.#recent.set(queue, { loggedAt: monotonicNow(), count: 0 });
    this.#alarm.setWithin(GAP_MS);
    const jobs = plural(count, 'job');
    if (queue === OTHERS) this.logger.warn({ count }, `${jobs} of other queues moved to their dead queues`);
    else this.logger.warn({ queue, count }, `${jobs} moved to the dead queue`);
  }
}
