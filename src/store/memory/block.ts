import { type Batch, copyBytes } from '../../protocol/batch.js';
import { Chunk, MAX_RUN_BYTES } from '../engine/index/runs.js';

/** The usual size of a block. A larger message gets a block of its own. */
export const BLOCK_BYTES = MAX_RUN_BYTES;

/**
 * Messages side by side off the heap, each followed by a comma. Bytes are only added, and not
 * overwritten until the block is empty, so a reply can point into it.
 */
export class Block extends Chunk {
  declare bytes: Buffer;
  /** Message `i` lies from `offsets[i]` up to `offsets[i + 1]`. They mean nothing in a larger block, which has one message. */
  offsets: Uint16Array;
  count = 0;
  usedBytes = 0;
  /** What this block counts for in the budget. */
  charged = 0;
  /** Whether it is waiting to be repacked: soon, or when room is short. */
  isSparse = false;
  isLoose = false;

  constructor(bytes: Buffer, expectedCount: number) {
    super();
    this.bytes = bytes;
    this.offsets = new Uint16Array(expectedCount + 1);
  }

  get room(): number {
    return this.bytes.length - this.usedBytes;
  }

  /** Adds the messages `from` up to `to` of a batch. */
  append({ bytes, offsets }: Pick<Batch, 'bytes' | 'offsets'>, from: number, to: number): void {
    const shift = this.usedBytes - offsets[from];
    const needed = this.count + to - from;
    if (needed >= this.offsets.length) {
      const grown = new Uint16Array(Math.max(needed, Math.ceil(this.offsets.length * 1.5)) + 1);
      grown.set(this.offsets);
      this.offsets = grown;
    }
    this.usedBytes = copyBytes(bytes, offsets[from], offsets[to], this.bytes, this.usedBytes);
    const own = this.offsets;
    for (let i = from + 1, at = this.count + 1; i <= to; i++) own[at++] = offsets[i] + shift;
    this.count = needed;
  }
}
