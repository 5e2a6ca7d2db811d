import { randomBytes } from 'node:crypto';
import { andThen, type MaybePromise } from '../../base/maybe-promise.js';
import { NONE } from '../../base/table.js';
import { deadQueueOf } from '../../protocol/names.js';
import {
  type Blocker,
  comparePlaces,
  type DeadLetterChange,
  type Extent,
  NO_EXTENT,
  type Place,
  STRETCH_BYTES,
  STRETCH_LETTERS,
  type Stretch,
  storeHasRestarted,
  type Triage,
} from '../triage.js';
import type { Components } from './components.js';
import type { QueueState } from './index/queue-state.js';
import { BEHIND, READY, type Run } from './index/runs.js';
import type { Operations } from './operations.js';
import type { Step } from './read/message-iterator.js';

const [OLDEST_FIRST, NEWEST_FIRST] = [1, -1];

/** A dead queue's positions are used again only by another engine, or after it has been empty and forgotten. */
const TAGS = new WeakMap<Components | QueueState, string>();

function tagOf(owner: Components | QueueState): string {
  const tag = TAGS.get(owner) ?? randomBytes(6).toString('hex');
  TAGS.set(owner, tag);
  return tag;
}

/** For the memory store and the disk store. */
export class EngineTriage implements Triage {
  constructor(
    private readonly components: Components,
    private readonly operations: Operations,
  ) {}

