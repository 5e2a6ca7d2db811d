import type { Stats } from './api.js';

const SUMMED = ['ready', 'leased', 'delayed', 'dead', 'waiting', 'bytes', 'paused', 'in', 'out', 'failed'] as const;

/**
 * What is shown of a queue, or of all together. `paused` counts queues.
 * `in`, `out` and `failed` are per second, and NaN until known.
 */
export type Figures = Record<(typeof SUMMED)[number] | 'age', number> & {
  /** When the queue's pause will end by itself, if it will. */
  resumesAt?: number;
};

export interface Reading {
  /** In seconds. */
  time: number;
  queues: Map<string, Stats>;
}

export const DEAD_SUFFIX = '.dead';
/** The server lists no more than this. */
export const MAX_LISTED_QUEUES = 10_000;

export function noFigures(): Figures {
  return {
    ready: 0,
    leased: 0,
    delayed: 0,
    dead: 0,
    waiting: 0,
    bytes: 0,
    age: 0,
    paused: 0,
    in: 0,
    out: 0,
    failed: 0,
  };
}

/** The queue under which a name is shown: `jobs.dead` belongs to `jobs`, and most names to themselves. */
export function ownerOf(name: string): string {
  const base = name.slice(0, -DEAD_SUFFIX.length);
  return name.endsWith(DEAD_SUFFIX) && base !== '' && !base.endsWith(DEAD_SUFFIX) ? base : name;
}

function ratesOf(name: string, now: Stats, seconds: number, before?: Reading): Pick<Figures, 'in' | 'out' | 'failed'> {
  // A queue that is new to the list has counted from zero, unless the list was too long to hold it.
  const isCut = (before?.queues.size ?? 0) >= MAX_LISTED_QUEUES;
  const earlier = before?.queues.get(name)?.totals ?? (isCut ? now.totals : undefined);
  // Totals start again when the server forgets a queue, so a fall is never a negative rate.
  const rate = (total: keyof Stats['totals']): number =>
    Math.max(now.totals[total] - (earlier?.[total] ?? 0), 0) / seconds;
  return { in: rate('pushed'), out: rate('pulled') + rate('acked'), failed: rate('retried') + rate('dead') };
}

export function figuresOf({ time, queues }: Reading, before: Reading | undefined): Map<string, Figures> {
  const result = new Map<string, Figures>();
  const seconds = time - (before?.time ?? Number.NaN);
  for (const [name, stats] of queues) {
    const { ready, leased, delayed, waiting, bytes, oldest_age: age } = stats;
    const { paused, paused_until } = stats.settings ?? {};
    const owner = ownerOf(name);
    const own = owner === name && {
      ready,
      leased,
      delayed,
      waiting,
      bytes,
      age,
      paused: paused || paused_until !== undefined ? 1 : 0,
      resumesAt: paused ? undefined : paused_until,
      ...ratesOf(name, stats, seconds, before),
    };
    result.set(owner, { ...(result.get(owner) ?? noFigures()), ...(own || { dead: ready + leased + delayed }) });
  }
  return result;
}

export function sumOf(queues: Iterable<Figures>): Figures {
  const sum = noFigures();
  for (const figures of queues) {
    for (const field of SUMMED) sum[field] += figures[field];
    sum.age = Math.max(sum.age, figures.age);
  }
  return sum;
}
