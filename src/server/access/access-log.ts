import { monotonicNow } from '../../base/clock.js';
import type { Logger } from '../../base/logger.js';

const PERIOD_MS = 60_000;
const LINES_PER_PERIOD = 10;

/** The lines about one token, bounded in rate. Each kind has its own bound, so many of one cannot hide another. */
export class AccessLog {
  readonly #kinds = new Map<string, { since: number; lines: number; skipped: number }>();

  constructor(private readonly logger: Logger) {}

  /** A line says how many of its kind were `skipped` before it. */
  write(level: 'info' | 'warn', kind: string, fields: object, text: string): void {
    const now = monotonicNow();
    const period = this.#kinds.get(kind) ?? { since: now, lines: 0, skipped: 0 };
    this.#kinds.set(kind, period);
    if (now - period.since >= PERIOD_MS) Object.assign(period, { since: now, lines: 0 });
    if (period.lines++ >= LINES_PER_PERIOD) {
      period.skipped++;
      return;
    }
    this.logger[level](period.skipped === 0 ? fields : { ...fields, skipped: period.skipped }, text);
    period.skipped = 0;
  }
}
