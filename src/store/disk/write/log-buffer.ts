import { NONE, type Row } from '../../../base/table.js';
import { copyBytes } from '../../../protocol/batch.js';
import type { DoneKey } from '../../engine/index/done-keys.js';
import { type MessageIndex, namesLengthOf } from '../../engine/index/message-index.js';
import { Chunk, DEFINITION, DELAYED, LEASED, READY, type Run } from '../../engine/index/runs.js';
import type { TextIndex } from '../../engine/index/text-index.js';
import * as format from '../format/entries.js';
import { CHANGES, HEADER_BYTES, sealAs } from '../format/record.js';

const MIN_BYTES = 16 * 1024;

/** What every entry needs to know. */
export interface EntryContext {
  readonly index: MessageIndex;
  readonly keepsLeases: boolean;
  /** Turns a monotonic time into one that means something after a restart. */
  toWall(): number;
}

/** Records that have yet to be written. Until they are, it is also where their messages are read from. */
export class LogBuffer extends Chunk {
  declare bytes: Buffer;
  length = 0;
  /** Where each whole record ends. */
  readonly ends: number[] = [];
  #view: DataView;
  /** Where the record that is being made begins, or -1. */
  #recordAt = -1;
  #toWall = 0;
  #queue: string | undefined;
  /** Where the last entry begins, if it is a REMOVE. */
  #removeAt = -1;

  constructor(private readonly context: EntryContext) {
    super();
    this.bytes = Buffer.allocUnsafeSlow(MIN_BYTES);
    this.#view = new DataView(this.bytes.buffer);
  }

  get openRecordBytes(): number {
    return this.#recordAt < 0 ? 0 : this.length - this.#recordAt;
  }

  reset(): void {
    this.length = this.ends.length = 0;
  }

  /** Makes room for this much more. */
  reserve(bytes: number): void {
    if (this.length + bytes <= this.bytes.length) return;
    const grown = Buffer.allocUnsafeSlow(Math.max(this.length + bytes, Math.ceil(this.bytes.length * 1.5)));
    this.bytes.copy(grown, 0, 0, this.length);
    this.bytes = grown;
    this.#view = new DataView(grown.buffer);
  }

  /** Writes a run with its messages, which begin at `source[start]`, and makes this the run's chunk. */
  add(run: Run, source: Buffer, start: number): void {
    const { index } = this.context;
    const { runs, storage, groups } = index;
    const count = runs.count.get(run);
    const bytes = runs.bytes.get(run);
    const group = index.extras.groupOf(run);
    this.#placement(format.ADD, run, namesLengthOf(index, run) + count * 2 + bytes);
    this.#f64(runs.pushedAt.get(run) + this.#toWall);
    if (runs.key.get(run) !== NONE) this.#name(index.keys.texts, run);
    if (group !== NONE) this.#name(groups.names, group);
    this.#i32(bytes);
    if (count > 1) {
      const offsets = storage.offsetsOf(run);
      const first = storage.firstOffsetOf(run);
      for (let i = 1; i < count; i++) this.#u16(offsets[first + i] - offsets[first]);
    }
    this.#text(run, source, start);
  }

  place(run: Run): void {
    this.#placement(format.PLACE, run, 0);
  }

  /** Writes a failure or a definition, whose text begins at `source[start]`, and makes this its chunk. */
  addText(row: Run, source: Buffer, start: number): void {
    const { runs } = this.context.index;
    const bytes = runs.bytes.get(row);
    const isDefinition = runs.state.get(row) === DEFINITION;
    this.#begin(isDefinition ? format.DEFINE : format.FAILURE, bytes);
    this.#f64(runs.id.get(row));
    if (isDefinition) this.#i32(bytes);
    else {
      this.#f64(runs.failedAt.get(row) + this.#toWall);
      this.#u16(runs.errorBytes.get(row));
      this.#u16(bytes - runs.errorBytes.get(row));
    }
    this.#text(row, source, start);
  }

  /** A key that is forgotten is written as one that ended when it began. */
  keep(row: DoneKey, isForgotten = false): void {
    const { done } = this.context.index;
    this.#enter(done.queueOf(row));
    this.#begin(format.DONE, done.texts.lengthOf(row));
    this.#f64(done.id.get(row));
    this.#i32(done.attempts.get(row));
    this.#f64(done.doneAt.get(row) + this.#toWall);
    this.#f64((isForgotten ? done.doneAt : done.endsAt).get(row) + this.#toWall);
    this.#name(done.texts, row);
  }

  /** Adds the entries of a buffer that has some, but no whole record and no row. */
  adopt(other: LogBuffer): void {
    this.#openRecord(other.length);
    this.length += other.bytes.copy(this.bytes, this.length, HEADER_BYTES, other.length);
    this.#queue = undefined;
  }

