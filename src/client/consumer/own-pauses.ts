// A pause that this process has asked for also stops the jobs that it has fetched ahead. Every consumer of a queue of
// that name hears of it, since nothing shows whether two clients share a store. For one that does not, that costs a hand-back.
import { Alarm } from '../../base/alarm.js';
import { monotonicNow } from '../../base/clock.js';

/** The longest that jobs are kept for the answer to a pause, and that a reply from before it is looked out for. */
const MAX_WAIT_MS = 1000;

/** One consumer's view of the pauses that this process asks for on its queue. */
export class OwnPauses {
  static readonly #all = new Set<OwnPauses>();

  #unanswered = 0;
  #answeredAt = -Infinity;
  #watchUntil = -Infinity;

  /** `onChange` is called when a pause has been asked for, and when it is in force. */
  constructor(
    private readonly queue: string,
    private readonly onChange: () => void,
  ) {
    OwnPauses.#all.add(this);
  }

  /** Jobs that were handed back now could go to another worker before the pause holds. */
  get isPending(): boolean {
    return this.#unanswered > 0;
  }

  /** Whether the jobs of a request that was made at `sentAt` may have been leased before a pause that still lasts. */
  mayPredate(sentAt: number): boolean {
    return this.isPending || (sentAt <= this.#answeredAt && monotonicNow() < this.#watchUntil);
  }

  announce(pauseMs: number, answered: Promise<void>): void {
    const inForce = new Promise<void>((resolve) => {
      const alarm = new Alarm(resolve, { holdsProcess: false }).setIn(MAX_WAIT_MS);
      void answered.then(resolve).then(() => alarm.clear());
    });
    for (const each of OwnPauses.#all) if (each.queue === this.queue) void each.#follow(pauseMs, inForce);
  }

  end(): void {
    OwnPauses.#all.delete(this);
  }

  async #follow(pauseMs: number, inForce: Promise<void>): Promise<void> {
    const endsAt = monotonicNow() + pauseMs;
    this.#unanswered++;
    this.onChange();
    await inForce;
    this.#unanswered--;
    this.#answeredAt = monotonicNow();
    this.#watchUntil = Math.max(this.#watchUntil, Math.min(endsAt, this.#answeredAt + MAX_WAIT_MS));
    this.onChange();
  }
}
