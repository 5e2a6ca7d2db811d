import { Alarm } from '../../../base/alarm.js';
import { nextTurn, onNextTurn } from '../../../base/event-loop.js';
import { ignore } from '../../../base/maybe-promise.js';
import { NONE } from '../../../base/table.js';
import { type Disk, segmentName } from '../files/disk.js';
import { encodeStart, FORMAT_VERSION } from '../format/record.js';
import { Segment } from '../segment.js';
import { type EntryContext, LogBuffer } from './log-buffer.js';
import type { RecentWrites } from './recent-writes.js';
import { isOutOfSpace, type Space } from './space.js';

/** Those who wait for one write to the disk. */
class Commit {
  mustSync = false;
  resolve: () => void = ignore;
  reject: (error: unknown) => void = ignore;
  readonly done = new Promise<void>((resolve, reject) => {
    this.resolve = resolve;
    this.reject = reject;
  });

  constructor() {
    this.done.catch(ignore);
  }
}

interface WriterHost {
  readonly context: EntryContext;
  readonly recent: RecentWrites;
  rolled(): void;
  /** Returns the error for those who were waiting. */
  failed(cause: unknown): Error;
}

const PADDING_BYTES = 256 * 1024;
/** A buffer up to this size is used again, since new ones bring on garbage collection. */
const MAX_KEPT_BYTES = 4 * 1024 * 1024;
const MAX_GATHERING_TURNS = 4;
const MAX_GATHERED_BYTES = 16 * 1024;
const START_BYTES = encodeStart(0, 0).length;

/**
 * Appends records to the newest segment. One loop owns the writing: whatever arrives while it waits
 * for the disk goes out together in its next write. After any failure it writes nothing more.
 */
export class Writer {
  /** Oldest first. */
  readonly segments: Map<number, Segment>;
  /** The size of all segments. */
  bytes = 0;
  /** Where in its segment the latest write ended, or would have. */
  lastWriteEnd = 0;
  /** Takes new entries. The other is being written, or is empty. */
  buffer: LogBuffer;
  #otherBuffer: LogBuffer;
  #active: Segment;
  #next: Commit | undefined;
  #current: Commit | undefined;
  #loop: Promise<void> | undefined;
  #error: Error | undefined;
  /** The end of what has been reported as stored, while there may be more on the disk. */
  #confirmed: { segment: Segment; written: number } | undefined;
  #isUnsynced = false;
  #paddedTo = 0;
  #lastRecords = 0;
  readonly #syncAlarm = new Alarm(() => void this.sync().catch(ignore), { holdsProcess: false });

  /** `segments` is not empty, and the last has its START. */
  constructor(
    private readonly disk: Disk,
    private readonly space: Space,
    segments: Segment[],
    private readonly fsyncMs: number,
    private readonly host: WriterHost,
  ) {
    this.segments = new Map(segments.map((segment) => [segment.sequence, segment]));
    this.buffer = new LogBuffer(host.context);
    this.#otherBuffer = new LogBuffer(host.context);
    this.#active = segments[segments.length - 1];
    for (const segment of segments) this.bytes += segment.size;
  }

  get unwrittenBytes(): number {
    return this.buffer.length + this.#otherBuffer.length;
  }

