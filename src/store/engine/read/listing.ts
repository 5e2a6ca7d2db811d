import { andThen, type MaybePromise } from '../../../base/maybe-promise.js';
import { NONE } from '../../../base/table.js';
import type { WallOffset } from '../../../base/wall-offset.js';
import type { ListState } from '../../../protocol/listing.js';
import { deadQueueOf } from '../../../protocol/names.js';
import type { ListParams, Page, StoredMessage } from '../../listing.js';
import type { Backing } from '../backing.js';
import type { MessageIndex } from '../index/message-index.js';
import { DELAYED, LEASED, type Run } from '../index/runs.js';
import type { States } from '../index/states.js';
import type { ByKeyOrId } from '../rules/by-key-or-id.js';
import { decodeCursor, encodeCursor } from './cursor.js';
import { type MessageIterator, ORDERS_OF, type Step } from './message-iterator.js';

/** Answers `list`. */
export class Listing {
  constructor(
    private readonly index: MessageIndex,
    private readonly states: States,
    private readonly iterator: MessageIterator,
    private readonly byKeyOrId: ByKeyOrId,
    private readonly backing: Backing,
    private readonly wall: WallOffset,
  ) {}

  of(name: string, params: ListParams): MaybePromise<Page> {
    const { runs } = this.index;
    const steps: Step[] = [];
    let next: string | undefined;
    let bytes = 0;
    for (const step of params.key === undefined
      ? this.#inState(name, params)
      : this.#withKey(name, params.key, params.state)) {
      const [at, failure] = [step.id - runs.id.get(step.run), runs.failure.get(step.run)];
      bytes += this.index.bytesBetween(step.run, at, at + 1) + (failure === NONE ? 0 : runs.bytes.get(failure));
      if (steps.length === params.count || (steps.length > 0 && bytes > params.bytes)) {
        if (params.key === undefined) next = encodeCursor({ ...steps[steps.length - 1], nextId: step.id });
        break;
      }
      steps.push(step);
    }
    const described = steps.map((step) => this.#describe(name, step));
    return andThen(this.backing.finishReads(), () => ({ messages: described.map((finish) => finish()), next }));
  }

  #inState(name: string, { state = 'ready', after }: ListParams): Iterable<Step> {
    const cursor = after === undefined ? undefined : decodeCursor(after, ORDERS_OF[state]);
    const queue = this.index.queues.get(state === 'dead' ? deadQueueOf(name) : name);
    return queue === undefined ? [] : this.iterator.through(queue, state, cursor);
  }

  *#withKey(name: string, key: string, state: ListState | undefined): Generator<Step> {
    for (const run of this.byKeyOrId.named(name, { key })) {
      if (state === undefined || this.#stateOf(name, run) === state)
        yield { run, id: this.index.runs.id.get(run), order: 'line', key: 0, detail: 0 };
      else if (this.#stateOf(name, run) === 'dead') return;
    }
  }

  #stateOf(name: string, run: Run): ListState {
    const state = this.index.runs.state.get(run);
    if (this.index.queueOf(run).name !== name) return 'dead';
    return state === DELAYED ? 'delayed' : state === LEASED ? 'leased' : 'ready';
  }

  /** Notes all that it needs of the run now. What it returns is to be called once the bytes have been read. */
  #describe(name: string, { run, id }: Step): () => StoredMessage {
    const { runs, keys, groups, extras } = this.index;
    const toWall = (time: number): number => Math.floor(time + this.wall.value);
    const read = (row: Run, skip: number, length: number): Buffer => {
      const bytes = Buffer.allocUnsafe(length);
      this.backing.read(row, skip, length, bytes, 0);
      return bytes;
    };
    const [at, group, failure] = [id - runs.id.get(run), extras.groupOf(run), runs.failure.get(run)];
    const state = this.#stateOf(name, run);
    const dueAt =
      state === 'delayed' ? runs.dueAt.get(run) : state === 'leased' ? this.states.timers.timeOf(run) : undefined;
    const listed: StoredMessage = {
      id,
      state,
      value: read(run, this.index.bytesBetween(run, 0, at), this.index.bytesBetween(run, at, at + 1) - 1),
      attempt: runs.attempts.get(run),
      priority: runs.priority.get(run),
      pushedAt: toWall(runs.pushedAt.get(run)),
      key: runs.key.get(run) === NONE ? undefined : keys.texts.viewOf(run).toString(),
      group: group === NONE ? undefined : groups.names.viewOf(group).toString(),
      dueAt: dueAt === undefined ? undefined : toWall(dueAt),
      // A dead letter that was given no error failed when it died.
      failedAt:
        failure !== NONE
          ? toWall(runs.failedAt.get(failure))
          : state === 'dead' && runs.attempts.get(run) > 0
            ? toWall(extras.enteredAtOf(run))
            : undefined,
    };
    if (failure === NONE) return () => listed;
    const [text, errorBytes] = [read(failure, 0, runs.bytes.get(failure)), runs.errorBytes.get(failure)];
    return () => ({
      ...listed,
      error: text.toString('utf8', 0, errorBytes),
      stack: text.toString('utf8', errorBytes) || undefined,
    });
  }
}
