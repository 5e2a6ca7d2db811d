// Decides when the scripts of a shard are sent, and keeps them in the order of their requests.
//
// Steps that arrive in one turn of the event loop share a batch, which leaves at the end of that turn. If Redis
// is near, one that has pushes and is not full is also `awaited`: nothing follows it until it is answered, and what
// arrives meanwhile shares the next. That costs next to no time, since Redis runs one script at a time anyway.
//
// Only an awaited batch may send its pushes by digest. If Redis had lost the script and another
// server brought it back, a later script could otherwise run before them.

import { atTurnEnd } from '../../../base/event-loop.js';
import { ignore } from '../../../base/maybe-promise.js';
import { Batch, type Step } from './batch.js';
import type { RunOptions } from './call.js';

export interface GathererHost {
  isNear(): boolean;
  /** A push to the queue is about to be sent. Reserves and pulls that are made now go in the same script. */
  onPush(queue: string): void;
  /** A batch that is awaited has `onEnd`, to be called when it has been answered or given up. */
  send(batch: Batch, onEnd?: () => void): void;
}

/** What may be sent only once something else has been done. */
interface Gated {
  readonly gate: Promise<void>;
  send(): void;
  fail(error: unknown): void;
}

export class Gatherer {
  /** Batches, and for each other script a function that sends it. */
  readonly #waiting: (Batch | Gated | (() => void))[] = [];
  /** Either its turn is due, or it waits for a batch or a gate. */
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
  inOrder(send: () => void): void {
    if (this.#isBusy) this.#waiting.push(send);
    else send();
  }

  /** Keeps its place, so all that comes after it waits for the gate too. If the gate fails, it alone does. */
  inOrderAfter(gate: Promise<void>, send: () => void, fail: (error: unknown) => void): void {
    // It may fail before its turn has come.
    gate.catch(ignore);
    this.#waiting.push({ gate, send, fail });
    if (!this.#isBusy) this.#sendSoon();
  }

  addAfter(gate: Promise<void>, step: Step, options: RunOptions<never>): Promise<unknown> {
    const batch = new Batch(undefined);
    this.inOrderAfter(
      gate,
      () => this.host.send(batch),
      (error) => batch.reject(error),
    );
    return batch.add(step, options);
  }

  readonly #sendSoon = (): void => {
    this.#isBusy = this.#waiting.length > 0;
    if (this.#isBusy) atTurnEnd(this.#send);
  };

  readonly #send = (): void => {
    for (let next = this.#waiting[0]; next !== undefined; next = this.#waiting[0]) {
      if (next instanceof Batch) next.eachUntakenQueue(this.host.onPush);
      this.#waiting.shift();
      if (typeof next === 'function') next();
      else if ('gate' in next) {
        next.gate.then(next.send, next.fail).then(this.#send);
        return;
      } else if (this.#waiting.length > 0 || next.isFull || !next.hasPushes || !this.host.isNear())
        this.host.send(next);
      else {
        this.host.send(next, this.#sendSoon);
        return;
      }
    }
    this.#isBusy = false;
  };
}
