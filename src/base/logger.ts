import { ignore } from './maybe-promise.js';
import type { Method } from './method.js';

/** The part of a pino logger that ZenQueue uses. */
export interface Logger {
  /** A server's every connection and request. */
  debug(fields: object, message: string): void;
  /** Starts, stops and recoveries. */
  info(fields: object, message: string): void;
  /** Something to look into, such as a risky setting or a schedule that cannot push. */
  warn(fields: object, message: string): void;
  /** A failure, such as that of the disk or of Redis. */
  error(fields: object, message: string): void;
  /** A server asks once about `'debug'`. If the answer is false, it spends nothing on logging requests. */
  isLevelEnabled?: Method<[level: string], boolean> | undefined;
}

export const SILENT: Logger = { debug: ignore, info: ignore, warn: ignore, error: ignore, isLevelEnabled: () => false };
