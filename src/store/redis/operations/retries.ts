import { pause } from '../../../base/abort.js';
import { messageOf } from '../../../base/errors.js';
import type { Logger } from '../../../base/logger.js';

const RETRY_MS = 250;

/** Steps that nobody waits for, such as giving messages back. Each is safe to repeat, and is tried until it works. */
export class Retries {
  readonly #closing = new AbortController();
  readonly #running = new Set<Promise<unknown>>();

  constructor(private readonly logger: Logger) {}

  /** The first try begins at once. `ifAbandoned` is logged if the store closes before one has worked. */
  add(step: () => Promise<unknown>, ifAbandoned: string): void {
    const tries: Promise<unknown> = this.#repeat(step, ifAbandoned).then(() => this.#running.delete(tries));
    this.#running.add(tries);
  }

  /** Gives each step one last try. */
  async finish(): Promise<void> {
    this.#closing.abort();
    await Promise.all(this.#running);
  }

  async #repeat(step: () => Promise<unknown>, ifAbandoned: string): Promise<void> {
    const { signal } = this.#closing;
    for (; ; await pause(RETRY_MS, signal)) {
      try {
        await step();
        return;
      } catch (error) {
        if (!signal.aborted) continue;
        this.logger.error({ error: messageOf(error) }, ifAbandoned);
        return;
      }
    }
  }
}
