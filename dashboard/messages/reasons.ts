// Says what a message is waiting for, which is not always a worker.
import type { Message, Settings } from '../api/calls.js';
import type { Figures } from '../overview/figures.js';
import { count, fromNow, limit } from '../ui/format.js';

const BLOCKERS = { ready: 'waits for its turn', delayed: 'waits for a retry', leased: 'is running', dead: 'has died' };

/** What keeps the next message of a queue from running, as the rest of "waits for". A limit is named only if it bites. */
export function explainQueue(
  { leased, waiting }: Figures,
  { paused, paused_until, rate, concurrency }: Settings,
): string {
  if (paused) return 'the queue to be resumed';
  if (paused_until !== undefined) return `the queue's pause to end ${fromNow(paused_until)}`;
  if (concurrency !== undefined && leased >= concurrency)
    return `a free slot: the queue runs ${count(concurrency)} at once`;
  return rate !== undefined && waiting > 0 ? `the queue's rate of ${limit(rate)}` : 'a worker';
}

/** The same for one message, given that of its queue. Undefined if it is not waiting. */
export function explainMessage({ state, attempt, blocked_by }: Message, ofQueue: string): string | undefined {
  if (state === 'delayed' && blocked_by !== undefined) return 'the running job with the same key to end';
  if (blocked_by !== undefined) return `an earlier job of its group, which ${BLOCKERS[blocked_by.state]}`;
  if (state === 'delayed') return attempt > 0 ? 'its next attempt' : 'its time';
  return state === 'ready' ? ofQueue : undefined;
}
