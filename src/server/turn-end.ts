// Writing a reply wakes its client, and pushes our own code out of the processor's caches. Replies that are
// written one straight after another cost far less, so those of one turn of the event loop wait for its end.
import { onNextTurn } from '../base/event-loop.js';

const due: (() => void)[] = [];

function writeAll(): void {
  for (const write of due.splice(0)) write();
}

/** Calls `write` once every connection that has input now has been read. It waits for nothing more. */
export function atTurnEnd(write: () => void): void {
  if (due.push(write) === 1) onNextTurn(writeAll);
}
