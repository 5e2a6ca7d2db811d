import { Heap } from '../../../base/heap.js';
import { Numbered } from '../../../base/numbered.js';
import { Links, NONE, type Row, type RowList, Table } from '../../../base/table.js';
import { Trees } from '../../../base/tree.js';
import type { Budget } from '../../budget.js';
import { WITH_GAPS } from './runs.js';
import { TextIndex } from './text-index.js';

const ROW_BYTES = 56;

/** What a queue with done keys takes on the heap, with the longest name, roughly. */
const QUEUE_BYTES = 640;

const UNWRITTEN = -1;

/** The marks of a queue's imports are kept as the done keys of this and its name. No queue's name has a line feed. */
export const MARKS_PREFIX = '\n';

export type DoneKey = Row;

/** What is kept of a message that is done. */
export interface DoneFacts {
  readonly id: number;
  readonly attempts: number;
  readonly doneAt: number;
  readonly endsAt: number;
}

/** The done keys of one queue. They outlast its messages, so they do not depend on its `QueueState`. */
interface Owner {
  readonly name: string;
  readonly nameBytes: number;
  number: number;
  /** The root of their tree, and the first in it. */
  root: DoneKey;
  soonest: DoneKey;
  /** No key in the tree comes after this end and row. */
  lastEnd: number;
  lastRow: DoneKey;
  heapIndex: number;
}

