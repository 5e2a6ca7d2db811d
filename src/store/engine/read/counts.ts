import { MAX_LISTED_QUEUES, noStats, type QueueStats } from '../../../protocol/stats.js';
import type { StatsQuery } from '../../store.js';
import type { MessageIndex } from '../index/message-index.js';
import type { QueueState } from '../index/queue-state.js';
import type { States } from '../index/states.js';
import type { Schedules } from '../rules/schedules.js';

/** Bounds the cost of `stats` when every message has a priority of its own. */
const MAX_PRIORITIES_FOR_AGE = 100;

/** The counts of queues, as `stats` gives them. */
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
      result.set(name, this.of(name, waiting, now));
    };
    if (only !== undefined) list(only);
    else {
      for (const queue of queues.values()) if (queue.size > 0 || idle) list(queue.name);
      for (const named of [waiting, limits, this.schedules.queues]) for (const name of named.keys()) list(name);
    }
    return result;
  }

  of(name: string, waiting: Map<string, number>, now: number): QueueStats {
    const [queue, limits] = [this.index.queues.get(name), this.index.limits.get(name)];
    const stats = queue ? this.ofMessages(queue, now) : noStats();
    stats.waiting = waiting.get(name) ?? 0;
    if (limits) stats.settings = limits.settings;
    return stats;
  }

  ofMessages(queue: QueueState, now: number): QueueStats {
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
