import { messageOf, refusal } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { ignore, type MaybePromise } from '../../base/maybe-promise.js';
import { NONE } from '../../base/table.js';
import { WallOffset } from '../../base/wall-offset.js';
import { type Batch, copyBytes, countThatFits } from '../../protocol/batch.js';
import type { Backing } from '../engine/backing.js';
import type { DoneKey } from '../engine/index/done-keys.js';
import type { MessageIndex } from '../engine/index/message-index.js';
import type { QueueState } from '../engine/index/queue-state.js';
import { MAX_RUN_BYTES, type Run } from '../engine/index/runs.js';
import { ERROR_CUTS } from '../headroom.js';
import type { Disk } from './files/disk.js';
import { MAX_ENTRY_BYTES, MAX_RUN_COUNT } from './format/entries.js';
import { LogDefinitions } from './log-definitions.js';
import type { MessageOffsets } from './message-offsets.js';
import { Reader } from './reader.js';
import type { Segment } from './segment.js';
import { Compaction, RECORD_BYTES, rewriteRow, writeDoneKey } from './write/compaction.js';
import { type EntryContext, LogBuffer } from './write/log-buffer.js';
import { RecentWrites } from './write/recent-writes.js';
import { diskIsFull, isOutOfSpace, type Space } from './write/space.js';
import { Writer } from './write/writer.js';

const MAX_UNWRITTEN_BYTES = 256 * 1024 * 1024;
const SOON_MS = 10;

interface LogParts {
  readonly disk: Disk;
  readonly space: Space;
  readonly segments: Segment[];
  readonly index: MessageIndex;
  readonly storage: MessageOffsets;
  readonly fsyncMs: number;
  readonly keepsLeases: boolean;
  readonly logger: Logger;
  /** Called once. The log is of no further use. */
  onFailure(cause: unknown): void;
}

/** Adds a range to a list that alternates first ids and counts, joining it to the last if they touch. */
function addRange(ranges: number[], id: number, count: number): void {
  const last = ranges.length - 2;
  if (last < 0 || (ranges[last] !== id + count && ranges[last] + ranges[last + 1] !== id)) ranges.push(id, count);
  else [ranges[last], ranges[last + 1]] = [Math.min(ranges[last], id), ranges[last + 1] + count];
}

/** The backing of the disk store: it turns the engine's changes into records, and reads messages back. */
export class Log implements Backing {
  readonly keepsBytesInMemory = false;
  readonly definitions: LogDefinitions;
  readonly #parts: LogParts;
  readonly #context: EntryContext;
  readonly #writer: Writer;
  readonly #reader: Reader;
  readonly #recent: RecentWrites;
  readonly #compaction: Compaction;
  /**
   * Set while the disk has no room even for the records of pulls and acks. Refusing those would leave
   * a full disk full for good. So failures and definitions wait here, removals are listed, and changed runs and done keys are only marked.
   * A crash before there is room delivers those messages again.
   */
  #deferred: LogBuffer | undefined;
  /** First ids and counts. */
  readonly #deferredRemovals: number[] = [];
  /** The entries that forget done keys. */
  #deferredKeys: LogBuffer | undefined;
  #isPushing = false;
  #error: Error | undefined;

