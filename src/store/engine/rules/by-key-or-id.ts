import { NONE } from '../../../base/table.js';
import { deadQueueOf } from '../../../protocol/names.js';
import type { Target } from '../../listing.js';
import type { MessageIndex } from '../index/message-index.js';
import { DELAYED, HELD, LEASED, type Run } from '../index/runs.js';
import type { States } from '../index/states.js';
import type { Rules } from './rules.js';

/** Finds, removes and retries the one message that a key or an id names. What a pull is holding is as good as gone. */
export class ByKeyOrId {
  constructor(
    private readonly index: MessageIndex,
    private readonly states: States,
    private readonly rules: Rules,
  ) {}

  /** Runs of one, in a queue or in its dead queue. A key names its holder, then its successor, then its dead letters, newest first. */
  *named(name: string, target: Target): Generator<Run> {
    for (const run of 'key' in target ? this.#withKey(name, Buffer.from(target.key)) : this.#withId(name, target.id))
      if (run !== NONE && this.index.runs.state.get(run) !== HELD) yield run;
  }

  remove(name: string, target: Target): boolean {
    const [run] = this.named(name, target);
    if (run === undefined) return false;
    const successor = 'key' in target ? this.index.keys.successorOf(run) : NONE;
    if (successor !== NONE) this.rules.drop(successor);
    this.rules.drop(run);
    return true;
  }

  retry(name: string, target: Target): boolean {
    const { runs, keys, queues } = this.index;
    const queue = queues.get(name);
    for (const run of this.named(name, target)) {
      const isLive = this.index.queueOf(run) === queue;
      if (isLive ? runs.state.get(run) !== DELAYED : runs.state.get(run) === LEASED) continue;
      if (isLive) this.rules.endDelay(run);
      else {
        const isKeyFree =
          runs.hasFormerKey.get(run) &&
          (queue === undefined || keys.holderOf(queue.number, keys.texts.viewOf(run)) === NONE);
        this.states.makeHeld(run);
        this.rules.revive(run, name, isKeyFree ? 'kept' : 'dropped');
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
    if (run === NONE || this.index.runs.state.get(run) === HELD) return [];
    return [name, deadQueueOf(name)].includes(this.index.queueOf(run).name) ? [this.states.isolate(run, id)] : [];
  }
}
