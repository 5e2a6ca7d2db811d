import type { End } from '../../../base/ends.js';
import { Numbered } from '../../../base/numbered.js';
import { NONE } from '../../../base/table.js';
import { countThatFits } from '../../../protocol/batch.js';
import type { Budget } from '../../budget.js';
import type { Storage } from '../backing.js';
import { DoneKeys } from './done-keys.js';
import { Extras } from './extras.js';
import { GroupIndex } from './group-index.js';
import { IdLookup } from './id-lookup.js';
import { KeyIndex } from './key-index.js';
import type { QueueLimits } from './queue-limits.js';
import { QueueState } from './queue-state.js';
import { DEFINITION, FAILURE, HELD, RUN_BYTES, type Run, type Runs } from './runs.js';

/** What a queue takes on the heap, with the longest name, roughly. */
export const QUEUE_BYTES = 1024;
/** Empty queues are forgotten, but for the totals of this many. */
const MAX_IDLE_QUEUES = 1000;
const MAX_SPARE_IDS = 65_536;

/** What becomes of a run's key when it moves to another queue. */
export type KeyFate = 'dropped' | 'former' | 'kept';

/** Which queues, runs, keys and groups exist, and what they cost. It has no say in their order. */
export class MessageIndex {
  readonly queues = new Map<string, QueueState>();
  /** By the name of a queue, which need not exist. */
  readonly limits = new Map<string, QueueLimits>();
  readonly ids: IdLookup;
  readonly extras: Extras;
  readonly keys: KeyIndex;
  readonly groups: GroupIndex;
  readonly done: DoneKeys;
  /** Ids start from the time, so that a restarted server does not give out old ones. A fake time can be 0. */
  nextId = Math.max(Date.now(), 1) * 1000;
  /** The length of its queue's name, summed over all runs. A log needs it to know its own size. */
  nameBytes = 0;
  /** Those with messages, other than dead queues. */
  liveQueues = 0;
  /** How many messages have a failure stored. */
  failures = 0;
  readonly #numbered = new Numbered<QueueState>();
  readonly #idle = new Set<QueueState>();

  constructor(
    readonly runs: Runs,
    readonly storage: Storage,
    readonly budget: Budget,
  ) {
    this.ids = new IdLookup(runs);
    this.extras = new Extras(runs, budget);
    this.keys = new KeyIndex(runs, this.extras, budget);
    this.groups = new GroupIndex(runs, this.extras, budget);
    this.done = new DoneKeys(budget);
  }

  /** A queue that is opened must be given a run at once. */
  open(name: string): QueueState {
    let queue = this.queues.get(name);
    if (queue === undefined) {
      queue = new QueueState(name, this.limits.get(name));
      queue.number = this.#numbered.add(queue);
      this.queues.set(name, queue);
    }
    return queue;
  }

  queueOf(run: Run): QueueState {
    return this.#numbered.get(this.runs.queue.get(run));
  }

  /** The first of `count` fresh ids. */
  claimIds(queue: QueueState, count: number): number {
    if (queue.nextId + count > queue.idLimit) {
      if (queue.idLimit !== this.nextId) queue.nextId = this.nextId;
      this.nextId = queue.idLimit = queue.nextId + count + Math.min(queue.size, MAX_SPARE_IDS);
    }
    queue.nextId += count;
    return queue.nextId - count;
  }

  /** A held run, whose bytes have yet to be located. */
  create(queue: QueueState, id: number, count: number, bytes: number): Run {
    const run = this.#addRow(id, count, bytes);
    this.ids.add(run);
    this.#enter(run, queue);
    return run;
  }

  /** The row of a failure, whose bytes have yet to be located. */
  createFailure(id: number, failedAt: number, errorBytes: number, bytes: number): Run {
    const failure = this.#addRow(id, 1, bytes);
    this.failures++;
    this.runs.state.set(failure, FAILURE);
    this.runs.failedAt.set(failure, failedAt);
    this.runs.errorBytes.set(failure, errorBytes);
    return failure;
  }

  /** The same for a definition. */
  createDefinition(id: number, bytes: number): Run {
    const row = this.#addRow(id, 1, bytes);
    this.runs.state.set(row, DEFINITION);
    return row;
  }

  /** Adds messages that lie right behind a run's own. */
  lengthen(run: Run, count: number, bytes: number): void {
    const queue = this.queueOf(run);
    const roundest = this.ids.roundestOf(run);
    this.runs.count.add(run, count);
    this.ids.update(run, roundest);
    this.runs.bytes.add(run, bytes);
    this.runs.countBytes(this.runs.chunkOf(run), bytes);
    queue.size += count;
    queue.bytes += bytes;
  }

  /** The bytes of a run's messages `from` up to `to`. */
  bytesBetween(run: Run, from: number, to: number): number {
    if (to - from === this.runs.count.get(run)) return this.runs.bytes.get(run);
    if (to === from) return 0;
    const offsets = this.storage.offsetsOf(run);
    const first = this.storage.firstOffsetOf(run);
    return offsets[first + to] - offsets[first + from];
  }

