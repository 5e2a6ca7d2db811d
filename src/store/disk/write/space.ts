import { type QueueError, refusal, systemCode } from '../../../base/errors.js';
import { formatSize } from '../../../base/units.js';
import { beyondLimit } from '../../../protocol/reply.js';
import { type Disk, SPARE_NAMES, UNFINISHED_SPARE } from '../files/disk.js';

const MAX_SEGMENT_BYTES = 4 * 1024 * 1024;
const MIN_SEGMENT_BYTES = 16 * 1024;
const MIN_SEGMENTS = 32;
/** Kept free under `--max-disk`, for the records of pulls and acks and for compaction. */
const HEADROOM_SEGMENTS = 4;

export function isOutOfSpace(error: unknown): boolean {
  return systemCode(error) === 'ENOSPC' || systemCode(error) === 'EDQUOT';
}

export function diskIsFull(): QueueError {
  return refusal('full', 'the disk is full; pull messages or free some space');
}

/**
 * Decides whether a push has room, and keeps two spare segments filled with zeros. When the disk is
 * full, pulls and acks are written into those, so consumers can drain and make room again.
 */
export class Space {
  readonly segmentBytes: number;
  readonly limit: number;
  readonly #disk: Disk;
  /** Their sizes, by name. */
  readonly #spares: Map<string, number>;
  #free = 0;

  constructor(disk: Disk, limit: number, capacity: number, files: { name: string; size: number }[]) {
    this.#disk = disk;
    this.limit = limit;
    this.segmentBytes = Math.floor(
      Math.min(Math.max(Math.min(limit, capacity) / MIN_SEGMENTS, MIN_SEGMENT_BYTES), MAX_SEGMENT_BYTES),
    );
    this.#spares = new Map(
      files.filter(({ name }) => SPARE_NAMES.includes(name)).map(({ name, size }) => [name, size]),
    );
  }

  get spareBytes(): number {
    let bytes = 0;
    for (const size of this.#spares.values()) bytes += size;
    return bytes;
  }

  get needsSpare(): boolean {
    return this.#spares.size < SPARE_NAMES.length;
  }

  /** The last spare is in use, and no more can be had. */
  get isExhausted(): boolean {
    return this.#spares.size === 0 && this.#free < this.segmentBytes;
  }

  /** What can be written with no spare, leaving a segment's worth for pulls and acks. */
  get roomBesideSpares(): number {
    return this.#free - this.segmentBytes;
  }

  /** Whether pushes are, or are about to be, refused. */
  isTight(logBytes: number): boolean {
    return this.needsSpare || this.#free < HEADROOM_SEGMENTS * this.segmentBytes || logBytes > this.limit / 2;
  }

  /** Throws `full` unless the log, now this large, may grow by this much. */
  admit(logBytes: number, growth: number): void {
    if (growth + (HEADROOM_SEGMENTS + SPARE_NAMES.length + 1) * this.segmentBytes > this.limit) {
      throw beyondLimit(`the disk limit of ${formatSize(this.limit)} allows`, '--max-disk');
    }
    if (logBytes + growth + this.spareBytes + HEADROOM_SEGMENTS * this.segmentBytes > this.limit) {
      throw refusal(
        'full',
        `the disk limit of ${formatSize(this.limit)} is reached; pull messages or raise --max-disk`,
      );
    }
    if (this.needsSpare || growth + 2 * this.segmentBytes > this.#free) throw diskIsFull();
  }

  /** Compaction may use the spares, since it then frees a segment. No record can straddle two of them. */
  hasRoomToRewrite(bytes: number, largest: number, reservedRoom: number): boolean {
    const needed = bytes * 1.1;
    if (needed + this.segmentBytes <= this.#free) return true;
    return largest < this.segmentBytes / 2 && needed + 2 * largest <= this.spareBytes + reservedRoom;
  }

  spend(bytes: number): void {
    this.#free -= bytes;
  }

  /** Hands over a spare of at least this size, if there is one. */
  takeSpare(bytes: number): { name: string; size: number } | undefined {
    this.#free = 0;
    for (const [name, size] of this.#spares) {
      if (size < bytes) continue;
      this.#spares.delete(name);
      return { name, size };
    }
    return undefined;
  }

  /** Replaces missing spares if it can, and looks at how much is free. */
  async refresh(): Promise<void> {
    this.#free = (await this.#disk.space()).free;
    while (this.needsSpare && this.#free >= this.segmentBytes && (await this.#fillSpare(this.segmentBytes))) {
      this.#free -= this.segmentBytes;
    }
  }

  /** Removes a segment. If a spare is missing it becomes one, before anyone else can take its space. */
  async discard(name: string, size: number): Promise<void> {
    const isRecycled = this.needsSpare && size >= this.segmentBytes / 2;
    if (isRecycled) await this.#disk.rename(name, UNFINISHED_SPARE);
    else await this.#disk.remove(name);
    // An older segment must never outlast a newer one, which may hold the news of its messages' removal.
    await this.#disk.syncDirectory();
    if (isRecycled) await this.#fillSpare(Math.min(size, this.segmentBytes));
  }

  async #fillSpare(size: number): Promise<boolean> {
    const name = SPARE_NAMES.find((spare) => !this.#spares.has(spare)) as string;
    try {
      await this.#disk.write(UNFINISHED_SPARE, 0, Buffer.alloc(size), false);
      await this.#disk.truncate(UNFINISHED_SPARE, size);
      await this.#disk.rename(UNFINISHED_SPARE, name);
      this.#spares.set(name, size);
      return true;
    } catch (error) {
      await this.#disk.remove(UNFINISHED_SPARE);
      if (isOutOfSpace(error)) return false;
      throw error;
    }
  }
}
