import type { TickOptions } from './push-options.js';

/** The largest message that a schedule can have. */
export const MAX_SCHEDULED_BYTES = 64 * 1024;

export const MAX_CRON_LENGTH = 1024;

export const TICK_OUTCOMES = ['pushed', 'skipped', 'refused'] as const;

/** The fields of a schedule that tell of its last tick. */
export const LAST_TICK_NAMES = ['lastAt', 'lastOutcome', 'lastError'] as const;

/** What a server says in `hello` if its `schedules` takes `details`. */
export const LAST_TICK_FEATURE = 'last_tick';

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
  /** When its last tick was tried, in milliseconds since 1970. Absent before the first, as the next two are. */
  lastAt?: number | undefined;
  /** A tick is skipped if its key is taken. One that is refused is tried again. */
  lastOutcome?: (typeof TICK_OUTCOMES)[number] | undefined;
  /** Why the last tick was refused. */
  lastError?: string | undefined;
  /** The message that each tick pushes. */
  value: T;
}
