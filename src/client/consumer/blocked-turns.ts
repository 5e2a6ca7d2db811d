// A handler that blocks holds up every consumer of the process, so each also extends the leases of the others.
// A lease cannot be extended while the reply that grants it lies unread. So after a handler has blocked the thread,
// no consumer starts a job until the sockets have been read.
import { afterPoll, nextTurn } from '../../base/event-loop.js';

export const LONG_BLOCK_MS = 100;

export const extenders = new Set<(now: number) => void>();
let othersExtendedAt = 0;
let isUnread = false;
let blocker: object | undefined;

export function extendOthers(own: unknown, now: number): void {
  if (extenders.size < 2 || Math.abs(now - othersExtendedAt) < 1) return;
  othersExtendedAt = now;
  for (const extend of extenders) if (extend !== own) extend(now);
}

export async function noteBlock(consumer: object): Promise<void> {
  isUnread = true;
  blocker = consumer;
  await afterPoll();
  isUnread = false;
  // One more for the blocker, or it would always go first.
  await nextTurn();
  if (blocker === consumer) blocker = undefined;
}

export function mustWaitForRead(consumer: object): boolean {
  return isUnread || blocker === consumer;
}
