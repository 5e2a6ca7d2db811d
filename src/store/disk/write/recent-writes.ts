import { copyBytes } from '../../../protocol/batch.js';
import type { Segment } from '../segment.js';

const MAX_BYTES = 8 * 1024 * 1024;

/** The latest bytes that were written, in a ring. While consumers keep up, nothing is read from the disk. */
export class RecentWrites {
  readonly #ring: Buffer;
  #total = 0;

  constructor(memoryLimit: number) {
    this.#ring = Buffer.allocUnsafeSlow(Math.min(MAX_BYTES, Math.ceil(memoryLimit / 8)));
  }

  /** Notes bytes that follow what the segment had. */
  add(segment: Segment, bytes: Buffer): void {
    const ring = this.#ring;
    segment.recentAt = this.#total - segment.written;
    this.#total += bytes.length;
    const kept = bytes.subarray(Math.max(bytes.length - ring.length, 0));
    const copied = kept.copy(ring, (this.#total - kept.length) % ring.length);
    if (copied < kept.length) kept.copy(ring, 0, copied);
  }

  /** Returns whether it had them. */
  copy(segment: Segment, start: number, length: number, target: Buffer, at: number): boolean {
    const ring = this.#ring;
    const position = segment.recentAt + start;
    if (position < Math.max(this.#total - ring.length, 0)) return false;
    const from = position % ring.length;
    const end = copyBytes(ring, from, Math.min(from + length, ring.length), target, at);
    if (end < at + length) copyBytes(ring, 0, at + length - end, target, end);
    return true;
  }
}
