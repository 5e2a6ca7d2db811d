import { monotonicNow } from '../base/clock.js';
import type { Logger } from '../base/logger.js';

const GAP_MS = 60_000;

/** Logs each text at most once a minute. */
export class Warnings {
  readonly #warnedAt = new Map<string, number>();

  constructor(private readonly logger: Logger) {}

  warn(text: string, fields: object): void {
    const now = monotonicNow();
    if (now < (this.#warnedAt.get(text) ?? -Infinity) + GAP_MS) return;
    this.#warnedAt.set(text, now);
    this.logger.warn(fields, text);
  }
}
