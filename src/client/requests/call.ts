import type { End } from '../../base/ends.js';
import { UnknownError } from '../../base/errors.js';
import { ignore } from '../../base/maybe-promise.js';
import type { ActionName } from '../../protocol/actions.js';
import type { OptionalKwargs } from '../arguments.js';
import { NO_OPTIONS, type OptionValues, withPushOptions } from '../push-options.js';

export interface WaitParams {
  /** `Infinity` for no upper count. */
  readonly count: number;
  readonly timeoutMs: number | undefined;
  readonly end: End | undefined;
}

/** Reads a result. It must not keep the buffer, which is about to be reused. */
export type Decode<R> = (result: Buffer) => R;

export function unreadable(cause: unknown): Error {
  return new UnknownError('the server sent a result that cannot be read', { cause });
}

/** One method call, with its messages already in JSON, from when it is made until it is settled. */
export class Call {
  /** The same text as `args`, for writing without ever having it in one string. */
  pieces: string[] | undefined = undefined;
  optionalKwargs: readonly OptionalKwargs[] | undefined = undefined;
  /** The features without which a server cannot take it. */
  needs: readonly string[] | undefined = undefined;
  /** Those of a single push. They become text only if it goes alone or first. */
  options: OptionValues = NO_OPTIONS;
  wait: WaitParams | undefined = undefined;
  /** By which `Waits` finds its request; 0 if it has had none. */
  waitNumber = 0;
  /** Whether it may share a request with its neighbours. */
  merges = false;
  /** Set for a worker's own ack, release or extension: how long it waits for an answer before another way is tried too. */
  patienceMs = Infinity;
  isSettled = false;
  /** When it began to wait for a connection; 0 if it has not. */
  offlineSince = 0;
  /** When a wait was made, if that was under fake timers. A test may advance them before it has been sent. */
  fakeStartedAt: number | undefined = undefined;
  /** What a `pull_many` has from replies that were cut short. */
  gathered: { arrays: Buffer[]; count: number; isProbing: boolean } | undefined = undefined;
  /** Stops watching its signal. */
  unwatch: (() => void) | undefined = undefined;
  onValue: (value: unknown) => void = ignore;
  onError: (error: unknown) => void = ignore;
  onSettled: (call: Call) => void = ignore;
  #kwargs: string | undefined = undefined;

  constructor(
    readonly action: ActionName,
    readonly queue: string,
    /** The positional arguments, joined by commas; for a wait they follow from `wait`. */
    readonly args: string,
    /** The same as `kwargs`, without `options`. */
    readonly otherKwargs: string,
    /** A `pull_many` may take several replies; their decoded arrays are joined. */
    readonly decode: Decode<unknown> = ignore,
  ) {}

  /** The members of the kwargs object, joined by commas. */
  get kwargs(): string {
    this.#kwargs ??= withPushOptions(this.otherKwargs, this.options);
    return this.#kwargs;
  }

  resolve(value: unknown): void {
    if (this.#settle()) this.onValue(value);
  }

  reject(error: unknown): void {
    if (this.#settle()) this.onError(error);
  }

  resolveWith(result: Buffer): void {
    try {
      const earlier = this.gathered?.arrays;
      this.resolve(
        earlier === undefined ? this.decode(result) : [...earlier, result].flatMap((array) => this.decode(array)),
      );
    } catch (cause) {
      this.reject(unreadable(cause));
    }
  }

  #settle(): boolean {
    if (this.isSettled) return false;
    this.isSettled = true;
    this.unwatch?.();
    this.onSettled(this);
    return true;
  }
}

/** Carries calls to a server: returning promises, or blocking and returning values. */
export interface Channel {
  submit(call: Call, signal?: AbortSignal): unknown;
  /** The outcome of a call that failed before it was submitted. */
  refuse(error: unknown): unknown;
  close(): unknown;
}
