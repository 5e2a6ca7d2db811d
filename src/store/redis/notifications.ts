// What servers hear on their channel: the name of a queue that may have something to deliver, or a line
// feed, which no name has, and the number of a shard that has a sooner schedule.
import { SHARDS } from './keys.js';

/** Or this, when Redis has had no memory for a push. */
export const FULL_NOTIFICATION = '\nfull';

export function scheduleNotification(shard: number): string {
  return `\n${shard}`;
}

export function shardOfNotification(notification: string): number | undefined {
  return /^\n\d+$/.test(notification) && Number(notification) < SHARDS ? Number(notification) : undefined;
}
