// One call of the user's handler: what it is given, the context that it runs in, and its time limit.

import { AsyncResource } from 'node:async_hooks';
import { Alarm } from '../../base/alarm.js';
import { integerIn, wrong } from '../../base/checks.js';
import { monotonicNow } from '../../base/clock.js';
import { TimeoutError } from '../../base/errors.js';
import type { Meta } from '../../protocol/meta.js';
import type { ActiveLease } from './active-leases.js';
import type { AttemptObserver } from './attempt-observer.js';
import type { BatchContext, JobContext } from './types.js';

export type HandlerFunction<T> =
  { one: (value: T, context: JobContext) => unknown } | { many: (values: T[], context: BatchContext) => unknown };

/** The errors of the messages that failed, by their index in the batch. */
export type Failures = Map<number, unknown> | undefined;

/** An AbortController costs more than the rest of a job, so it is made only for a handler that asks. */
class LazySignal {
  static readonly #SIGNAL = {
    enumerable: true,
    configurable: true,
    get(this: LazySignal): AbortSignal {
      this.#controller ??= new AbortController();
      return this.#controller.signal;
    },
  };

  declare readonly signal: AbortSignal;
  #controller: AbortController | undefined;

  constructor() {
    // An own property, or `{ ...context }` would leave it out.
    Object.defineProperty(this, 'signal', LazySignal.#SIGNAL);
  }

  abort(reason: unknown): void {
    this.#controller ??= new AbortController();
    this.#controller.abort(reason);
  }
}

class OneContext extends LazySignal implements JobContext {
  readonly id: string;
  readonly attempt: number;
  readonly queue: string;
  readonly key: string | undefined;
  readonly group: string | undefined;
  readonly meta: Meta | undefined;
  readonly pushedAt: number | undefined;
  readonly isLastAttempt: boolean;

  constructor({ lease }: ActiveLease<unknown>) {
    super();
    this.id = lease.id;
    this.attempt = lease.attempt;
    this.queue = lease.queue;
    this.key = lease.key;
    this.group = lease.group;
    this.meta = lease.meta;
    this.pushedAt = lease.pushedAt;
    this.isLastAttempt = lease.isLastAttempt;
  }
}

class ManyContext extends LazySignal implements BatchContext {
  readonly ids: string[];
  readonly attempts: number[];
  readonly queue: string;
  readonly keys: BatchContext['keys'];
  readonly groups: BatchContext['groups'];
  readonly metas: BatchContext['metas'];
  readonly fail: BatchContext['fail'];

  constructor(batch: ActiveLease<unknown>[], failures: Map<number, unknown>) {
    super();
    this.ids = batch.map(({ lease }) => lease.id);
    this.attempts = batch.map(({ lease }) => lease.attempt);
    this.queue = batch[0].lease.queue;
    this.keys = batch.map(({ lease }) => lease.key);
    this.groups = batch.map(({ lease }) => lease.group);
    this.metas = batch.map(({ lease }) => lease.meta);
    this.fail = (index, error = new Error('the handler failed this message')) => {
      failures.set(integerIn('the index given to fail', index, 0, batch.length - 1), error);
    };
  }
}

function failAll(count: number, error: unknown, own: Failures): Failures {
  return new Map(Array.from({ length: count }, (_, index) => [index, own?.has(index) ? own.get(index) : error]));
}

function inOwnScope(call: () => unknown): unknown {
  return new AsyncResource('ZenQueueJob').runInAsyncScope(call);
}

export class Handler<T> {
  /** Each job gets a scope of its own within this one, so that `enterWith` in one job cannot reach the next. */
  readonly #scope = new AsyncResource('ZenQueueConsumer');

  constructor(
    private readonly handler: HandlerFunction<T>,
    private readonly timeoutMs: number,
    private readonly observer: AttemptObserver<T> | undefined,
  ) {
    const [run] = Object.values(handler);
    if (typeof run !== 'function') throw wrong('the handler', 'a function', run);
  }

  /** `onEnd` is called once, possibly before this returns. */
  run(batch: ActiveLease<T>[], onEnd: (failures: Failures) => void): void {
    const { handler, observer } = this;
    let failures: Failures;
    let context: LazySignal;
    let call: () => unknown;
    if ('one' in handler) {
      const own = new OneContext(batch[0]);
      context = own;
      call = () => handler.one(batch[0].lease.value, own);
    } else {
      failures = new Map();
      const own = new ManyContext(batch, failures);
      const values = batch.map(({ lease }) => lease.value);
      context = own;
      call = () => handler.many(values, own);
    }
    for (const active of batch) active.watcher = context;

    const startedAt = this.timeoutMs === Infinity ? 0 : monotonicNow();
    let result: unknown;
    try {
      result = this.#scope.runInAsyncScope(inOwnScope, undefined, observer ? () => observer.run(batch, call) : call);
      if (typeof (result as PromiseLike<unknown> | undefined)?.then !== 'function') result = undefined;
    } catch (error) {
      onEnd(failAll(batch.length, error, failures));
      return;
    }
    if (result === undefined) onEnd(failures);
    else {
      (this.timeoutMs === Infinity ? Promise.resolve(result) : this.#inTime(result, context, startedAt)).then(
        () => onEnd(failures),
        (error) => onEnd(failAll(batch.length, error, failures)),
      );
    }
  }

  #inTime(result: unknown, context: LazySignal, startedAt: number): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const giveUp = (): void => {
        const error = new TimeoutError(`the handler did not finish within ${this.timeoutMs} ms`);
        reject(error);
        context.abort(error);
      };
      const alarm = new Alarm(giveUp, { holdsProcess: false }).setIn(startedAt + this.timeoutMs - monotonicNow());
      Promise.resolve(result)
        .then(resolve, reject)
        .then(() => alarm.clear());
    });
  }
}
