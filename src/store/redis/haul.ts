import type { Batch } from '../../protocol/batch.js';
import type { Want } from '../store.js';
import { batchOfBody } from './bodies.js';
import { shardOf } from './keys.js';
import { MAX_LEASES_PER_SCRIPT } from './leases.js';
import { ALL, type Argument, type Scripts } from './scripts.js';
import type { Watcher } from './watcher.js';

type Taking<Fields> = [why: Buffer, nextTimerMicros: number, runs: [...Fields[], body: Buffer][]];

interface Haul<Fields> {
  readonly runs: { fields: Fields[]; messages: Batch }[];
  count: number;
  bytes: number;
  capped: boolean;
}

interface Order<Fields> {
  readonly script: 'take' | 'reserve';
  readonly queue: string;
  readonly want: Want;
  /** The script's own arguments, after those that both have. */
  readonly extra?: readonly Argument[];
  /** Gets the runs of an answer that came after it had been given up on. */
  onLate?(runs: [...Fields[], Buffer][]): void;
}

/** Runs `take` or `reserve` until it has what is wanted or the queue is empty. */
export async function haul<Fields>(
  scripts: Scripts,
  watcher: Watcher,
  { script, queue, want, extra = [], onLate }: Order<Fields>,
): Promise<Haul<Fields>> {
  const sum: Haul<Fields> = { runs: [], count: 0, bytes: 0, capped: false };
  const shard = shardOf(queue);
  const options = { moment: {}, onLate: (late: Taking<Fields>) => onLate?.(late[2]) };
  for (let why = 'bound'; sum.count < want.count && (why === 'bound' || why === 'count'); ) {
    const count = Math.min(want.count - sum.count, script === 'take' ? ALL : MAX_LEASES_PER_SCRIPT);
    const atLeastOne = want.atLeastOne && sum.count === 0 ? 1 : 0;
    let reply: Taking<Fields>;
    try {
      const args = [queue, want.end, count, want.bytes - sum.bytes, atLeastOne, ...extra];
      reply = await scripts.run(script, shard, args, options);
    } catch (error) {
      // What it has is out of Redis already, so it is handed over and not dropped.
      if (sum.count === 0) throw error;
      return { ...sum, capped: true };
    }
    why = reply[0].toString();
    sum.capped = why === 'bytes';
    if (reply[1] >= 0) watcher.expect(shard, reply[1] / 1000);
    for (const run of reply[2]) {
      const messages = batchOfBody(run[run.length - 1] as Buffer);
      sum.runs.push({ fields: run.slice(0, -1) as Fields[], messages });
      sum.count += messages.count;
      sum.bytes += messages.bytes.length;
    }
  }
  return sum;
}
