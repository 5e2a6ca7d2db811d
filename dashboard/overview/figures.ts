import { OVERVIEW_COLUMNS, type Overview } from '../../src/protocol/overview.js';
import type { Stats } from '../api/calls.js';

/** A queue's row in the server's overview. */
export type Counts = Record<(typeof OVERVIEW_COLUMNS)[number], number>;

export interface Figures extends Counts {
  /** Per second, and NaN until known. */
  in: number;
  out: number;
  failures: number;
  /** When the oldest ready message became so. Unlike its age, that stands still, so the order of queues does too. */
  since: number;
  /** What the rates were last worked out from. */
  sample: Sample;
}

interface Sample {
  time: number;
  counts: Counts;
}

/** In `paused`, which is otherwise 0 or the end of a timed pause. */
export const UNTIL_RESUMED = -1;
/** Over a shorter time, a single push would show as a spike in the rate. */
const MIN_SAMPLE_SECONDS = 0.9;
/** Ages come in whole seconds, and replies take time. */
const AGE_ERROR_SECONDS = 2;
const NO_RATES = { in: Number.NaN, out: Number.NaN, failures: Number.NaN };
const SUMMED = ['ready', 'delayed', 'leased', 'dead', 'waiting', 'bytes', 'in', 'out', 'failures'] as const;

export function countsOfRow(row: Overview['queues'][number]): Counts {
  const counts = {} as Counts;
  for (const [i, column] of OVERVIEW_COLUMNS.entries()) counts[column] = (row[i + 1] as number) ?? 0;
  return counts;
}

const NOTHING = countsOfRow(['']);

/** The same from the `stats` of a queue and of its dead queue, which say nothing of schedules. */
export function countsOfStats(own: Stats, dead: Stats, { schedules, failingSchedules } = NOTHING): Counts {
  const { ready, delayed, leased, waiting, bytes, totals, settings } = own;
  return {
    ...{ ready, delayed, leased, waiting, bytes, schedules, failingSchedules },
    dead: dead.ready + dead.delayed + dead.leased,
    oldestAge: Math.floor(own.oldest_age),
    pushed: totals.pushed,
    finished: totals.pulled + totals.acked,
    failed: totals.retried + totals.dead,
    paused: settings?.paused ? UNTIL_RESUMED : (settings?.paused_until ?? 0),
  };
}

/** `time` is in seconds. A queue with no figures `before` has counted from zero since `newSince`, if that is given. */
export function figuresOf(counts = NOTHING, time = 0, before?: Figures, newSince = Number.NaN): Figures {
  const since = time - counts.oldestAge;
  const steady = {
    ...counts,
    since: before && Math.abs(before.since - since) < AGE_ERROR_SECONDS ? before.since : since,
  };
  const earlier = before?.sample ?? { time: newSince, counts: NOTHING };
  const seconds = time - earlier.time;
  if (seconds >= 0 && seconds < MIN_SAMPLE_SECONDS) return { ...(before ?? NO_RATES), ...steady, sample: earlier };
  // Totals start again when the server forgets a queue, so a fall is never a negative rate. Nor is a clock set back.
  const rate = (total: keyof Counts): number =>
    seconds > 0 ? Math.max(counts[total] - earlier.counts[total], 0) / seconds : Number.NaN;
  return { ...steady, in: rate('pushed'), out: rate('finished'), failures: rate('failed'), sample: { time, counts } };
}

export function depthOf({ ready, delayed, leased }: Counts): number {
  return ready + delayed + leased;
}

export function sumOf(queues: Iterable<Figures>, time: number): Figures {
  const sum = figuresOf(NOTHING, time, undefined, time - 1);
  for (const figures of queues) {
    for (const field of SUMMED) sum[field] += figures[field];
    sum.oldestAge = Math.max(sum.oldestAge, figures.oldestAge);
  }
  return sum;
}
