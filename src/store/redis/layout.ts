// Which layout the keys have, and the move from layout 1. `PREFIX:layout` is raised first, which keeps
// earlier servers from starting. Then each shard is moved by `migrate.lua`, and serves once it has been.
//
// Layout 3 needs no move, and is taken only when something needs it. `PREFIX:layout` is again raised first, and
// then the script that stores the thing raises the number of its own shard.

import type { Redis } from 'ioredis';
import { pause } from '../../base/abort.js';
import { ActionError, refusal } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { ignore } from '../../base/maybe-promise.js';
import { Unusable } from './connection/inspect.js';
import type { Topology } from './connection/topology.js';
import { causeOf, inTime } from './errors.js';
import { BASE_LAYOUT, type KeyNames, LATEST_LAYOUT, SHARDS } from './keys.js';
import type { Scripts } from './scripts/scripts.js';

const PATIENCE_MS = 2000;
/** It never lowers the number. The DEL lets it go on in a full Redis. */
const RAISE = `if tonumber(redis.call('GET', KEYS[1]) or 0) < tonumber(ARGV[1]) then
redis.call('DEL', KEYS[1]) redis.call('SET', KEYS[1], ARGV[1]) end`;

/** The keys cannot move yet, because a server of layout 1 is still running. */
export class EarlierServers extends ActionError {
  constructor() {
    const advice = `the keys move to layout ${BASE_LAYOUT} once every such server has stopped`;
    super('unavailable', `unavailable: an earlier ZenQueue is using this Redis; ${advice}`);
  }
}

/** Checks the layout's number, and moves each shard to this layout. */
export class Layout {
  /** The shards that are not known to have this layout. */
  readonly #unmoved = new Set<number>();
  readonly #moving = new Map<number, Promise<void>>();
  #checking: Promise<void> | undefined;
  #raising: Promise<void> | undefined;
  #isLatest = false;

  constructor(
    private readonly topology: Topology,
    private readonly scripts: Scripts,
    private readonly keys: KeyNames,
    private readonly logger: Logger,
  ) {
    this.#markAllUnmoved();
    // Redis has lost its data, or a failover has undone a step.
    scripts.onUnmoved = (shard) => {
      this.#unmoved.add(shard);
      if (this.#moving.has(shard)) return;
      this.check()
        .then(() => this.#move(shard))
        .catch(ignore);
    };
    scripts.untilLatestLayout = () => this.#untilLatest();
    // A failover can undo the number, and leave a shard on another node as it was.
    scripts.listeners.onLatestLayout = () => void this.#untilLatest()?.catch(ignore);
  }

  /** Throws if this server must leave the keys alone. Otherwise they are marked as having its layout. */
  check(): Promise<void> {
    this.#checking ??= this.#check().finally(() => {
      this.#checking = undefined;
    });
    return this.#checking;
  }

  /** Moves every shard that needs it. If that takes long, this throws and the work goes on. */
  async moveAll(): Promise<void> {
    if (this.#unmoved.size === 0) return;
    const waiting = new AbortController();
    const moves = Promise.all([...this.#unmoved].map((shard) => this.#move(shard)));
    await Promise.race([moves, pause(PATIENCE_MS, waiting.signal)]).finally(() => waiting.abort());
    if (this.#unmoved.size > 0)
      throw new Error(`${this.#unmoved.size} of ${SHARDS} shards are still moving to layout ${BASE_LAYOUT}`);
  }

  #untilLatest(): Promise<void> | undefined {
    if (this.#isLatest) return undefined;
    this.#raising ??= this.#raiseToLatest().finally(() => {
      this.#raising = undefined;
    });
    return this.#raising;
  }

  async #raiseToLatest(): Promise<void> {
    if (this.scripts.refusal !== undefined) throw this.scripts.refusal;
    try {
      await this.check();
      if (this.#isLatest) return;
      await this.#raise(LATEST_LAYOUT);
    } catch (error) {
      const cause = causeOf(error);
      throw refusal('unavailable', `the keys could not be marked as layout ${LATEST_LAYOUT} (${cause}); try again`);
    }
    this.#isLatest = true;
    this.logger.info({}, `the keys in Redis now have layout ${LATEST_LAYOUT}, which earlier servers refuse`);
  }

  #ask<R>(send: (node: Redis) => Promise<R>): Promise<R> {
    return inTime(this.scripts.command(this.keys.layout, send));
  }

  #raise(layout: number): Promise<unknown> {
    return this.#ask((node) => node.eval(RAISE, 1, this.keys.layout, layout));
  }

  async #check(): Promise<void> {
    const layout = Number(await this.#ask((node) => node.get(this.keys.layout)));
    this.#isLatest = layout === LATEST_LAYOUT;
    if (layout === BASE_LAYOUT || layout === LATEST_LAYOUT) return;
    if (layout > LATEST_LAYOUT) {
      throw new Unusable(
        `the keys in Redis have layout ${layout}, and this ZenQueue knows only up to ${LATEST_LAYOUT}; upgrade it`,
      );
    }
    if (layout > 0) {
      if (await this.#hasEarlierServers()) throw new EarlierServers();
      this.logger.info({ from: layout }, `moving the keys in Redis to layout ${BASE_LAYOUT}`);
    }
    await this.#raise(BASE_LAYOUT);
    this.#markAllUnmoved();
  }

  /** They listen on their own channel. One that goes unseen can do no harm, since a moved shard refuses its scripts. */
  async #hasEarlierServers(): Promise<boolean> {
    const answers = await this.topology.askEveryNode((node) => inTime(node.pubsub('NUMSUB', this.keys.oldWakeChannel)));
    return answers.some(([, listeners]) => Number(listeners) > 0);
  }

  #markAllUnmoved(): void {
    for (let shard = 0; shard < SHARDS; shard++) this.#unmoved.add(shard);
  }

  #move(shard: number): Promise<void> {
    const moving = this.#moving.get(shard) ?? this.#takeSteps(shard).finally(() => this.#moving.delete(shard));
    this.#moving.set(shard, moving);
    return moving;
  }

  async #takeSteps(shard: number): Promise<void> {
    // Under the old prefix the steps have a pipeline of their own, and do not wait behind the scripts that need them.
    const old = this.keys.oldShard(shard);
    while ((await this.scripts.runOn<number>('migrate', [old, `${old}nothing`], [this.keys.shard(shard)])) === 1);
    this.#unmoved.delete(shard);
  }
}