  /** How many of `most` messages from one end of a run fit in `room` bytes. */
  countThatFits(run: Run, end: End, most: number, room: number): number {
    const count = this.runs.count.get(run);
    if (this.runs.bytes.get(run) <= room) return most;
    if (count === 1) return 0;
    const edge = this.storage.firstOffsetOf(run) + (end === 'front' ? 0 : count);
    return countThatFits(this.storage.offsetsOf(run), edge, end === 'front' ? 1 : -1, most, room);
  }

  /** Moves `count` of the messages at one end, but not all, into a new run that has no timer and is in no queue's list. */
  split(run: Run, count: number, end: End): Run {
    const { runs } = this;
    const total = runs.count.get(run);
    const headCount = end === 'front' ? count : total - count;
    const headBytes = this.bytesBetween(run, 0, headCount);
    const roundest = this.ids.roundestOf(run);
    const part = runs.table.addCopyOf(run);
    const head = end === 'front' ? part : run;
    const tail = end === 'front' ? run : part;
    runs.timer.set(part, 0);
    runs.inChunk.insertAfter(runs.chunkOf(run), end === 'front' ? runs.inChunk.previous.get(run) : run, part);
    runs.count.set(head, headCount);
    runs.bytes.set(head, headBytes);
    runs.count.set(tail, total - headCount);
    runs.bytes.add(tail, -headBytes);
    runs.start.add(tail, headBytes);
    runs.offsetsAt.add(tail, headCount);
    runs.id.set(tail, runs.id.get(tail) + headCount);
    runs.position.set(tail, runs.position.get(tail) + headCount);
    this.ids.update(run, roundest);
    this.ids.add(part);
    this.extras.detach(part);
    this.nameBytes += this.queueOf(run).nameBytes;
    this.budget.countBuffers(RUN_BYTES);
    return part;
  }

  clearFailure(run: Run): void {
    const failure = this.runs.failure.get(run);
    this.runs.failure.set(run, NONE);
    this.runs.hasLeaseExpired.set(run, false);
    if (failure > NONE) this.removeRow(failure);
  }

  /** Hands a held run to another queue. A key that it still has there is yet to be listed. */
  move(run: Run, name: string, key: KeyFate): void {
    const { runs } = this;
    if (key === 'dropped') this.keys.remove(run);
    else if (runs.key.get(run) !== NONE) {
      this.keys.unlist(run);
      runs.hasFormerKey.set(run, key === 'former');
    }
    this.#leave(run);
    this.#enter(run, this.open(name));
    this.groups.follow(run);
  }

  /** Forgets a held run. */
  remove(run: Run): void {
    if (this.runs.failure.get(run) !== NONE) this.clearFailure(run);
    this.keys.remove(run);
    const group = this.extras.groupOf(run);
    if (group !== NONE) this.groups.removeMember(group);
    this.extras.remove(run);
    this.ids.remove(run);
    this.#leave(run);
    this.removeRow(run);
  }

  /** Forgets a row that is in no queue. */
  removeRow(row: Run): void {
    if (this.runs.state.get(row) === FAILURE) this.failures--;
    this.storage.free(row);
    this.runs.table.remove(row);
    this.budget.countBuffers(-RUN_BYTES);
  }

  #addRow(id: number, count: number, bytes: number): Run {
    const { runs } = this;
    const row = runs.table.add();
    runs.id.set(row, id);
    runs.count.set(row, count);
    runs.bytes.set(row, bytes);
    runs.state.set(row, HELD);
    this.budget.countBuffers(RUN_BYTES);
    return row;
  }

  #enter(run: Run, queue: QueueState): void {
    if (queue.size === 0) {
      this.#idle.delete(queue);
      this.budget.countObjects(QUEUE_BYTES);
      if (!queue.isDead) this.liveQueues++;
    }
    this.runs.queue.set(run, queue.number);
    queue.size += this.runs.count.get(run);
    queue.bytes += this.runs.bytes.get(run);
    this.nameBytes += queue.nameBytes;
  }

  #leave(run: Run): void {
    const queue = this.queueOf(run);
    queue.size -= this.runs.count.get(run);
    queue.bytes -= this.runs.bytes.get(run);
    this.nameBytes -= queue.nameBytes;
    if (queue.size > 0) return;
    queue.openChunk = undefined;
    // A pass over dead letters must not meet later ones at the same positions.
    if (!queue.isDead) queue.front = queue.back = queue.turn = 0;
    this.budget.countObjects(-QUEUE_BYTES);
    if (!queue.isDead) this.liveQueues--;
    this.#idle.add(queue);
    // In bulk: taking the first of a Set again and again has to skip all those taken before.
    if (this.#idle.size < MAX_IDLE_QUEUES * 2) return;
    for (const oldest of this.#idle) {
      if (this.#idle.size <= MAX_IDLE_QUEUES) break;
      this.#idle.delete(oldest);
      this.queues.delete(oldest.name);
      this.#numbered.remove(oldest.number);
    }
  }
}

/** The length of a run's key and of its group's name. It is no method, so that a bundled client can leave it out. */
export function namesLengthOf({ extras, keys, groups }: MessageIndex, run: Run): number {
  const group = extras.groupOf(run);
  return keys.texts.lengthOf(run) + (group === NONE ? 0 : groups.names.lengthOf(group));
}