  withIds(name: string, ids: number[], bytes: number): ReturnType<Triage['withIds']> {
    const { byKeyOrId, listing } = this.components;
    return this.#run(name, () => {
      const steps = ids.flatMap((id) =>
        Array.from(byKeyOrId.namedOrHeld(name, { id }), (run): Step => ({ run, id, order: 'line', key: 0, detail: 0 })),
      );
      const params = { state: undefined, key: undefined, after: undefined, count: ids.length, bytes };
      return andThen(listing.of(name, params, steps), ({ messages }) => ({
        messages,
        leftOut: steps.at(messages.length)?.id,
      }));
    });
  }

  blockersOf(name: string, ids: number[]): MaybePromise<(Blocker | undefined)[]> {
    const { index, byKeyOrId } = this.components;
    const { runs, keys } = index;
    return this.#run(name, () =>
      ids.map((id) => {
        const run = this.#blockerOf(index.ids.find(id));
        if (run === NONE) return undefined;
        const key = runs.key.get(run) === NONE ? undefined : keys.texts.viewOf(run).toString();
        return { id: runs.id.get(run), state: byKeyOrId.stateOf(name, run), key };
      }),
    );
  }

  extentOf(name: string): MaybePromise<Extent> {
    return this.#run(name, () => {
      const dead = this.components.index.queues.get(deadQueueOf(name));
      if (dead === undefined) return NO_EXTENT;
      return { epoch: this.#epochOf(dead), first: dead.front, last: dead.back - 1 };
    });
  }

  oldestFirst(name: string, extent: Extent, after: Place): MaybePromise<Stretch> {
    return this.#run(name, () => this.#stretch(this.#deadQueueOf(name, extent), OLDEST_FIRST, after, extent.last));
  }

  newestFirst(name: string, after: Place = { position: Infinity, id: 0 }): MaybePromise<Stretch> {
    const { queues } = this.components.index;
    return this.#run(name, () => this.#stretch(queues.get(deadQueueOf(name)), NEWEST_FIRST, after, Infinity));
  }

  change(name: string, change: DeadLetterChange, extent: Extent, letters: Place[]): MaybePromise<number> {
    const { index, states, rules } = this.components;
    const { runs } = index;
    return this.#run(name, () => {
      const dead = this.#deadQueueOf(name, extent);
      let changed = 0;
      for (let at = 0; at < letters.length; ) {
        const { id, position } = letters[at++];
        const found = index.ids.find(id);
        if (found === NONE || index.queueOf(found) !== dead || runs.state.get(found) !== READY) continue;
        const before = id - runs.id.get(found);
        if (runs.position.get(found) + before !== position || rules.fireIfOverdue(found)) continue;
        // Neighbours in a run stay in one.
        let count = 1;
        for (; before + count < runs.count.get(found) && letters[at]?.id === id + count; at++) count++;
        const run = states.isolate(found, id, count);
        states.makeHeld(run);
        if (change === 'retry') rules.revive(run, name, index.extras.keepMsOf(run) > 0);
        else rules.finish(run, undefined);
        changed += count;
      }
      return changed;
    });
  }

  #run<T>(name: string, step: () => MaybePromise<T>): MaybePromise<T> {
    return this.operations.run([name, deadQueueOf(name)], step);
  }

  #blockerOf(run: Run): Run {
    const { runs, extras, groups, keys } = this.components.index;
    if (run === NONE) return NONE;
    if (runs.state.get(run) === BEHIND) return groups.first.get(extras.groupOf(run));
    return runs.isSuccessor.get(run) ? keys.holderOf(runs.queue.get(run), keys.texts.viewOf(run)) : NONE;
  }

  #epochOf(dead: QueueState): string {
    return `${tagOf(this.components)}_${tagOf(dead)}`;
  }

  /** Undefined if all the letters of the extent have gone. After a restart, nothing tells them from later ones. */
  #deadQueueOf(name: string, { epoch, first, last }: Extent): QueueState | undefined {
    if (first > last) return undefined;
    if (!epoch.startsWith(tagOf(this.components))) throw storeHasRestarted();
    const dead = this.components.index.queues.get(deadQueueOf(name));
    return dead !== undefined && this.#epochOf(dead) === epoch ? dead : undefined;
  }

  /** The runs of a dead queue's tree, from the one that has this position or else the next. */
  *#runsFrom(root: Run, direction: number, position: number): Generator<Run> {
    const { runs } = this.components.index;
    const [sooner, later] = direction === OLDEST_FIRST ? [runs.right, runs.left] : [runs.left, runs.right];
    const isPassed = (run: Run): boolean =>
      direction === OLDEST_FIRST
        ? runs.position.get(run) + runs.count.get(run) <= position
        : runs.position.get(run) > position;
    const path: Run[] = [];
    for (let run = root; run !== NONE || path.length > 0; ) {
      if (run === NONE) {
        const next = path.pop() as Run;
        yield next;
        run = later.get(next);
      } else if (isPassed(run)) run = later.get(run);
      else {
        path.push(run);
        run = sooner.get(run);
      }
    }
  }

  #stretch(dead: QueueState | undefined, direction: number, after: Place, last: number): MaybePromise<Stretch> {
    const { index, backing } = this.components;
    const { runs } = index;
    const found: (Place & { failure: Run; from: number; to: number })[] = [];
    let [bytes, isCut] = [0, false];
    gather: for (const run of this.#runsFrom(dead?.deadRuns ?? NONE, direction, after.position)) {
      const [position, id, count] = [runs.position.get(run), runs.id.get(run), runs.count.get(run)];
      const failure = runs.failure.get(run);
      const start = Math.min(Math.max(after.position - position, 0), count - 1);
      for (let i = start; i >= 0 && i < count; i += direction) {
        const to = bytes + (failure === NONE ? 0 : runs.errorBytes.get(failure));
        const letter = { position: position + i, id: id + i, failure, from: bytes, to };
        if (comparePlaces(letter, after) * direction <= 0) continue;
        if (letter.position > last) break gather;
        isCut = found.length === STRETCH_LETTERS || bytes >= STRETCH_BYTES;
        if (isCut) break gather;
        found.push(letter);
        bytes = to;
      }
    }
    const errors = Buffer.allocUnsafe(bytes);
    for (const { failure, from, to } of found) if (to > from) backing.read(failure, 0, to - from, errors, from);
    return andThen(backing.finishReads(), () => {
      const letters = found.map(({ position, id, from, to }) => ({
        position,
        id,
        error: errors.toString('utf8', from, to),
      }));
      return { letters, next: isCut ? letters.at(-1) : undefined };
    });
  }
}
