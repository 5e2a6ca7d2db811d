import { crc32 } from 'node:zlib';
import { wrong } from '../../base/checks.js';

/** The layout that names the keys, and that they have until something is stored that it cannot hold. */
export const BASE_LAYOUT = 2;
/** It adds meta, done keys and timed pauses. */
export const LATEST_LAYOUT = 3;

/** Queues are spread over this many hash tags. A queue's name is never a tag, so no character in it matters. */
export const SHARDS = 256;

/** A queue and its dead queue share a shard. */
export function shardOf(queue: string): number {
  return crc32(queue.endsWith('.dead') ? queue.replace(/(\.dead)+$/, '') : queue) % SHARDS;
}

/** The names of the keys and channels under one `--redis-prefix`. The scripts name the keys within a shard. */
export class KeyNames {
  readonly layout: string;
  readonly waiters: string;
  readonly wakeChannel: string;
  /** That of layout 1. */
  readonly oldWakeChannel: string;
  readonly #base: string;
  readonly #oldBase: string;

  constructor(prefix: string) {
    if (!/^[\w.:-]{1,100}$/.test(prefix))
      throw wrong('--redis-prefix', 'up to 100 letters, digits and _ . : -', prefix);
    this.#base = `${prefix}:v${BASE_LAYOUT}`;
    this.#oldBase = `${prefix}:v1`;
    this.layout = `${prefix}:layout`;
    this.waiters = `${this.#base}:waiters`;
    this.wakeChannel = `${this.#base}:wake`;
    this.oldWakeChannel = `${this.#oldBase}:wake`;
  }

  shard(shard: number): string {
    return `${this.#base}:{${shard}}:`;
  }

  /** Where layout 1 kept the shard, in the same hash slot. */
  oldShard(shard: number): string {
    return `${this.#oldBase}:{${shard}}:`;
  }
}
