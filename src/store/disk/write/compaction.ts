import { Alarm } from '../../../base/alarm.js';
import { nextTurn } from '../../../base/event-loop.js';
import { NONE } from '../../../base/table.js';
import type { DoneKey } from '../../engine/index/done-keys.js';
import { type MessageIndex, namesLengthOf } from '../../engine/index/message-index.js';
import type { Run } from '../../engine/index/runs.js';
import { DONE_BYTES, MAX_ENTRY_BYTES } from '../format/entries.js';
import type { MessageOffsets } from '../message-offsets.js';
import type { Reader } from '../reader.js';
import type { Segment } from '../segment.js';
import type { Space } from './space.js';
import type { Writer } from './writer.js';

const CHECK_MS = 1000;
/** Compaction lets its writes catch up after this much. */
const REWRITE_BYTES = 1024 * 1024;
/** Rewritten runs share records of about this size, so that damage to one costs few others. */
export const RECORD_BYTES = 4096;
/** What a run's entry usually takes besides its texts. */
const USUAL_ENTRY_BYTES = 48;

/** The same for a done key, with the entry that names its queue. */
const DONE_ENTRY_BYTES = DONE_BYTES + 4;

interface CompactionParts {
  readonly index: MessageIndex;
  readonly storage: MessageOffsets;
  readonly writer: Writer;
  readonly reader: Reader;
  readonly space: Space;
  refreshSpace(): Promise<void>;
  onFailure(cause: unknown): void;
}

/**
 * Removes segments from the old end, first writing again whatever is still live in them. Every
 * step leaves a log that opens to the same messages, so it is safe to kill at any point.
 */
export class Compaction {
  readonly #alarm = new Alarm(() => void this.start(), { holdsProcess: false });
  #running: Promise<void> | undefined;
  #rewriting: Promise<void> | undefined;
  #isStopped = false;

  constructor(private readonly parts: CompactionParts) {}

