import type { Logger } from '../../protocol/logger.js';
import { pause } from '../../queue/abort.js';
import { messageOf } from '../../queue/errors.js';
import { NotSent } from './scripts.js';

const RETRY_MS = 250;

/** Gives messages back with nobody waiting for the outcome. A step is repeated only if it was never sent. */
export class Chores {
  readonly #closing = new AbortController();
  readonly #running = new Set<Promise<unknown>>();

  constructor(private readonly logger: Logger) {}

  add(step: () => Promise<unknown>): void {
    const chore: Promise<unknown> = this.#attempt(step).then(() => this.#running.delete(chore));
    this.#running.add(chore);
  }

  /** Gives each chore one last try. */
  async finish(): Promise<void> {
    this.#closing.abort();
    await Promise.all(this.#running);
  }

  async #attempt(step: () => Promise<unknown>): Promise<void> {
    const { signal } = this.#closing;
    for (; ; await pause(RETRY_MS, signal)) {
      try {
        await step();
        return;
      } catch (error) {
        if (error instanceof NotSent && !signal.aborted) continue;
        this.logger.error({ error: messageOf(error) }, 'what a cancelled wait had taken may not have been put back');
        return;
      }
    }
  }
}
