import { monotonicNow } from '../../../base/clock.js';
import { nextTurn } from '../../../base/event-loop.js';
import { isPaused } from '../../../protocol/settings.js';
import { MAX_LISTED_QUEUES, noStats, type QueueStats } from '../../../protocol/stats.js';
import { Census } from '../../census.js';
import type { QueueScope } from '../../queue-scope.js';
import type { StatsQuery } from '../../store.js';
import type { MessageIndex } from '../index/message-index.js';
import type { QueueState } from '../index/queue-state.js';
import type { States } from '../index/states.js';
import type { Schedules } from '../rules/schedules.js';

const QUEUES_PER_TURN = 2000;
/** Bounds the cost of `stats` when every message has a priority of its own. */
const MAX_PRIORITIES_FOR_AGE = 100;

/** Answers `stats` and `census`. */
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
      const [queue, settings] = [queues.get(name), limits.get(name)?.settings];
      const stats = { ...(queue ? this.#of(queue, now) : noStats()), waiting: waiting.get(name) ?? 0 };
      result.set(name, settings ? { ...stats, settings } : stats);
    };
    if (only !== undefined) list(only);
    else {
      for (const queue of queues.values()) if (queue.size > 0 || idle) list(queue.name);
      for (const named of [waiting, limits, this.schedules.queues]) for (const name of named.keys()) list(name);
    }
    return result;
  }

  async census(waiting: Map<string, number>, deepest: number, scope?: QueueScope): Promise<Census> {
    const { queues, limits } = this.index;
    const census = new Census(deepest, scope);
    const now = monotonicNow();
    for (const [name, count] of waiting) census.addWaiters(name, count, Boolean(queues.get(name)?.size));
    for (const [name, { settings }] of limits) if (isPaused(settings)) census.addPaused(name);
    for (const [index, queue] of [...queues.values()].entries()) {
      if (index % QUEUES_PER_TURN === QUEUES_PER_TURN - 1) await nextTurn();
      if (queue.size > 0) census.add(queue.name, this.#of(queue, now));
    }
    return census;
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
