import { Cluster, Command, type Redis } from 'ioredis';
import { plural } from '../../protocol/units.js';
import { refusal } from '../../queue/errors.js';
import { ignore } from '../../queue/maybe-promise.js';
import type { RedisClient } from './connect.js';
import type { Keys } from './keys.js';
import { inTime } from './scripts.js';

/** WAIT holds up everything behind it on the connection, so it must not be long. */
const WAIT_MS = 1000;

/** Confirms writes with WAIT. It vouches only for writes on its own connection, so that must not change in between. */
export class Replication {
  readonly #client: RedisClient;
  readonly #keys: Keys;
  readonly #replicas: number;
  /** For each node, the WAIT under way and the one that later writes will share. */
  readonly #waits = new WeakMap<Redis, { running: Promise<unknown>; next: Promise<number> | undefined }>();

  constructor(client: RedisClient, keys: Keys, replicas: number) {
    this.#client = client;
    this.#keys = keys;
    this.#replicas = replicas;
  }

  async confirmed(shard: number, write: () => Promise<unknown>): Promise<void> {
    const node = this.#nodeOf(shard);
    const before = node?.status === 'ready' ? node.stream : undefined;
    await write();
    const stream = before ?? node?.stream;
    const count = node === undefined ? 0 : await this.#wait(node).catch(() => 0);
    if (count >= this.#replicas && node?.stream === stream && node === this.#nodeOf(shard)) return;
    const fate = 'it is stored for now, but a failover may lose it';
    throw refusal('unavailable', `the push did not reach ${plural(this.#replicas, 'replica')} in time; ${fate}`);
  }

  #wait(node: Redis): Promise<number> {
    const state = this.#waits.get(node) ?? { running: Promise.resolve(), next: undefined };
    this.#waits.set(node, state);
    state.next ??= state.running.then(() => {
      state.next = undefined;
      const count = inTime(node.wait(this.#replicas, WAIT_MS));
      state.running = count.catch(ignore);
      return count;
    });
    return state.next;
  }

  #nodeOf(shard: number): Redis | undefined {
    const client = this.#client;
    if (!(client instanceof Cluster)) return client;
    const address = client.slots[new Command('get', [this.#keys.shard(shard)]).getSlot() as number]?.[0];
    return client.nodes('master').find(({ options }) => `${options.host}:${options.port}` === address);
  }
}
