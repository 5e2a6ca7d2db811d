import type { Settings } from './api.js';
import { writeRate } from './durations.js';
import type { Figures } from './figures.js';
import { count, fromNow } from './format.js';

/** Says what ready messages are waiting for, which is not always a worker. */
export function explainReady({ ready, delayed, leased, waiting, resumesAt }: Figures, settings: Settings): string {
  const { paused, rate, concurrency } = settings;
  if (paused) return 'Waiting for the queue to be resumed, the next one first.';
  if (resumesAt !== undefined) return `Waiting for the pause to end ${fromNow(resumesAt)}, the next one first.`;
  const limits = [rate && writeRate(rate), concurrency && `${count(concurrency)} at once`].filter(Boolean);
  if (limits.length > 0) return `The next one first. The queue is limited to ${limits.join(' and ')}.`;
  // With no limit, only a group keeps a ready message from an idle consumer.
  const isHeldByGroups = ready > 0 && waiting > 0 && delayed + leased > 0;
  if (isHeldByGroups) return 'Each waits for an earlier message of its group. See Delayed and Leased.';
  return 'Waiting for a worker, the next one first.';
}
