import type { Redis } from 'ioredis';
import { hasCode, messageOf, type QueueError } from '../../../base/errors.js';
import { ignore } from '../../../base/maybe-promise.js';
import { TOTALS, type Totals } from '../../../protocol/stats.js';
import { Pipeline, type RedisCommand } from '../connection/pipeline.js';
import type { Topology } from '../connection/topology.js';
import { inTime, NotSent } from '../errors.js';
import type { KeyNames } from '../keys.js';
import { CatchUp } from './catch-up.js';
import type { ScriptName, Sources } from './sources.js';

export type Argument = string | number | Buffer;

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

interface RunOptions<R> {
  /** Shared by the scripts of one request, which then all take the time of the first. */
  readonly moment?: { micros?: string };
  onSend?(node: Redis): void;
  onLate?(result: R): void;
}

/** The Lua scripts, one for each transition. */
export class Scripts {
  /** While it is set, no script runs. */
  refusal: QueueError | undefined = new NotSent();
  /** Hears of each push that failed for a reason other than a full Redis. */
  onPushFailure: (shard: number, error: unknown) => void = ignore;
  /** Hears of the others, and of such ticks. */
  onFull: () => void = ignore;
  /** Hears of each script that a shard turned away for not having this layout. */
  onUnmoved: (shard: number) => void = ignore;
  readonly #catchUp = new CatchUp(async (shard) => (await this.run<number>('advance', shard, [])) === 1);
  readonly #pipelines = new Map<string, Pipeline>();
  /** The scripts that each socket has carried as text, and that its Redis should therefore know. */
  readonly #known = new WeakMap<object, Set<ScriptName>>();
  /** How far Redis's clock is ahead of the monotonic one, so that a jump of this machine's clock changes nothing. */
  #skewMs = Date.now() - performance.now();

  constructor(
    private readonly topology: Topology,
    private readonly sources: Sources,
    private readonly keys: KeyNames,
    private readonly totals: Totals,
    private readonly clock: (() => number) | undefined,
  ) {}

  /** The time in Redis, in whole milliseconds since 1970, as far as its latest answer tells. */
  get nowMs(): number {
    return Math.floor(this.clock === undefined ? performance.now() + this.#skewMs : this.clock() / 1000);
  }

  /** Runs a script on a shard, and again for as long as it must wait for timers that are due. */
  run<R>(name: ScriptName, shard: number, args: Argument[], options: RunOptions<R> = {}): Promise<R> {
    const prefix = this.keys.shard(shard);
    // Neither key exists. Two missing keys are what makes both ends of a slot's move refuse a script.
    const result = this.runOn<R>(name, [prefix, `${prefix}nothing`], args, options, shard);
    if (name === 'push' || name === 'tick')
      result.catch((error) =>
        hasCode(error, 'full') ? this.onFull() : name === 'push' && this.onPushFailure(shard, error),
      );
    return result;
  }

  async runOn<R>(
    name: ScriptName,
    keys: string[],
    args: Argument[],
    options: RunOptions<R> = {},
    shard = NO_SHARD,
  ): Promise<R> {
    const { moment, onSend, onLate } = options;
    for (;;) {
      if (this.refusal !== undefined) throw this.refusal;
      const hasWaited = this.#catchUp.isTakingLong(shard) ? 1 : 0;
      const all = [keys.length, ...keys, hasWaited, moment?.micros ?? this.clock?.() ?? '', ...args];
      const send = (node: Redis, isResend: boolean): Promise<unknown[]> => {
        onSend?.(node);
        const sent = this.#send(node, name, all, isResend);
        sent.catch((error) => messageOf(error).startsWith('NOLAYOUT') && this.onUnmoved(shard));
        return sent;
      };
      const sentAt = performance.now();
      const counted = this.command(keys[0], { keepsOrder: name === 'push', send }).then((reply) => {
        // What is pulled is counted when it is delivered, since a taking can be undone.
        for (const [i, total] of TOTALS.entries()) if (total !== 'pulled') this.totals[total] += reply[i] as number;
        const [now, isBehind, result] = reply.slice(TOTALS.length);
        if (moment === undefined) this.#noteTime((now as number) / 1000, sentAt);
        if (isBehind === 1) this.#catchUp.start(shard);
        if (Buffer.isBuffer(result)) return undefined;
        if (moment !== undefined) moment.micros = `${now}`;
        return result as R;
      });
      const result = await inTime(counted, (late) => late !== undefined && onLate?.(late));
      if (result !== undefined) return result;
      await this.#catchUp.wait(shard);
    }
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

  /** The script ran at some time since it was sent, so the skew changes only by what that cannot explain. */
  #noteTime(ranAt: number, sentAt: number): void {
    this.#skewMs = Math.min(Math.max(this.#skewMs, ranAt - performance.now()), ranAt - sentAt);
  }

  /** A push always goes as text. By digest, it would fail if Redis lost the script and another server brought it back. */
  #send(node: Redis, name: ScriptName, args: Argument[], isResend: boolean): Promise<unknown[]> {
    const { text, digest } = this.sources(name);
    const known = this.#known.get(node.stream) ?? new Set();
    const asText = name === 'push' || isResend || !known.has(name);
    if (asText) this.#known.set(node.stream, known.add(name));
    return node.callBuffer(asText ? 'eval' : 'evalsha', [asText ? text : digest, ...args]) as Promise<unknown[]>;
  }
}
