import { andThen, type MaybePromise } from '../../../base/maybe-promise.js';
import { NONE } from '../../../base/table.js';
import type { WallOffset } from '../../../base/wall-offset.js';
import type { ListState } from '../../../protocol/listing.js';
import { deadQueueOf } from '../../../protocol/names.js';
import type { ListParams, Page, StoredMessage, StoredStatus, Target } from '../../listing.js';
import { type Backing, readCopy } from '../backing.js';
import type { MessageIndex } from '../index/message-index.js';
import { LEASED, type Run } from '../index/runs.js';
import type { States } from '../index/states.js';
import type { ByKeyOrId } from '../rules/by-key-or-id.js';
import { decodeCursor, encodeCursor } from './cursor.js';
import { type MessageIterator, ORDERS_OF, type Step } from './message-iterator.js';

/** Answers `list` and `status`. */
export class Listing {
  constructor(
    private readonly index: MessageIndex,
    private readonly states: States,
    private readonly iterator: MessageIterator,
    private readonly byKeyOrId: ByKeyOrId,
    private readonly backing: Backing,
    private readonly wall: WallOffset,
  ) {}

  /** The first of the `wanted` messages that fit in a page. */
  of(
    name: string,
    params: ListParams,
    wanted: Iterable<Step> = params.key === undefined
      ? this.#inState(name, params)
      : this.#withKey(name, params.key, params.state),
  ): MaybePromise<Page> {
    const { runs } = this.index;
    const steps: Step[] = [];
    let next: string | undefined;
    let bytes = 0;
    for (const step of wanted) {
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

  status(name: string, target: Target): MaybePromise<StoredStatus | undefined> {
    const { runs, done } = this.index;
    const doneKey = this.byKeyOrId.doneKeyOf(name, target);
    if (doneKey !== NONE) {
      const doneAt = this.#toWall(done.doneAt.get(doneKey));
      return { id: done.id.get(doneKey), state: 'done', attempt: done.attempts.get(doneKey), doneAt };
    }
    const [run] = this.byKeyOrId.namedOrHeld(name, target);
    if (run === undefined) return undefined;
    const state = this.byKeyOrId.stateOf(name, run);
    const id = 'id' in target ? target.id : runs.id.get(run);
    const status = { id, state, attempt: runs.attempts.get(run), dueAt: this.#dueAtOf(run, state) };
    const failure = runs.failure.get(run);
    if (failure === NONE) return status;
    const error = readCopy(this.backing, failure, 0, runs.errorBytes.get(failure));
    return andThen(this.backing.finishReads(), () => ({ ...status, error: error.toString() }));
  }

  #inState(name: string, { state = 'ready', after }: ListParams): Iterable<Step> {
    const cursor = after === undefined ? undefined : decodeCursor(after, ORDERS_OF[state]);
    const queue = this.index.queues.get(state === 'dead' ? deadQueueOf(name) : name);
    return queue === undefined ? [] : this.iterator.through(queue, state, cursor);
  }

  *#withKey(name: string, key: string, state: ListState | undefined): Generator<Step> {
    for (const run of this.byKeyOrId.named(name, { key, state }))
      yield { run, id: this.index.runs.id.get(run), order: 'line', key: 0, detail: 0 };
  }

  #toWall(time: number): number {
    return Math.floor(time + this.wall.value);
  }

  /** The end of a run's delay or lease. */
  #dueAtOf(run: Run, state: ListState): number | undefined {
    const { runs } = this.index;
    if (state === 'delayed') return this.#toWall(runs.dueAt.get(run));
    const isLeased = state === 'leased' && runs.state.get(run) === LEASED;
    return isLeased ? this.#toWall(this.states.timers.timeOf(run)) : undefined;
  }

  /** Notes all that it needs of the run now. What it returns is to be called once the bytes have been read. */
  #describe(name: string, { run, id }: Step): () => StoredMessage {
    const { runs, keys, groups, extras } = this.index;
    const [at, group, failure] = [id - runs.id.get(run), extras.groupOf(run), runs.failure.get(run)];
    const state = this.byKeyOrId.stateOf(name, run);
    const listed: StoredMessage = {
      id,
      state,
      value: readCopy(
        this.backing,
        run,
        this.index.bytesBetween(run, 0, at),
        this.index.bytesBetween(run, at, at + 1) - 1,
      ),
      attempt: runs.attempts.get(run),
      priority: runs.priority.get(run),
      pushedAt: this.#toWall(runs.pushedAt.get(run)),
      key: runs.key.get(run) === NONE ? undefined : keys.texts.viewOf(run).toString(),
      group: group === NONE ? undefined : groups.names.viewOf(group).toString(),
      dueAt: this.#dueAtOf(run, state),
      // A dead letter that was given no error failed when it died.
      failedAt:
        failure !== NONE
          ? this.#toWall(runs.failedAt.get(failure))
          : state === 'dead' && runs.attempts.get(run) > 0
            ? this.#toWall(extras.enteredAtOf(run))
            : undefined,
    };
    if (failure === NONE) return () => listed;
    const [text, errorBytes] = [
      readCopy(this.backing, failure, 0, runs.bytes.get(failure)),
      runs.errorBytes.get(failure),
    ];
    return () => ({
      ...listed,
      error: text.toString('utf8', 0, errorBytes),
      stack: text.toString('utf8', errorBytes) || undefined,
    });
  }
}
