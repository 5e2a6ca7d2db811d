import type { Redis } from 'ioredis';
import { hasCode, messageOf, type QueueError } from '../../../base/errors.js';
import { ignore } from '../../../base/maybe-promise.js';
import { TOTALS, type Totals } from '../../../protocol/stats.js';
import { Pipeline, type RedisCommand } from '../connection/pipeline.js';
import type { Topology } from '../connection/topology.js';
import { explain, inTime, NotSent } from '../errors.js';
import type { KeyNames } from '../keys.js';
import type { Batch, Step } from './batch.js';
import type { Answer, Argument, RunOptions } from './call.js';
import { CatchUp } from './catch-up.js';
import { Gatherer } from './gatherer.js';
import { ScriptSender } from './sender.js';
import type { ScriptName, Sources } from './sources.js';

const NO_SHARD = -1;

/** A count with no upper bound. */
export const ALL = Number.MAX_SAFE_INTEGER;

export function chunksOf<T>(list: T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(list.length / size) }, (_, i) => list.slice(i * size, (i + 1) * size));
}

/** Scripts take whole microseconds. It rounds up, so that nothing ends early. */
export function micros(ms: number): number {
  return Math.ceil(ms * 1000);
}

interface ScriptCall extends Pick<RedisCommand<unknown>, 'since' | 'onOvertaken'> {
  readonly name: ScriptName;
  readonly keys: string[];
  readonly shard: number;
  readonly time?: string;
  readonly asText?: boolean;
  argumentsFor(node: Redis): Argument[];
}

/** A script's own results are never text, so that is how it asks to be run again. */
export function isAgain(result: unknown): result is Buffer {
  return Buffer.isBuffer(result);
}

/** The Lua scripts, one for each transition. */
export class Scripts {
  /** While it is set, no script runs. */
  refusal: QueueError | undefined = new NotSent();
  /** Hears of each push that is about to be sent. */
  onPush: (queue: string) => void = ignore;
  /** Hears of each push that failed for a reason other than a full Redis. */
  onPushFailure: (shard: number, error: unknown) => void = ignore;
  /** Hears of the others, and of such ticks. */
  onFull: () => void = ignore;
  /** Hears of each script that a shard turned away for not having this layout. */
  onUnmoved: (shard: number) => void = ignore;
  readonly #catchUp = new CatchUp(async (shard) => (await this.run<number>('advance', shard, [])) === 1);
  readonly #pipelines = new Map<string, Pipeline>();
  readonly #shards: { keys: string[]; gatherer: Gatherer }[] = [];
  readonly #sender: ScriptSender;
  /** How far Redis's clock is ahead of the monotonic one, so that a jump of this machine's clock changes nothing. */
  #skewMs = Date.now() - performance.now();

  constructor(
    private readonly topology: Topology,
    sources: Sources,
    private readonly keys: KeyNames,
    private readonly totals: Totals,
    private readonly clock: (() => number) | undefined,
  ) {
    this.#sender = new ScriptSender(sources);
  }

