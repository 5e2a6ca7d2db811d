// Writes what the broker returns as the JSON of a reply. Messages stay bytes all the way.

import { pick } from '../base/pick.js';
import { SPACE } from '../protocol/ascii.js';
import type { Part } from '../protocol/parts.js';
import { TICK_OPTION_NAMES } from '../protocol/push-options.js';
import { DONE, failure, type Reply, success, successOfParts, type WireFailure } from '../protocol/reply.js';
import { LAST_TICK_NAMES } from '../protocol/schedules.js';
import { withChange } from '../protocol/settings.js';
import type { QueueStats } from '../protocol/stats.js';
import { splitMeta, withoutMeta } from '../protocol/stored-meta.js';
import { toWire, wireMembers } from '../protocol/wire.js';
import type { Page, StoredStatus } from '../store/listing.js';
import type { Reports } from '../store/push-params.js';
import type { Schedule } from '../store/schedules.js';
import type { FailedMessages, Peeked } from '../store/store.js';

interface SizeLimits {
  readonly maxMessage: number;
  readonly maxRequest: number;
}

/** Thousands of entries with long names or stacks would otherwise fill a small heap. */
export function offHeapIfLong(text: string, most = 256): Part {
  return text.length > most ? Buffer.from(text) : text;
}

/** A JSON array of objects, each with the members that `membersOf` writes and then its message as `value`. */
function entriesOf<T extends { value: Part }>(entries: T[], membersOf: (entry: T) => string): Part[] {
  const parts: Part[] = [];
  for (const entry of entries)
    parts.push(offHeapIfLong(`${parts.length === 0 ? '[{' : '},{'}${membersOf(entry)},"value":`), entry.value);
  parts.push(parts.length === 0 ? '[]' : '}]');
  return parts;
}

/** For JSON items that each end in a comma: their array, or the only one on its own. */
export function replyOfItems(pieces: Buffer[], shape: 'one' | 'array'): Reply {
  const values = pieces.length === 0 ? pieces : pieces.with(-1, pieces[pieces.length - 1].subarray(0, -1));
  return successOfParts(shape === 'one' ? values : ['[', ...values, ']']);
}

/**
 * The values of pulled messages. A client tells by the size of an array whether the limit on replies may have cut it short.
 * So one whose messages came within `maxMessage` of that limit keeps its size, with spaces for their meta.
 */
export function replyOfPulled(stored: Buffer[], shape: 'one' | 'array', { maxMessage, maxRequest }: SizeLimits): Reply {
  const values = stored.map(withoutMeta);
  const reply = replyOfItems(values, shape);
  if (shape === 'one' || values.every((piece, at) => piece === stored[at])) return reply;
  const sizeOf = (pieces: Buffer[]): number => pieces.reduce((sum, piece) => sum + piece.length, 0);
  const [size, cutShortFrom] = [sizeOf(values), maxRequest - maxMessage];
  // The next message would have had its two marks too.
  if (size >= cutShortFrom || sizeOf(stored) + 2 < cutShortFrom) return reply;
  return successOfParts(reply.result.toSpliced(-1, 0, Buffer.alloc(cutShortFrom - size, SPACE)));
}

/** An error can be longer as JSON than the store reckoned, so the reply is cut to `room` again. */
export function replyOfPeek(entries: Peeked[], room: number): Reply {
  const errorOf = ({ error }: Peeked): string => JSON.stringify(error?.toString() ?? null);
  let left = room;
  const fitting = entries.filter((entry, index) => {
    left -= entry.value.length + 1 + Buffer.byteLength(errorOf(entry));
    return index === 0 || left >= 0;
  });
  return successOfParts(
    entriesOf(
      fitting.map((entry) => ({ ...entry, value: splitMeta(entry.value).value })),
      (entry) => `"id":"${entry.id}","attempt":${entry.attempt},"error":${errorOf(entry)}`,
    ),
  );
}

export function replyOfPage({ messages, next }: Page): Reply {
  const split = messages.map((message) => ({ ...message, ...splitMeta(message.value) }));
  const entries = entriesOf(split, ({ id, state, attempt, priority, key, group, meta, value: _value, ...rest }) => {
    const members = wireMembers({ id: `${id}`, state, attempt, priority, key, group, ...rest });
    return meta === undefined ? members : `${members},"meta":${meta}`;
  });
  return successOfParts(['{"messages":', ...entries, `,"next":${JSON.stringify(next ?? null)}}`]);
}

export function replyOfStatus(status: StoredStatus | undefined): Reply {
  if (status === undefined) return success(null);
  const { id, state, attempt, dueAt, error, doneAt } = status;
  return success(toWire({ id: `${id}`, state, attempt, dueAt, error, doneAt }));
}

export function replyOfSchedules(schedules: Schedule[], details: boolean | undefined): Reply {
  const shown = [
    'name',
    'cron',
    'timeZone',
    'everyMs',
    'nextAt',
    ...TICK_OPTION_NAMES,
    ...(details ? LAST_TICK_NAMES : []),
  ] as const;
  return successOfParts(entriesOf(schedules, (schedule) => wireMembers(pick(schedule, shown))));
}

export function replyOfStats(queues: Map<string, QueueStats>): Reply {
  for (const stats of queues.values()) {
    if (stats.settings === undefined) continue;
    const settings = withChange(stats.settings);
    if (Object.keys(settings).length > 0) stats.settings = settings;
    else delete stats.settings;
  }
  return success(Object.fromEntries(Array.from(queues, ([name, stats]) => [name, toWire(stats)])));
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

/** The reply to a push with `report`. A message of a `push_each` that failed has its status and error in its place. */
export function replyOfReports(
  { ids, duplicates }: Reports,
  shape: 'one' | 'array',
  failed: readonly FailedMessages[] = [],
): Reply {
  const entries = Array.from(ids, (id, at) => `{"id":"${id}","is_duplicate":${duplicates[at] === 1}}`);
  let hasFault = false;
  for (const { indexes, error } of failed) {
    const { status, result } = failure(error);
    hasFault ||= status === 'error:unknown';
    for (const index of indexes) entries[index] = `{"status":"${status}","error":${result.join('')}}`;
  }
  return { ...successOfParts([shape === 'one' ? entries[0] : `[${entries.join()}]`]), hasFault };
}
