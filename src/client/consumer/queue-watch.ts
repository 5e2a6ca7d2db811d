// Learns that a queue has a job for a worker, without taking it. A `reserve` with no `slots` may not have a job on its last
// attempt, and with `max_attempts` of 1 every job is on its last. So it waits as any other does, through a pause or a
// limit, and is then answered with no jobs.
import { pause } from '../../base/abort.js';
import { backoffMs } from '../../base/backoff.js';
import { hasCode } from '../../base/errors.js';
import { IF_SUPPORTED } from '../arguments.js';
import type { FetcherParts } from './fetcher.js';

const TAKE_NOTHING = [{ feature: 'slots', kwargs: '"slots":0,"max_attempts":1' }];

export class QueueWatch<T> {
  /** These two cover the fetcher's requests too. */
  failures = 0;
  hasAnswered = false;
  #isWatching = false;

  constructor(
    private readonly parts: FetcherParts<T>,
    private readonly onAnswer: (hasJob: boolean) => void,
  ) {}

  /** Goes on until the queue has a job. */
  start(): void {
    if (!this.#isWatching) void this.#watch();
  }

  /** To be called when a request has shown that all is well. */
  noteSuccess(): void {
    this.hasAnswered = true;
    this.failures = 0;
  }

  /** Reports a request that has failed, and waits until the next may be sent. */
  async backOff(error: unknown): Promise<void> {
    const { slots, signal } = this.parts;
    if (signal.aborted) return;
    slots.onOutcome(error);
    await pause(backoffMs(++this.failures), signal);
  }

  async #watch(): Promise<void> {
    this.#isWatching = true;
    while (!this.parts.signal.aborted) {
      const hasJob = await this.#look().catch((error) => this.backOff(error));
      if (hasJob === undefined) continue;
      this.hasAnswered = true;
      this.#isWatching = !hasJob;
      this.onAnswer(hasJob);
      if (hasJob) return;
    }
  }

  async #look(): Promise<boolean> {
    const { client, slots, settings, pollMs, signal } = this.parts;
    // At first and after a failure it does not wait, so that it learns at once whether the queue is there.
    const timeoutMs = this.hasAnswered && this.failures === 0 ? pollMs : 0;
    const options = { timeoutMs, signal, leaseMs: settings.leaseMs, [IF_SUPPORTED]: TAKE_NOTHING };
    try {
      // A dead queue has no last attempt, so it hands a job over all the same. So does a server without `slots`.
      const taken = await client.reserve(1, options);
      if (taken.length > 0) slots.handBack(taken);
      return true;
    } catch (error) {
      if (!hasCode(error, 'timeout')) throw error;
      this.noteSuccess();
      slots.onOutcome();
      return false;
    }
  }
}
