import { noStats, type QueueStats } from '../protocol/stats.js';
import type { QueueScope } from './queue-scope.js';

export const STATES = ['ready', 'delayed', 'leased'] as const;

type Counts = Pick<QueueStats, (typeof STATES)[number] | 'oldestAgeMs'>;

export function depthOf({ ready, delayed, leased }: Omit<Counts, 'oldestAgeMs'>): number {
  return ready + delayed + leased;
}

/** Sums over any number of queues, and the deepest of them, in bounded memory. */
export class Census {
  readonly messages = { ready: 0, delayed: 0, leased: 0 };
  /** Those with messages or waiters. */
  queues = 0;
  waiting = 0;
  oldestAgeMs = 0;
  /** A queue must be deeper than this to be among the deepest. */
  cutoff = -1;
  pausedQueues = 0;
  #paused: string[] = [];
  #candidates: [name: string, stats: QueueStats][] = [];

  /** Queues outside the `scope` are left out, except by `addSums` and `rank`. */
  constructor(
    private readonly kept: number,
    readonly scope?: QueueScope,
  ) {}

  /** Deepest first. */
  get deepest(): [name: string, stats: QueueStats][] {
    this.#trim();
    return this.#candidates;
  }

  /** The first by name, so that the same ones are shown at each count. */
  get paused(): string[] {
    return this.#paused.sort().slice(0, this.kept);
  }

  addPaused(name: string): void {
    if (this.scope?.has(name) === false) return;
    this.pausedQueues++;
    if (this.#paused.push(name) >= this.kept * 2) this.#paused = this.paused;
  }

  add(name: string, stats: QueueStats): void {
    if (this.scope?.has(name) === false) return;
    this.addSums(1, stats);
    this.rank(name, stats);
  }

  addSums(queues: number, counts: Counts): void {
    this.queues += queues;
    for (const state of STATES) this.messages[state] += counts[state];
    this.oldestAgeMs = Math.max(this.oldestAgeMs, counts.oldestAgeMs);
  }

  rank(name: string, stats: QueueStats): void {
    if (depthOf(stats) > this.cutoff && this.#candidates.push([name, stats]) >= this.kept * 2) this.#trim();
  }

  addWaiters(name: string, count: number, queueHasMessages: boolean): void {
    if (this.scope?.has(name) === false) return;
    this.waiting += count;
    if (!queueHasMessages) this.add(name, noStats());
  }

  #trim(): void {
    // A queue that changed while the count was under way can have been met twice.
    const unique = [...new Map(this.#candidates)];
    this.#candidates = unique.sort((a, b) => depthOf(b[1]) - depthOf(a[1])).slice(0, this.kept);
    if (this.#candidates.length === this.kept) this.cutoff = depthOf(this.#candidates[this.kept - 1][1]);
  }
}
