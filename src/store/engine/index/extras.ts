import { NONE, type Row, Table } from '../../../base/table.js';
import type { Budget } from '../../budget.js';
import { type Run, type Runs, WITH_GAPS } from './runs.js';

const ROW_BYTES = 40;
export const EXTRAS_BYTES = ROW_BYTES * WITH_GAPS;

/** The fields that only grouped messages, dead letters and those with `keepMs` need, in a table of their own so that other runs do not pay for them. */
export class Extras {
  readonly #table = new Table(ROW_BYTES);
  readonly group = this.#table.intColumn(0);
  /** The dead letters before and after it that had the same key. */
  readonly older = this.#table.intColumn(4);
  readonly newer = this.#table.intColumn(8);
  /** Orders the members of a group, and says about when each will be served. 0 until it has joined. */
  readonly turn = this.#table.floatColumn(16);
  readonly enteredAt = this.#table.floatColumn(24);
  readonly keepMs = this.#table.floatColumn(32);

  constructor(
    private readonly runs: Runs,
    private readonly budget: Budget,
  ) {}

  /** Makes the run's row if need be. Its time of push must be set. */
  of(run: Run): Row {
    let row = this.runs.extras.get(run);
    if (row !== NONE) return row;
    row = this.#table.add();
    this.runs.extras.set(run, row);
    this.enteredAt.set(row, this.runs.pushedAt.get(run));
    this.budget.countBuffers(EXTRAS_BYTES);
    return row;
  }

  groupOf(run: Run): Row {
    const row = this.runs.extras.get(run);
    return row === NONE ? NONE : this.group.get(row);
  }

  keepMsOf(run: Run): number {
    const row = this.runs.extras.get(run);
    return row === NONE ? 0 : this.keepMs.get(row);
  }

  turnOf(run: Run): number {
    return this.turn.get(this.runs.extras.get(run));
  }

  /** When it came into its present queue. */
  enteredAtOf(run: Run): number {
    const row = this.runs.extras.get(run);
    return row === NONE ? this.runs.pushedAt.get(run) : this.enteredAt.get(row);
  }

  /** Gives a copy of a run a row of its own. */
  detach(copy: Run): void {
    const row = this.runs.extras.get(copy);
    if (row === NONE) return;
    this.runs.extras.set(copy, this.#table.addCopyOf(row));
    this.budget.countBuffers(EXTRAS_BYTES);
  }

  remove(run: Run): void {
    const row = this.runs.extras.get(run);
    if (row === NONE) return;
    this.#table.remove(row);
    this.budget.countBuffers(-EXTRAS_BYTES);
  }
}
