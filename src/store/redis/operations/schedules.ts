// A schedule lives in its queue's shard, so that one script can push its message and move it on.
import { ignore } from '../../../base/maybe-promise.js';
import { pick } from '../../../base/pick.js';
import { TICK_OPTION_NAMES } from '../../../protocol/push-options.js';
import {
  MAX_SCHEDULE_BYTES,
  MAX_SCHEDULES,
  REFUSED_TICK_PAUSE_MS,
  type Schedule,
  tooManySchedules,
} from '../../schedules.js';
import type { OnSend, Replication } from '../connection/replication.js';
import { shardOf } from '../keys.js';
import { scheduleNotification } from '../notifications.js';
import type { Refused } from '../scripts/batch.js';
import type { Argument } from '../scripts/call.js';
import type { Scripts } from '../scripts/scripts.js';
import { errorOf, REDIS_IS_FULL } from './pushes.js';

export type StoredSchedule = [
  queue: Buffer,
  name: Buffer,
  fields: [timing: Buffer, nextAt: number, value: Buffer, options: Buffer],
  lastTick?: [at: number, outcome: Buffer, error?: Buffer],
];

export function scheduleOf([queue, name, [timing, nextAt, value, options], lastTick]: StoredSchedule): Schedule {
  const texts = { queue: queue.toString(), name: name.toString(), value: value.toString() };
  const last = lastTick && {
    lastAt: lastTick[0],
    lastOutcome: lastTick[1].toString(),
    lastError: lastTick[2]?.toString(),
  };
  return { ...texts, ...JSON.parse(timing.toString()), ...JSON.parse(options.toString()), nextAt, ...last };
}

/** The arguments by which a script finds a schedule, and knows whether it has changed. */
function identityOf({ queue, name, cron, timeZone, everyMs, nextAt }: Schedule): Argument[] {
  return [queue, name, JSON.stringify({ cron, timeZone, everyMs }), nextAt];
}

/** Stores, lists and ticks schedules. `SchedulePoller` finds those that are due. */
export class Schedules {
  constructor(
    private readonly scripts: Scripts,
    private readonly replication: Replication | undefined,
  ) {}

  async set(schedule: Schedule, latestAt: number): Promise<void> {
    const { queue, value } = schedule;
    const shard = shardOf(queue);
    const options = JSON.stringify(pick(schedule, TICK_OPTION_NAMES));
    const args = [
      ...identityOf(schedule),
      value,
      options,
      MAX_SCHEDULES,
      MAX_SCHEDULE_BYTES,
      scheduleNotification(shard),
      latestAt,
    ];
    const store = (onSend?: OnSend): Promise<number> => this.scripts.run('schedule', shard, args, { onSend });
    const isStored = await (this.replication?.confirmed(shard, 'schedule', store) ?? store());
    if (isStored === 0) throw tooManySchedules();
  }

  async of(queue: string): Promise<Schedule[]> {
    // A scan can meet one twice. As Latin-1, names sort by their bytes.
    const byName = new Map<string, StoredSchedule>();
    for await (const page of this.#scan('schedules', shardOf(queue), [queue, REFUSED_TICK_PAUSE_MS]))
      for (const stored of page) byName.set(stored[1].toString('latin1'), stored);
    return [...byName].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, stored]) => scheduleOf(stored));
  }

  async *inShard(shard: number): AsyncGenerator<Schedule[]> {
    for await (const page of this.#scan('timings', shard, [])) yield page.map(scheduleOf);
  }

  async reschedule(stored: Schedule, nextAt: number): Promise<void> {
    const shard = shardOf(stored.queue);
    await this.scripts.run('reschedule', shard, [...identityOf(stored), nextAt, scheduleNotification(shard)]);
  }

  async remove(queue: string, name: string): Promise<boolean> {
    return (await this.scripts.run<number>('unschedule', shardOf(queue), [queue, name])) === 1;
  }

  async tick(due: Schedule, nextAt: number): Promise<boolean> {
    const [shard, identity] = [shardOf(due.queue), identityOf(due)];
    const outcome = await this.scripts.run<number | Refused>('tick', shard, [...identity, nextAt]);
    if (typeof outcome === 'number') return outcome === 1;
    if (outcome[0] === REDIS_IS_FULL) this.scripts.onFull();
    const error = errorOf(outcome);
    await this.scripts.run('postpone', shard, [...identity, REFUSED_TICK_PAUSE_MS, error.message]).catch(ignore);
    throw error;
  }

  async *#scan(script: 'schedules' | 'timings', shard: number, args: Argument[]): AsyncGenerator<StoredSchedule[]> {
    let cursor = '0';
    do {
      const [next, found] = await this.scripts.run<[Buffer, StoredSchedule[]]>(script, shard, [...args, cursor]);
      yield found;
      cursor = next.toString();
    } while (cursor !== '0');
  }
}
