import { NONE } from '../../../base/table.js';
import type { Budget } from '../../budget.js';
import type { Extras } from './extras.js';
import type { Run, Runs } from './runs.js';
import { TextIndex } from './text-index.js';

/**
 * Finds runs by key. In one queue a key has at most one holder and one successor. Any number of dead
 * letters can have had it, so only the newest of those is in the index, and it leads to the others.
 */
export class KeyIndex {
  readonly texts: TextIndex;

  constructor(
    private readonly runs: Runs,
    private readonly extras: Extras,
    budget: Budget,
  ) {
    this.texts = new TextIndex(runs.queue, runs.key, budget);
  }

  holderOf(queue: number, key: Uint8Array, start = 0, end = key.length): Run {
    return this.texts.find(queue, key, start, end, this.#isHolder);
  }

  successorOf(holder: Run): Run {
    return this.runs.hasSuccessor.get(holder) ? this.#withKeyOf(holder, this.#isSuccessor) : NONE;
  }

  /** Newest first. */
  *formerHoldersOf(queue: number, key: Uint8Array): Generator<Run> {
    const { extras } = this;
    for (
      let run = this.texts.find(queue, key, 0, key.length, this.#isFormer);
      run !== NONE;
      run = extras.older.get(extras.of(run))
    )
      yield run;
  }

  /** Makes a run that has a key findable, as what its flags say it is. Returns false for a successor with no holder. */
  list(run: Run): boolean {
    const { runs, extras } = this;
    if (runs.hasFormerKey.get(run)) {
      const older = this.#withKeyOf(run, this.#isFormer);
      extras.older.set(extras.of(run), older);
      if (older !== NONE) {
        extras.newer.set(extras.of(older), run);
        this.texts.unlist(older);
      }
    }
    this.texts.list(run);
    return !runs.isSuccessor.get(run) || this.#tellHolder(run, true);
  }

  /** The run keeps its key's text, but has no part with it any more. */
  unlist(run: Run): void {
    const { runs, extras } = this;
    this.texts.unlist(run);
    if (runs.isSuccessor.get(run)) this.#tellHolder(run, false);
    if (runs.hasFormerKey.get(run)) {
      const own = extras.of(run);
      const [older, newer] = [extras.older.get(own), extras.newer.get(own)];
      if (older !== NONE) extras.newer.set(extras.of(older), newer);
      if (newer !== NONE) extras.older.set(extras.of(newer), older);
      else if (older !== NONE) this.texts.list(older);
      extras.older.set(own, NONE);
      extras.newer.set(own, NONE);
      runs.hasFormerKey.set(run, false);
    }
    runs.isSuccessor.set(run, false);
    runs.hasSuccessor.set(run, false);
  }

  remove(run: Run): void {
    if (this.runs.key.get(run) === NONE) return;
    this.unlist(run);
    this.texts.free(run);
  }

  #tellHolder(successor: Run, hasSuccessor: boolean): boolean {
    const holder = this.#withKeyOf(successor, this.#isHolder);
    if (holder !== NONE) this.runs.hasSuccessor.set(holder, hasSuccessor);
    return holder !== NONE;
  }

  #withKeyOf(run: Run, accepts: (other: Run) => boolean): Run {
    const key = this.texts.viewOf(run);
    return this.texts.find(this.runs.queue.get(run), key, 0, key.length, accepts);
  }

  readonly #isSuccessor = (run: Run): boolean => this.runs.isSuccessor.get(run);
  readonly #isFormer = (run: Run): boolean => this.runs.hasFormerKey.get(run);
  readonly #isHolder = (run: Run): boolean => !this.#isSuccessor(run) && !this.#isFormer(run);
}