  /** The time in Redis, in whole milliseconds since 1970, as far as its latest answer tells. */
  get nowMs(): number {
    return Math.floor(this.clock === undefined ? performance.now() + this.#skewMs : this.clock() / 1000);
  }

  /** Runs a script on a shard, and again for as long as it must wait for timers that are due. */
  async run<R>(name: ScriptName, shard: number, args: Argument[], options: RunOptions<R> = {}): Promise<R> {
    const { moment, onSend, onLate } = options;
    const { keys, gatherer } = this.#shardAt(shard);
    const argumentsFor = (node: Redis): Argument[] => {
      onSend?.(node);
      return args;
    };
    for (; ; await this.#catchUp.wait(shard)) {
      const call = { name, keys, shard, time: moment?.micros, since: performance.now(), argumentsFor };
      const answer = inTime(
        gatherer.inOrder(() => this.#call(call)),
        ({ result }) => isAgain(result) || onLate?.(result as R),
      );
      if (name === 'tick') answer.catch((error) => hasCode(error, 'full') && this.onFull());
      const { result, now } = await answer;
      if (isAgain(result)) continue;
      if (moment !== undefined) moment.micros = `${now}`;
      return result as R;
    }
  }

  /** Runs a step in a script that others may share. A reserve may have to be made `again`, after `untilReadable`. */
  runStep<R>(shard: number, step: Step, options: RunOptions<R> = {}): Promise<R> {
    return this.#shardAt(shard).gatherer.add(step, options) as Promise<R>;
  }

  /** Waits for the timers that are due in a shard, if there are many, but not for long. */
  untilReadable(shard: number): Promise<void> {
    return this.#catchUp.wait(shard);
  }

  /** Runs a script whose keys are not those of a shard. */
  async runOn<R>(name: ScriptName, keys: string[], args: Argument[]): Promise<R> {
    return (await inTime(this.#call({ name, keys, shard: NO_SHARD, argumentsFor: () => args }))).result as R;
  }

  /** Resolves once every script so far has been sent. */
  async allSent(): Promise<void> {
    await Promise.all(this.#shards.map(({ gatherer }) => gatherer.inOrder(async () => {})));
  }

  /** Runs any command on the primary that serves the key. */
  command<R>(key: string, command: RedisCommand<R>): Promise<R> {
    let pipeline = this.#pipelines.get(key);
    if (pipeline === undefined) {
      pipeline = new Pipeline(this.topology, key);
      this.#pipelines.set(key, pipeline);
    }
    return pipeline.run(command);
  }

  #shardAt(shard: number): { keys: string[]; gatherer: Gatherer } {
    if (this.#shards[shard] === undefined) {
      const prefix = this.keys.shard(shard);
      // Neither key exists. Two missing keys are what makes both ends of a slot's move refuse a script.
      const keys = [prefix, `${prefix}nothing`];
      const gatherer = new Gatherer({
        isNear: () => this.#sender.isNear(this.topology.primaryOf(prefix)),
        onPush: (queue) => this.onPush(queue),
        send: (batch, isAwaited) => this.#callBatch(keys, shard, batch, isAwaited),
      });
      this.#shards[shard] = { keys, gatherer };
    }
    return this.#shards[shard];
  }

  #callBatch(keys: string[], shard: number, batch: Batch, isAwaited: boolean): Promise<Answer> {
    return this.#call({
      name: 'batch',
      keys,
      shard,
      time: batch.time,
      since: batch.since,
      asText: !isAwaited && batch.hasPushes,
      argumentsFor: (node) => batch.argumentsFor(node),
      onOvertaken: (refusal) => batch.rejectPushes(explain(refusal)),
    });
  }

  async #call({ name, keys, shard, time, since, asText, argumentsFor, onOvertaken }: ScriptCall): Promise<Answer> {
    if (this.refusal !== undefined) throw this.refusal;
    const start = [keys.length, ...keys, this.#catchUp.isTakingLong(shard) ? 1 : 0, time ?? this.clock?.() ?? ''];
    const sentAt = performance.now();
    const send = (node: Redis, isResend: boolean): Promise<unknown[]> => {
      const sent = this.#sender.send(node, name, start, argumentsFor(node), isResend || asText === true);
      sent.catch((error) => messageOf(error).startsWith('NOLAYOUT') && this.onUnmoved(shard));
      return sent;
    };
    const reply = await this.command(keys[0], { since, send, onOvertaken });
    // What is pulled is counted when it is delivered, since a taking can be undone.
    for (let i = 0; i < TOTALS.length; i++) if (TOTALS[i] !== 'pulled') this.totals[TOTALS[i]] += reply[i] as number;
    const [now, isBehind, result] = reply.slice(TOTALS.length) as [number, number, unknown];
    if (time === undefined) this.#noteTime(now / 1000, sentAt);
    if (isBehind === 1) this.#catchUp.start(shard);
    return { now, result };
  }

  /** The script ran at some time since it was sent, so the skew changes only by what that cannot explain. */
  #noteTime(ranAt: number, sentAt: number): void {
    this.#skewMs = Math.min(Math.max(this.#skewMs, ranAt - performance.now()), ranAt - sentAt);
  }
}
