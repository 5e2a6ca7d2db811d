// Ways to wait that involve no time, and so go on working under a test's fake timers.
import { scheduler } from 'node:timers/promises';
import { areTimersFake } from './clock.js';
import { ignore } from './maybe-promise.js';

/** Work that never ends must still let sockets and a test's own time limit run. */
const MAX_SKIPPED_TURNS = 10_000;

let skippedTurns = 0;

/** Calls back after the promise jobs. Jest fakes `nextTick`, and there it calls back among them. */
export function onNextTick(callback: () => void): void {
  if ('clock' in process.nextTick) void Promise.resolve().then(callback);
  else process.nextTick(callback);
}

/** Calls back after a real turn of the event loop. Every form of `setImmediate` gets faked, but `yield` does not. */
export function onNextTurn(callback: () => void): void {
  void scheduler.yield().then(callback);
}

const dueAtTurnEnd: (() => void)[] = [];

function endTurn(): void {
  for (const callback of dueAtTurnEnd.splice(0)) callback();
}

/** Calls back once every socket that has input now has been read. The callbacks of a turn run one straight after another. */
export function atTurnEnd(callback: () => void): void {
  if (dueAtTurnEnd.push(callback) === 1) onNextTurn(endTurn);
}

/** `onNextTurn` as a promise. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => onNextTurn(resolve));
}

/** Resolves once the sockets have been read. That takes two turns, since the first may be one whose reading is over. */
export function afterPoll(): Promise<void> {
  return nextTurn().then(nextTurn);
}

/**
 * Calls back once real timers have had their turn. Fake ones need none, so then it does not wait for it:
 * all that one fake timer sets off is done before the test's clock moves on to the next.
 */
export function afterTimers(callback: () => void): void {
  if (!areTimersFake() || skippedTurns === MAX_SKIPPED_TURNS) {
    onNextTurn(callback);
    return;
  }
  if (skippedTurns++ === 0) onNextTurn(() => (skippedTurns = 0));
  void Promise.resolve().then(() => onNextTick(callback));
}

/** A client holds the process for each call, so all holders share one timer, which is only switched on and off. */
let holdingTimer: NodeJS.Timeout | undefined;
let holders = 0;

/** Keeps the process alive, and returns the way to stop. */
export function holdProcess(): () => void {
  if (areTimersFake()) {
    // A fake interval holds nothing, and `runAllTimers` would never get to the end of it.
    const { port1 } = new MessageChannel();
    port1.ref();
    return () => port1.close();
  }
  holdingTimer ??= setInterval(ignore, 3_600_000);
  if (holders++ === 0) holdingTimer.ref();
  let isHolding = true;
  return () => {
    if (isHolding && --holders === 0) holdingTimer?.unref();
    isHolding = false;
  };
}
