// The arguments of `schedule` as a store takes them, and schedules as the wire has them.
import { refusal } from '../base/errors.js';
import { formatSize } from '../base/units.js';
import { messageAt, messageTooLarge } from '../protocol/batch.js';
import { DEFAULT_QUEUE } from '../protocol/names.js';
import { entriesOf, type Reply } from '../protocol/reply.js';
import type { ParsedRequest } from '../protocol/request.js';
import { MAX_SCHEDULED_BYTES, type WireSchedule } from '../protocol/schedules.js';
import { toSeconds, toWholeMs } from '../protocol/seconds.js';
import type { Schedule } from '../store/schedules.js';

export type NewSchedule = Omit<Schedule, 'nextAt'>;

export function scheduleNameOf({ action, values: { name } }: ParsedRequest): string {
  if (name === undefined) throw refusal('invalid', `${action} needs name`);
  return name;
}

/** Checks the arguments that depend on one another, and the size of the message. */
export function scheduleOf(request: ParsedRequest, maxMessage: number): NewSchedule {
  const { queue = DEFAULT_QUEUE, cron, time_zone, every, key, group, priority, ttl } = request.values;
  const name = scheduleNameOf(request);
  if ((cron === undefined) === (every === undefined))
    throw refusal('invalid', 'schedule needs either cron or every, and not both');
  if (cron === undefined && time_zone !== undefined) throw refusal('invalid', 'time_zone goes only with cron');
  const message = messageAt(request.messages, 0);
  if (message.length > MAX_SCHEDULED_BYTES) {
    const limit = formatSize(MAX_SCHEDULED_BYTES);
    throw refusal('too_large', `a schedule's message of ${message.length} bytes is over the limit of ${limit}`);
  }
  if (message.length > maxMessage) throw messageTooLarge(message.length, maxMessage);
  const timing = cron === undefined ? { everyMs: toWholeMs(every) } : { cron, timeZone: time_zone ?? 'UTC' };
  const ttlMs = ttl && Math.max(toWholeMs(ttl), 1);
  return { queue, name, ...timing, value: message.toString(), key, group, priority, ttlMs };
}

function toWire({ name, cron, timeZone, everyMs, nextAt, key, group, priority, ttlMs }: Schedule): WireSchedule {
  const timing = { cron, time_zone: timeZone, every: toSeconds(everyMs), next_at: nextAt / 1000 };
  return { name, ...timing, key, group, priority, ttl: toSeconds(ttlMs) };
}

export function replyOfSchedules(schedules: Schedule[]): Reply {
  return { status: 'success', result: entriesOf(schedules.map((schedule) => [toWire(schedule), schedule.value])) };
}
