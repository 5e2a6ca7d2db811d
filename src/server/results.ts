// Writes what the broker returns as the JSON of a reply. Messages stay bytes all the way.

import { digitsOf } from '../base/digits.js';
import { pick } from '../base/pick.js';
import type { Part } from '../protocol/parts.js';
import { TICK_OPTION_NAMES } from '../protocol/push-options.js';
import { DONE, failure, type Reply, success, successOfParts, type WireFailure } from '../protocol/reply.js';
import type { QueueStats } from '../protocol/stats.js';
import { toWire } from '../protocol/wire.js';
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

function wireMembers(fields: object): string {
  return JSON.stringify(toWire(fields)).slice(1, -1);
}

/** For the messages of a `pull`, which gets the only one on its own, or of a `pull_many`. */
export function replyOfPulled(pieces: Buffer[], shape: 'one' | 'array'): Reply {
  const values = pieces.length === 0 ? pieces : pieces.with(-1, pieces[pieces.length - 1].subarray(0, -1));
  return successOfParts(shape === 'one' ? values : ['[', ...values, ']']);
}

export function replyOfLeases(leases: Leased[]): Reply {
  return successOfParts(
    entriesOf(
      leases,
      ({ id, receipt, attempt }) => `"id":"${digitsOf(id)}","receipt":"${receipt}","attempt":${attempt}`,
    ),
  );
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
