import { monotonicNow } from '../../../base/clock.js';
import { nextTurn } from '../../../base/event-loop.js';
import { isPaused } from '../../../protocol/settings.js';
import { MAX_LISTED_QUEUES, noStats, type QueueStats } from '../../../protocol/stats.js';
import type { Census } from '../../census.js';
import type { QueueFigures, StatsQuery, SurveyVisitor } from '../../store.js';
import type { MessageIndex } from '../index/message-index.js';
import type { QueueState } from '../index/queue-state.js';
import type { States } from '../index/states.js';
import type { Schedules } from '../rules/schedules.js';

const QUEUES_PER_TURN = 500;
/** Bounds the cost of `stats` when every message has a priority of its own. */
const MAX_PRIORITIES_FOR_AGE = 100;

async function inSlices<T>(all: T[], visit: (slice: T[]) => void): Promise<void> {
  for (let at = 0; at < all.length; at += QUEUES_PER_TURN) {
    if (at > 0) await nextTurn();
    visit(all.slice(at, at + QUEUES_PER_TURN));
  }
}

/** Answers `stats`, `census` and `survey`. */
export class Counts {
  constructor(
    private readonly index: MessageIndex,
    private readonly states: States,
    private readonly schedules: Schedules,
  ) {}

  stats(waiting: Map<string, number>, { queue: only, idle, scope }: StatsQuery, now: number): Map<string, QueueStats> {
    const { queues, limits } = this.index;
    const result = new Map<string, QueueStats>();
    const list = (name: string): void => {
      if (result.size === MAX_LISTED_QUEUES || result.has(name) || scope?.has(name) === false) return;
      result.set(name, this.#named(name, waiting, now));
    };
    if (only !== undefined) list(only);
    else {
      for (const queue of queues.values()) if (queue.size > 0 || idle) list(queue.name);
      for (const named of [waiting, limits, this.schedules.queues]) for (const name of named.keys()) list(name);
    }
    return result;
  }

  async census(waiting: Map<string, number>, census: Census): Promise<Census> {
    const { queues, limits } = this.index;
    const now = monotonicNow();
    for (const [name, count] of waiting) census.addWaiters(name, count, Boolean(queues.get(name)?.size));
    for (const [name, { settings }] of limits) if (isPaused(settings)) census.addPaused(name);
    await inSlices([...queues.values()], (slice) => {
      for (const queue of slice) if (queue.size > 0) census.add(queue.name, this.#of(queue, now));
    });
    return census;
  }

  async survey(waiting: Map<string, number>, visit: SurveyVisitor): Promise<void> {
    const figuresOf = (name: string): QueueFigures => {
      const own = this.schedules.queues.get(name);
      const counts = { schedules: own?.entries.size ?? 0, failingSchedules: 0 };
      return Object.assign(this.#named(name, waiting, monotonicNow()), counts);
    };
    const sources = [this.index.queues, waiting, this.index.limits, this.schedules.queues];
    for (const names of sources.map((named) => [...named.keys()]))
      await inSlices(names, (slice) => visit(slice, figuresOf));
  }

  #named(name: string, waiting: Map<string, number>, now: number): QueueStats {
    const [queue, limits] = [this.index.queues.get(name), this.index.limits.get(name)];
    const stats = queue ? this.#of(queue, now) : noStats();
    stats.waiting = waiting.get(name) ?? 0;
    if (limits) stats.settings = limits.settings;
    return stats;
  }

  #of(queue: QueueState, now: number): QueueStats {
    const { readyAt } = this.index.runs;
    let oldest = queue.behindRuns ? readyAt.get(this.states.byTurn.firstAfter(queue.behindRuns, -Infinity)) : now;
    let listsLeft = MAX_PRIORITIES_FOR_AGE;
    for (const candidates of this.states.lines.oldestRuns(queue)) {
      for (const run of candidates) oldest = Math.min(oldest, readyAt.get(run));
      if (--listsLeft === 0) break;
    }
    const { ready, delayed, leased } = queue;
    return {
      ready,
      delayed,
      leased,
      waiting: 0,
      bytes: queue.bytes - queue.size,
      oldestAgeMs: Math.round(Math.max(now - oldest, 0)),
      totals: { ...queue.totals },
    };
  }
}
