import { plural } from '../../base/units.js';
import type { QueueStats } from '../../protocol/stats.js';

/** The version of the file, which its first line gives. */
export const FILE_FORMAT = 1;

/** What a file holds, which its last line gives. */
export interface Counts {
  queues: number;
  messages: number;
  doneKeys: number;
  schedules: number;
}

export function noCounts(): Counts {
  return { queues: 0, messages: 0, doneKeys: 0, schedules: 0 };
}

export function describeCounts({ queues, messages, doneKeys, schedules }: Counts): string {
  const others = [doneKeys && plural(doneKeys, 'done key'), schedules && plural(schedules, 'schedule')].filter(Boolean);
  const things = [plural(messages, 'message'), ...others].join(', ').replace(/, (?!.*, )/, ' and ');
  return `${things} in ${plural(queues, 'queue')}`;
}

export function lengthOf({ ready, delayed, leased }: QueueStats): number {
  return ready + delayed + leased;
}
