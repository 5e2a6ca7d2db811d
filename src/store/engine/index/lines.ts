import type { End } from '../../../base/ends.js';
import { NONE, OwnedLinks, type Row, type RowList, Table } from '../../../base/table.js';
import { Trees } from '../../../base/tree.js';
import type { Budget } from '../../budget.js';
import type { QueueState } from './queue-state.js';
import { type Run, type Runs, WITH_GAPS } from './runs.js';

const ROW_BYTES = 24;

/** The line of each queue: the runs that could be delivered now. It has a list for each priority in use, in order of position. */
export class Lines {
  readonly #table = new Table(ROW_BYTES);
  readonly #priority = this.#table.intColumn(0);
  readonly #highestFirst = new Trees(
    this.#table.intColumn(4),
    this.#table.intColumn(8),
    (row) => -this.#priority.get(row),
  );
  readonly #lists: OwnedLinks;
  /** The first of a list that entered at the back. Those before it entered at the front, and have negative positions. */
  readonly #middle = this.#table.intColumn(20);

  constructor(
    private readonly runs: Runs,
    private readonly budget: Budget,
  ) {
    this.#lists = new OwnedLinks(runs.inQueue, this.#table.intColumn(12), this.#table.intColumn(16));
  }

  /** The run that a pull from this end would take from, or none. */
  next({ topPriority }: QueueState, end: End): Run {
    return topPriority === NONE ? NONE : (end === 'front' ? this.#lists.first : this.#lists.last).get(topPriority);
  }

  lastOf(queue: QueueState, priority: number): Run {
    const list = this.#find(queue, priority);
    return list === NONE ? NONE : this.#lists.last.get(list);
  }

  /** Puts a run where its position says. That is quick near either end. */
  add(queue: QueueState, run: Run): void {
    const { inQueue, position, priority } = this.runs;
    const list = this.#find(queue, priority.get(run)) || this.#open(queue, priority.get(run));
    this.#lists.insertAfter(list, inQueue.lastUpTo(this.#lists.of(list), position.get(run), position), run);
    this.#noteAdded(list, run);
  }

  addBefore(queue: QueueState, next: Run, run: Run): void {
    const list = this.#find(queue, this.runs.priority.get(run));
    this.#lists.insertAfter(list, this.runs.inQueue.previous.get(next), run);
    this.#noteAdded(list, run);
  }

  remove(queue: QueueState, run: Run): void {
    const list = this.#find(queue, this.runs.priority.get(run));
    if (this.#middle.get(list) === run) this.#middle.set(list, this.runs.inQueue.next.get(run));
    this.#lists.remove(list, run);
    if (this.#lists.first.get(list) !== NONE) return;
    queue.priorities = this.#highestFirst.remove(queue.priorities, list);
    if (list === queue.topPriority) queue.topPriority = this.#highestFirst.firstAfter(queue.priorities, -Infinity);
    this.#table.remove(list);
    this.budget.countBuffers(-ROW_BYTES * WITH_GAPS);
  }

  /** The list of each priority up to this one, highest first. */
  *lists(queue: QueueState, highest = Infinity): Generator<RowList> {
    for (const list of this.#highestFirst.after(queue.priorities, -highest, -1)) yield { ...this.#lists.of(list) };
  }

  /** For each priority, highest first: the runs that have been in line longest, from each end, and the outermost. */
  *oldestRuns(queue: QueueState): Generator<Run[]> {
    for (const list of this.#highestFirst.after(queue.priorities, -Infinity, -1)) {
      const { first, last } = this.#lists.of(list);
      const middle = this.#middle.get(list);
      yield middle === NONE ? [first, last] : [first, this.runs.inQueue.previous.get(middle) || first, middle, last];
    }
  }

  /** In the order that pulls from this end would take them. */
  *runsOf(queue: QueueState, end: End): Generator<Run> {
    const step = end === 'front' ? this.runs.inQueue.next : this.runs.inQueue.previous;
    for (const { first, last } of this.lists(queue))
      for (let run = end === 'front' ? first : last; run !== NONE; run = step.get(run)) yield run;
  }

  #noteAdded(list: Row, run: Run): void {
    const { position, inQueue } = this.runs;
    if (position.get(run) >= 0 && inQueue.next.get(run) === this.#middle.get(list)) this.#middle.set(list, run);
  }

  #find({ priorities, topPriority }: QueueState, priority: number): Row {
    if (topPriority === NONE || this.#priority.get(topPriority) === priority) return topPriority;
    const list = this.#highestFirst.firstAfter(priorities, -priority, -1);
    return list !== NONE && this.#priority.get(list) === priority ? list : NONE;
  }

  #open(queue: QueueState, priority: number): Row {
    const list = this.#table.add();
    this.#priority.set(list, priority);
    queue.priorities = this.#highestFirst.add(queue.priorities, list);
    if (queue.topPriority === NONE || priority > this.#priority.get(queue.topPriority)) queue.topPriority = list;
    this.budget.countBuffers(ROW_BYTES * WITH_GAPS);
    return list;
  }
}
