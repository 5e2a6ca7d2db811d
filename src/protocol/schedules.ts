import type { TickOptions } from './push-options.js';

/** The largest message that a schedule can have. */
export const MAX_SCHEDULED_BYTES = 64 * 1024;

export const MAX_CRON_LENGTH = 1024;

/** A schedule as `schedules` shows it. It has either `cron` and `timeZone`, or `everyMs`. */
export interface Schedule<T = unknown> extends TickOptions {
  /** Unique within its queue. `unschedule` takes it. */
  name: string;
  /** Five fields, or six with seconds first. A shorthand such as `@daily` has been written out. */
  cron?: string | undefined;
  /** The zone in which `cron` is read. */
  timeZone?: string | undefined;
  /** The time between ticks. */
  everyMs?: number | undefined;
  /** Its next tick, in milliseconds since 1970. */
  nextAt: number;
  /** The message that each tick pushes. */
  value: T;
}
