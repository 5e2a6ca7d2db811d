import type { Logger } from '../protocol/logger.js';
import { messageOf } from '../queue/errors.js';

/** Runs a user's `onError`, which may itself throw or reject. */
export function callSafely(onError: () => unknown, logger: Logger): void {
  new Promise((resolve) => resolve(onError())).catch((failure) =>
    logger.warn({ error: messageOf(failure) }, 'onError failed'),
  );
}
