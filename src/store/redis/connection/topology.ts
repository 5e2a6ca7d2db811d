import type { Redis } from 'ioredis';
import { messageOf } from '../../../base/errors.js';
import { askOnce, connectThroughSentinels, connectToNode, watchErrors } from './connect.js';
import { type RedisTarget, sentinelsOf } from './url.js';

export interface TopologyEvents {
  /** A connection has become usable, or has closed. */
  onChange(): void;
  onError(message: string): void;
}

/** Which primary serves which key, with one connection to each. */
export interface Topology {
  /** Whether keys move between primaries, so that a request that finds none may wait for one. */
  readonly isCluster: boolean;
  /** Undefined while that is not known. The connection may not be ready. */
  primaryOf(key: string): Redis | undefined;
  /** The answers of every node that a server may be listening on. Those that fail are left out. */
  askEveryNode<R>(ask: (node: Redis) => Promise<R>): Promise<R[]>;
  /** Asks again who serves what. */
  refresh(): void;
  close(): void;
}

/** One Redis, or the one that the sentinels name. */
export class SinglePrimary implements Topology {
  readonly isCluster = false;
  readonly #node: Redis;

  constructor(target: RedisTarget, { onChange, onError }: TopologyEvents) {
    const hasSentinels = target.topology === 'sentinel';
    this.#node = hasSentinels ? connectThroughSentinels(target) : connectToNode(target, target.nodes[0]);
    watchErrors(this.#node, onError).on('ready', onChange).on('close', onChange);
    // ioredis does not say why a sentinel could not be used, so they are asked.
    this.#node.once('sentinelError', () => {
      const sentinel = sentinelsOf(target);
      Promise.any(target.nodes.map((address) => askOnce(sentinel, address, (node) => node.ping()))).catch(
        ({ errors }: AggregateError) => onError(errors.map(messageOf).join('; ')),
      );
    });
  }

  primaryOf(): Redis {
    return this.#node;
  }

  askEveryNode<R>(ask: (node: Redis) => Promise<R>): Promise<R[]> {
    return ask(this.#node).then(
      (answer) => [answer],
      () => [],
    );
  }

  refresh(): void {}

  close(): void {
    this.#node.disconnect();
  }
}
