import { DEAD_SUFFIX, isDeadQueue } from '../protocol/names.js';

/**
 * Some queues, given by patterns. A pattern is a name, in which a `*` at the end matches the rest.
 * A queue that is covered brings its dead queue with it, and so on, since `list`, `redrive` and the like reach from any
 * name to that name with `.dead`. Nothing reaches the other way. `redis/lua/shared/leases.lua` has the same rule.
 */
export class QueueScope {
  readonly #names: Set<string>;
  readonly #prefixes: string[];

  constructor(readonly patterns: readonly string[]) {
    this.#names = new Set(patterns);
    this.#prefixes = patterns.filter((pattern) => pattern.endsWith('*')).map((pattern) => pattern.slice(0, -1));
  }

  has(queue: string): boolean {
    if (this.#names.has(queue) || this.#prefixes.some((prefix) => queue.startsWith(prefix))) return true;
    return isDeadQueue(queue) && this.has(queue.slice(0, -DEAD_SUFFIX.length));
  }
}
