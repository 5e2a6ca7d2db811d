import { areTimersFake } from './clock.js';

/** Real time since some moment. The monotonic clock stops while a machine is suspended, so the wall clock counts too. */
export class Stopwatch {
  readonly #monotonic = performance.now();
  readonly #wall = Date.now();

  get elapsedMs(): number {
    return areTimersFake() ? 0 : Math.max(performance.now() - this.#monotonic, Date.now() - this.#wall);
  }
}
