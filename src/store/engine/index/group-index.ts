import { NONE, OwnedLinks, type Row, Table } from '../../../base/table.js';
import type { Budget } from '../../budget.js';
import { EXTRAS_BYTES, type Extras } from './extras.js';
import { type Run, type Runs, WITH_GAPS } from './runs.js';
import { roomForTexts, TextIndex } from './text-index.js';

const ROW_BYTES = 32;

export type Group = Row;

/** The most that this many grouped messages take, if they have this many names of this total length. */
export function roomForGroups(count: number, names: number, bytes: number): number {
  return count * EXTRAS_BYTES + names * ROW_BYTES * WITH_GAPS + roomForTexts(names, bytes);
}

/** The groups that have a message, in any state. A grouped message is always a run of one. */
export class GroupIndex {
  readonly #table = new Table(ROW_BYTES);
  readonly #queue = this.#table.intColumn(0);
  readonly #members = this.#table.intColumn(20);
  /** The run that the others wait for, or none. */
  readonly first = this.#table.intColumn(8);
  readonly lastTurn = this.#table.floatColumn(24);
  /** In order of turn. */
  readonly behind: OwnedLinks;
  readonly names: TextIndex;
  /** The length of its group's name, summed over all runs. A log needs it to know its own size. */
  nameBytes = 0;

  constructor(
    private readonly runs: Runs,
    private readonly extras: Extras,
    private readonly budget: Budget,
  ) {
    this.behind = new OwnedLinks(runs.inQueue, this.#table.intColumn(12), this.#table.intColumn(16));
    this.names = new TextIndex(this.#queue, this.#table.intColumn(4), budget);
  }

  /** Makes a run a member of the group of this name in its queue. */
  add(run: Run, source: Uint8Array, start: number, end: number): void {
    const queue = this.runs.queue.get(run);
    let group = this.names.find(queue, source, start, end);
    if (group === NONE) {
      group = this.#table.add();
      this.#queue.set(group, queue);
      this.names.store(group, source, start, end);
      this.names.list(group);
      this.budget.countBuffers(ROW_BYTES * WITH_GAPS);
    }
    this.#members.add(group, 1);
    this.nameBytes += end - start;
    this.extras.group.set(this.extras.of(run), group);
  }

  /** For a run that has moved to another queue. */
  follow(run: Run): void {
    const old = this.extras.groupOf(run);
    if (old === NONE) return;
    const name = this.names.viewOf(old);
    this.add(run, name, 0, name.length);
    this.removeMember(old);
  }

  removeMember(group: Group): void {
    this.nameBytes -= this.names.lengthOf(group);
    this.#members.add(group, -1);
    if (this.#members.get(group) > 0) return;
    this.names.unlist(group);
    this.names.free(group);
    this.#table.remove(group);
    this.budget.countBuffers(-ROW_BYTES * WITH_GAPS);
  }
}
