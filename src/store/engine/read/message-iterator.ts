// Goes through the messages of one state, from the start or from a cursor.
import { NONE, type RowList } from '../../../base/table.js';
import type { WallOffset } from '../../../base/wall-offset.js';
import type { ListState } from '../../../protocol/listing.js';
import type { MessageIndex } from '../index/message-index.js';
import type { QueueState } from '../index/queue-state.js';
import { LEASED, READY, type Run } from '../index/runs.js';
import type { States } from '../index/states.js';
import type { Cursor, Order, Place } from './cursor.js';

export const ORDERS_OF: Record<ListState, readonly Order[]> = {
  ready: ['line', 'behind'],
  delayed: ['delayed'],
  leased: ['leased'],
  dead: ['dead'],
};

/** A message, as its run and its place. */
export interface Step extends Place {
  readonly run: Run;
}

/** Nothing may change while one of these generators is in use. */
export class MessageIterator {
  constructor(
    private readonly index: MessageIndex,
    private readonly states: States,
    private readonly wall: WallOffset,
  ) {}

  /** For the state `dead`, `queue` is the dead queue. */
  *through(queue: QueueState, state: ListState, after: Cursor | undefined): Generator<Step> {
    if (state === 'delayed') yield* this.#delayed(queue, after);
    else if (state === 'leased') yield* this.#leased(queue, after);
    else if (state === 'dead') yield* this.#dead(queue, after);
    else {
      if (after?.order !== 'behind') yield* this.#line(queue, after);
      yield* this.#behind(queue, after?.order === 'behind' ? after : undefined);
    }
  }

  *#line(queue: QueueState, after: Cursor | undefined): Generator<Step> {
    const { runs } = this.index;
    const lastPositions = { get: (run: Run): number => runs.position.get(run) + runs.count.get(run) - 1 };
    for (const list of this.states.lines.lists(queue, after?.detail)) {
      const priority = runs.priority.get(list.first);
      const resumed = after?.detail === priority ? after : undefined;
      const isInList = (run: Run): boolean => runs.state.get(run) === READY && runs.priority.get(run) === priority;
      let run = resumed ? this.#firstAfter(queue, list, resumed, lastPositions, isInList) : list.first;
      for (; run !== NONE; run = runs.inQueue.next.get(run)) {
        const [position, id] = [runs.position.get(run), runs.id.get(run)];
        for (let i = Math.max(Math.floor(resumed?.key ?? -Infinity) + 1 - position, 0); i < runs.count.get(run); i++)
          yield { run, order: 'line', key: position + i, detail: priority, id: id + i };
      }
    }
  }

  *#behind(queue: QueueState, after: Cursor | undefined): Generator<Step> {
    const { runs, extras } = this.index;
    for (const run of this.states.byTurn.after(queue.behindRuns, after?.key, after?.id))
      yield { run, order: 'behind', key: extras.turnOf(run), detail: 0, id: runs.id.get(run) };
  }

  *#delayed(queue: QueueState, after: Cursor | undefined): Generator<Step> {
    const { runs } = this.index;
    const toWall = this.wall.value;
    // After a restart, the cursor's time is converted just as those of the messages were.
    const dueAt = after && (after.detail === toWall ? after.key : after.key + after.detail - toWall);
    for (const run of this.states.soonestFirst.after(queue.delayedRuns, dueAt, after?.id)) {
      const [key, first] = [runs.dueAt.get(run), runs.id.get(run)];
      const from = after !== undefined && key === dueAt ? Math.max(Math.floor(after.id) + 1, first) : first;
      for (let id = from; id < first + runs.count.get(run); id++)
        yield { run, order: 'delayed', key, detail: toWall, id };
    }
  }

  *#leased(queue: QueueState, after: Cursor | undefined): Generator<Step> {
    const { runs } = this.index;
    // The numbers wrap around, so they are compared by their distance from the cursor's.
    const numbers = {
      get: (run: Run): number => (after?.key ?? 0) + ((runs.leaseNumber.get(run) - (after?.key ?? 0)) | 0),
    };
    const isLeased = (run: Run): boolean => runs.state.get(run) === LEASED;
    let run = after ? this.#firstAfter(queue, queue.leasedRuns, after, numbers, isLeased) : queue.leasedRuns.first;
    for (; run !== NONE; run = runs.inQueue.next.get(run))
      yield { run, order: 'leased', key: runs.leaseNumber.get(run), detail: 0, id: runs.id.get(run) };
  }

  *#dead(queue: QueueState, after: Cursor | undefined): Generator<Step> {
    const { runs } = this.index;
    const before = Math.floor(after?.key ?? Infinity);
    for (const run of this.states.newestFirst.after(queue.deadRuns, -before, Infinity)) {
      const [position, id] = [runs.position.get(run), runs.id.get(run)];
      for (let i = Math.min(before - position, runs.count.get(run)) - 1; i >= 0; i--)
        yield { run, order: 'dead', key: position + i, detail: 0, id: id + i };
    }
  }

  /** In a sorted list. If both of the cursor's messages have left it, the search is from its ends. */
  #firstAfter(
    queue: QueueState,
    list: RowList,
    { key, id, nextId }: Cursor,
    keys: { get(run: Run): number },
    isInList: (run: Run) => boolean,
  ): Run {
    const { runs, ids } = this.index;
    const { previous, next } = runs.inQueue;
    const near = [ids.find(id), ids.find(nextId)].filter(
      (run) => run !== NONE && this.index.queueOf(run) === queue && isInList(run),
    );
    for (const run of near) {
      const first = keys.get(run) > key ? run : next.get(run);
      const last = first === run ? previous.get(run) : run;
      if ((first === NONE || keys.get(first) > key) && (last === NONE || keys.get(last) <= key)) return first;
    }
    const last = runs.inQueue.lastUpTo(list, key, keys);
    return last === NONE ? list.first : next.get(last);
  }
}
