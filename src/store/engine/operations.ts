import { refusal } from '../../base/errors.js';
import { nextTurn, onNextTurn } from '../../base/event-loop.js';
import { ignore, type MaybePromise } from '../../base/maybe-promise.js';
import type { StoreHost } from '../store.js';
import type { Components } from './components.js';

/**
 * What every operation of the engine does: it moves the clock on, applies the rules, and commits.
 *
 * Nothing holds the event loop for long. Timers that fall due together, a large pull, a purge and a
 * redrive are done in slices. To others a purge or a redrive still looks atomic, because whatever would
 * change its queues waits for it.
 */
export class Operations {
  host: StoreHost | undefined;
  /** The queues that are being worked on in slices, with when that ends. */
  readonly #locks = new Map<string, Promise<unknown>>();
  #isCatchUpDue = false;
  #isClosed = false;

  constructor(private readonly components: Components) {}

  lockOn(queue: string): Promise<unknown> | undefined {
    return this.#locks.size === 0 ? undefined : this.#locks.get(queue);
  }

  begin(): void {
    if (this.#isClosed) throw refusal('unavailable', 'the store was closed while this was under way; try again');
    this.components.rules.advance();
  }

  /** An operation of one step, which waits for the locks on its queues. */
  run<T>(queues: string[], step: () => MaybePromise<T>): MaybePromise<T> {
    const lock = this.#lockOnAny(queues);
    if (lock !== undefined) return lock.then(() => this.run(queues, step));
    this.begin();
    return this.commit(this.#attempt(step));
  }

  /** A step that refuses has changed nothing, but timers may have. */
  #attempt<T>(step: () => T): T {
    try {
      return step();
    } catch (error) {
      this.commitUnwatched();
      throw error;
    }
  }

  /** Runs `slice` until it is done, with the queues locked if that takes more than one. Returns the sum of its counts. */
  inSlices(queues: string[], slice: () => [count: number, isDone: boolean]): MaybePromise<number> {
    const lock = this.#lockOnAny(queues);
    if (lock !== undefined) return lock.then(() => this.inSlices(queues, slice));
    let sum = 0;
    const step = (): boolean => {
      this.begin();
      const [count, isDone] = this.#attempt(slice);
      sum += count;
      return isDone;
    };
    if (step()) return this.commit(sum);
    const done = (async (): Promise<number> => {
      for (await nextTurn(); !step(); await nextTurn()) this.commitUnwatched();
      return this.commit(sum);
    })();
    const unlocked = done.then(ignore, ignore).then(() => {
      for (const queue of queues) this.#locks.delete(queue);
    });
    for (const queue of queues) this.#locks.set(queue, unlocked);
    this.commitUnwatched();
    return done;
  }

  fireTimers(): void {
    this.components.rules.advance();
    this.commitUnwatched();
  }

  /** Ends an operation: its result comes once its changes are safe, and waiters hear of it last. */
  commit<T>(result: MaybePromise<T>): MaybePromise<T> {
    const { backing, rules, states } = this.components;
    const safe = backing.commit();
    if (!rules.isBehind) states.timers.arm();
    else if (!this.#isCatchUpDue) {
      this.#isCatchUpDue = true;
      onNextTurn(this.#catchUp);
    }
    if (states.woken.length > 0) for (const queue of states.woken.splice(0)) this.host?.wake(queue.name);
    if (states.deaths.size > 0) this.reportDeaths();
    if (safe === undefined) return result;
    return result instanceof Promise ? Promise.all([result, safe]).then(([value]) => value) : safe.then(() => result);
  }

  /** A backing reports its own failures, so one that no reply waits for needs no handling here. */
  commitUnwatched(): void {
    const safe = this.commit(undefined);
    if (safe instanceof Promise) safe.catch(ignore);
  }

  close(): void {
    this.#isClosed = true;
    this.host = undefined;
  }

  /** Those of a recovery wait until there is a host. */
  reportDeaths(): void {
    const { deaths } = this.components.states;
    if (this.host === undefined) return;
    for (const [queue, count] of deaths) {
      deaths.delete(queue);
      this.host.died?.(queue, count);
    }
  }

  #lockOnAny(queues: string[]): Promise<unknown> | undefined {
    return this.#locks.size === 0 ? undefined : queues.map((queue) => this.#locks.get(queue)).find(Boolean);
  }

  readonly #catchUp = (): void => {
    if (this.#isClosed) return;
    this.#isCatchUpDue = false;
    this.components.rules.fireSlice();
    this.commitUnwatched();
  };
}
