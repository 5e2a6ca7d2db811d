// The arguments of `list`, `remove` and `retry` as a store takes them, and a page as the wire has it.
import { refusal } from '../base/errors.js';
import { heapLimit } from '../base/heap-limit.js';
import { DEFAULT_PAGE, type WireListed } from '../protocol/listing.js';
import type { ParameterValues } from '../protocol/parameters.js';
import { entriesOf, type Reply } from '../protocol/reply.js';
import type { ParsedRequest } from '../protocol/request.js';
import { toSeconds } from '../protocol/seconds.js';
import type { Listed, ListParams, Page, Target } from '../store/listing.js';

/** A page's errors and stacks are on the heap several times over while its reply is made. */
const MAX_PAGE_BYTES = Math.floor(heapLimit() / 32);

export function listParamsOf({ state, key, limit = DEFAULT_PAGE, after }: ParameterValues, bytes: number): ListParams {
  if (key !== undefined && after !== undefined)
    throw refusal('invalid', 'after cannot go with key, whose messages are always one page');
  return { state, key, count: limit, bytes: Math.min(bytes, MAX_PAGE_BYTES), after };
}

/** The message that a `remove` or a `retry` names. */
export function targetOf({ action, values: { message, key } }: ParsedRequest): Target {
  if (message === undefined && key !== undefined) return { key };
  if (message !== undefined && key === undefined) return { id: Number(message) };
  throw refusal('invalid', `${action} needs either message, which is an id, or key, and not both`);
}

function toWire(message: Listed): WireListed {
  const { id, state, attempt, priority, pushedAt, key, group, dueAt, failedAt, error, stack } = message;
  const times = { pushed_at: pushedAt / 1000, due_at: toSeconds(dueAt), failed_at: toSeconds(failedAt) };
  return { id: `${id}`, state, attempt, priority, key, group, ...times, error, stack };
}

export function replyOfPage({ messages, next }: Page): Reply {
  const entries = entriesOf(messages.map((message) => [toWire(message), message.value]));
  return { status: 'success', result: ['{"messages":', ...entries, `,"next":${JSON.stringify(next ?? null)}}`] };
}
