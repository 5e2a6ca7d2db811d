import type { Redis } from 'ioredis';
import type { QueueError } from '../../../base/errors.js';
import { ignore } from '../../../base/maybe-promise.js';
import { TOTALS, type Totals } from '../../../protocol/stats.js';
import { Pipeline } from '../connection/pipeline.js';
import type { Topology } from '../connection/topology.js';
import { explain, NotSent, timedOut } from '../errors.js';
import type { KeyNames } from '../keys.js';
import type { Step } from './batch.js';
import { type Argument, callOf, isAgain, type RunOptions, type ScriptCall } from './call.js';
import { CatchUp } from './catch-up.js';
import { Deadlines } from './deadlines.js';
import { Gatherer } from './gatherer.js';
import { type Notice, type NoticeListeners, passOn } from './notices.js';
import { ScriptSender } from './sender.js';
import type { ScriptName, Sources } from './sources.js';

const NO_SHARD = -1;
/** What follows the totals in every reply. */
const [NOW, IS_BEHIND, RESULT, NOTICES] = [0, 1, 2, 3].map((place) => TOTALS.length + place);

/** A count with no upper bound. */
export const ALL = Number.MAX_SAFE_INTEGER;

export function chunksOf<T>(list: T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(list.length / size) }, (_, i) => list.slice(i * size, (i + 1) * size));
}

export function wholeMs(micros: number): number {
  return Math.floor(micros / 1000);
}

/** Scripts take whole microseconds. It rounds up, so that nothing ends early. */
export function micros(ms: number): number {
  return Math.ceil(ms * 1000);
}

/** Where a script runs. */
interface Place {
  readonly keys: string[];
  readonly shard: number;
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
  /** Marks the keys as having the latest layout. It returns nothing if they are known to be. */
  untilLatestLayout: () => Promise<void> | undefined = () => undefined;
  readonly listeners: NoticeListeners = {};
  readonly #catchUp = new CatchUp(async (shard) => (await this.run<number>('advance', shard, [])) === 1);
  readonly #pipelines = new Map<string, Pipeline>();
  readonly #shards: (Place & { gatherer: Gatherer })[] = [];
  readonly #deadlines = new Deadlines();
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
    const place = this.#shardAt(shard);
    for (; ; await this.#catchUp.wait(shard)) {
      const result = await new Promise((resolve, reject) => {
        const call = callOf(args, options, resolve, reject);
        const send = (): void => this.#call(name, place, call);
        const gate = options.needsLatestLayout && this.untilLatestLayout();
        if (gate) place.gatherer.inOrderAfter(gate, send, reject);
        else place.gatherer.inOrder(send);
      });
      if (!isAgain(result)) return result as R;
    }
  }

  /** Runs a step in a script that others may share. A reserve or pull may have to be made `again`, after `untilReadable`. */
  runStep<R>(shard: number, step: Step, options: RunOptions<R> = {}): Promise<R> {
    const { gatherer } = this.#shardAt(shard);
    const gate = options.needsLatestLayout && this.untilLatestLayout();
    return (gate ? gatherer.addAfter(gate, step, options) : gatherer.add(step, options)) as Promise<R>;
  }

  /** Waits for the timers that are due in a shard, if there are many, but not for long. */
  untilReadable(shard: number): Promise<void> {
    return this.#catchUp.wait(shard);
  }

  /** Runs a script whose keys are not those of a shard. */
  runOn<R>(name: ScriptName, keys: string[], args: Argument[]): Promise<R> {
    return new Promise((resolve, reject) =>
      this.#call(name, { keys, shard: NO_SHARD }, callOf(args, {}, resolve, reject)),
    );
  }

  /** Resolves once every script so far has been sent. */
  async allSent(): Promise<void> {
    await Promise.all(this.#shards.map(({ gatherer }) => new Promise<void>((resolve) => gatherer.inOrder(resolve))));
  }

  /** Runs any command on the primary that serves the key. */
  command<R>(key: string, send: (node: Redis) => Promise<R>): Promise<R> {
    return new Promise((resolve, reject) =>
      this.#pipelineOf(key).run({ since: performance.now(), send, resolve, reject }),
    );
  }

  #pipelineOf(key: string): Pipeline {
    let pipeline = this.#pipelines.get(key);
    if (pipeline === undefined) {
      pipeline = new Pipeline(this.topology, key);
      this.#pipelines.set(key, pipeline);
    }
    return pipeline;
  }

  #shardAt(shard: number): Place & { gatherer: Gatherer } {
    if (this.#shards[shard] === undefined) {
      const prefix = this.keys.shard(shard);
      const gatherer = new Gatherer({
        isNear: () => this.#sender.isNear(this.topology.primaryOf(prefix)),
        onPush: (queue) => this.onPush(queue),
        send: (batch, onEnd) => this.#call('batch', this.#shards[shard], batch, batch.hasPushes && !onEnd, onEnd),
      });
      // Neither key exists. Two missing keys are what makes both ends of a slot's move refuse a script.
      this.#shards[shard] = { keys: [prefix, `${prefix}nothing`], shard, gatherer };
    }
    return this.#shards[shard];
  }

  /** `onEnd` hears once that the call has been answered or given up. */
  #call(name: ScriptName, { keys, shard }: Place, call: ScriptCall, asText = false, onEnd = ignore): void {
    const { since, time } = call;
    let isGivenUp = false;
    const deadline = this.#deadlines.start(since, () => {
      isGivenUp = true;
      call.reject(timedOut());
      onEnd();
    });
    const reject = (error: unknown): void => {
      if (isGivenUp) return;
      this.#deadlines.end(deadline);
      call.reject(explain(error));
      onEnd();
    };
    const resolve = (reply: unknown[]): void => {
      // What is pulled is counted when it is delivered, since a taking can be undone.
      for (let i = 0; i < TOTALS.length; i++)
        if (reply[i] !== 0 && TOTALS[i] !== 'pulled') this.totals[TOTALS[i]] += reply[i] as number;
      if (time === undefined) this.#noteTime((reply[NOW] as number) / 1000, since);
      if (reply[IS_BEHIND] === 1) this.#catchUp.start(shard);
      if (reply.length > NOTICES) passOn(reply[NOTICES] as Notice[], shard, this.listeners);
      if (isGivenUp) call.resolveLate?.(reply[RESULT]);
      else {
        this.#deadlines.end(deadline);
        call.resolve(reply[RESULT], reply[NOW] as number);
        onEnd();
      }
    };
    const now = time === undefined ? (this.clock?.() ?? '') : `+${time}`;
    const start = [keys.length, ...keys, this.#catchUp.isTakingLong(shard) ? 1 : 0, now];
    if (this.refusal !== undefined) reject(this.refusal);
    else
      this.#pipelineOf(keys[0]).run({
        since,
        send: (node, isResend) => this.#sender.send(node, name, start, call.argumentsFor(node), isResend || asText),
        resolve,
        reject,
        onTurnedAway: ({ message }) => message.startsWith('NOLAYOUT') && this.onUnmoved(shard),
        onOvertaken: (refusal) => call.onOvertaken?.(explain(refusal)),
      });
  }

  /** The script ran at some time since it was sent, so the skew changes only by what that cannot explain. */
  #noteTime(ranAt: number, sentAt: number): void {
    this.#skewMs = Math.min(Math.max(this.#skewMs, ranAt - performance.now()), ranAt - sentAt);
  }
}