/** The keys that stay taken after their messages have gone, each until its own end. A queue has a key at most once. */
export class DoneKeys {
  readonly #table = new Table(ROW_BYTES);
  readonly id = this.#table.floatColumn(0);
  /** Times are on the monotonic clock. */
  readonly doneAt = this.#table.floatColumn(8);
  readonly endsAt = this.#table.floatColumn(16);
  readonly attempts = this.#table.intColumn(24);
  readonly #queue = this.#table.intColumn(28);
  readonly #soonestFirst = new Trees(
    this.#table.intColumn(32),
    this.#table.intColumn(36),
    (row) => this.endsAt.get(row),
    (row) => row,
  );
  /** For a log: those that it has yet to write, and the others in the order in which it has written them. */
  readonly unwritten: RowList = { first: NONE, last: NONE };
  readonly written: RowList = { first: NONE, last: NONE };
  readonly inLog = new Links(this.#table.intColumn(40), this.#table.intColumn(44));
  /** The earliest segment that a written one can be in. */
  readonly segment = this.#table.intColumn(48);
  readonly texts: TextIndex;
  /** The length of its queue's name, summed over all keys. A log needs it to know its own size. */
  nameBytes = 0;
  readonly #byName = new Map<string, Owner>();
  readonly #numbered = new Numbered<Owner>();
  readonly #bySoonest = new Heap<Owner>((a, b) => this.endsAt.get(a.soonest) < this.endsAt.get(b.soonest));

  constructor(private readonly budget: Budget) {
    this.texts = new TextIndex(this.#queue, this.#table.intColumn(52), budget);
  }

  get size(): number {
    return this.#table.size;
  }

  /** `Infinity` if there is no key. */
  get nextEnd(): number {
    const owner = this.#bySoonest.top;
    return owner === undefined ? Infinity : this.endsAt.get(owner.soonest);
  }

  queueOf(row: DoneKey): Pick<Owner, 'name' | 'nameBytes'> {
    return this.#ownerOf(row);
  }

  queues(): Iterable<string> {
    return this.#byName.keys();
  }

  /** Those of a queue that come after this end and row, soonest first. */
  after(queue: string, endsAt?: number, row?: DoneKey): Iterable<DoneKey> {
    return this.#soonestFirst.after(this.#byName.get(queue)?.root ?? NONE, endsAt, row);
  }

  /** None if it has ended by `now`, whether or not it has been removed yet. */
  find(queue: string, now: number, key: Uint8Array, start = 0, end = key.length): DoneKey {
    const owner = this.#table.size === 0 ? undefined : this.#byName.get(queue);
    const row = owner === undefined ? NONE : this.texts.find(owner.number, key, start, end);
    return row !== NONE && this.endsAt.get(row) > now ? row : NONE;
  }

  /** Removes a key if it is there, whether or not it has ended. */
  removeKey(queue: string, key: Uint8Array, length = key.length): void {
    const row = this.find(queue, -Infinity, key, 0, length);
    if (row !== NONE) this.remove(row);
  }

  /** The queue must not have that key. */
  add(queue: string, { id, attempts, doneAt, endsAt }: DoneFacts, key: Uint8Array, length = key.length): DoneKey {
    const owner = this.#byName.get(queue) ?? this.#open(queue);
    const row = this.#table.add();
    this.id.set(row, id);
    this.attempts.set(row, attempts);
    this.doneAt.set(row, doneAt);
    this.endsAt.set(row, endsAt);
    this.#queue.set(row, owner.number);
    this.texts.store(row, key, 0, length);
    this.texts.list(row);
    this.segment.set(row, UNWRITTEN);
    this.inLog.insertAfter(this.unwritten, this.unwritten.last, row);
    // Keys nearly always end in the order in which they were done.
    const isLast = endsAt > owner.lastEnd || (endsAt === owner.lastEnd && row > owner.lastRow);
    owner.root = isLast ? this.#soonestFirst.append(owner.root, row) : this.#soonestFirst.add(owner.root, row);
    if (isLast) [owner.lastEnd, owner.lastRow] = [endsAt, row];
    if (owner.soonest === NONE || endsAt < this.endsAt.get(owner.soonest)) this.#setSoonest(owner, row);
    this.nameBytes += owner.nameBytes;
    this.budget.countBuffers(ROW_BYTES * WITH_GAPS);
    return row;
  }

  remove(row: DoneKey): void {
    const owner = this.#ownerOf(row);
    owner.root = this.#soonestFirst.remove(owner.root, row);
    if (owner.soonest === row) this.#setSoonest(owner, this.#soonestFirst.firstAfter(owner.root, -Infinity));
    this.#leaveList(row);
    this.texts.unlist(row);
    this.texts.free(row);
    this.#table.remove(row);
    this.nameBytes -= owner.nameBytes;
    this.budget.countBuffers(-ROW_BYTES * WITH_GAPS);
    if (owner.root !== NONE) return;
    this.#byName.delete(owner.name);
    this.#numbered.remove(owner.number);
    this.budget.countObjects(-QUEUE_BYTES);
  }

  /** Removes up to `most` of those that have ended. */
  removeEnded(now: number, most: number): void {
    for (let left = most; left > 0 && this.nextEnd <= now; left--) this.remove((this.#bySoonest.top as Owner).soonest);
  }

  markWritten(row: DoneKey, segment: number): void {
    this.#leaveList(row);
    this.segment.set(row, segment);
    this.inLog.insertAfter(this.written, this.written.last, row);
  }

  #leaveList(row: DoneKey): void {
    this.inLog.remove(this.segment.get(row) === UNWRITTEN ? this.unwritten : this.written, row);
  }

  #ownerOf(row: DoneKey): Owner {
    return this.#numbered.get(this.#queue.get(row));
  }

  #open(name: string): Owner {
    const owner = {
      name,
      nameBytes: Buffer.byteLength(name),
      number: -1,
      root: NONE,
      soonest: NONE,
      lastEnd: -Infinity,
      lastRow: NONE,
      heapIndex: -1,
    };
    owner.number = this.#numbered.add(owner);
    this.#byName.set(name, owner);
    this.budget.countObjects(QUEUE_BYTES);
    return owner;
  }

  #setSoonest(owner: Owner, row: DoneKey): void {
    this.#bySoonest.remove(owner);
    owner.soonest = row;
    if (row !== NONE) this.#bySoonest.add(owner);
  }
}
