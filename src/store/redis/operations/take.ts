import type { Batch } from '../../../protocol/batch.js';
import type { TakeParams } from '../../store.js';
import { shardOf } from '../keys.js';
import { batchOfBody } from '../scripts/bodies.js';
import { ALL, type Argument, type Scripts } from '../scripts/scripts.js';
import type { Wakeups } from '../wakeups.js';
import { MAX_LEASES_PER_SCRIPT } from './leases.js';

/** Each run is two fields and a body. */
type Reply<Field> = [why: Buffer, nextTimerMicros: number, runs: (Field | Buffer)[], ...details: number[]];

export interface TakenRuns<Field> {
  readonly runs: { fields: Field[]; messages: Batch }[];
  count: number;
  bytes: number;
  capped: boolean;
  isBarred: boolean;
}

interface Taking<Field> {
  readonly script: 'take' | 'reserve';
  readonly queue: string;
  readonly params: TakeParams;
  /** The script's own arguments, after those that both have. */
  extra(): Argument[];
  /** Gets the runs of an answer that came after it had been given up on. */
  onLate?(runs: TakenRuns<Field>['runs']): void;
}

function readRuns<Field>([, , list]: Reply<Field>): TakenRuns<Field>['runs'] {
  const runs = [];
  for (let at = 0; at < list.length; at += 3) {
    runs.push({ fields: [list[at], list[at + 1]] as Field[], messages: batchOfBody(list[at + 2] as Buffer) });
  }
  return runs;
}

/** Runs `take` or `reserve` until it has what is wanted or the queue is empty, adding to `sum` as it goes. Returns how the last script ended. */
export async function takeRuns<Field>(
  scripts: Scripts,
  wakeups: Wakeups,
  { script, queue, params, extra, onLate }: Taking<Field>,
  sum: TakenRuns<Field>,
): Promise<{ why: string; details: number[] }> {
  const shard = shardOf(queue);
  const [mostCount, mostBytes] = [sum.count + params.count, sum.bytes + params.bytes];
  // The leases of one request end together, and so go back in order.
  const moment = script === 'reserve' ? {} : undefined;
  const options = { moment, onLate: (late: Reply<Field>) => onLate?.(readRuns(late)) };
  let why = 'bound';
  let details: number[] = [];
  while (sum.count < mostCount && (why === 'bound' || why === 'count')) {
    const count = Math.min(mostCount - sum.count, script === 'take' ? ALL : MAX_LEASES_PER_SCRIPT);
    const atLeastOne = params.atLeastOne && sum.count === 0 ? 1 : 0;
    const args = [queue, params.end, count, mostBytes - sum.bytes, atLeastOne, ...extra()];
    const reply = await scripts.run<Reply<Field>>(script, shard, args, options);
    why = reply[0].toString();
    details = reply.slice(3) as number[];
    if (reply[1] >= 0) wakeups.wakeIn(shard, reply[1] / 1000);
    for (const run of readRuns(reply)) {
      sum.runs.push(run);
      sum.count += run.messages.count;
      sum.bytes += run.messages.bytes.length;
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
