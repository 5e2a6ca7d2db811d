import { Alarm } from '../base/alarm.js';
import { areTimersFake, monotonicNow } from '../base/clock.js';
import { messageOf } from '../base/errors.js';
import { afterTimers, nextTurn } from '../base/event-loop.js';
import type { Logger } from '../base/logger.js';
import type { MaybePromise } from '../base/maybe-promise.js';
import { MAX_DUE_SCHEDULES, type Schedule } from '../store/schedules.js';
import type { Store } from '../store/store.js';
import { RecentRefusals } from './recent-refusals.js';
import { CLOCK_ERROR_MS, Timing } from './timing.js';
import { Warnings } from './warnings.js';

/** Timers do not follow the wall clock, so this is the longest that a jump of it goes unnoticed. */
const MAX_SLEEP_MS = 5000;
/** A clock that has jumped may soon be put right, so for this long it is looked at more often. */
const UNSTEADY_MS = 60_000;
const AFTER_FAILURE_MS = 500;
/** The pause when schedules were due, but none of them ticked here. */
const AFTER_NO_TICK_MS = 50;

/** One that has its `nextAt` comes from another store, and is not held to the checks of a new one. */
export type NewSchedule = Omit<Schedule, 'nextAt'> & { readonly nextAt?: number };

/** Ticks the schedules of a store as they come due. Several may share a store, which lets only one have each tick. */
export class Scheduler {
  /** How often a tick was not stored, as when its queue was full. Each new try counts again. */
  refusedTicks = 0;
  readonly recentRefusals = new RecentRefusals();
  readonly #alarm = new Alarm(() => void this.#run(), { holdsProcess: false });
  readonly #warnings: Warnings;
  readonly #timing = new Timing();
  /** How far the store's clock was ahead of the monotonic one at the last look. */
  #clockOffset: number | undefined;
  #unsteadyUntil = -Infinity;
  /** Ticks may be too far off: the clock has gone back, or it did before this server started. */
  #mustCorrect = true;
  #isCorrecting = false;
  #isRunning = false;
  #mustRunAgain = false;
  #isClosed = false;

  constructor(
    private readonly store: Store,
    logger: Logger,
  ) {
    this.#warnings = new Warnings(logger);
  }

  /** Until it has, `add` reaches the store late with a schedule that has a cron text. */
  get hasCalendar(): boolean {
    return this.#timing.hasCalendar;
  }

  add(given: NewSchedule): MaybePromise<void> {
    const timing = this.#timing;
    if (given.cron !== undefined && !this.hasCalendar) return timing.loadCalendar().then(() => this.add(given));
    const schedule = given.nextAt === undefined ? timing.standard(given) : given;
    const { now } = this.store;
    const latest = timing.latest(schedule, now);
    const nextAt = schedule.nextAt === undefined ? timing.first(schedule, now) : Math.min(schedule.nextAt, latest);
    return this.store.schedule({ ...schedule, nextAt }, latest);
  }