  constructor(parts: LogParts) {
    const { disk, space, index, storage } = parts;
    const wall = new WallOffset();
    const failed = (cause: unknown): Error => this.fail(cause);
    this.#parts = parts;
    this.definitions = new LogDefinitions(index, this);
    this.#context = { index, keepsLeases: parts.keepsLeases, toWall: () => wall.value };
    this.#reader = new Reader(disk, failed);
    this.#recent = new RecentWrites(index.budget.limit);
    this.#writer = new Writer(disk, space, parts.segments, parts.fsyncMs, {
      context: this.#context,
      recent: this.#recent,
      rolled: () => void this.#compaction.start(),
      failed,
    });
    this.#compaction = new Compaction({
      index,
      storage,
      space,
      writer: this.#writer,
      reader: this.#reader,
      refreshSpace: () => this.#refreshSpace(),
      onFailure: failed,
    });
    storage.onEmptied = (chunk) => chunk === this.#writer.oldestSealed && this.#compaction.startWithin(SOON_MS);
    this.#compaction.startWithin(0);
  }

  get diskBytes(): number {
    return this.#writer.bytes + this.#parts.space.spareBytes;
  }

  get lastWriteEnd(): number {
    return this.#writer.lastWriteEnd;
  }

  get storedBytes(): number {
    const { spareBytes, segmentBytes } = this.#parts.space;
    // The newest segment is not full, and the oldest is there twice while it is being rewritten.
    return this.#compaction.liveBytes + spareBytes + 2 * segmentBytes;
  }

  get maxBytes(): number {
    return this.#parts.space.limit;
  }

  get isShortOfRoom(): boolean {
    const unwritten = this.#writer.unwrittenBytes;
    const isPastLimit = this.diskBytes + unwritten > this.maxBytes * ERROR_CUTS[1].level;
    return this.#deferred !== undefined || unwritten > MAX_UNWRITTEN_BYTES || isPastLimit;
  }

  get congestion(): Promise<void> | undefined {
    return this.#compaction.congestion;
  }

  reclaim(): void {}

  admit(bytes: number, count: number, runs: number): void {
    const unwritten = this.#writer.unwrittenBytes;
    if (unwritten > MAX_UNWRITTEN_BYTES) throw refusal('busy', 'the disk is not keeping up; try again');
    const growth = bytes + count * 2 + (runs + count / MAX_RUN_COUNT + 1) * MAX_ENTRY_BYTES;
    try {
      if (this.#deferred !== undefined || this.#parts.index.done.unwritten.first !== NONE) throw diskIsFull();
      this.#parts.space.admit(this.#writer.bytes, unwritten + growth);
    } catch (error) {
      this.#compaction.startWithin(SOON_MS);
      throw error;
    }
    this.#writer.buffer.reserve(Math.ceil(growth));
    this.#isPushing = true;
  }

  prepare(_queue: QueueState, { offsets }: Batch, from: number, to: number): number {
    return to - from === 1
      ? 1
      : countThatFits(offsets, from, 1, Math.min(to - from, MAX_RUN_COUNT), MAX_RUN_BYTES) || 1;
  }

  adjoins(): boolean {
    return false;
  }

  add(run: Run, { bytes, offsets }: Batch, from: number): void {
    this.#parts.storage.keepOffsets(run, offsets, from);
    this.#writer.buffer.add(run, bytes, offsets[from]);
  }

  addText(row: Run, text: Buffer): void {
    (this.#deferredIfFull() ?? this.#writer.buffer).addText(row, text, 0);
  }

  changed(run: Run): void {
    if (this.#deferredIfFull() === undefined) this.#writer.buffer.place(run);
    else this.#parts.index.runs.isUnrecorded.set(run, true);
  }

  removed(run: Run): void {
    const { runs } = this.#parts.index;
    if (this.#deferredIfFull() === undefined) this.#writer.buffer.remove(runs.id.get(run), runs.count.get(run));
    else addRange(this.#deferredRemovals, runs.id.get(run), runs.count.get(run));
  }

  keyKept(row: DoneKey): void {
    const { index, space } = this.#parts;
    const { buffer } = this.#writer;
    // The keys of one large ack can be more than a spare holds. A message's entries begin here, so its record can too.
    if (buffer.openRecordBytes > space.segmentBytes / 4) buffer.endRecord();
    if (this.#writer.unwrittenBytes > Math.max(space.roomBesideSpares, space.segmentBytes / 2)) this.#defer();
    if (this.#deferredIfFull() === undefined) writeDoneKey({ index, writer: this.#writer }, row);
  }

  keyForgotten(row: DoneKey): void {
    this.#bufferForKeys().keep(row, true);
  }

  commit(): Promise<void> | undefined {
    const safe = this.#writer.commit();
    const backlog = this.#isPushing ? this.#compaction.backlog : undefined;
    this.#isPushing = false;
    return backlog === undefined ? safe : Promise.all([safe, backlog.catch(ignore)]).then(ignore);
  }

  read(run: Run, skip: number, length: number, target: Buffer, at: number): void {
    const { runs } = this.#parts.index;
    const chunk = runs.chunkOf(run);
    const start = runs.start.get(run) + skip;
    if (chunk.bytes !== undefined) copyBytes(chunk.bytes, start, start + length, target, at);
    else if (!this.#recent.copy(chunk as Segment, start, length, target, at))
      this.#reader.want({ segment: chunk as Segment, start, length, target, at });
  }

  finishReads(): MaybePromise<void> {
    return this.#reader.finish();
  }

  lend(bytes: number): Buffer {
    return Buffer.allocUnsafe(bytes);
  }

  /** Does the compaction that is due. A failure goes to `onFailure`. */
  async catchUp(): Promise<void> {
    await this.#compaction.start();
    await this.#writer.commit()?.catch(ignore);
  }

  stop(): void {
    void this.#compaction.stop();
  }

  async close(): Promise<void> {
    await this.#compaction.stop();
    await this.#reader.idle();
    this.#writeDeferred();
    await this.#writeDeferredKeys().catch(ignore);
    await this.#writer.close();
  }

  /** Stops the log for good, and returns the error for those who were waiting. */
  fail(cause: unknown): Error {
    if (this.#error === undefined) {
      this.#error = isOutOfSpace(cause)
        ? diskIsFull()
        : refusal('unavailable', `the disk failed (${messageOf(cause)}); try again`);
      this.stop();
      this.#writer.fail(cause);
      this.#parts.onFailure(cause);
    }
    return this.#error;
  }

  #deferredIfFull(): LogBuffer | undefined {
    if (this.#parts.space.isExhausted) this.#defer();
    return this.#deferred;
  }

  #defer(): void {
    if (this.#deferred !== undefined) return;
    this.#deferred = new LogBuffer(this.#context);
    this.#parts.logger.error(
      {},
      'the disk has no room to record pulls and acks; until it has, a crash would deliver their messages again',
    );
  }

  /** They can be far more than the room that has just been won, so they go a little at a time, and never into a spare. */
  async #writeDeferredKeys(): Promise<void> {
    const { index, space } = this.#parts;
    const { unwritten } = index.done;
    const writer = this.#writer;
    while (this.#deferred === undefined && unwritten.first !== NONE) {
      const { buffer } = writer;
      const room = Math.min(space.roomBesideSpares - writer.unwrittenBytes, space.segmentBytes / 2);
      if (room <= 0) return;
      for (const limit = buffer.length + room; unwritten.first !== NONE && buffer.length < limit; ) {
        writeDoneKey({ index, writer }, unwritten.first);
        if (buffer.openRecordBytes >= RECORD_BYTES) buffer.endRecord();
      }
      await writer.commit();
    }
  }

  #bufferForKeys(): LogBuffer {
    if (this.#deferredIfFull() === undefined) return this.#writer.buffer;
    this.#deferredKeys ??= new LogBuffer(this.#context);
    return this.#deferredKeys;
  }

  #writeDeferred(): void {
    const deferred = this.#deferred;
    if (deferred === undefined) return;
    this.#deferred = undefined;
    const { index, storage } = this.#parts;
    const { runs } = index;
    const writer = this.#writer;
    const removals = this.#deferredRemovals.splice(0);
    for (let at = 0; at < removals.length; at += 2) writer.buffer.remove(removals[at], removals[at + 1]);
    if (this.#deferredKeys !== undefined) writer.buffer.adopt(this.#deferredKeys);
    this.#deferredKeys = undefined;
    while (deferred.first !== NONE) rewriteRow({ index, storage, writer }, deferred.first, deferred.bytes);
    for (const chunk of runs.chunks) {
      for (let run = chunk.first; run !== NONE; run = runs.inChunk.next.get(run)) {
        if (runs.isUnrecorded.get(run)) writer.buffer.place(run);
        runs.isUnrecorded.set(run, false);
      }
    }
    writer.commit()?.catch(ignore);
  }

  async #refreshSpace(): Promise<void> {
    await this.#parts.space.refresh();
    if (!this.#parts.space.needsSpare) this.#writeDeferred();
    await this.#writeDeferredKeys();
  }
}
