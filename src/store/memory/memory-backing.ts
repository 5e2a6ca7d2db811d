import { Alarm } from '../../base/alarm.js';
import { NONE } from '../../base/table.js';
import { type Batch, copyBytes, countThatFits } from '../../protocol/batch.js';
import type { Budget } from '../budget.js';
import type { Backing, Storage } from '../engine/backing.js';
import type { QueueState } from '../engine/index/queue-state.js';
import { CHUNK_BYTES, type Run, type Runs } from '../engine/index/runs.js';
import { BLOCK_BYTES, Block } from './block.js';
import { BufferPool } from './buffer-pool.js';

const SWEEP_MS = 1000;
const MIN_SWEPT_BYTES = 1024;
const BLOCKS_PER_SWEEP = 200;
/** A larger message gets a block of its own, or too much of a shared one could go unused. */
const MAX_SHARED_BYTES = BLOCK_BYTES / 4;

/** Whether a block is worth repacking if less than this share of it is in use. */
function usesLessThan({ first, bytes, liveBytes }: Block, share: number): boolean {
  return first !== NONE && bytes.length > MIN_SWEPT_BYTES && liveBytes < bytes.length * share;
}

/** Keeps messages in blocks of memory, and sees to it that a few stragglers do not pin a whole block. */
export class MemoryBacking implements Backing, Storage {
  readonly keepsBytesInMemory = true;
  readonly storedBytes = 0;
  readonly maxBytes = Infinity;
  readonly isShortOfRoom = false;
  readonly #buffers: BufferPool;
  /** Most of these empty of their own accord before the sweep comes. */
  readonly #sparse = new Set<Block>();
  /** These have less to give, and are repacked only when room is short. */
  readonly #loose = new Set<Block>();
  readonly #sweeper = new Alarm(() => this.#sweep(), { holdsProcess: false });
  #prepared: Block | undefined;
  /** The failures of all queues share blocks. */
  #forFailures: Block | undefined;

  constructor(
    private readonly runs: Runs,
    private readonly budget: Budget,
  ) {
    this.#buffers = new BufferPool(budget.limit);
  }

  reclaim(bytes: number): void {
    let left = BLOCKS_PER_SWEEP;
    for (const block of this.#loose) {
      if (left-- === 0 || this.budget.room >= bytes) return;
      this.#repack(block);
    }
  }

  admit(): void {}

  /** The queue's open block if the next message fits, or else a new one in proportion to the queue. */
  prepare(queue: QueueState, { offsets, count: total }: Batch, from: number, to: number): number {
    const firstBytes = offsets[from + 1] - offsets[from];
    let block = queue.openChunk as Block | undefined;
    if (block === undefined || block.first === NONE || block.room < firstBytes) {
      const count = Math.max(countThatFits(offsets, from, 1, total - from, BLOCK_BYTES), 1);
      const needed = offsets[from + count] - offsets[from];
      const roomy = firstBytes > MAX_SHARED_BYTES ? 0 : Math.min(queue.bytes, BLOCK_BYTES, this.budget.room / 2);
      const capacity = Math.max(needed, Math.floor(roomy));
      // The guess of how many will fit is capped: a few tiny messages say little of the next.
      const expected = Math.min(Math.ceil((capacity / needed) * count), Math.max(count * 8, 1024));
      block = new Block(this.#buffers.take(capacity), expected);
      if (capacity > offsets[Math.min(to, from + count)] - offsets[from]) queue.openChunk = block;
    }
    this.#prepared = block;
    return to - from === 1 ? 1 : countThatFits(offsets, from, 1, to - from, block.room);
  }

  adjoins(run: Run): boolean {
    const { runs } = this;
    const block = this.#prepared as Block;
    return runs.chunkOf(run) === block && runs.offsetsAt.get(run) + runs.count.get(run) === block.count;
  }

  add(run: Run, batch: Batch, from: number, count: number): void {
    const block = this.#prepared as Block;
    this.#prepared = undefined;
    if (this.runs.count.get(run) === count) this.#locate(run, block);
    block.append(batch, from, from + count);
    this.#review(block);
  }

  addText(failure: Run, text: Buffer): void {
    let block = this.#forFailures;
    if (block === undefined || block.first === NONE || block.room < text.length) {
      const roomy = block?.first ? Math.min(block.bytes.length * 2, BLOCK_BYTES) : 0;
      block = this.#forFailures = new Block(this.#buffers.take(Math.max(text.length, roomy)), 1);
    }
    this.#locate(failure, block);
    block.append({ bytes: text, offsets: [0, text.length] }, 0, 1);
    this.#review(block);
  }

  changed(): void {}

  removed(): void {}
  keyKept(): void {}
  keyForgotten(): void {}

  commit(): void {}

  read(run: Run, skip: number, length: number, target: Buffer, at: number): void {
    const start = this.runs.start.get(run) + skip;
    copyBytes(this.runs.chunkOf(run).bytes as Buffer, start, start + length, target, at);
  }

  finishReads(): void {}

  lend(bytes: number): Buffer {
    return this.#buffers.lend(bytes);
  }

  stop(): void {
    this.#sweeper.clear();
    this.#buffers.close();
  }

  offsetsOf(run: Run): Uint16Array {
    return (this.runs.chunkOf(run) as Block).offsets;
  }

  firstOffsetOf(run: Run): number {
    return this.runs.offsetsAt.get(run);
  }

  free(run: Run): void {
    const block = this.runs.removeFromChunk(run) as Block;
    this.#review(block);
    if (block.first === NONE) this.#buffers.give(block.bytes);
  }

  #locate(run: Run, block: Block): void {
    this.runs.locate(run, block, block.usedBytes);
    this.runs.offsetsAt.set(run, block.count);
  }

  /** Brings the budget and the list of sparse blocks up to date with a block. */
  #review(block: Block): void {
    const cost = block.first === NONE ? 0 : block.offsets.byteLength + block.bytes.length;
    if (cost !== block.charged) {
      this.budget.countBuffers(cost - block.charged);
      if (cost === 0 || block.charged === 0) this.budget.countObjects(cost === 0 ? -CHUNK_BYTES : CHUNK_BYTES);
      block.charged = cost;
    }
    if (usesLessThan(block, 7 / 8) !== block.isLoose) {
      block.isLoose = !block.isLoose;
      if (block.isLoose) this.#loose.add(block);
      else this.#loose.delete(block);
    }
    if (usesLessThan(block, 1 / 4) === block.isSparse) return;
    block.isSparse = !block.isSparse;
    if (!block.isSparse) this.#sparse.delete(block);
    else if (this.#sparse.add(block).size === 1) this.#sweeper.setWithin(SWEEP_MS);
  }

  #sweep(): void {
    let left = BLOCKS_PER_SWEEP;
    for (const block of this.#sparse) {
      if (left-- === 0) break;
      this.#repack(block);
    }
    if (this.#sparse.size > 0) this.#sweeper.setIn(1);
  }

  /** Moves a block's live messages into one of their own size. The old bytes are not reused, since a reply may point into them. */
  #repack(old: Block): void {
    const { runs } = this;
    const block = new Block(Buffer.allocUnsafeSlow(old.liveBytes), 1);
    for (let run = old.first; run !== NONE; run = old.first) {
      const from = runs.offsetsAt.get(run);
      runs.removeFromChunk(run);
      this.#locate(run, block);
      block.append(old, from, from + runs.count.get(run));
    }
    this.#review(old);
    this.#review(block);
  }
}
