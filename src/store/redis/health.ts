import type { Redis } from 'ioredis';
import { ActionError, messageOf, refusal } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { inspectSettings, Unusable, unusableFor } from './connection/inspect.js';
import type { Replication } from './connection/replication.js';
import type { Topology } from './connection/topology.js';
import { causeOf, NoAnswer, NotSent } from './errors.js';
import { type KeyNames, SHARDS } from './keys.js';
import { EarlierServers, type Layout } from './layout.js';
import type { Scripts } from './scripts/scripts.js';

const CHECK_MS = 1000;
const FIRST_CONTACT_MS = 2000;
const AWAY = 'Redis is away';

interface Dependencies {
  readonly topology: Topology;
  readonly scripts: Scripts;
  readonly layout: Layout;
  readonly replication: Replication | undefined;
  readonly keys: KeyNames;
  readonly logger: Logger;
}

/**
 * Knows whether pushes work. Every second it tries a write on each primary, and on each shard that
 * has failed a push. Trouble ends only when all of those work and no push has failed for a second.
 */
export class Health {
  trouble: string | undefined;
  readonly #uses: Dependencies;
  /** When a push to each last failed. */
  readonly #failedShards = new Map<number, number>();
  #timer: NodeJS.Timeout | undefined;
  #checking: Promise<void> | undefined;
  #headline: string | undefined;
  #connectionError: string | undefined;
  #onConnectionEvent: ((unusable?: Error) => void) | undefined;
  #hasSeenSettings = false;
  #isStopped = false;

  constructor(uses: Dependencies) {
    this.#uses = uses;
    uses.scripts.onPushFailure = (shard, error) => {
      this.#failedShards.set(shard, performance.now());
      this.#fail(error);
    };
  }

  /** Waits a moment for Redis. It rejects only if this Redis can never be used. */
  async start(): Promise<void> {
    const isThere = await new Promise<boolean>((resolve, reject) => {
      const timer = setTimeout(resolve, FIRST_CONTACT_MS, false);
      this.#onConnectionEvent = (unusable) => {
        if (unusable === undefined && !this.#isConnected) return;
        clearTimeout(timer);
        if (unusable === undefined) resolve(true);
        else reject(unusable);
      };
    });
    this.#onConnectionEvent = undefined;
    if (isThere) {
      await this.#probe().catch((error) => {
        const unusable = error instanceof Unusable ? error : unusableFor(messageOf(error));
        if (unusable !== undefined) throw unusable;
        this.#fail(error);
      });
    } else {
      this.#headline = AWAY;
      this.trouble = `${AWAY} (${this.#connectionError ?? 'connecting'})`;
      const fields = { error: this.#connectionError };
      this.#uses.logger.warn(fields, 'Redis cannot be reached yet; requests get "unavailable" until it can');
    }
    this.#timer = setInterval(() => this.#check(), CHECK_MS).unref();
  }

  onConnectionChange(): void {
    this.#onConnectionEvent?.();
    if (this.#timer !== undefined) this.#check();
  }

  onConnectionError(message: string): void {
    this.#connectionError = message;
    this.#onConnectionEvent?.(unusableFor(message));
  }

  stop(): void {
    this.#isStopped = true;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  get #isConnected(): boolean {
    return [...this.#shardByPrimary().keys()].every((node) => node?.status === 'ready');
  }

  #shardByPrimary(): Map<Redis | undefined, number> {
    const { topology, keys } = this.#uses;
    const shards = Array.from({ length: topology.isCluster ? SHARDS : 1 }, (_, shard) => shard);
    return new Map(shards.map((shard) => [topology.primaryOf(keys.shard(shard)), shard]));
  }

  #check(): void {
    this.#checking ??= this.#probe()
      .catch((error) => this.#fail(error))
      .then(() => {
        this.#checking = undefined;
      });
  }

  async #probe(): Promise<void> {
    const { scripts, layout, replication } = this.#uses;
    const byPrimary = this.#shardByPrimary();
    replication?.keepOnly(new Set(byPrimary.keys()));
    const wasRefusing = scripts.refusal !== undefined;
    if (wasRefusing) await this.#inspect([...byPrimary.keys()]);
    const shards = new Set([...byPrimary.values(), ...this.#failedShards.keys()]);
    // Each is seen through by itself, so that trouble on one primary does not prolong a shortage on another.
    const outcomes = await Promise.allSettled([
      wasRefusing ? layout.moveAll() : this.#watchLayout(),
      ...[...shards].map((shard) => scripts.run('probe', shard, []).then(() => replication?.check(shard))),
    ]);
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
    const now = performance.now();
    for (const [shard, failedAt] of this.#failedShards) {
      if (shards.has(shard) && now - failedAt >= CHECK_MS) this.#failedShards.delete(shard);
    }
    if (this.#failedShards.size > 0) return;
    if (this.trouble !== undefined && !this.#isStopped) this.#uses.logger.info({}, 'Redis is back');
    this.trouble = this.#headline = this.#connectionError = undefined;
  }

  /** No script runs before this has passed. */
  async #inspect(primaries: (Redis | undefined)[]): Promise<void> {
    const { topology, scripts, layout, replication, logger } = this.#uses;
    const connected = primaries.filter((node): node is Redis => node?.status === 'ready');
    if (connected.length === 0) throw new NotSent();
    try {
      if (!this.#hasSeenSettings) await inspectSettings(connected, topology.isCluster, logger);
      this.#hasSeenSettings = true;
      await replication?.inspect(connected);
      await layout.check();
      scripts.refusal = undefined;
    } catch (error) {
      this.#refuse(error);
    }
  }

  /** Failing to read the layout stops nothing, since its slot is not that of any queue. */
  async #watchLayout(): Promise<void> {
    const { layout } = this.#uses;
    await layout.check().catch((error) => {
      if (error instanceof Unusable || error instanceof EarlierServers) this.#refuse(error);
    });
    await layout.moveAll();
  }

  #refuse(error: unknown): never {
    this.#uses.scripts.refusal = error instanceof ActionError ? error : refusal('unavailable', messageOf(error));
    throw error;
  }

  #fail(error: unknown): void {
    if (this.#isStopped) return;
    const isAway = error instanceof NotSent || error instanceof NoAnswer;
    const headline = isAway ? AWAY : 'Redis is not taking pushes';
    const text = causeOf(error);
    const cause = (error instanceof NotSent && this.#connectionError) || text;
    // A Redis that refuses writes is also reconnected to, which is no news.
    if (this.#headline === undefined || (this.#headline === AWAY && !isAway)) {
      this.#uses.logger.error({ error: cause }, headline);
      this.#headline = headline;
    }
    this.trouble = `${headline} (${cause})`;
    this.#uses.topology.refresh();
  }
}
