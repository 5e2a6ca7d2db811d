// WAIT holds up all that follows it on its connection, so it gets a connection of its own. But WAIT
// vouches only for writes made on that connection. A marker joins the two: it is set behind the pushes,
// on their connection, and deleted on the other. A replica that has the deletion has the pushes too.

import { randomUUID } from 'node:crypto';
import type { Redis } from 'ioredis';
import { messageOf, refusal } from '../../../base/errors.js';
import type { Logger } from '../../../base/logger.js';
import { ignore } from '../../../base/maybe-promise.js';
import { plural } from '../../../base/units.js';
import { inTime, isReplyError } from '../errors.js';
import type { KeyNames } from '../keys.js';
import { watchErrors } from './connect.js';
import { Unusable } from './inspect.js';
import { Sentinels } from './sentinels.js';
import type { Topology } from './topology.js';
import type { RedisTarget } from './url.js';

const WAIT_MS = 1000;
/** The DEL comes first because a full Redis lets a script go on once it has written. */
const SET_MARKER = "redis.call('DEL', KEYS[1]) redis.call('SET', KEYS[1], 1, 'PX', 10000)";

/** Hears which primary a write is sent to, each time that it is. */
export type OnSend = (primary: Redis) => void;

/** Why WAIT will never work here, if that is what its error means. */
function refusalOfWait(error: unknown): string | undefined {
  if (
    !isReplyError(error) ||
    /^(LOADING|BUSY|MASTERDOWN|CLUSTERDOWN|UNBLOCKED)\b|replica instances/.test(error.message)
  )
    return undefined;
  return `this Redis refuses WAIT (${messageOf(error).trim().slice(0, 200)}); allow that command, or start without --redis-wait`;
}

function shortageOf(wanted: number): string {
  return `--redis-wait asks for ${plural(wanted, 'replica')}, and fewer are answering`;
}

/** The replicas of one primary. */
class Replicas {
  /** Why the last round could confirm nothing, if the next would fare the same. */
  obstacle: string | undefined;
  readonly #waiter: Redis;
  #running: Promise<unknown> = Promise.resolve();
  /** The round that later writes will share, and the shards that it may put its marker in. */
  #next: { shards: Set<string>; outcome: Promise<object | undefined> } | undefined;

  constructor(
    private readonly primary: Redis,
    private readonly wanted: number,
    private readonly sentinels: Sentinels | undefined,
  ) {
    this.#waiter = watchErrors(primary.duplicate({ enableOfflineQueue: true, autoResubscribe: false }), ignore);
  }

  /** Resolves with the socket whose writes so far are on enough replicas, or with nothing. */
  confirm(shard: string): Promise<object | undefined> {
    if (this.#next === undefined) {
      const shards = new Set<string>();
      const outcome = this.#running.then(() => {
        this.#next = undefined;
        return this.#round(shards);
      });
      this.#next = { shards, outcome };
      this.#running = outcome;
    }
    this.#next.shards.add(shard);
    return this.#next.outcome;
  }

  close(): void {
    this.#waiter.disconnect();
  }

  async #round(shards: Set<string>): Promise<object | undefined> {
    for (const shard of shards) {
      try {
        return await this.#wait(`${shard}marker:${randomUUID()}`);
      } catch {
        // The shard's slot may be on the move, and another's may not.
        if (this.primary.status !== 'ready' || this.#waiter.status !== 'ready') break;
      }
    }
    return undefined;
  }

  async #wait(marker: string): Promise<object | undefined> {
    const { stream } = this.primary;
    await inTime(this.primary.eval(SET_MARKER, 1, marker));
    const deletion = this.#waiter.del(marker);
    const replicated = this.#waiter.wait(this.wanted, WAIT_MS);
    replicated.catch((error) => (this.obstacle = refusalOfWait(error) ?? this.obstacle));
    const [deleted, count, isReplaced] = await inTime(
      Promise.all([deletion, replicated, this.sentinels?.areReplacing(this.primary)]),
    );
    if (deleted === 0) {
      // After a failover, the two connections can lead to different nodes.
      this.#waiter.disconnect(true);
      return undefined;
    }
    this.obstacle = isReplaced
      ? 'the sentinels are failing Redis over'
      : count < this.wanted
        ? shortageOf(this.wanted)
        : undefined;
    return this.obstacle === undefined ? stream : undefined;
  }
}

/** Confirms pushes and schedules only once enough replicas have them. */
export class Replication {
  readonly #byPrimary = new Map<Redis, Replicas>();
  readonly #sentinels: Sentinels | undefined;
  #isClosed = false;

  constructor(
    private readonly topology: Topology,
    private readonly keys: KeyNames,
    private readonly wanted: number,
    target: RedisTarget,
    logger: Logger,
  ) {
    if (target.topology === 'sentinel') this.#sentinels = new Sentinels(target, logger);
  }

  /** Throws if a primary refuses WAIT, as some hosted ones do. */
  async inspect(primaries: Redis[]): Promise<void> {
    for (const reason of await inTime(
      Promise.all(primaries.map((node) => node.wait(0, 1).then(ignore, refusalOfWait))),
    ))
      if (reason) throw new Unusable(reason);
  }

  async confirmed<R>(shard: number, what: 'push' | 'schedule', write: (onSend: OnSend) => Promise<R>): Promise<R> {
    const prefix = this.keys.shard(shard);
    const expected = this.topology.primaryOf(prefix);
    const obstacle = expected && this.#byPrimary.get(expected)?.obstacle;
    if (obstacle !== undefined) throw refusal('unavailable', `${obstacle}; the ${what} was not stored`);
    let sent: { primary: Redis; stream: object } | undefined;
    const result = await write((primary) => {
      sent = { primary, stream: primary.stream };
    });
    if (sent !== undefined && (await this.#replicasOf(sent.primary).confirm(prefix)) === sent.stream) return result;
    const fate = 'it is stored for now, but a failover may lose it';
    throw refusal('unavailable', `the ${what} did not reach ${plural(this.wanted, 'replica')} in time; ${fate}`);
  }

  /** Throws unless a push to the shard would be confirmed. Only this can find that an obstacle has gone, since no push is tried meanwhile. */
  async check(shard: number): Promise<void> {
    const prefix = this.keys.shard(shard);
    const primary = this.topology.primaryOf(prefix);
    const replicas = primary && this.#replicasOf(primary);
    if ((await replicas?.confirm(prefix)) === undefined) throw new Error(replicas?.obstacle ?? shortageOf(this.wanted));
  }

  /** Lets go of every primary but these. */
  keepOnly(primaries: Set<Redis | undefined>): void {
    for (const [primary, replicas] of this.#byPrimary) {
      if (primaries.has(primary)) continue;
      replicas.close();
      this.#byPrimary.delete(primary);
    }
  }

  close(): void {
    this.#isClosed = true;
    this.keepOnly(new Set());
    this.#sentinels?.close();
  }

  #replicasOf(primary: Redis): Replicas {
    let replicas = this.#byPrimary.get(primary);
    if (replicas === undefined) {
      if (this.#isClosed || primary.status !== 'ready')
        throw refusal('unavailable', 'Redis was lost before the push could be confirmed');
      replicas = new Replicas(primary, this.wanted, this.#sentinels);
      this.#byPrimary.set(primary, replicas);
    }
    return replicas;
  }
}
