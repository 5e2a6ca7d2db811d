// What the commands do at SIGINT, SIGTERM, SIGHUP and SIGQUIT.

import { fstatSync, readSync, statSync } from 'node:fs';
import { constants } from 'node:os';
import { basename } from 'node:path';
import { systemCode } from '../base/errors.js';
import { ignore } from '../base/maybe-promise.js';
import { EXIT, exitSoon } from './exit.js';

/** Signals that abort at the first and at the second SIGINT or SIGTERM. A third ends the process, or calls `onThird`. */
export function interruptions(onThird: () => void = () => process.exit(EXIT.failure)): {
  first: AbortSignal;
  second: AbortSignal;
} {
  const controllers = [new AbortController(), new AbortController()];
  const onSignal = (): void => {
    const next = controllers.find(({ signal }) => !signal.aborted);
    if (next === undefined) onThird();
    else next.abort();
  };
  process.on('SIGINT', onSignal).on('SIGTERM', onSignal);
  return { first: controllers[0].signal, second: controllers[1].signal };
}

/** A signal that aborts at the first SIGINT or SIGTERM. After a second, the process has only a moment left. */
export function interruption(): AbortSignal {
  const { first, second } = interruptions();
  second.addEventListener('abort', () => exitSoon());
  return first;
}

/** For a command that is safe to stop at any moment. It says what that has left behind. */
export function failOnInterruption(describe: () => string): void {
  interruptions().first.addEventListener('abort', () => {
    process.stderr.write(`zenqueue: ${describe()}\n`);
    process.exit(EXIT.failure);
  });
}

/** What a shell reports for a process that the signal ended. */
function exitCodeOf(signal: NodeJS.Signals): number {
  return 128 + constants.signals[signal];
}

/** The kernel drops the signals that PID 1 does not handle, and in a container that is often us. */
export function endOnSignalsAsInit(): void {
  if (process.pid !== 1) return;
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    process.on(signal, () => {
      if (process.listenerCount(signal) === 1) process.exit(exitCodeOf(signal));
    });
  }
}

/**
 * Node undoes nohup's ignoring of SIGHUP as it starts, so only traces are left: the shell names the program
 * that it ran in `_`, and GNU nohup replaces a terminal on standard input with a /dev/null that cannot be read.
 */
function isUnderNohup(): boolean {
  if (basename(process.env._ ?? '') === 'nohup') return true;
  try {
    const input = fstatSync(0);
    if (input.isCharacterDevice() && input.rdev === statSync('/dev/null').rdev) readSync(0, Buffer.alloc(1));
    return false;
  } catch (error) {
    return systemCode(error) === 'EBADF';
  }
}

/** Calls `cleanUp` on SIGHUP or SIGQUIT. When the process then exits, its parent sees that the signal ended it. */
export function onFatalSignal(cleanUp: () => void): void {
  const onSignal = (signal: NodeJS.Signals): void => {
    process.once('exit', () => {
      process.exitCode = exitCodeOf(signal);
      if (process.platform !== 'win32') process.removeAllListeners(signal).kill(process.pid, signal);
    });
    cleanUp();
  };
  process.on('SIGHUP', isUnderNohup() ? ignore : onSignal).on('SIGQUIT', onSignal);
}
