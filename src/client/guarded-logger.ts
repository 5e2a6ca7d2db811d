import type { Logger } from '../base/logger.js';
import { ignore } from '../base/maybe-promise.js';

/** The user's logger, with its faults kept from the code that logs. There is nobody else to tell of them. */
export function guardedLogger(logger: Logger): Logger {
  const at =
    (level: 'debug' | 'info' | 'warn' | 'error') =>
    (fields: object, message: string): void => {
      try {
        (logger[level](fields, message) as Promise<unknown> | undefined)?.catch?.(ignore);
      } catch {}
    };
  const isLevelEnabled = (level: string): boolean => {
    try {
      return logger.isLevelEnabled?.(level) ?? true;
    } catch {
      return false;
    }
  };
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error'), isLevelEnabled };
}
