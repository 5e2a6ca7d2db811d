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

export function success(result: unknown): Reply {
  return { status: 'success', result: [JSON.stringify(result)] };
}

/** The reply for items that each end in a comma: their array, or the only one on its own. */
export function successOfItems(items: Buffer[], shape: 'array' | 'one'): Reply {
  const result: Part[] = shape === 'array' ? ['[', ...items, ']'] : [...items];
  const last = items.at(-1);
  if (last !== undefined) result[shape === 'array' ? items.length : items.length - 1] = last.subarray(0, -1);
  return { status: 'success', result };
}

/** Thousands of entries with long names or stacks would otherwise fill a small heap. */
function offHeapIfLong(text: string): Part {
  return text.length > 256 ? Buffer.from(text) : text;
}

/** The parts of a JSON array of objects, each with a message as its `value`, whose bytes are left as they are. */
export function entriesOf(entries: readonly [fields: object, value: Part][]): Part[] {
  const parts = entries.flatMap(([fields, value], index) => [
    offHeapIfLong(`${index > 0 ? ',' : ''}${JSON.stringify(fields).slice(0, -1)},"value":`),
    value,
    '}',
  ]);
  return ['[', ...parts, ']'];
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

/** Messages of a `push_each`, by their places in it, and what was thrown for them. */
export interface FailedMessages {
  readonly indexes: readonly number[];
  readonly error: unknown;
}

/** One entry in the result of `push_each`: the status and text that these messages would have got alone. */
export interface WireFailure {
  readonly status: Status;
  readonly error: string;
  readonly indexes: number[];
}

/** The reply to `push_each`. Messages that failed in the same way share an entry. */
export function replyOfEach(failed: readonly FailedMessages[]): Reply {
  if (failed.length === 0) return DONE;
  const byText = new Map<string, WireFailure>();
  for (const { indexes, error } of failed) {
    const { status, result } = failure(error);
    const text = result.join('');
    const entry: WireFailure = byText.get(text) ?? { status, error: JSON.parse(text), indexes: [] };
    byText.set(text, entry);
    entry.indexes.push(...indexes);
  }
  const entries = [...byText.values()];
  for (const { indexes } of entries) indexes.sort((a, b) => a - b);
  return { ...success(entries), hasFault: entries.some(({ status }) => status === 'error:unknown') };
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
