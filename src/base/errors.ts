import { brand } from './brand.js';

/** The stable name of what went wrong. */
export type ErrorCode =
  | 'timeout'
  | 'closed'
  | 'connection'
  | 'unconfirmed'
  | 'invalid'
  | 'too_large'
  | 'unauthorized'
  | 'full'
  | 'busy'
  | 'unavailable'
  | 'unknown';

/** The base of every error from a queue or a client. Branch on `code`, not on the message. */
export class QueueError extends Error {
  override name = 'QueueError';
  /** The same in every release. */
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}

/** A wait ran out with nothing to return. */
export class TimeoutError extends QueueError {
  override name = 'TimeoutError';

  constructor(message = 'no message arrived in time') {
    super('timeout', message);
  }
}

/** The queue or the client has been closed. */
export class ClosedError extends QueueError {
  override name = 'ClosedError';

  constructor(message = 'the queue is closed') {
    super('closed', message);
  }
}

/**
 * The server could not be reached (`connection`), or the connection broke after the request was
 * sent, so that it may or may not have taken effect (`unconfirmed`).
 */
export class ConnectionError extends QueueError {
  override name = 'ConnectionError';
}

/** The call is wrong as it stands (`invalid`, `too_large`, `unauthorized`); repeating it will not help. */
export class RequestError extends QueueError {
  override name = 'RequestError';
}

/** The call cannot be served right now (`full`, `busy`, `unavailable`); it may work later. */
export class ActionError extends QueueError {
  override name = 'ActionError';
}

/** A fault in the server, or a reply that makes no sense. */
export class UnknownError extends QueueError {
  override name = 'UnknownError';

  constructor(message: string, options?: { cause?: unknown }) {
    super('unknown', message, options);
  }
}

for (const [name, type] of Object.entries({
  QueueError,
  TimeoutError,
  ClosedError,
  ConnectionError,
  RequestError,
  ActionError,
  UnknownError,
}))
  brand(type, name);

/** Rebuilds the error for a code that has crossed a socket or a thread. */
export function errorOf(code: ErrorCode, message: string): QueueError {
  switch (code) {
    case 'timeout':
      return new TimeoutError(message);
    case 'closed':
      return new ClosedError(message);
    case 'connection':
    case 'unconfirmed':
      return new ConnectionError(code, message);
    case 'invalid':
    case 'too_large':
    case 'unauthorized':
      return new RequestError(code, message);
    case 'full':
    case 'busy':
    case 'unavailable':
      return new ActionError(code, message);
    case 'unknown':
      return new UnknownError(message);
  }
}

export type RefusalCode = 'invalid' | 'too_large' | 'unauthorized' | 'full' | 'busy' | 'unavailable';

/** An error worded as the protocol words them: `code: what happened and what to do`. */
export function refusal(code: RefusalCode, text: string): QueueError {
  return errorOf(code, `${code}: ${text}`);
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): boolean {
  return error instanceof QueueError && codes.includes(error.code);
}

/** Also true of an error from another realm, which is what Node's own errors are inside Jest. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || Object.prototype.toString.call(value) === '[object Error]';
}

/** The text of anything that was thrown. It never throws itself. */
export function messageOf(error: unknown): string {
  try {
    return String(isError(error) ? error.message || error.name : error);
  } catch {
    return 'a value that cannot be printed was thrown';
  }
}

/** The `code` of a system error, such as `ENOENT`. */
export function systemCode(error: unknown): string | undefined {
  return (error as { code?: string } | undefined)?.code;
}
