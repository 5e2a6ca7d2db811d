// A run is neighbouring messages that differ in nothing but their bytes. Their ids, positions and bytes
// are consecutive, so a plain backlog has a run for each 64 KiB, and a job with options has one of its own.
// Each run is a row of one table: `runs.count.get(run)` is what would be `run.count` if it were an object.

import type { End } from '../../../base/ends.js';
import { Numbered } from '../../../base/numbered.js';
import { FlagColumn, Links, NONE, type Row, type RowList, Table } from '../../../base/table.js';

export type Run = Row;

/** A held run is in no list: it is taken for a pull that has not been answered, or is between two states. */
export const HELD = 0;
export const READY = 1;
export const DELAYED = 2;
export const LEASED = 3;
/** Not a run, but the error and stack of one, which are stored as messages are. */
export const FAILURE = 4;
/** Nor is this. It is the stored text of a schedule, or of a queue's settings. */
export const DEFINITION = 5;
/** Ready, but waiting behind the first of its group. */
export const BEHIND = 6;

const ROW_BYTES = 120;
/** Rows come and go in any order, so pages have gaps. The budget allows this much for them. */
export const WITH_GAPS = 1.25;
/** With its timer and its entry in the index of ids, in arrays that are seldom full. */
export const RUN_BYTES = (ROW_BYTES + 40) * WITH_GAPS;
/** A run of several messages is no larger than 16-bit offsets reach. */
export const MAX_RUN_BYTES = 0xffff;

/** What a chunk of memory takes on the heap, with its two typed arrays, roughly. */
export const CHUNK_BYTES = 512;

/** A stretch of memory or a file, and the runs whose bytes are in it, in the order of those bytes. */
export class Chunk implements RowList {
  first = NONE;
  last = NONE;
  liveBytes = 0;
  number = -1;
  /** Undefined for a file. */
  bytes: Buffer | undefined = undefined;
}

export class Runs {
  readonly table = new Table(ROW_BYTES);
  readonly chunks = new Numbered<Chunk>();
  /** Of all chunks together. */
  liveBytes = 0;

  /** This and the next are those of the first message. */
  readonly id = this.table.floatColumn(0);
  /** Orders the ready messages of one priority: the front is the lowest. */
  readonly position = this.table.floatColumn(8);
  /** Times are on the monotonic clock. */
  readonly pushedAt = this.table.floatColumn(16);
  /** `Infinity` for never. It applies until an attempt has been made. */
  readonly expiresAt = this.table.floatColumn(24);
  /** When its delay ends. A leased run has none, and keeps the length of its lease there. */
  readonly dueAt = this.table.floatColumn(32);
  readonly leaseMs = this.dueAt;
  /** A ready run keeps there when it became ready. */
  readonly readyAt = this.dueAt;
  /** Its children in one of its queue's trees. They lie beside `dueAt`, so that a step of a search reads one line of the processor's cache. */
  readonly left = this.table.intColumn(40);
  readonly right = this.table.intColumn(44);
  /** A leased run is in no tree, and keeps there the random part of its receipt and its place in the order of leases. */
  readonly seed = this.left;
  readonly leaseNumber = this.right;

  readonly count = this.table.intColumn(80);
  readonly state = this.table.intColumn(112);
  readonly priority = this.table.intColumn(48);
  readonly attempts = this.table.intColumn(52);
  readonly queue = this.table.intColumn(56);
  /** Its place among the ready runs of its priority, among those behind in its group, or among the leases of its queue. */
  readonly inQueue = new Links(this.table.intColumn(60), this.table.intColumn(64));
  /** Its place in `Timers`, counted from 1; its key in `KeyIndex`; and the row of its last failure. Each may be none. */
  readonly timer = this.table.intColumn(68);
  readonly key = this.table.intColumn(72);
  readonly failure = this.table.intColumn(76);
  /** Its row in `Extras`, if it needs one. */
  readonly extras = this.table.intColumn(116);

  readonly #flags = this.table.intColumn(84);
  /** Whether it enters the queue at the back when its delay or its lease ends. */
  readonly entersAtBack = new FlagColumn(this.#flags, 1);
  /** Whether it goes to the dead queue if its lease fails. */
  readonly isLastAttempt = new FlagColumn(this.#flags, 2);
  /** Whether its last failure was that of a lease running out. */
  readonly hasLeaseExpired = new FlagColumn(this.#flags, 4);
  /** For a backing: a change to it is still to be recorded. */
  readonly isUnrecorded = new FlagColumn(this.#flags, 8);
  /** Whether the rest of its group waits for it. */
  readonly isFirstOfGroup = new FlagColumn(this.#flags, 16);
  /** A successor stays delayed until the run that has the same key has gone. */
  readonly isSuccessor = new FlagColumn(this.#flags, 32);
  readonly hasSuccessor = new FlagColumn(this.#flags, 64);
  /** A dead letter no longer holds its key, but can be found by it. */
  readonly hasFormerKey = new FlagColumn(this.#flags, 128);

  /** Where its messages are, each followed by a comma. */
  readonly chunk = this.table.intColumn(88);
  readonly start = this.table.intColumn(92);
  readonly bytes = this.table.intColumn(96);
  readonly inChunk = new Links(this.table.intColumn(100), this.table.intColumn(104));
  /** Where its storage keeps the offsets of those messages. */
  readonly offsetsAt = this.table.intColumn(108);

  /** The row of a failure has these, and the id of its message. Its bytes are the error and then the stack. */
  readonly failedAt = this.pushedAt;
  readonly errorBytes = this.attempts;

  /** Whether a row is a failure or a definition, and not a run. */
  isText(row: Run): boolean {
    return this.state.get(row) === FAILURE || this.state.get(row) === DEFINITION;
  }

  endOf(run: Run): End {
    return this.entersAtBack.get(run) ? 'back' : 'front';
  }

  chunkOf(run: Run): Chunk {
    return this.chunks.get(this.chunk.get(run));
  }

  /** Notes that a run's bytes are the last in a chunk so far. */
  locate(run: Run, chunk: Chunk, start: number): void {
    if (chunk.first === NONE) chunk.number = this.chunks.add(chunk);
    this.chunk.set(run, chunk.number);
    this.start.set(run, start);
    this.inChunk.insertAfter(chunk, chunk.last, run);
    this.countBytes(chunk, this.bytes.get(run));
  }

  /** Takes a run out of its chunk, and returns that. */
  removeFromChunk(run: Run): Chunk {
    const chunk = this.chunkOf(run);
    this.inChunk.remove(chunk, run);
    this.countBytes(chunk, -this.bytes.get(run));
    if (chunk.first === NONE) this.chunks.remove(chunk.number);
    return chunk;
  }

  countBytes(chunk: Chunk, bytes: number): void {
    chunk.liveBytes += bytes;
    this.liveBytes += bytes;
  }
}
