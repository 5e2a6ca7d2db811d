import type { Batch } from '../../../protocol/batch.js';
import { NO_CLAIM, type TakeParams } from '../../store.js';
import type { TakeStep } from '../scripts/batch.js';
import { batchOfBody } from '../scripts/bodies.js';
import { isAgain, type RunOptions } from '../scripts/call.js';
import { ALL, type Scripts } from '../scripts/scripts.js';
import type { Wakeups } from '../wakeups.js';
import { MAX_LEASES_PER_SCRIPT } from './leases.js';

/** How many fields come before the body of each run. */
const FIELDS = { pull: 2, reserve: 5 };

/** Each run is its fields and a body. */
export type TakeReply = [why: Buffer, nextTimerMicros: number, runs: unknown[], ...details: number[]];

export interface TakenRuns<Fields> {
  readonly runs: { fields: Fields; messages: Batch }[];
  count: number;
  bytes: number;
  capped: boolean;
  isBarred: boolean;
}

interface Taking {
  readonly kind: TakeStep['kind'];
  readonly queue: string;
  readonly shard: number;
  readonly params: TakeParams;
  readonly options: RunOptions<TakeReply>;
  /** The last fields of the step, which differ between the kinds. It is called for each script. */
  ownFields(follows: boolean): TakeStep['fields'];
}

export const SKIPPED_CLAIM = { ...NO_CLAIM, isSkipped: true };

export function readRuns<Fields>(kind: TakeStep['kind'], [, , list]: TakeReply): TakenRuns<Fields>['runs'] {
  const runs = [];
  const width = FIELDS[kind];
  for (let at = 0; at < list.length; at += width + 1) {
    runs.push({ fields: list.slice(at, at + width) as Fields, messages: batchOfBody(list[at + width] as Buffer) });
  }
  return runs;
}

/** Pulls or reserves until it has what is wanted or the queue is empty, adding to `sum` as it goes. Returns how the last step ended. */
export async function takeRuns<Fields>(
  scripts: Scripts,
  wakeups: Wakeups,
  { kind, queue, shard, params, options, ownFields }: Taking,
  sum: TakenRuns<Fields>,
): Promise<{ why: string; details: number[] }> {
  const [mostCount, mostBytes] = [sum.count + params.count, Math.min(sum.bytes + params.bytes, ALL)];
  let [follows, waits] = [params.follows === true, params.waits === true];
  let isRepeat = false;
  let why = 'bound';
  let details: number[] = [];
  while (sum.count < mostCount && (why === 'bound' || why === 'count')) {
    const count = Math.min(mostCount - sum.count, kind === 'pull' ? ALL : MAX_LEASES_PER_SCRIPT);
    const atLeastOne = params.atLeastOne && sum.count === 0;
    const fields = [params.end === 'front', count, mostBytes - sum.bytes, atLeastOne, waits, ...ownFields(follows)];
    const reply: TakeReply = await scripts.runStep(shard, { kind, queue, follows, isRepeat, fields }, options);
    isRepeat = isAgain(reply);
    if (isRepeat) {
      if (follows) return { why: 'skipped', details };
      await scripts.untilReadable(shard);
      continue;
    }
    follows = waits = false;
    why = reply[0].toString();
    details = reply.slice(3) as number[];
    if (reply[1] >= 0) wakeups.wakeIn(shard, reply[1] / 1000);
    for (const taken of readRuns<Fields>(kind, reply)) {
      sum.runs.push(taken);
      sum.count += taken.messages.count;
      sum.bytes += taken.messages.bytes.length;
    }
    sum.isBarred = why === 'limited';
    // What is in hand is not kept waiting for a limit: it counts against that limit itself.
    sum.capped =
      why === 'bytes' ||
      why === 'refused' ||
      (sum.isBarred && (sum.count > 0 || (kind === 'pull' && !params.atLeastOne)));
  }
  return { why, details };
}
