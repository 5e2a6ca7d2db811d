import { refusal } from '../base/errors.js';
import type { MaybePromise } from '../base/maybe-promise.js';
import type { Schedule as ShownSchedule } from '../protocol/schedules.js';

/** Its value is the message's JSON, and its times are whole milliseconds. */
export interface Schedule extends Readonly<ShownSchedule<string>> {
  readonly queue: string;
}

export interface DueSchedules {
  /** By the store's clock, as every time here is. */
  readonly now: number;
  /** Up to `MAX_DUE_SCHEDULES`, the longest overdue first. */
  readonly due: Schedule[];
  /** When to ask again, unless the host hears `schedulesChanged` first. `Infinity` if there is no need. */
  readonly askAgainAt: number;
}

/** A store keeps the records and makes a tick atomic. It knows no calendar: the broker works out each next time. */
export interface ScheduleStore {
  /** The store's clock, in whole milliseconds since 1970. */
  readonly now: number;
  /**
   * Adds or replaces. If one of that name has the same `cron`, `timeZone` and `everyMs`, its last tick stays.
   * So does its `nextAt`, unless that is past `latestAt`.
   */
  schedule(schedule: Schedule, latestAt?: number): MaybePromise<void>;
  /** In order of name, by UTF-8 bytes. */
  schedules(queue: string): MaybePromise<Schedule[]>;
  unschedule(queue: string, name: string): MaybePromise<boolean>;
  /** Leaves out those whose tick was refused, for `REFUSED_TICK_PAUSE_MS`, so that they cannot crowd out the others. */
  dueSchedules(): MaybePromise<DueSchedules>;
  /**
   * If the stored schedule still has this `nextAt` and timing, pushes its stored message and moves it on to `nextAt`,
   * both or neither. Returns whether it did. It throws what a push would, and the tick then stays due.
   * Either way, the schedule keeps the outcome as its last tick.
   */
  tick(due: Schedule, nextAt: number): MaybePromise<boolean>;
  /** The same without the push. */
  reschedule(stored: Schedule, nextAt: number): MaybePromise<void>;
  /** Those of every queue, in small pages and perhaps without their values. It ends the pauses after refused ticks. */
  allSchedules(): Iterable<Schedule[]> | AsyncIterable<Schedule[]>;
}

export const MAX_DUE_SCHEDULES = 500;
export const REFUSED_TICK_PAUSE_MS = 500;
/** In a store, or on Redis in a shard. */
export const MAX_SCHEDULES = 50_000;
/** The values of one queue's schedules together, which is what bounds the reply of `schedules`. */
export const MAX_SCHEDULE_BYTES = 16 * 1024 * 1024;

export function tooManySchedules(): Error {
  const limits = `${MAX_SCHEDULES} schedules, and 16 MiB of their messages on one queue`;
  return refusal('full', `there can be at most ${limits}; unschedule some first`);
}
