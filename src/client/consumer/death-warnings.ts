// For a process in which nothing else would tell of a job that dies.
import { monotonicNow } from '../../base/clock.js';

const QUIET_MS = 60_000;
/** Beyond this many warnings in a minute, one more would tell nobody anything. */
const MAX_QUEUES = 10_000;

/** When each queue that has had a warning in the last minute had it, oldest first. */
const warnedAt = new Map<string, number>();

/** True at most once a minute for each queue. */
export function isDeathWarningDue(storeName: string, queue: string): boolean {
  const now = monotonicNow();
  for (const [name, time] of warnedAt) {
    if (now - time < QUIET_MS) break;
    warnedAt.delete(name);
  }
  const name = `${queue} ${storeName}`;
  if (warnedAt.has(name) || warnedAt.size === MAX_QUEUES) return false;
  warnedAt.set(name, now);
  return true;
}
