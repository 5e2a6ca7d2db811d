import type { Batch } from '../../../protocol/batch.js';
import type { TakeParams } from '../../store.js';
import { batchOfBody } from '../scripts/bodies.js';
import { ALL } from '../scripts/scripts.js';
import type { Wakeups } from '../wakeups.js';
import { MAX_LEASES_PER_SCRIPT } from './leases.js';

/** Each run is two fields and a body. */
export type TakeReply<Field> = [why: Buffer, nextTimerMicros: number, runs: (Field | Buffer)[], ...details: number[]];

export interface TakenRuns<Field> {
  readonly runs: { fields: Field[]; messages: Batch }[];
  count: number;
  bytes: number;
  capped: boolean;
  isBarred: boolean;
}

interface Taking<Field> {
  readonly script: 'take' | 'reserve';
  readonly shard: number;
  readonly params: TakeParams;
  /** Runs the script once, for so much of what is wanted. */
  run(count: number, bytes: number, atLeastOne: boolean): Promise<TakeReply<Field>>;
}

export function readRuns<Field>([, , list]: TakeReply<Field>): TakenRuns<Field>['runs'] {
  const runs = [];
  for (let at = 0; at < list.length; at += 3) {
    runs.push({ fields: [list[at], list[at + 1]] as Field[], messages: batchOfBody(list[at + 2] as Buffer) });
  }
  return runs;
}

/** Runs `take` or `reserve` until it has what is wanted or the queue is empty, adding to `sum` as it goes. Returns how the last script ended. */
export async function takeRuns<Field>(
  wakeups: Wakeups,
  { script, shard, params, run }: Taking<Field>,
  sum: TakenRuns<Field>,
): Promise<{ why: string; details: number[] }> {
  const [mostCount, mostBytes] = [sum.count + params.count, sum.bytes + params.bytes];
  let why = 'bound';
  let details: number[] = [];
  while (sum.count < mostCount && (why === 'bound' || why === 'count')) {
    const count = Math.min(mostCount - sum.count, script === 'take' ? ALL : MAX_LEASES_PER_SCRIPT);
    const reply = await run(count, mostBytes - sum.bytes, params.atLeastOne && sum.count === 0);
    why = reply[0].toString();
    details = reply.slice(3) as number[];
    if (reply[1] >= 0) wakeups.wakeIn(shard, reply[1] / 1000);
    for (const taken of readRuns(reply)) {
      sum.runs.push(taken);
      sum.count += taken.messages.count;
      sum.bytes += taken.messages.bytes.length;
    }
    sum.isBarred = why === 'limited';
    // What is in hand is not kept waiting for a limit: it counts against that limit itself.
    sum.capped =
      why === 'bytes' ||
      why === 'refused' ||
      (sum.isBarred && (sum.count > 0 || (script === 'take' && !params.atLeastOne)));
  }
  return { why, details };
}
