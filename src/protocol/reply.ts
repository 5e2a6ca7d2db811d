import {
  ActionError,
  type ErrorCode,
  errorOf,
  hasCode,
  messageOf,
  type QueueError,
  type RefusalCode,
  RequestError,
  refusal,
  TimeoutError,
  UnknownError,
} from '../base/errors.js';
import type { Part } from './parts.js';

/** Never add one: a 0.5.2 client takes a status that it does not know for success. */
export const STATUSES = ['success', 'error:timeout', 'error:request', 'error:action', 'error:unknown'] as const;
type Status = (typeof STATUSES)[number];

export interface Reply {
  readonly status: Status;
  /** Joined together, the JSON of the result. */
  readonly result: readonly Part[];
  readonly code?: ErrorCode;
  /** A success that reports a fault of the server's for some of its messages. */
  readonly hasFault?: boolean;
}

export const DONE: Reply = { status: 'success', result: ['null'] };
export const TIMED_OUT: Reply = { status: 'error:timeout', result: ['null'], code: 'timeout' };

export function successOfParts(result: readonly Part[]): Reply {
  return { status: 'success', result };
}

export function success(result: unknown): Reply {
  return successOfParts([JSON.stringify(result)]);
}

/** The reply for what was thrown. Anything but a refusal is reported as a fault of the server's. */
export function failure(error: unknown): Reply {
  if (error instanceof RequestError || error instanceof ActionError) {
    const status = error instanceof RequestError ? 'error:request' : 'error:action';
    return { status, result: [JSON.stringify(error.message)], code: error.code };
  }
  const text = `unavailable: the server failed (${messageOf(error)}); see its log`;
  return { status: 'error:unknown', result: [JSON.stringify(text)], code: 'unknown' };
}

/** A whole reply with no id, as text. For the few that are sent outside a connection's own buffer. */
export function lineOfReply(reply: Reply): string {
  return `["${reply.status}",${reply.result.join('')}]\r\n`;
}

/** One entry in the result of `push_each`: the status and text that these messages would have got alone. */
export interface WireFailure {
  readonly status: Status;
  readonly error: string;
  readonly indexes: number[];
}

const REFUSAL = /^(invalid|too_large|unauthorized|full|busy|unavailable): /;

/** The error that a client raises for a reply other than success. */
export function errorOfReply(status: string, result: unknown): QueueError {
  if (status === 'error:timeout') return new TimeoutError();
  const text = typeof result === 'string' ? result : `${status}: ${JSON.stringify(result)}`;
  if (status !== 'error:request' && status !== 'error:action') return new UnknownError(text);
  const code = REFUSAL.exec(text)?.[1] as RefusalCode | undefined;
  if (code !== undefined) return errorOf(code, text);
  return status === 'error:request' ? new RequestError('invalid', text) : new ActionError('unknown', text);
}

/** The wire has no code for it, so it is these words that mark a `full` which draining would not cure. */
const BEYOND_LIMIT = 'this push alone is larger than';

/** The refusal that `canNeverFit` recognises. */
export function beyondLimit(limit: string, flag: string): QueueError {
  return refusal('full', `${BEYOND_LIMIT} ${limit}; send less or raise ${flag}`);
}

/** Whether a push would be refused even by an empty server. */
export function canNeverFit(error: unknown): boolean {
  return hasCode(error, 'too_large') || messageOf(error).startsWith(`full: ${BEYOND_LIMIT}`);
}

export const STOPPING_TEXT = 'unavailable: the server is stopping';

/** A stopping server's last words on a connection. No request that is still unanswered there has been run. */
export const STOPPING: Reply = failure(errorOf('unavailable', STOPPING_TEXT));
