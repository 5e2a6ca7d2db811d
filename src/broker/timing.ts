// When a schedule ticks next, and what that becomes once the clock has been set back.
import { importModuleFor } from '../base/large-modules.js';
import type { Schedule } from '../store/schedules.js';

/** What is known here of a store's clock can be this far out. */
export const CLOCK_ERROR_MS = 250;
/** As in cron(8), a clock that goes back by more than this is taken to have been wrong. */
const MAX_CORRECTION_MS = 3 * 3_600_000;

type Calendar = typeof import('./calendar.js');
type Rule = Pick<Schedule, 'cron' | 'timeZone' | 'everyMs'>;

export class Timing {
  #calendar: Calendar | undefined;

  /** Until it has, it can time only intervals. */
  get hasCalendar(): boolean {
    return this.#calendar !== undefined;
  }

  async loadCalendar(): Promise<void> {
    this.#calendar ??= await importModuleFor<Calendar>('a cron schedule');
  }

  /** A new schedule as it is to be stored. */
  standard<Given extends Rule>(rule: Given): Given {
    return rule.cron === undefined ? rule : { ...rule, cron: this.#calendar?.standardCron(rule.cron) };
  }

  /** For a new schedule, which it checks. */
  first(rule: Rule, now: number): number {
    if (rule.cron !== undefined) this.#calendar?.checkTiming(rule.cron, rule.timeZone ?? 'UTC');
    return this.#after(rule, now);
  }

  /** Ticks that were missed are passed over. An interval stays in step with its `nextAt`. */
  next(schedule: Schedule, now: number): number {
    return this.#inStep(schedule, Math.max(now, schedule.nextAt));
  }

  /** No next tick is later than this. A cron may pass over one tick, since after a small correction it has made that one. */
  latest(rule: Rule, now: number): number {
    const next = this.#after(rule, now);
    if (rule.everyMs !== undefined) return next + CLOCK_ERROR_MS;
    return next > now + MAX_CORRECTION_MS ? next : this.#after(rule, next);
  }

  /** For a schedule whose `nextAt` is past `latest`. */
  corrected(schedule: Schedule, now: number): number {
    const { everyMs, nextAt } = schedule;
    // Staying in step would make the last tick again.
    if (everyMs !== undefined && nextAt < now + 2 * everyMs) return now + everyMs;
    return this.#inStep(schedule, now);
  }

  #inStep(schedule: Schedule, time: number): number {
    const { everyMs, nextAt } = schedule;
    if (everyMs === undefined) return this.#after(schedule, time);
    return nextAt + (Math.floor((time - nextAt) / everyMs) + 1) * everyMs;
  }

  #after({ cron, timeZone = 'UTC', everyMs }: Rule, time: number): number {
    if (everyMs !== undefined) return time + everyMs;
    if (this.#calendar === undefined) throw new Error('croner is not loaded');
    return this.#calendar.nextTick(cron as string, timeZone, time);
  }
}
