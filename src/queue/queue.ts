import { onAbort } from '../base/abort.js';
import { oneOf, onlyKnown } from '../base/checks.js';
import { ENDS, type End } from '../base/ends.js';
import { ClosedError, TimeoutError } from '../base/errors.js';
import { Ring } from '../base/ring.js';
import { pullUntilClosed } from './iteration.js';
import { checkWait, countOf, isNullConsumer, listOf, timeoutOf, type WaitOptions } from './options.js';
import { type TakeOutcome, Waiter, WaiterLine } from './waiter-line.js';

/** Which end of a `Deque`, or of a server's queue, a call works on. */
export interface EndOptions {
  /** Pushes default to `'back'` and pulls to `'front'`, or on a `lifo` server to `'back'`. */
  end?: End | undefined;
}

/** Only a `Deque` takes an end. */
interface NoEnd {
  end?: never | undefined;
}

const NO_OPTIONS: readonly string[] = [];

interface Contents<T> {
  readonly ring: Ring<T>;
  readonly line: WaiterLine;
  closed: boolean;
}

/** A pull that could not be answered on the spot. A `wanted` of null is the null consumer. */
class Pull<T> extends Waiter {
  readonly #gathered: T[] = [];
  readonly #unwatch: (() => void) | undefined;

  constructor(
    private readonly contents: Contents<T>,
    private readonly end: End,
    private readonly wanted: number | null,
    private readonly options: WaitOptions | undefined,
    private readonly resolve: (values: T[]) => void,
    private readonly reject: (reason: unknown) => void,
  ) {
    super(timeoutOf(options));
    this.#unwatch = options?.signal && onAbort(options.signal, () => contents.line.cancel(this));
  }

