import type { Batch } from '../../../protocol/batch.js';
import type { PushParams } from '../../push-params.js';
import { type FailedMessages, queueIsFull } from '../../store.js';
import { type Replication, runConfirmed } from '../connection/replication.js';
import { shardOf } from '../keys.js';
import { runEnds, runsOf } from '../scripts/bodies.js';
import type { Scripts } from '../scripts/scripts.js';

/** Empty if all was stored. Otherwise the queue's `maxLength`, then pairs of a run's number and how many it lost. */
type Refused = number[];

/** Stores each push with one script, which is what makes it atomic. */
export class Pushes {
  constructor(
    private readonly scripts: Scripts,
    private readonly replication: Replication | undefined,
  ) {}

  async allOrNone(queue: string, messages: Batch, params: PushParams): Promise<void> {
    if (messages.count === 0) return;
    const refused = await this.#run(queue, messages, params, runEnds(messages, params), false);
    if (refused.length > 0) throw queueIsFull(refused[0]);
  }

  async each(queue: string, messages: Batch, params: PushParams): Promise<FailedMessages | undefined> {
    const ends = runEnds(messages, params);
    const refused = await this.#run(queue, messages, params, ends, true);
    if (refused.length === 0) return undefined;
    const indexes: number[] = [];
    for (let at = 1; at < refused.length; at += 2) {
      const end = ends[refused[at]];
      for (let index = end - refused[at + 1]; index < end; index++) indexes.push(index);
    }
    return { indexes, error: queueIsFull(refused[0]) };
  }

  #run(queue: string, messages: Batch, params: PushParams, ends: number[], isSeparate: boolean): Promise<Refused> {
    const shard = shardOf(queue);
    const flags = [params.replace ? 1 : 0, isSeparate ? 1 : 0];
    const args = [queue, params.end, messages.count, ...flags, ...runsOf(messages, params, ends)];
    return runConfirmed(this.scripts, this.replication, 'push', shard, args);
  }
}
