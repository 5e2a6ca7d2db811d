import { andThen, type MaybePromise } from '../../../base/maybe-promise.js';
import { NONE } from '../../../base/table.js';
import type { ExportPart } from '../../../protocol/listing.js';
import { MAX_TRANSFER_MESSAGES, MAX_TRANSFER_RUNS, TRANSFER_BYTES } from '../../../protocol/transfer.js';
import { badExportCursor, type ExportedRun, type ExportPage, withoutDefaults } from '../../transfer.js';
import { readCopy } from '../backing.js';
import type { Components } from '../components.js';
import type { QueueState } from '../index/queue-state.js';
import { BEHIND, DELAYED, HELD, LEASED, READY, type Run } from '../index/runs.js';
import { type Cursor, decodeCursor, encodeCursor, type Order } from '../read/cursor.js';
import type { Step } from '../read/message-iterator.js';

/** The orders that each part goes through. A place in the `line` also serves for a held message and for a done key. */
const ORDERS_OF: Record<ExportPart, Order[]> = {
  taken: ['leased', 'line'],
  ahead: ['delayed'],
  line: ['line', 'dead'],
  behind: ['behind'],
  delayed: ['delayed'],
  done: ['line'],
};

const BEFORE_ALL_BEHIND: Cursor = { order: 'behind', key: -Infinity, detail: 0, id: 0, nextId: 0 };

/** Reads one page of one queue. */
export class Exporting {
  readonly #toWall: number;

  constructor(
    private readonly components: Components,
    private readonly name: string,
  ) {
    this.#toWall = components.wall.value;
  }

  /** A cursor begins with the first id that had not been given out when the first page was read. */
  page(part: ExportPart, after: string | undefined): MaybePromise<ExportPage> {
    const [, limit, place] = /^(\d{1,16})\.(.+)$/.exec(after ?? '') ?? [];
    if (after !== undefined && place === undefined) throw badExportCursor();
    const idLimit = Number(limit ?? this.components.index.nextId);
    const cursor = after === undefined ? undefined : decodeCursor(place, ORDERS_OF[part]);
    const nextOf = (last: Cursor): string => `${idLimit}.${encodeCursor(last)}`;
    return part === 'done' ? this.#doneKeys(cursor, idLimit, nextOf) : this.#messages(part, cursor, idLimit, nextOf);
  }