  take(): TakeOutcome {
    // Another wait on the same signal has just given back, and this one has yet to hear of the abort.
    if (this.options?.signal?.aborted) {
      this.withdrawn = 'cancel';
      return 'some';
    }
    const { ring } = this.contents;
    const count = Math.min(ring.size, (this.wanted ?? Infinity) - this.#gathered.length);
    for (let i = 0; i < count; i++) {
      const value = this.end === 'front' ? ring.popFront() : ring.popBack();
      if (this.wanted !== null) this.#gathered.push(value);
    }
    if (this.contents.closed || this.#gathered.length === this.wanted) return 'enough';
    return count > 0 ? 'some' : 'nothing';
  }

  finish(): void {
    this.#unwatch?.();
    if (this.#gathered.length > 0) this.resolve(this.#gathered);
    else this.reject(this.contents.closed ? new ClosedError() : new TimeoutError());
  }

  abandon(): void {
    this.#unwatch?.();
    for (const value of this.#gathered.reverse()) {
      if (this.end === 'front') this.contents.ring.pushFront(value);
      else this.contents.ring.pushBack(value);
    }
    this.reject(this.options?.signal?.reason);
    this.contents.line.serve();
  }
}

/** What `Queue`, `Stack` and `Deque` share. Messages are kept as they are, not copied. */
export abstract class InProcessQueue<T, Options> {
  // Nobody waits while the ring holds a message, so a pull that finds one jumps no line.
  readonly #contents: Contents<T> = { ring: new Ring(), line: new WaiterLine(), closed: false };

  constructor(initialValues?: Iterable<T>) {
    if (initialValues !== undefined) this.pushMany(initialValues);
  }

  /** @internal */
  protected get optionNames(): readonly string[] {
    return NO_OPTIONS;
  }

  /** @internal */
  protected abstract pushEnd(options: Options | undefined): End;
  /** @internal */
  protected abstract pullEnd(options: Options | undefined): End;

  /** How many messages are ready to be pulled. */
  get size(): number {
    return this.#contents.ring.size;
  }

  /** Adds a message. Throws `ClosedError` after `close`. */
  push(value: T, options?: Options): void {
    const { ring, line, closed } = this.#contents;
    if (closed) throw new ClosedError();
    if (this.#pushEnd(options) === 'back') ring.pushBack(value);
    else ring.pushFront(value);
    if (line.size > 0) line.serve();
  }

  /** Adds messages as if pushed one by one: all of them, or none if the iterable throws. */
  pushMany(values: Iterable<T>, options?: Options): void {
    const list = listOf(values);
    const { ring, line, closed } = this.#contents;
    if (closed) throw new ClosedError();
    if (this.#pushEnd(options) === 'back') for (const value of list) ring.pushBack(value);
    else for (const value of list) ring.pushFront(value);
    line.serve();
  }

  /** Takes the next message, waiting for one if need be. */
  pull(options?: WaitOptions & Options): Promise<T> {
    try {
      if (options !== undefined) checkWait(options, this.optionNames);
      const end = this.pullEnd(options);
      const { ring } = this.#contents;
      if (ring.size === 0) {
        return new Promise((resolve, reject) => this.#wait(end, 1, options, ([value]) => resolve(value), reject));
      }
      options?.signal?.throwIfAborted();
      return Promise.resolve(end === 'front' ? ring.popFront() : ring.popBack());
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Takes `n` messages. With a timeout, it returns what it has at the first wait that runs out.
   * An `n` of null has no upper count; with no timeout either, it discards messages until aborted.
   */
  pullMany(n: number | null, options?: WaitOptions & Options): Promise<T[]> {
    return new Promise((resolve, reject) => {
      const count = countOf(n);
      checkWait(options, this.optionNames);
      if (count <= 0) resolve([]);
      else this.#wait(this.pullEnd(options), isNullConsumer(n, options) ? null : count, options, resolve, reject);
    });
  }

  /** Refuses further pushes. Pulls drain what is left and then get `ClosedError`. */
  close(): void {
    this.#contents.closed = true;
    this.#contents.line.finishAll();
  }

  /** Pulls until the queue is closed and empty. */
  [Symbol.asyncIterator](): AsyncGenerator<T, void> {
    return pullUntilClosed(() => this.pull());
  }

  #pushEnd(options: Options | undefined): End {
    if (options !== undefined) onlyKnown(options as object, this.optionNames);
    return this.pushEnd(options);
  }

  #wait(
    end: End,
    wanted: number | null,
    options: WaitOptions | undefined,
    resolve: (values: T[]) => void,
    reject: (reason: unknown) => void,
  ): void {
    options?.signal?.throwIfAborted();
    this.#contents.line.join(new Pull(this.#contents, end, wanted, options, resolve, reject));
  }
}

/**
 * An in-process queue: first in, first out.
 *
 * @example
 * const queue = new Queue<string>();
 * queue.push('a');
 * await queue.pull(); // 'a'
 */
export class Queue<T = unknown> extends InProcessQueue<T, NoEnd> {
  /** @internal */
  protected pushEnd(): End {
    return 'back';
  }

  /** @internal */
  protected pullEnd(): End {
    return 'front';
  }
}

/** An in-process stack: the methods of `Queue`, last in, first out. */
export class Stack<T = unknown> extends InProcessQueue<T, NoEnd> {
  /** @internal */
  protected pushEnd(): End {
    return 'back';
  }

  /** @internal */
  protected pullEnd(): End {
    return 'back';
  }
}

/** A `Queue` whose calls take an `end`. Pushes default to the back and pulls to the front. */
export class Deque<T = unknown> extends InProcessQueue<T, EndOptions> {
  /** @internal */
  protected override get optionNames(): readonly string[] {
    return ['end'];
  }

  /** @internal */
  protected pushEnd(options: EndOptions | undefined): End {
    return oneOf('end', options?.end ?? 'back', ENDS);
  }

  /** @internal */
  protected pullEnd(options: EndOptions | undefined): End {
    return oneOf('end', options?.end ?? 'front', ENDS);
  }
}
