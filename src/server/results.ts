// Writes what the broker returns as the JSON of a reply. Messages stay bytes all the way.

import { writeDigits } from '../base/digits.js';
import { pick } from '../base/pick.js';
import { CLOSE_OBJECT, COMMA } from '../protocol/ascii.js';
import { copyBytes } from '../protocol/batch.js';
import type { Part } from '../protocol/parts.js';
import { TICK_OPTION_NAMES } from '../protocol/push-options.js';
import { DONE, failure, type Reply, success, successOfParts, type WireFailure } from '../protocol/reply.js';
import type { QueueStats } from '../protocol/stats.js';
import { toWire, wireMembers } from '../protocol/wire.js';
import type { Page } from '../store/listing.js';
import type { Schedule } from '../store/schedules.js';
import type { FailedMessages, Leased, Peeked } from '../store/store.js';

/** Thousands of entries with long names or stacks would otherwise fill a small heap. */
function offHeapIfLong(text: string): Part {
  return text.length > 256 ? Buffer.from(text) : text;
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

const [ID, RECEIPT, ATTEMPT, VALUE] = ['{"id":"', '","receipt":"', '","attempt":', ',"value":'].map((text) =>
  Buffer.from(text),
);

/** Writes the entries over the room and the messages of their own buffer, each with a comma. Strings would cost more than the leases. */
function writeLeases({ ids, attempts, receipts, messages: { bytes, offsets } }: Leased): Buffer {
  const write = (text: Buffer, at: number): number => copyBytes(text, 0, text.length, bytes, at);
  let at = 0;
  for (let i = 0; i < ids.length; i++) {
    at = writeDigits(ids[i], 1, bytes, write(ID, at));
    at = copyBytes(receipts.bytes, receipts.offsets[i], receipts.offsets[i + 1], bytes, write(RECEIPT, at));
    at = write(VALUE, writeDigits(attempts[i], 1, bytes, write(ATTEMPT, at)));
    bytes.copyWithin(at, offsets[i], offsets[i + 1] - 1);
    at += offsets[i + 1] - 1 - offsets[i];
    bytes[at++] = CLOSE_OBJECT;
    bytes[at++] = COMMA;
  }
  return bytes.subarray(0, at);
}

export function replyOfLeases(leases: Leased[]): Reply {
  return replyOfItems(leases.map(writeLeases), 'array');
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
    entriesOf(fitting, (entry) => `"id":"${entry.id}","attempt":${entry.attempt},"error":${errorOf(entry)}`),
  );
}

export function replyOfPage({ messages, next }: Page): Reply {
  const entries = entriesOf(messages, ({ id, state, attempt, priority, key, group, value: _value, ...rest }) =>
    wireMembers({ id: `${id}`, state, attempt, priority, key, group, ...rest }),
  );
  return successOfParts(['{"messages":', ...entries, `,"next":${JSON.stringify(next ?? null)}}`]);
}

export function replyOfSchedules(schedules: Schedule[]): Reply {
  const shown = ['name', 'cron', 'timeZone', 'everyMs', 'nextAt', ...TICK_OPTION_NAMES] as const;
  return successOfParts(entriesOf(schedules, (schedule) => wireMembers(pick(schedule, shown))));
}

export function replyOfStats(queues: Map<string, QueueStats>): Reply {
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