  /** A range that touches the one before it joins that. */
  remove(id: number, count: number): void {
    const at = this.#removeAt;
    if (at >= 0) {
      const [lastId, lastCount] = [this.#view.getFloat64(at, true), this.#view.getInt32(at + 8, true)];
      if ((lastId + lastCount === id || id + count === lastId) && lastCount < 2 ** 30) {
        this.#view.setFloat64(at, Math.min(id, lastId), true);
        this.#view.setInt32(at + 8, lastCount + count, true);
        return;
      }
    }
    this.#begin(format.REMOVE, 0);
    this.#removeAt = this.length;
    this.#f64(id);
    this.#i32(count);
  }

  /** The entries since the last call become one record, which counts whole or not at all. */
  endRecord(): void {
    if (this.#recordAt < 0) return;
    sealAs(CHANGES, this.bytes.subarray(this.#recordAt, this.length));
    this.ends.push(this.length);
    this.#recordAt = this.#removeAt = -1;
    this.#queue = undefined;
  }

  #begin(type: number, extraBytes: number): void {
    this.#openRecord(extraBytes);
    this.bytes[this.length++] = type;
  }

  #openRecord(extraBytes: number): void {
    this.reserve(HEADER_BYTES + format.MAX_ENTRY_BYTES + extraBytes);
    if (this.#recordAt < 0) {
      this.#recordAt = this.length;
      this.length += HEADER_BYTES;
      this.#toWall = this.context.toWall();
    }
    this.#removeAt = -1;
  }

  #enter({ name, nameBytes }: { name: string; nameBytes: number }): void {
    if (name === this.#queue) return;
    this.#begin(format.QUEUE, nameBytes);
    this.#u16(nameBytes);
    this.length += this.bytes.write(name, this.length);
    this.#queue = name;
  }

  #placement(type: number, run: Run, extraBytes: number): void {
    const { index, keepsLeases } = this.context;
    const { runs } = index;
    this.#enter(index.queueOf(run));
    // A held message is still in the queue as far as a restart is concerned. One that is behind is ready, but not first.
    const state = runs.state.get(run) === DELAYED || runs.state.get(run) === LEASED ? runs.state.get(run) : READY;
    const hasGroup = index.extras.groupOf(run) !== NONE;
    const enteredAt = index.extras.enteredAtOf(run);
    const hasMoved = enteredAt !== runs.pushedAt.get(run);
    const priority = runs.priority.get(run);
    const attempts = runs.attempts.get(run);
    const expiresAt = runs.expiresAt.get(run);
    const keepMs = index.extras.keepMsOf(run);
    this.#begin(type, extraBytes);
    this.#u16(
      state |
        (keepMs === 0 ? 0 : format.HAS_MORE_FLAGS) |
        (runs.key.get(run) === NONE ? 0 : format.HAS_KEY) |
        (runs.isSuccessor.get(run) ? format.SUCCESSOR : 0) |
        (runs.hasFormerKey.get(run) ? format.FORMER_KEY : 0) |
        (hasGroup ? format.HAS_GROUP : 0) |
        (runs.isFirstOfGroup.get(run) ? format.FIRST_OF_GROUP : 0) |
        (hasMoved ? format.HAS_MOVED : 0) |
        (runs.entersAtBack.get(run) ? format.AT_BACK : 0) |
        (priority === 0 ? 0 : format.HAS_PRIORITY) |
        (attempts === 0 ? 0 : format.HAS_ATTEMPTS) |
        (expiresAt === Infinity ? 0 : format.HAS_EXPIRY) |
        (runs.failure.get(run) === NONE ? 0 : format.HAS_FAILURE) |
        (runs.isLastAttempt.get(run) ? format.LAST_ATTEMPT : 0) |
        (runs.hasLeaseExpired.get(run) ? format.LEASE_EXPIRED : 0),
    );
    if (keepMs !== 0) this.#u16(format.HAS_KEEP);
    this.#f64(runs.id.get(run));
    this.#u16(runs.count.get(run));
    this.#f64(runs.position.get(run));
    if (priority !== 0) this.#i32(priority);
    if (attempts !== 0) this.#i32(attempts);
    if (expiresAt !== Infinity) this.#f64(expiresAt + this.#toWall);
    if (state === DELAYED) this.#f64(runs.dueAt.get(run) + this.#toWall);
    if (state === LEASED) {
      this.#f64(keepsLeases ? runs.leaseMs.get(run) : 0);
      this.#i32(runs.seed.get(run));
    }
    if (hasGroup) this.#f64(index.extras.turnOf(run));
    if (hasMoved) this.#f64(enteredAt + this.#toWall);
    if (keepMs !== 0) this.#f64(keepMs);
  }

  #name(texts: TextIndex, owner: Row): void {
    this.#u16(texts.lengthOf(owner));
    this.length = texts.copy(owner, this.bytes, this.length);
  }

  #text(row: Run, source: Buffer, start: number): void {
    const { runs } = this.context.index;
    runs.locate(row, this, this.length);
    this.length = copyBytes(source, start, start + runs.bytes.get(row), this.bytes, this.length);
  }

  #u16(value: number): void {
    this.#view.setUint16(this.length, value, true);
    this.length += 2;
  }

  #i32(value: number): void {
    this.#view.setInt32(this.length, value, true);
    this.length += 4;
  }

  #f64(value: number): void {
    this.#view.setFloat64(this.length, value, true);
    this.length += 8;
  }
}
