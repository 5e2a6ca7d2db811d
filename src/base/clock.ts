// The monotonic clock. It is real, or it is that of the fake timers of Jest, Vitest or `node:test`.
// A test may swap one for another at any moment, and the time carries on from where it was.

/** The timers that were in use at some moment, and the time that goes with them. */
export interface Clock {
  readonly isFake: boolean;
  readonly setTimeout: typeof setTimeout;
  readonly clearTimeout: typeof clearTimeout;
  /** `node:test` keeps its `setTimeout` from test to test, so only `Date` shows that it has started afresh. */
  readonly date: DateConstructor;
  readonly source: { now(): number };
}

function findClock(): Clock {
  // `node:test` leaves `performance` alone. If it fakes `Date` and no timers, that is a jump of the wall clock.
  const isNodeTest = 'isMock' in Date && setTimeout.name !== 'setTimeout';
  const isFake = isNodeTest || 'clock' in setTimeout;
  return { isFake, setTimeout, clearTimeout, date: Date, source: isNodeTest ? Date : performance };
}

let clock = findClock();
/** A whole number, so that sums of fake times stay exact. */
let shiftMs = 0;
let latest = 0;
let onChange: (() => void) | undefined;

function changeClock(): void {
  const { source } = clock;
  clock = findClock();
  if (clock.isFake || clock.source !== source) shiftMs = Math.ceil(latest - clock.source.now());
  onChange?.();
}

/** Looks at the globals on every call, since a test can swap them without notice. */
export function currentClock(): Clock {
  if (clock.setTimeout !== setTimeout || clock.date !== Date) changeClock();
  return clock;
}

export function areTimersFake(): boolean {
  return currentClock().isFake;
}

const FIRST_DATE = Date;

/** Also true if a test has faked the date and no timers. */
export function isDateFake(): boolean {
  return areTimersFake() || Date !== FIRST_DATE;
}

/** Milliseconds since some fixed moment. */
export function monotonicNow(): number {
  const { source, isFake } = currentClock();
  // A fake clock goes back when it is reset, which also drops its timers.
  if (isFake && source.now() + shiftMs < latest) changeClock();
  latest = source.now() + shiftMs;
  return latest;
}

/** There is room for one listener. It hears of a change when the clock is next used. */
export function onClockChange(listener: () => void): void {
  onChange = listener;
}

/** Stops a timeout or an interval that was started under `owner`. */
export function stopTimer(timer: ReturnType<typeof setTimeout>, owner: Clock): void {
  const { isFake, clearTimeout: clear } = owner;
  // Given a timer from before its last reset, `node:test` would stop some other one.
  if (!isFake || owner === currentClock()) clear(timer);
}