  /** What a push must wait for, if pushes are outrunning compaction. That is what bounds the directory. */
  get backlog(): Promise<void> | undefined {
    if (this.#rewriting === undefined) return undefined;
    const { writer, space } = this.parts;
    return writer.bytes > this.liveBytes * 1.6 + 2 * space.segmentBytes ? this.#rewriting : undefined;
  }

  /** What a `reserve` must wait for, if failures are outrunning compaction. */
  get congestion(): Promise<void> | undefined {
    const { writer } = this.parts;
    if (this.#rewriting === undefined || writer.bytes + writer.unwrittenBytes <= this.#mostBytes) return undefined;
    return this.#rewriting.then(nextTurn, nextTurn);
  }

  /** About what the log would take with no waste. */
  get liveBytes(): number {
    return this.#liveBytes(USUAL_ENTRY_BYTES);
  }

  startWithin(ms: number): void {
    if (!this.#isStopped) this.#alarm.setWithin(ms);
  }

  /** Resolves when all that is due has been done. */
  async start(): Promise<void> {
    if (this.#isStopped) return;
    this.#running ??= this.#compact()
      .catch(this.parts.onFailure)
      .then(() => {
        this.#running = this.#rewriting = undefined;
        this.startWithin(CHECK_MS);
      });
    await this.#running;
  }

  /** Resolves when the step under way is over. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    this.#alarm.clear();
    await this.#running;
  }

  /** Failed jobs can take the log past its limit. There it may have little waste. */
  get #mostBytes(): number {
    const { limit } = this.parts.space;
    return Math.max(this.liveBytes, limit) + limit / 16;
  }

  /** What the log would take with no waste, if each entry took this much besides its texts. */
  #liveBytes(entryBytes: number): number {
    const { index, storage } = this.parts;
    const { runs, done } = index;
    return (
      runs.liveBytes +
      index.keys.texts.bytes +
      index.groups.nameBytes +
      index.nameBytes +
      storage.messages * 2 +
      runs.table.size * entryBytes +
      done.texts.bytes +
      done.nameBytes +
      done.size * DONE_ENTRY_BYTES
    );
  }

  async #compact(): Promise<void> {
    const { writer, reader, space, refreshSpace } = this.parts;
    await refreshSpace();
    // One pass over the log at most, in case rewriting cannot win anything back.
    for (let left = writer.segments.size; left > 0 && !this.#isStopped; left--) {
      const segment = writer.oldestSealed;
      if (segment === undefined || (this.#isInUse(segment) && !this.#isWorthRewriting(segment))) return;
      const step = async (): Promise<void> => {
        if (this.#isInUse(segment)) await this.#rewrite(segment);
        if (this.#isInUse(segment)) return;
        await writer.sync();
        await reader.idle();
        writer.forget(segment);
        await space.discard(segment.name, segment.size);
        await refreshSpace();
      };
      this.#rewriting = step();
      await this.#rewriting;
    }
  }

  #isInUse(oldest: Segment): boolean {
    return oldest.first !== NONE || this.#mayBeIn(oldest, this.parts.index.done.written.first);
  }

  #mayBeIn(oldest: Segment, row: DoneKey): boolean {
    return row !== NONE && this.parts.index.done.segment.get(row) <= oldest.sequence;
  }

  /** Waiting until a third of the log is waste keeps the rewriting in proportion to the traffic. */
  #isWorthRewriting(segment: Segment): boolean {
    const { writer, space, index } = this.parts;
    const { runs, done } = index;
    const mostLive = this.#liveBytes(MAX_ENTRY_BYTES + 8);
    const usual = Math.max(this.liveBytes * 1.5, mostLive);
    const tolerated = space.isTight(writer.bytes) ? (mostLive * 17) / 16 : usual;
    if (writer.bytes <= Math.min(tolerated + 2 * space.segmentBytes, this.#mostBytes)) return false;
    let [total, largest] = [0, 0];
    for (let row = segment.first; row !== NONE; row = runs.inChunk.next.get(row)) {
      const names = runs.isText(row) ? 0 : index.queueOf(row).nameBytes + namesLengthOf(index, row);
      const size = runs.bytes.get(row) + runs.count.get(row) * 2 + names + MAX_ENTRY_BYTES;
      total += size;
      largest = Math.max(largest, size);
    }
    for (let row = done.written.first; this.#mayBeIn(segment, row); row = done.inLog.next.get(row))
      total += DONE_ENTRY_BYTES + done.texts.lengthOf(row) + done.queueOf(row).nameBytes;
    return space.hasRoomToRewrite(total, largest + Math.min(total - largest, RECORD_BYTES), writer.reservedRoom);
  }

  async #rewrite(segment: Segment): Promise<void> {
    const { writer, reader, index } = this.parts;
    // Done keys are all in memory.
    const read = segment.first === NONE ? undefined : await reader.readPages(segment, 0, segment.written);
    while (this.#isInUse(segment) && !this.#isStopped) {
      const { buffer } = writer;
      for (const limit = buffer.length + REWRITE_BYTES; this.#isInUse(segment) && buffer.length < limit; ) {
        if (read !== undefined && segment.first !== NONE) rewriteRow(this.parts, segment.first, read.bytes);
        else writeDoneKey(this.parts, index.done.written.first);
        if (buffer.openRecordBytes >= RECORD_BYTES) buffer.endRecord();
      }
      await writer.commit();
    }
  }
}

export function writeDoneKey({ index, writer }: Pick<CompactionParts, 'index' | 'writer'>, row: DoneKey): void {
  writer.buffer.keep(row);
  index.done.markWritten(row, writer.activeSequence);
}

/** Writes a row again, given the bytes of its chunk. */
export function rewriteRow(
  parts: Pick<CompactionParts, 'index' | 'storage' | 'writer'>,
  row: Run,
  bytes: Buffer,
): void {
  const { runs } = parts.index;
  const start = runs.start.get(row);
  runs.removeFromChunk(row);
  if (runs.isText(row)) parts.writer.buffer.addText(row, bytes, start);
  else {
    parts.storage.renewOffsets(row);
    parts.writer.buffer.add(row, bytes, start);
  }
}
