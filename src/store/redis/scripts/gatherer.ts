// Decides when the scripts of a shard are sent, and keeps them in the order of their requests.
//
// Steps that arrive in one turn of the event loop share a batch, which leaves at the end of that turn. If Redis
// is near, a batch that is not full is also `awaited`: nothing follows it until it is answered, and what arrives
// meanwhile shares the next. That costs next to no time, since Redis runs one script at a time anyway.
//
// Only an awaited batch may send its pushes by digest. If Redis had lost the script and another
// server brought it back, a later script could otherwise run before them.

import { onNextTurn } from '../../../base/event-loop.js';
import { ANSWER_MS, explain, timedOut } from '../errors.js';
import { Batch, type Step } from './batch.js';
import type { Answer, RunOptions } from './call.js';

export interface GathererHost {
  isNear(): boolean;
  /** A push to the queue is about to be sent. Reserves that are made now go in the same script. */
  onPush(queue: string): void;
  send(batch: Batch, isAwaited: boolean): Promise<Answer>;
}

export class Gatherer {
  /** The gatherers that will send at the end of this turn. They do so together, so that one write serves them all. */
  static readonly #due: Gatherer[] = [];

  static #sendDue(): void {
    for (const gatherer of Gatherer.#due.splice(0)) gatherer.#send();
  }

  /** Batches, and for each other script a function that sends it. */
  readonly #waiting: (Batch | (() => void))[] = [];
  /** Either its turn is due, or it has an awaited batch. */
  #isBusy = false;

  constructor(private readonly host: GathererHost) {}

  add(step: Step, options: RunOptions<never>): Promise<unknown> {
    const time = options.moment?.micros;
    let batch = this.#waiting.at(-1);
    if (!(batch instanceof Batch && time === undefined && batch.hasRoomFor(step))) {
      batch = new Batch(time);
      this.#waiting.push(batch);
      if (!this.#isBusy) this.#sendSoon();
    }
    return batch.add(step, options);
  }

  /** Calls `send` once all that came before it has been sent. */
  inOrder<R>(send: () => Promise<R>): Promise<R> {
    if (!this.#isBusy) return send();
    return new Promise((resolve) => this.#waiting.push(() => resolve(send())));
  }

  #sendSoon(): void {
    this.#isBusy = this.#waiting.length > 0;
    if (this.#isBusy && Gatherer.#due.push(this) === 1) onNextTurn(Gatherer.#sendDue);
  }

  #send(): void {
    for (let next = this.#waiting[0]; next !== undefined; next = this.#waiting[0]) {
      if (next instanceof Batch) for (const queue of next.unreservedQueues) this.host.onPush(queue);
      this.#waiting.shift();
      if (!(next instanceof Batch)) next();
      else if (this.#waiting.length > 0 || next.isFull || !next.hasPushes || !this.host.isNear())
        this.#run(next, false);
      else {
        this.#run(next, true);
        return;
      }
    }
    this.#isBusy = false;
  }

  /** A batch's time counts from its first step, so waiting for the one before it makes no request later to fail. */
  #run(batch: Batch, isAwaited: boolean): void {
    let hasEnded = false;
    const end = (): void => {
      hasEnded = true;
      clearTimeout(timer);
      if (isAwaited) this.#sendSoon();
    };
    const fail = (error: unknown): void => {
      if (hasEnded) return;
      batch.reject(explain(error));
      end();
    };
    const timer = setTimeout(() => fail(timedOut()), ANSWER_MS - Math.floor(performance.now() - batch.since)).unref();
    this.host.send(batch, isAwaited).then(({ result, now }) => {
      if (hasEnded) return batch.resolveLate(result as unknown[]);
      batch.resolve(result as unknown[], now);
      end();
    }, fail);
  }
}
