import { ignore } from '../../base/maybe-promise.js';
import { Numbered } from '../../base/numbered.js';
import { NONE } from '../../base/table.js';
import type { Budget } from '../budget.js';
import type { Storage } from '../engine/backing.js';
import type { Chunk, Run, Runs } from '../engine/index/runs.js';
import { MAX_RUN_COUNT } from './format/entries.js';

const PAGE_BITS = 12;
const PAGE_ENTRIES = MAX_RUN_COUNT + 1;
/** For a run that was stored with one message, which needs no offsets. Others have their page, plus one, and their place in it. */
const NO_OFFSETS = 0;

interface Page {
  readonly offsets: Uint16Array;
  used: number;
  liveMessages: number;
}

/** All that stays in memory of messages on disk, besides their runs: two bytes each, which say where a run can be split. */
export class MessageOffsets implements Storage {
  /** How many messages have offsets here. */
  messages = 0;
  onEmptied: (chunk: Chunk) => void = ignore;
  readonly #pages = new Numbered<Page>();
  #open = -1;

  constructor(
    private readonly runs: Runs,
    private readonly budget: Budget,
  ) {}

  /** Keeps the offsets of a new run, whose first message begins at `offsets[from]`. */
  keepOffsets(run: Run, offsets: ArrayLike<number>, from: number): void {
    const count = this.runs.count.get(run);
    if (count === 1) {
      this.runs.offsetsAt.set(run, NO_OFFSETS);
      return;
    }
    if (this.#open < 0 || this.#pages.get(this.#open).used + count >= PAGE_ENTRIES) {
      this.#open = this.#pages.add({ offsets: new Uint16Array(PAGE_ENTRIES), used: 0, liveMessages: 0 });
      this.budget.countBuffers(PAGE_ENTRIES * 2);
    }
    const page = this.#pages.get(this.#open);
    this.runs.offsetsAt.set(run, ((this.#open + 1) << PAGE_BITS) | page.used);
    for (let i = 0; i <= count; i++) page.offsets[page.used++] = offsets[from + i] - offsets[from];
    page.liveMessages += count;
    this.messages += count;
  }

  /** Moves a run's offsets to the newest page, so that it does not pin an old one. */
  renewOffsets(run: Run): void {
    const at = this.runs.offsetsAt.get(run);
    if (at === NO_OFFSETS) return;
    this.keepOffsets(run, this.offsetsOf(run), this.firstOffsetOf(run));
    this.#drop(at, this.runs.count.get(run));
  }

  offsetsOf(run: Run): Uint16Array {
    return this.#pages.get((this.runs.offsetsAt.get(run) >> PAGE_BITS) - 1).offsets;
  }

  firstOffsetOf(run: Run): number {
    return this.runs.offsetsAt.get(run) & (PAGE_ENTRIES - 1);
  }

  free(run: Run): void {
    this.#drop(this.runs.offsetsAt.get(run), this.runs.count.get(run));
    const chunk = this.runs.removeFromChunk(run);
    if (chunk.first === NONE) this.onEmptied(chunk);
  }

  #drop(at: number, count: number): void {
    if (at === NO_OFFSETS) return;
    const number = (at >> PAGE_BITS) - 1;
    const page = this.#pages.get(number);
    this.messages -= count;
    page.liveMessages -= count;
    if (page.liveMessages > 0) return;
    if (number === this.#open) page.used = 0;
    else {
      this.#pages.remove(number);
      this.budget.countBuffers(-PAGE_ENTRIES * 2);
    }
  }
}
