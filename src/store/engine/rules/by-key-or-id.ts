import { NONE } from '../../../base/table.js';
import type { ListState } from '../../../protocol/listing.js';
import { deadQueueOf } from '../../../protocol/names.js';
import type { Target } from '../../listing.js';
import type { DoneKey } from '../index/done-keys.js';
import type { MessageIndex } from '../index/message-index.js';
import { DELAYED, HELD, LEASED, type Run } from '../index/runs.js';
import type { States } from '../index/states.js';
import type { Keeping } from './keeping.js';
import type { Rules } from './rules.js';

/** Finds, removes and retries the one message that a key or an id names. What a pull is holding is as good as gone. */
export class ByKeyOrId {
  constructor(
    private readonly index: MessageIndex,
    private readonly states: States,
    private readonly rules: Rules,
    private readonly keeping: Keeping,
  ) {}

  /** Runs of one, in a queue or in its dead queue. A key names its holder, then its successor, then its dead letters, newest first. */
  *named(name: string, target: Target): Generator<Run> {
    for (const run of this.namedOrHeld(name, target)) {
      if (this.index.runs.state.get(run) === HELD) continue;
      const state = this.stateOf(name, run);
      if (target.state === undefined || target.state === state)
        yield 'id' in target ? this.states.isolate(run, target.id) : run;
      else if (state === 'dead') return;
    }
  }

  /** The same in any state. The run of an id may have other messages too. */
  *namedOrHeld(name: string, target: Target): Generator<Run> {
    for (const run of 'key' in target ? this.#withKey(name, Buffer.from(target.key)) : this.#withId(name, target.id))
      if (run !== NONE) yield run;
  }

  /** A key that is done has no live message. */
  doneKeyOf(name: string, target: Target): DoneKey {
    if (!('key' in target) || (target.state ?? 'done') !== 'done') return NONE;
    return this.index.done.find(name, this.rules.now, Buffer.from(target.key));
  }

  /** As seen from the queue of this name. */
  stateOf(name: string, run: Run): ListState {
    const state = this.index.runs.state.get(run);
    if (this.index.queueOf(run).name !== name) return 'dead';
    return state === DELAYED ? 'delayed' : state === LEASED || state === HELD ? 'leased' : 'ready';
  }

  remove(name: string, target: Target): boolean {
    const doneKey = this.doneKeyOf(name, target);
    if (doneKey !== NONE) {
      this.keeping.forget(doneKey);
      return true;
    }
    const [run] = this.named(name, target);
    if (run === undefined) return false;
    const successor = 'key' in target && target.state === undefined ? this.index.keys.successorOf(run) : NONE;
    if (successor !== NONE) this.rules.drop(successor);
    this.rules.drop(run);
    return true;
  }

  retry(name: string, target: Target): boolean {
    const { runs, queues } = this.index;
    const queue = queues.get(name);
    for (const run of this.named(name, target)) {
      const isLive = this.index.queueOf(run) === queue;
      if (isLive ? runs.state.get(run) !== DELAYED : runs.state.get(run) === LEASED) continue;
      if (isLive) this.rules.endDelay(run);
      else {
        this.states.makeHeld(run);
        this.rules.revive(run, name, true);
      }
      return true;
    }
    return false;
  }

  *#withKey(name: string, key: Buffer): Generator<Run> {
    const { keys, queues } = this.index;
    const queue = queues.get(name);
    const holder = queue === undefined ? NONE : keys.holderOf(queue.number, key);
    if (holder !== NONE) yield* [holder, keys.successorOf(holder)];
    const dead = queues.get(deadQueueOf(name));
    if (dead !== undefined) yield* keys.formerHoldersOf(dead.number, key);
  }

  #withId(name: string, id: number): Run[] {
    const run = this.index.ids.find(id);
    return run !== NONE && [name, deadQueueOf(name)].includes(this.index.queueOf(run).name) ? [run] : [];
  }
}
