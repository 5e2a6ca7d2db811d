import { types } from 'node:util';
import { integerIn, oneOf, onlyKnown, wrong } from '../../base/checks.js';
import { ORDERS, type Order } from '../../base/ends.js';
import { encodeMessage } from '../encode.js';
import { pullUntilClosed, pullUntilClosedSync } from '../iteration.js';
import { checkWait, countOf, isNullConsumer, listOf, type WaitOptions } from '../options.js';
import { HEADER_BYTES, IS_STACK, MAGIC, MAGIC_VALUE } from './layout.js';
import { Operations, type Steps } from './operations.js';

/** The options of a `SyncQueue`. */
export interface SyncQueueOptions {
  /** The room for messages: their JSON, and about 10 bytes each. Default 32 MiB. */
  maxBytes?: number | undefined;
  /** `'lifo'` makes a stack. Default `'fifo'`. */
  order?: Order | undefined;
}

/** What another thread needs to use the same queue. It passes through `workerData` or `postMessage`. */
export interface SyncQueueHandle {
  /** The queue's shared memory. Do not read or write it yourself. */
  readonly buffer: SharedArrayBuffer;
}

const ATTACH = Symbol('attach');

function allocate(options: SyncQueueOptions): SharedArrayBuffer {
  onlyKnown(options, ['maxBytes', 'order']);
  const maxBytes = integerIn('maxBytes', options.maxBytes ?? 32 * 1024 * 1024, 16, 2 ** 30);
  const buffer = new SharedArrayBuffer(HEADER_BYTES + Math.ceil(maxBytes / 4) * 4);
  const words = new Int32Array(buffer);
  words[MAGIC] = MAGIC_VALUE;
  words[IS_STACK] = oneOf('order', options.order ?? 'fifo', ORDERS) === 'lifo' ? 1 : 0;
  return buffer;
}

/**
 * A queue shared between worker threads. Its methods block the thread and return values; each has
 * an `Async` twin for a thread that must not block. Messages travel as JSON.
 *
 * @example
 * const queue = new SyncQueue<number>();
 * new Worker('./worker.js', { workerData: queue.handle }); // there: SyncQueue.from(workerData)
 */
export class SyncQueue<T = unknown> {
  /** Pass it to a worker, which calls `SyncQueue.from`. */
  readonly handle: SyncQueueHandle;
  readonly #operations: Operations;
  #asyncPushes = 0;
  #lastAsyncPush = Promise.resolve();

  constructor(options: SyncQueueOptions = {}) {
    this.handle = { buffer: (options as { [ATTACH]?: SharedArrayBuffer })[ATTACH] ?? allocate(options) };
    this.#operations = new Operations(this.handle.buffer);
  }

  /** The queue whose handle this is. */
  static from<T = unknown>(handle: SyncQueueHandle): SyncQueue<T> {
    const buffer = handle?.buffer;
    // Not `instanceof`: inside Jest, a buffer from a worker belongs to another realm.
    if (
      !types.isSharedArrayBuffer(buffer) ||
      buffer.byteLength <= HEADER_BYTES ||
      new Int32Array(buffer, 0, 1)[MAGIC] !== MAGIC_VALUE
    ) {
      throw wrong('the handle', 'the handle of a SyncQueue', handle);
    }
    return new SyncQueue({ [ATTACH]: buffer } as SyncQueueOptions);
  }

  /** How many messages it holds, counting those that a waiting `pullMany` has set aside. */
  get size(): number {
    return this.#operations.ring.size;
  }

  /** Adds a message, waiting up to `timeoutMs` for room. */
  push(value: T, options?: WaitOptions): void {
    this.#operations.block(this.#push([value], options));
  }

  /** Adds messages in order, all or none, waiting up to `timeoutMs` for room. */
  pushMany(values: Iterable<T>, options?: WaitOptions): void {
    this.#operations.block(this.#push(values, options));
  }

  /** Takes the next message, waiting for one if need be. */
  pull(options?: WaitOptions): T {
    const text = this.#takeAtOnce(options);
    return text === undefined ? this.pullMany(1, options)[0] : JSON.parse(text);
  }

  /** Takes `n` messages, under the same rules as `Queue.pullMany`. */
  pullMany(n: number | null, options?: WaitOptions): T[] {
    return this.#operations.block(this.#pull(n, options));
  }

  /** `push` for a thread that must not block. */
  async pushAsync(value: T, options?: WaitOptions): Promise<void> {
    return this.pushManyAsync([value], options);
  }

  /** `pushMany` for a thread that must not block. */
  async pushManyAsync(values: Iterable<T>, options?: WaitOptions): Promise<void> {
    const steps = this.#push(values, options);
    const start = (): Promise<void> => this.#operations.await(steps, options?.signal);
    const isFirst = this.#asyncPushes++ === 0;
    // One that finds room must not overtake an earlier one that is still waiting for it.
    this.#lastAsyncPush = isFirst ? start() : this.#lastAsyncPush.then(start, start);
    return this.#lastAsyncPush.finally(() => this.#asyncPushes--);
  }

  /** `pull` for a thread that must not block. */
  async pullAsync(options?: WaitOptions): Promise<T> {
    const text = this.#takeAtOnce(options);
    return text === undefined ? (await this.pullManyAsync(1, options))[0] : JSON.parse(text);
  }

  /** `pullMany` for a thread that must not block. */
  pullManyAsync(n: number | null, options?: WaitOptions): Promise<T[]> {
    return this.#operations.await(this.#pull(n, options), options?.signal);
  }

  /** Refuses further pushes, in every thread. Pulls drain what is left and then get `ClosedError`. */
  close(): void {
    this.#operations.block(this.#operations.close());
  }

  /** Pulls, blocking, until the queue is closed and empty. */
  [Symbol.iterator](): Generator<T, void> {
    return pullUntilClosedSync(() => this.pull());
  }

  /** Pulls, awaiting, until the queue is closed and empty. */
  [Symbol.asyncIterator](): AsyncGenerator<T, void> {
    return pullUntilClosed(() => this.pullAsync());
  }

  #takeAtOnce(options: WaitOptions | undefined): string | undefined {
    checkWait(options);
    options?.signal?.throwIfAborted();
    return this.#operations.takeAtOnce();
  }

  #push(values: Iterable<T>, options: WaitOptions | undefined): Steps<void> {
    const list = listOf(values);
    const texts: string[] = [];
    for (let i = 0; i < list.length; i++) texts.push(encodeMessage(list[i]));
    return this.#operations.push(texts, checkWait(options), options?.signal);
  }

  *#pull(n: number | null, options: WaitOptions | undefined): Steps<T[]> {
    const count = countOf(n);
    if (count <= 0) return [];
    const texts = yield* this.#operations.pull(
      isNullConsumer(n, options) ? null : count,
      checkWait(options),
      options?.signal,
    );
    return texts.map((text) => JSON.parse(text));
  }
}
