// A crash ends every consumer of the process, so only one of them runs a suspect at a time. The others have the
// server put their own suspects off, and go on with their healthy jobs.
import { monotonicNow } from '../../base/clock.js';

export const POSTPONE_MS = 400;

let runner: object | undefined;
let isWanted = false;
/** One that has kept others waiting stands back until their suspects have returned. */
let resting: { who: object; until: number } | undefined;

/** If not, the consumer that has the turn will give way. */
export function mayRunSuspect(who: object): boolean {
  if (runner !== undefined) isWanted = true;
  return runner === undefined && !(resting?.who === who && monotonicNow() < resting.until);
}

/** Only if `mayRunSuspect`. */
export async function inTurn(who: object, run: () => Promise<void>): Promise<void> {
  const startedAt = monotonicNow();
  runner = who;
  isWanted = false;
  try {
    await run();
  } finally {
    runner = undefined;
    const now = monotonicNow();
    if (isWanted && now - startedAt > POSTPONE_MS) resting = { who, until: now + POSTPONE_MS * 3 };
  }
}
