import { hasCode, messageOf } from '../queue/errors.js';

export const EXIT = { failure: 1, usage: 2, timeout: 3 } as const;

/** The command line is wrong. */
export class UsageError extends Error {}

/** An option that the library finds invalid came from the command line. */
export function asUsage(error: unknown): unknown {
  return hasCode(error, 'invalid') ? new UsageError(messageOf(error)) : error;
}

export function checkUsage<R>(step: () => R): R {
  try {
    return step();
  } catch (error) {
    throw asUsage(error);
  }
}

/** Signals that abort at the first and at the second SIGINT or SIGTERM. A third ends the process. */
export function interruptions(): { first: AbortSignal; second: AbortSignal } {
  const controllers = [new AbortController(), new AbortController()];
  const onSignal = (): void => {
    const next = controllers.find(({ signal }) => !signal.aborted);
    if (next === undefined) process.exit(EXIT.failure);
    next.abort();
  };
  process.on('SIGINT', onSignal).on('SIGTERM', onSignal);
  return { first: controllers[0].signal, second: controllers[1].signal };
}

export function aborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => (signal.aborted ? resolve() : signal.addEventListener('abort', () => resolve())));
}
