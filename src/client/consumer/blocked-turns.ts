// A lease cannot be extended while the reply that grants it lies unread. So after a handler has blocked the thread,
// no consumer of the process starts a job until the sockets have been read.
import { afterPoll, nextTurn } from '../../base/event-loop.js';

export const LONG_BLOCK_MS = 100;

let isUnread = false;
let blocker: object | undefined;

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
