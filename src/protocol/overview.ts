// The result of `overview`. The dashboard bundles this file, so it imports nothing from Node.
import { DEAD_SUFFIX, isDeadQueue } from './names.js';

/** The numbers of a row, after the queue's name. */
export const OVERVIEW_COLUMNS = [
  'ready',
  'delayed',
  'leased',
  'dead',
  'waiting',
  'bytes',
  'oldestAge',
  'pushed',
  'finished',
  'failed',
  'paused',
  'schedules',
  'failingSchedules',
] as const;

export interface Overview {
  queues: [name: string, ...numbers: number[]][];
  /** Some queues have been left out, the idle ones first. */
  is_cut: boolean;
}

export const MAX_OVERVIEW_ROWS = 100_000;

/** The queue in whose row a queue is counted. `redis/lua/stats.lua` has the same rule. */
export function ownerOf(name: string): string {
  const base = name.slice(0, -DEAD_SUFFIX.length);
  return isDeadQueue(name) && base !== '' && !isDeadQueue(base) ? base : name;
}