  /** A page ends only between runs. */
  #messages(
    part: ExportPart,
    after: Cursor | undefined,
    idLimit: number,
    nextOf: (last: Cursor) => string,
  ): MaybePromise<ExportPage> {
    const { index, backing } = this.components;
    const { runs } = index;
    const queue = index.queues.get(this.name);
    const described: (() => ExportedRun)[] = [];
    let [seen, count, bytes] = [0, 0, 0];
    let last: Step | undefined;
    let next: string | undefined;
    for (const step of queue === undefined ? [] : this.#steps(queue, part, after)) {
      const { run, id } = step;
      if (run !== last?.run) {
        if (last && (seen === MAX_TRANSFER_RUNS || count >= MAX_TRANSFER_MESSAGES || bytes >= TRANSFER_BYTES)) {
          next = nextOf({ ...last, nextId: id });
          break;
        }
        seen++;
        count += runs.count.get(run);
        if (id < idLimit && this.#belongs(run, part)) {
          described.push(this.#describe(run, id - runs.id.get(run)));
          bytes += runs.bytes.get(run) + (runs.failure.get(run) === NONE ? 0 : runs.bytes.get(runs.failure.get(run)));
        }
      }
      last = step;
    }
    return andThen(backing.finishReads(), () => ({ runs: described.map((finish) => finish()), doneKeys: [], next }));
  }

  *#steps(queue: QueueState, part: ExportPart, after: Cursor | undefined): Generator<Step> {
    const { iterator } = this.components;
    if (part === 'taken') {
      if (after?.order !== 'line') yield* iterator.through(queue, 'leased', after);
      yield* this.#held(queue, after?.order === 'line' ? after.key : -1);
    } else if (part === 'behind') yield* iterator.through(queue, 'ready', after ?? BEFORE_ALL_BEHIND);
    else if (part !== 'line') yield* iterator.through(queue, 'delayed', after);
    else if (queue.isDead) yield* this.#oldestFirst(queue, after?.key ?? -Infinity);
    else
      for (const step of iterator.through(queue, 'ready', after)) {
        if (step.order !== 'line') return;
        yield step;
      }
  }

  /** What waiting pulls have gathered is in no list, so its place is a count. */
  *#held(queue: QueueState, after: number): Generator<Step> {
    const { index, states } = this.components;
    let key = 0;
    for (const [held, from] of states.gathering) {
      for (const run of from === queue ? held : []) {
        if (key > after) yield { run, order: 'line', key, detail: 0, id: index.runs.id.get(run) };
        key++;
      }
    }
  }

  /** Dead letters go in the order of their deaths, whatever their priorities, since they are listed so. */
  *#oldestFirst(queue: QueueState, after: number): Generator<Step> {
    const { runs } = this.components.index;
    const lastPositionOf = (run: Run): number => runs.position.get(run) + runs.count.get(run) - 1;
    for (let key = Math.floor(after); ; ) {
      let run = NONE;
      // The tree has the newest on the left.
      for (let at = queue.deadRuns; at !== NONE; at = (run === at ? runs.right : runs.left).get(at))
        if (lastPositionOf(at) > key) run = at;
      if (run === NONE) return;
      const id = runs.id.get(run) + Math.max(key + 1 - runs.position.get(run), 0);
      key = lastPositionOf(run);
      yield { run, order: 'dead', key, detail: 0, id };
    }
  }

  #belongs(run: Run, part: ExportPart): boolean {
    if (part !== 'ahead' && part !== 'delayed') return true;
    const { runs, extras } = this.components.index;
    const isAhead = extras.groupOf(run) === NONE ? !runs.entersAtBack.get(run) : runs.isFirstOfGroup.get(run);
    return isAhead === (part === 'ahead');
  }

  #doneKeys(after: Cursor | undefined, idLimit: number, nextOf: (last: Cursor) => string): ExportPage {
    const { index, rules } = this.components;
    const { done } = index;
    const doneKeys: ExportPage['doneKeys'] = [];
    // After a restart, the cursor's time is converted just as those of the keys were.
    const endedAt = after && (after.detail === this.#toWall ? after.key : after.key + after.detail - this.#toWall);
    let seen = 0;
    for (const row of done.after(this.name, Math.max(endedAt ?? -Infinity, rules.now), after?.id)) {
      const [endsAt, doneKey] = [done.endsAt.get(row), done.texts.viewOf(row).toString()];
      const times = { doneAt: this.#wholeMs(done.doneAt.get(row)), endsAt: this.#wholeMs(endsAt) };
      if (done.id.get(row) < idLimit) doneKeys.push({ doneKey, attempt: done.attempts.get(row), ...times });
      if (++seen < MAX_TRANSFER_RUNS) continue;
      return {
        runs: [],
        doneKeys,
        next: nextOf({ order: 'line', key: endsAt, detail: this.#toWall, id: row, nextId: 0 }),
      };
    }
    return { runs: [], doneKeys, next: undefined };
  }

  #wholeMs(time: number): number {
    return Math.floor(time + this.#toWall);
  }

  /** Notes all that it needs of a run's messages, `from` on. What it returns is to be called once the bytes have been read. */
  #describe(run: Run, from: number): () => ExportedRun {
    const { index, states, backing } = this.components;
    const { runs, extras, keys, groups } = index;
    const [state, group, failure] = [runs.state.get(run), extras.groupOf(run), runs.failure.get(run)];
    const key = runs.key.get(run) === NONE ? undefined : keys.texts.viewOf(run).toString();
    const facts = {
      dueAt: state === DELAYED ? Math.floor((runs.dueAt.get(run) + this.#toWall) * 1000) / 1000 : undefined,
      end: runs.endOf(run),
      isReturning: states.timers.orderOf(run) < 0,
      leadsGroup: runs.isFirstOfGroup.get(run),
      priority: runs.priority.get(run),
      key: runs.hasFormerKey.get(run) ? undefined : key,
      formerKey: runs.hasFormerKey.get(run) ? key : undefined,
      keepMs: Math.ceil(extras.keepMsOf(run)),
      group: group === NONE ? undefined : groups.names.viewOf(group).toString(),
      turn: state === BEHIND ? extras.turnOf(run) : undefined,
      attempt: runs.attempts.get(run),
      pushedAt: this.#wholeMs(runs.pushedAt.get(run)),
      enteredAt: this.#wholeMs(extras.enteredAtOf(run)),
      readyAt: state === READY || state === BEHIND ? this.#wholeMs(runs.readyAt.get(run)) : undefined,
      expiresAt: runs.expiresAt.get(run) === Infinity ? undefined : this.#wholeMs(runs.expiresAt.get(run)),
      failedAt: failure === NONE ? undefined : this.#wholeMs(runs.failedAt.get(failure)),
    };
    const count = runs.count.get(run) - from;
    const offsets = new Uint32Array(count + 1);
    for (let i = 1; i <= count; i++) offsets[i] = index.bytesBetween(run, from, from + i);
    const messages = {
      bytes: readCopy(backing, run, index.bytesBetween(run, 0, from), offsets[count]),
      offsets,
      count,
    };
    const id = runs.id.get(run) + from;
    const { taken, order } = this.#placeOf(run, facts.dueAt);
    if (failure === NONE) return () => ({ id, facts: withoutDefaults(facts), messages, taken, order });
    const [text, errorBytes] = [readCopy(backing, failure, 0, runs.bytes.get(failure)), runs.errorBytes.get(failure)];
    return () => {
      const [error, stack] = [text.toString('utf8', 0, errorBytes), text.toString('utf8', errorBytes)];
      return { id, facts: withoutDefaults({ ...facts, error, stack }), messages, taken, order };
    };
  }

  #placeOf(run: Run, dueAt: number | undefined): Pick<ExportedRun, 'taken' | 'order'> {
    const { index, states } = this.components;
    const { runs } = index;
    const state = runs.state.get(run);
    if (dueAt !== undefined) return { order: [dueAt, Math.abs(states.timers.orderOf(run))] };
    if (state !== LEASED && state !== HELD) return {};
    const taken = runs.hasSuccessor.get(run) ? 'replaced' : state === HELD ? 'held' : 'leased';
    return { taken, order: [runs.position.get(run)] };
  }
}
