import { crc32 } from 'node:zlib';
import { Chunk } from '../engine/index/runs.js';
import { segmentName } from './files/disk.js';

/** A record's own checksum would make us read it whole. These pages have checksums in memory, so one message can be read alone. */
export const PAGE_BYTES = 1024;

/** One file of the log. With no runs left in it, it can go. */
export class Segment extends Chunk {
  readonly name: string;
  /** The format of its records; 0 if its START is missing. */
  version = 0;
  /** How much of the file holds records. */
  written = 0;
  /** The size of the file, if it was made from a spare. */
  reserved = 0;
  /** Where `RecentWrites` counts its first byte to be. */
  recentAt = -Infinity;
  #checksums = new Uint32Array(16);

  constructor(readonly sequence: number) {
    super();
    this.name = segmentName(sequence);
  }

  get size(): number {
    return Math.max(this.written, this.reserved);
  }

  /** Notes bytes that follow what was written before. */
  extend(bytes: Buffer): void {
    const pages = Math.ceil((this.written + bytes.length) / PAGE_BYTES);
    if (pages > this.#checksums.length) {
      const grown = new Uint32Array(Math.max(pages, this.#checksums.length * 2));
      grown.set(this.#checksums);
      this.#checksums = grown;
    }
    for (let at = 0; at < bytes.length; ) {
      const page = Math.floor(this.written / PAGE_BYTES);
      const part = bytes.subarray(at, at + PAGE_BYTES - (this.written % PAGE_BYTES));
      this.#checksums[page] = crc32(part, this.#checksums[page]);
      this.written += part.length;
      at += part.length;
    }
  }

  /** The whole pages around a stretch, as they are now, with the way to check them once they have been read. */
  pagesAround(from: number, to: number): PageRange {
    const start = from - (from % PAGE_BYTES);
    const end = Math.min(Math.ceil(to / PAGE_BYTES) * PAGE_BYTES, this.written);
    const checksums = this.#checksums;
    // Only the last page can still grow.
    const lastPage = Math.ceil(end / PAGE_BYTES) - 1;
    const lastChecksum = checksums[lastPage];
    const check = (bytes: Buffer): void => {
      for (let at = 0, page = start / PAGE_BYTES; page <= lastPage; at += PAGE_BYTES, page++) {
        if (crc32(bytes.subarray(at, at + PAGE_BYTES)) !== (page === lastPage ? lastChecksum : checksums[page]))
          throw new Error(`${this.name} is damaged near offset ${start + at}`);
      }
    };
    return { start, length: end - start, check };
  }
}

interface PageRange {
  readonly start: number;
  readonly length: number;
  check(bytes: Buffer): void;
}