  /** What can be written with no more space from the file system. */
  get reservedRoom(): number {
    return Math.max(this.#active.reserved - this.#active.written - this.unwrittenBytes, 0);
  }

  /** Whatever is put in the buffer now goes into the segment of this number, or a later one. */
  get activeSequence(): number {
    return this.#active.sequence;
  }

  /** The oldest segment, unless it is still being written. */
  get oldestSealed(): Segment | undefined {
    const [oldest] = this.segments.values();
    return oldest === this.#active ? undefined : oldest;
  }

  /** Ends the buffer's record. Settles when all so far is as safe as `--fsync` asks; undefined if it already is. */
  commit(): Promise<void> | undefined {
    if (this.#error !== undefined) return Promise.reject(this.#error);
    this.buffer.endRecord();
    return (this.buffer.length > 0 ? this.#upcoming() : (this.#next ?? this.#current))?.done;
  }

  /** Settles when all that has been appended would survive a power cut. */
  sync(): Promise<void> {
    if (this.#error !== undefined) return Promise.reject(this.#error);
    const commit = this.#upcoming();
    commit.mustSync = true;
    return commit.done;
  }

  forget(segment: Segment): void {
    this.segments.delete(segment.sequence);
    this.bytes -= segment.size;
  }

  /** Stops the writer for a failure that was met elsewhere. */
  fail(cause: unknown): void {
    this.#error ??= this.host.failed(cause);
  }

  /** Waits for the loop. After a failure, it also takes back what was written but refused. */
  async close(): Promise<void> {
    if (this.#error === undefined) await this.sync().catch(ignore);
    await this.#loop;
    this.#syncAlarm.clear();
    await this.#rollBack();
    const { name, written } = this.#active;
    if (this.#error === undefined && this.#paddedTo > written) await this.disk.truncate(name, written);
    await this.disk.finish(this.#active.name);
  }

  #upcoming(): Commit {
    this.#next ??= new Commit();
    this.#loop ??= new Promise<void>((resolve) => onNextTurn(() => this.#gather(resolve, 0, MAX_GATHERING_TURNS))).then(
      () => this.#run(),
    );
    return this.#next;
  }

  /** Requests share a sync for as long as each turn of the event loop brings more. A lone caller is not kept waiting. */
  readonly #gather = (done: () => void, before: number, turnsLeft: number): void => {
    const records = this.buffer.ends.length;
    const isShared = this.fsyncMs === 0 && Math.max(records, this.#lastRecords) > 1;
    if (isShared && records > before && turnsLeft > 0 && this.buffer.length < MAX_GATHERED_BYTES)
      onNextTurn(() => this.#gather(done, records, turnsLeft - 1));
    else {
      this.#lastRecords = records;
      done();
    }
  };

  async #run(): Promise<void> {
    for (let commit = this.#next; commit !== undefined; commit = this.#next) {
      this.#current = commit;
      this.#next = undefined;
      const { buffer } = this;
      [this.buffer, this.#otherBuffer] = [this.#otherBuffer, buffer];
      try {
        if (this.#error !== undefined) throw this.#error;
        this.#confirmed = { segment: this.#active, written: this.#active.written };
        await this.#write(buffer);
        if (commit.mustSync) await this.#syncActive();
        buffer.reset();
        if (buffer.bytes.length > MAX_KEPT_BYTES) this.#otherBuffer = new LogBuffer(this.host.context);
        this.#confirmed = undefined;
        commit.resolve();
      } catch (cause) {
        this.fail(cause);
        await this.#rollBack().catch(ignore);
        commit.reject(this.#error);
      }
      this.#current = undefined;
      // The replies leave first, since the next write may block the event loop.
      if (this.#next !== undefined) await nextTurn();
    }
    this.#loop = undefined;
  }

  async #write(buffer: LogBuffer): Promise<void> {
    const { ends } = buffer;
    // Records of this format never go into a segment of an older one, which an older ZenQueue would take for its own.
    if (ends.length > 0 && this.#active.version < FORMAT_VERSION) await this.#rollOrTakeSpare();
    for (let next = 0, from = 0; next < ends.length; from = ends[next - 1]) {
      const room = (this.#active.reserved || this.space.segmentBytes) - this.#active.written;
      for (next++; next < ends.length && ends[next] - from <= room; ) next++;
      const bytes = buffer.bytes.subarray(from, ends[next - 1]);
      await this.#put(bytes);
      const segment = this.#active;
      this.#relocate(buffer, from, ends[next - 1], segment);
      this.#grow(segment, bytes);
      if (segment.written >= (segment.reserved || this.space.segmentBytes)) await this.#rollOrTakeSpare();
    }
  }

  /** From now on, the runs in this part of the buffer are read from the end of the segment. */
  #relocate(buffer: LogBuffer, from: number, to: number, segment: Segment): void {
    const { runs } = this.host.context.index;
    for (let run = buffer.first; run !== NONE && runs.start.get(run) <= to; run = buffer.first) {
      runs.removeFromChunk(run);
      runs.locate(run, segment, segment.written + runs.start.get(run) - from);
    }
  }

  async #put(bytes: Buffer): Promise<void> {
    try {
      await this.#writeActive(bytes);
    } catch (error) {
      if (!isOutOfSpace(error)) throw error;
      await this.disk.truncate(this.#active.name, this.#active.written);
      await this.#takeSpare(bytes.length, error);
      await this.#writeActive(bytes);
    }
  }

  async #writeActive(bytes: Buffer): Promise<void> {
    this.lastWriteEnd = this.#active.written + bytes.length;
    await this.disk.write(this.#active.name, this.#active.written, this.#padded(bytes), this.fsyncMs === 0);
    if (this.fsyncMs === 0) return;
    this.#isUnsynced = true;
    this.#syncAlarm.setWithin(this.fsyncMs);
  }

  /**
   * A small synced write that lengthens the file costs the file system a journal commit too. So it
   * brings zeros along, and the next ones overwrite those.
   */
  #padded(bytes: Buffer): Buffer {
    const { written, reserved } = this.#active;
    const isWorthIt = this.fsyncMs === 0 && bytes.length < PADDING_BYTES / 16 && reserved === 0;
    if (!isWorthIt || written + bytes.length <= this.#paddedTo || written + PADDING_BYTES > this.space.segmentBytes)
      return bytes;
    this.#paddedTo = written + PADDING_BYTES;
    return Buffer.concat([bytes], PADDING_BYTES);
  }

  async #syncActive(): Promise<void> {
    if (!this.#isUnsynced) return;
    this.#isUnsynced = false;
    await this.disk.sync(this.#active.name);
  }

  async #rollOrTakeSpare(): Promise<void> {
    try {
      await this.#roll(undefined);
    } catch (error) {
      if (!isOutOfSpace(error)) throw error;
      await this.#takeSpare(0, error);
    }
  }

  async #takeSpare(bytes: number, noSpace: unknown): Promise<void> {
    const spare = this.space.takeSpare(START_BYTES + bytes);
    if (spare === undefined) throw noSpace;
    await this.#roll(spare);
  }

  /** Only the newest segment can be torn, because each is synced before the next is begun. */
  async #roll(spare: { name: string; size: number } | undefined): Promise<void> {
    await this.#syncActive();
    const previous = this.#active;
    await this.disk.finish(previous.name);
    const segment = new Segment(previous.sequence + 1);
    if (spare !== undefined) await this.disk.rename(spare.name, segment.name);
    await beginSegment(this.disk, segment, this.host.context.index.nextId, previous.written);
    segment.reserved = spare?.size ?? 0;
    this.segments.set(segment.sequence, segment);
    this.bytes += segment.size;
    this.#active = segment;
    this.#paddedTo = 0;
    this.host.rolled();
  }

  #grow(segment: Segment, bytes: Buffer): void {
    const before = segment.size;
    this.host.recent.add(segment, bytes);
    segment.extend(bytes);
    this.bytes += segment.size - before;
    this.space.spend(segment.size - before);
  }

  async #rollBack(): Promise<void> {
    if (this.#confirmed === undefined) return;
    const { segment, written } = this.#confirmed;
    for (let number = this.#active.sequence + 1; number > segment.sequence; number--)
      await this.disk.remove(segmentName(number));
    await this.disk.syncDirectory();
    await this.disk.truncate(segment.name, written);
    this.#confirmed = undefined;
  }
}

/** Writes a segment's START, and makes both that and the file's name durable. */
export async function beginSegment(disk: Disk, segment: Segment, nextId: number, previousBytes: number): Promise<void> {
  const start = encodeStart(nextId, previousBytes);
  await disk.write(segment.name, 0, start, true);
  await disk.syncDirectory();
  segment.extend(start);
  segment.version = FORMAT_VERSION;
}
