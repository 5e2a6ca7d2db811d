import type { Batch } from '../../../protocol/batch.js';
import type { PushParams } from '../../push-params.js';
import { type FailedMessages, queueIsFull } from '../../store.js';
import type { OnSend, Replication } from '../connection/replication.js';
import { redisIsFull } from '../errors.js';
import { shardOf } from '../keys.js';
import type { PushResult, PushStep } from '../scripts/batch.js';
import { runEnds, runsOf } from '../scripts/bodies.js';
import type { Scripts } from '../scripts/scripts.js';

type Refused = Exclude<PushResult, 0>;

/** Stores each push in one script, which is what makes it atomic. */
export class Pushes {
  constructor(
    private readonly scripts: Scripts,
    private readonly replication: Replication | undefined,
  ) {}

  async allOrNone(queue: string, messages: Batch, params: PushParams): Promise<void> {
    if (messages.count === 0) return;
    // For one message the two kinds are the same, and separate ones can be merged with their neighbours.
    const refused = await this.#run(queue, messages, params, runEnds(messages, params), messages.count === 1);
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

  /** With `--redis-wait`, the result comes once enough replicas have the messages. */
  #run(queue: string, messages: Batch, params: PushParams, ends: number[], isSeparate: boolean): Promise<Refused> {
    const shard = shardOf(queue);
    const { terms, bodies } = runsOf(messages, params, ends);
    const [isFront, replaces] = [params.end === 'front', params.replace === true];
    const step = { kind: 'push', queue, count: messages.count, isFront, replaces, isSeparate, terms, bodies } as const;
    return (
      this.replication?.confirmed(shard, 'push', (onSend) => this.#store(shard, step, onSend)) ??
      this.#store(shard, step)
    );
  }

  #store(shard: number, step: PushStep, onSend?: OnSend): Promise<Refused> {
    return this.scripts.runStep<PushResult>(shard, step, { onSend }).then(
      (result) => {
        if (result !== 0) return result;
        this.scripts.onFull();
        throw redisIsFull();
      },
      (error) => {
        this.scripts.onPushFailure(shard, error);
        throw error;
      },
    );
  }
}
