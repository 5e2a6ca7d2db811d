// Finds the schedules that are due. A server remembers when the next of each shard is, and asks a shard
// only then or when it hears of a sooner one. So idle schedules make no load, however many there are.

import { pause } from '../../../base/abort.js';
import { type DueSchedules, MAX_DUE_SCHEDULES, type Schedule } from '../../schedules.js';
import { SHARDS } from '../keys.js';
import { chunksOf, type Scripts } from '../scripts/scripts.js';
import { type StoredSchedule, scheduleOf } from './schedules.js';

/** Every shard is asked this often, in case a notification was missed. */
const SURVEY_MS = 30_000;
const SHARDS_SURVEYED_AT_ONCE = 4;
/** A shard that takes longer than this is left for later, so that it does not hold up the others. */
const PATIENCE_MS = 1000;
const AFTER_FAILURE_MS = 500;

type DueReply = [nextDueInMs: number | null, due: StoredSchedule[]];

interface Shard {
  readonly number: number;
  /** When its next schedule is due, by the store's clock. */
  askAt: number;
  isBeingAsked: boolean;
  /** It is not waited for until it has answered again. */
  hasFailed: boolean;
}

/** Answers `dueSchedules` for all the shards. */
export class SchedulePoller {
  readonly #shards: Shard[] = Array.from({ length: SHARDS }, (_, number) => ({
    number,
    askAt: Infinity,
    isBeingAsked: false,
    hasFailed: false,
  }));
  /** What shards have given and no caller has had yet. */
  #found: Schedule[] = [];
  #mustAskAll = true;
  #surveyAt = performance.now() + SURVEY_MS;
  #isClosed = false;

  constructor(
    private readonly scripts: Scripts,
    private readonly onChange: () => void,
  ) {}

  /** A schedule of this shard, or of any, may be due sooner than is known here. */
  invalidate(shard?: number): void {
    if (shard === undefined) this.#mustAskAll = true;
    else this.#shards[shard].askAt = -Infinity;
    this.onChange();
  }

  async due(): Promise<DueSchedules> {
    if (this.scripts.refusal !== undefined) throw this.scripts.refusal;
    if (this.#mustAskAll) {
      this.#mustAskAll = false;
      await this.#ask(this.#idleShards(), 0);
    }
    if (this.#surveyAt <= performance.now()) void this.#survey();
    const askedAt = this.scripts.nowMs;
    const overdue = this.#idleShards().filter(({ askAt }) => askAt <= askedAt);
    await this.#ask(overdue, Math.ceil(MAX_DUE_SCHEDULES / overdue.length));

    const now = this.scripts.nowMs;
    const found = this.#found.splice(0).sort((a, b) => a.nextAt - b.nextAt);
    const surveyAt = now + this.#surveyAt - performance.now();
    const soonest = Math.min(surveyAt, ...this.#idleShards().map(({ askAt }) => askAt));
    return { now, due: found.slice(0, MAX_DUE_SCHEDULES), askAgainAt: Math.max(soonest, now) };
  }

  /** Those that may have a schedule. */
  shardsInUse(): number[] {
    return this.#shards
      .filter(({ askAt, isBeingAsked }) => isBeingAsked || askAt < Infinity)
      .map(({ number }) => number);
  }

  close(): void {
    this.#isClosed = true;
  }

  /** A few shards at a time, so that no request waits behind it. */
  async #survey(): Promise<void> {
    this.#surveyAt = Infinity;
    for (const shards of chunksOf(this.#shards, SHARDS_SURVEYED_AT_ONCE)) {
      if (this.#isClosed) return;
      await this.#ask(this.#idleShards(shards), 0);
      if (shards.some(({ askAt }) => askAt < Infinity)) this.onChange();
    }
    this.#surveyAt = performance.now() + SURVEY_MS;
    this.onChange();
  }

  #idleShards(among = this.#shards): Shard[] {
    return among.filter(({ isBeingAsked }) => !isBeingAsked);
  }

  async #ask(shards: Shard[], most: number): Promise<void> {
    if (shards.length === 0) return;
    const waiting = new AbortController();
    const awaited: Promise<void>[] = [];
    for (const shard of shards) {
      const answer = this.#askOne(shard, most).then(() => {
        if (waiting.signal.aborted) this.onChange();
      });
      if (!shard.hasFailed) awaited.push(answer);
    }
    await Promise.race([Promise.all(awaited), pause(PATIENCE_MS, waiting.signal)]);
    waiting.abort();
  }

  async #askOne(shard: Shard, most: number): Promise<void> {
    shard.isBeingAsked = true;
    // A notification that comes before the answer must outlast it.
    shard.askAt = Infinity;
    let askInMs = AFTER_FAILURE_MS;
    try {
      const [nextDueInMs, due] = await this.scripts.run<DueReply>('due', shard.number, [most]);
      this.#found.push(...due.map(scheduleOf));
      // Once those have ticked, their next times are to be learned.
      askInMs = due.length > 0 ? -Infinity : (nextDueInMs ?? Infinity);
      shard.hasFailed = false;
    } catch {
      // `Health` reports what is wrong.
      shard.hasFailed = true;
    }
    shard.askAt = Math.min(shard.askAt, this.scripts.nowMs + askInMs);
    shard.isBeingAsked = false;
  }
}
