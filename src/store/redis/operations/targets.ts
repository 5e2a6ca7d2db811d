// What can be done to the one message that a key or an id names.
import type { StoredStatus, Target } from '../../listing.js';
import { shardOf } from '../keys.js';
import type { Argument } from '../scripts/call.js';
import { type Scripts, wholeMs } from '../scripts/scripts.js';

/** Times are in microseconds. */
type StatusReply = [
  id: number,
  state: Buffer,
  attempt: number,
  dueAt: number | null,
  error: Buffer | null,
  doneAt: number | null,
];

function argumentsOf(queue: string, target: Target): Argument[] {
  return [queue, ...('key' in target ? ['key', target.key] : ['id', target.id]), target.state ?? ''];
}

export async function onTarget(
  scripts: Scripts,
  script: 'remove' | 'retry',
  queue: string,
  target: Target,
): Promise<boolean> {
  return (await scripts.run<number>(script, shardOf(queue), argumentsOf(queue, target))) === 1;
}

export async function status(scripts: Scripts, queue: string, target: Target): Promise<StoredStatus | undefined> {
  const reply = await scripts.run<StatusReply | []>('status', shardOf(queue), argumentsOf(queue, target));
  if (reply.length === 0) return undefined;
  const [id, state, attempt, dueAt, error, doneAt] = reply;
  return {
    id,
    state: state.toString() as StoredStatus['state'],
    attempt,
    ...(dueAt !== null && { dueAt: wholeMs(dueAt) }),
    ...(error !== null && { error: error.toString() }),
    ...(doneAt !== null && { doneAt: wholeMs(doneAt) }),
  };
}