  /** Asks the store what is due, in a moment. */
  wake(): void {
    if (this.#isRunning) this.#mustRunAgain = true;
    else if (areTimersFake()) void this.#run();
    else if (!this.#isClosed) this.#alarm.setWithin(0);
  }

  close(): void {
    this.#isClosed = true;
    this.#alarm.clear();
  }

  async #run(): Promise<void> {
    this.#isRunning = true;
    // A test may be in the midst of advancing its clock, and only where that ends up counts.
    if (areTimersFake()) await new Promise<void>((resolve) => afterTimers(resolve));
    if (this.#isClosed) return;
    this.#mustRunAgain = false;
    const startedAt = monotonicNow();
    let sleepMs = AFTER_FAILURE_MS;
    try {
      sleepMs = await this.#tickAllDue();
    } catch (error) {
      this.#warn('the schedules could not be read; trying again', { error: messageOf(error) });
    }
    this.#isRunning = false;
    if (this.#isClosed) return;
    if (this.#mustRunAgain) sleepMs = 0;
    if (areTimersFake() && (sleepMs <= 0 || monotonicNow() > startedAt)) void this.#run();
    else this.#alarm.setIn(sleepMs);
  }

  /** Returns how long to sleep. */
  async #tickAllDue(): Promise<number> {
    const { now, due, askAgainAt } = await this.store.dueSchedules();
    this.#watchClock();
    if (due.length === 0) {
      // A store in trouble may have other schedules once it has recovered.
      const isUnsure = this.store.trouble !== undefined || this.#mustCorrect || monotonicNow() < this.#unsteadyUntil;
      if (isUnsure) return Math.min(askAgainAt - now, AFTER_FAILURE_MS);
      return askAgainAt === Infinity ? Infinity : Math.min(askAgainAt - now, MAX_SLEEP_MS);
    }
    if (this.#lacksCalendarFor(due)) await this.#loadCalendar();
    if (this.#isClosed) return Infinity;
    const ticked = await Promise.all(due.map((schedule) => this.#tick(schedule, now)));
    return ticked.includes(true) || due.length === MAX_DUE_SCHEDULES ? 0 : AFTER_NO_TICK_MS;
  }

  async #tick(schedule: Schedule, now: number): Promise<boolean> {
    try {
      return await this.store.tick(schedule, this.#timing.next(schedule, now));
    } catch (error) {
      const { queue, name } = schedule;
      this.recentRefusals.note(queue);
      const fields = { queue, schedule: name, error: messageOf(error), refusedTicks: ++this.refusedTicks };
      this.#warn('a schedule could not push its message; trying again', fields);
      return false;
    }
  }

  #watchClock(): void {
    const offset = this.store.now - monotonicNow();
    const jumpMs = offset - (this.#clockOffset ?? offset);
    this.#clockOffset = offset;
    if (Math.abs(jumpMs) > CLOCK_ERROR_MS) this.#unsteadyUntil = monotonicNow() + UNSTEADY_MS;
    this.#mustCorrect ||= jumpMs < -CLOCK_ERROR_MS;
    if (this.#mustCorrect && !this.#isCorrecting) void this.#correctAll();
  }

  /** Brings forward each tick that is further off than its schedule allows. The others go on meanwhile. */
  async #correctAll(): Promise<void> {
    this.#isCorrecting = true;
    this.#mustCorrect = false;
    try {
      for await (const page of this.store.allSchedules()) {
        if (this.#lacksCalendarFor(page)) await this.#loadCalendar();
        if (this.#isClosed) break;
        await Promise.all([...page.map((schedule) => this.#correct(schedule)), nextTurn()]);
      }
    } catch {
      // The store reports its own trouble.
      this.#mustCorrect = true;
      if (!this.#isClosed) this.#alarm.setWithin(AFTER_FAILURE_MS);
    }
    this.#isCorrecting = false;
  }

  #correct(schedule: Schedule): MaybePromise<void> {
    const { now } = this.store;
    let nextAt: number;
    try {
      if (schedule.nextAt <= now || schedule.nextAt <= this.#timing.latest(schedule, now)) return;
      nextAt = this.#timing.corrected(schedule, now);
    } catch {
      // A cron that cannot be read is reported when it is due.
      return;
    }
    this.#warn('the clock has gone back, so the next tick of a schedule is set afresh', {
      queue: schedule.queue,
      schedule: schedule.name,
    });
    return this.store.reschedule(schedule, nextAt);
  }

  #lacksCalendarFor(schedules: Schedule[]): boolean {
    return !this.hasCalendar && schedules.some(({ cron }) => cron !== undefined);
  }

  /** Without it, each cron tick fails on its own, and intervals go on. */
  #loadCalendar(): Promise<void> {
    return this.#timing
      .loadCalendar()
      .catch((error) => this.#warn('croner could not be loaded', { error: messageOf(error) }));
  }

  #warn(text: string, fields: object): void {
    if (!this.#isClosed) this.#warnings.warn(text, fields);
  }
}
