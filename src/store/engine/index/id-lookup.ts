import { HashIndex, mix } from '../../../base/hash-index.js';
import { NONE } from '../../../base/table.js';
import type { Run, Runs } from './runs.js';

/** Keeps serials small integers. */
export const SERIALS = 2 ** 30;
/** No run has more messages than this many bits count. */
const MAX_COUNT_BITS = 16;

/** The low bits of an id. */
export function serialOf(id: number): number {
  return (id - Math.floor(id / SERIALS) * SERIALS) | 0;
}

/**
 * Finds the run that has an id. A run is filed once, under the roundest of its ids: the one that ends in
 * the most zero bits. Rounding any of its other ids up or down, bit by bit, comes upon that one.
 */
export class IdLookup {
  readonly #index = new HashIndex();

  constructor(private readonly runs: Runs) {}

  /** What the run is filed under. */
  roundestOf(run: Run): number {
    const first = serialOf(this.runs.id.get(run));
    const last = first + this.runs.count.get(run) - 1;
    const bits = 31 - Math.clz32((first - 1) ^ last);
    return ((last >>> bits) << bits) & (SERIALS - 1);
  }

  add(run: Run): void {
    this.#index.add(mix(this.roundestOf(run)), run);
  }

  remove(run: Run): void {
    this.#index.remove(mix(this.roundestOf(run)), run);
  }

  /** For a run whose ids have changed. */
  update(run: Run, formerRoundest: number): void {
    if (this.roundestOf(run) === formerRoundest) return;
    this.#index.remove(mix(formerRoundest), run);
    this.add(run);
  }

  /** No two serials have the same hash, so `matches` need not compare them. */
  filedUnder(serial: number, matches: (run: Run) => boolean): Run {
    return this.#index.find(mix(serial & (SERIALS - 1)), matches);
  }

  find(id: number): Run {
    const { runs } = this;
    const hasId = (run: Run): boolean => runs.id.get(run) <= id && id < runs.id.get(run) + runs.count.get(run);
    const serial = serialOf(id);
    let run = NONE;
    for (let bits = 0; run === NONE && bits <= MAX_COUNT_BITS; bits++) {
      const below = (serial >> bits) << bits;
      run = this.filedUnder(below, hasId) || this.filedUnder(below + (1 << bits), hasId);
    }
    return run;
  }
}
