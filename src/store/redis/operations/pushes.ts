import type { Batch } from '../../../protocol/batch.js';
import type { PushParams, Reports } from '../../push-params.js';
import { type FailedMessages, queueIsFull } from '../../store.js';
import type { OnSend, Replication } from '../connection/replication.js';
import { redisIsFull } from '../errors.js';
import { shardOf } from '../keys.js';
import type { PushResult, PushStep, Refused } from '../scripts/batch.js';
import { runEnds, runsOf } from '../scripts/bodies.js';
import type { Scripts } from '../scripts/scripts.js';

/** What stands for a queue's `maxLength` when it is Redis that has no room. */
export const REDIS_IS_FULL = 0;

export function errorOf([limit]: Refused): Error {
  return limit === REDIS_IS_FULL ? redisIsFull() : queueIsFull(limit);
}

function fillReport(report: Reports, [refused, ids = []]: PushResult, ends: number[], isFront: boolean): void {
  const storedEnds = refused.length === 0 ? ends : ends.slice();
  for (let at = 1; at < refused.length; at += 2) storedEnds[refused[at]] -= refused[at + 1];
  for (const [run, id] of ids.entries()) {
    const [from, to] = [run === 0 ? 0 : ends[run - 1], storedEnds[run]];
    for (let index = from; index < to; index++) {
      // A run that went to the front has its first message last.
      report.ids[index] = Math.abs(id) + (isFront ? to - 1 - index : index - from);
      report.duplicates[index] = id < 0 ? 1 : 0;
    }
  }
}

/** Stores each push in one script, which is what makes it atomic. */
export class Pushes {
  constructor(
    private readonly scripts: Scripts,
    private readonly replication: Replication | undefined,
  ) {}

  async allOrNone(queue: string, messages: Batch, params: PushParams, report?: Reports): Promise<void> {
    if (messages.count === 0) return;
    const [ends, isFront] = [runEnds(messages, params), params.end === 'front'];
    // For one message the two kinds are the same, and separate ones can be merged with their neighbours.
    const result = await this.#run(queue, messages, params, ends, messages.count === 1, report !== undefined);
    if (result[0].length > 0) throw errorOf(result[0]);
    if (report !== undefined) fillReport(report, result, ends, isFront);
  }

  async each(
    queue: string,
    messages: Batch,
    params: PushParams,
    report?: Reports,
  ): Promise<FailedMessages | undefined> {
    const [ends, isFront] = [runEnds(messages, params), params.end === 'front'];
    const result = await this.#run(queue, messages, params, ends, true, report !== undefined);
    if (report !== undefined) fillReport(report, result, ends, isFront);
    const [refused] = result;
    if (refused.length === 0) return undefined;
    const indexes: number[] = [];
    for (let at = 1; at < refused.length; at += 2) {
      const end = ends[refused[at]];
      for (let index = end - refused[at + 1]; index < end; index++) indexes.push(index);
    }
    return { indexes, error: errorOf(refused) };
  }

  /** With `--redis-wait`, the result comes once enough replicas have the messages, and those that duplicates stand for. */
  #run(
    queue: string,
    messages: Batch,
    params: PushParams,
    ends: number[],
    isSeparate: boolean,
    reports: boolean,
  ): Promise<PushResult> {
    const shard = shardOf(queue);
    const { terms, bodies, needsLatestLayout } = runsOf(messages, params, ends);
    const [{ count }, isFront, replaces] = [messages, params.end === 'front', params.replace === true];
    const step = {
      kind: 'push',
      queue,
      count,
      isFront,
      replaces,
      isSeparate,
      terms,
      bodies,
      needsLatestLayout,
      reports,
    } as const;
    return (
      this.replication?.confirmed(shard, 'push', (onSend) => this.#store(shard, step, onSend)) ??
      this.#store(shard, step)
    );
  }

  #store(shard: number, step: PushStep, onSend?: OnSend): Promise<PushResult> {
    return this.scripts.runStep<PushResult>(shard, step, { onSend, needsLatestLayout: step.needsLatestLayout }).then(
      (result) => {
        const [refused] = result;
        if (refused[0] !== REDIS_IS_FULL) return result;
        this.scripts.onFull();
        const hasDuplicates = step.isSeparate && (refused.length - 1) / 2 < step.bodies.length;
        if (hasDuplicates) return result;
        throw redisIsFull();
      },
      (error) => {
        this.scripts.onPushFailure(shard, error);
        throw error;
      },
    );
  }
}
