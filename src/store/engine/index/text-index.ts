import { HashIndex, mix } from '../../../base/hash-index.js';
import { type IntColumn, NONE, type Row, Table } from '../../../base/table.js';
import type { Texts } from '../../../protocol/per-message.js';
import type { Budget } from '../../budget.js';
import { WITH_GAPS } from './runs.js';

/** A text is a row in the smallest of these tables that fits it: two bytes of length, and its bytes. */
const ROW_SIZES = [16, 24, 32, 40, 48, 64, 80, 96, 128, 192, 256, 384, 512, 768, 1032];
const SIZE_BITS = 4;
const SIZE_MASK = 2 ** SIZE_BITS - 1;
/** What a text takes in the hash index, about. */
const SLOT_BYTES = 24;
const NO_BYTES = new Uint8Array(0);

/** The most that texts of this number and total length take. */
export function roomForTexts(count: number, bytes: number): number {
  return Math.ceil((count * (SLOT_BYTES + ROW_SIZES[0]) + bytes * 1.5) * WITH_GAPS);
}

function always(): boolean {
  return true;
}

/** Keys or names of groups, off the heap, each with the row that owns it. The same text in another queue is another text. */
export class TextIndex {
  /** The length of all texts. */
  bytes = 0;
  readonly #tables = ROW_SIZES.map((size) => new Table(size));
  readonly #index = new HashIndex();
  /** So that nobody can choose texts that collide. */
  readonly #seed = (Math.random() * 2 ** 32) | 0;
  #wantedQueue = 0;
  #wanted: Uint8Array = NO_BYTES;
  #wantedAt = 0;
  #wantedLength = 0;
  #accepts: (owner: Row) => boolean = always;

  /** The two columns are the owners'. */
  constructor(
    private readonly queue: IntColumn,
    private readonly text: IntColumn,
    private readonly budget: Budget,
  ) {}

  find(queue: number, source: Uint8Array, start: number, end: number, accepts: (owner: Row) => boolean = always): Row {
    this.#wantedQueue = queue;
    this.#wanted = source;
    this.#wantedAt = start;
    this.#wantedLength = end - start;
    this.#accepts = accepts;
    const owner = this.#index.find(this.#hash(queue, source, start, end), this.#matches);
    this.#wanted = NO_BYTES;
    return owner;
  }

  /** Gives an owner its text. `find` does not see it yet. */
  store(owner: Row, source: Uint8Array, start: number, end: number): void {
    const length = end - start;
    let size = 0;
    while (ROW_SIZES[size] < length + 2) size++;
    const table = this.#tables[size];
    const row = table.add();
    const page = table.pageOf(row);
    let at = table.offsetOf(row);
    page[at++] = length;
    page[at++] = length >> 8;
    for (let from = start; from < end; ) page[at++] = source[from++];
    this.text.set(owner, (row << SIZE_BITS) | size);
    this.bytes += length;
    this.budget.countBuffers((table.rowBytes + SLOT_BYTES) * WITH_GAPS);
  }

  /** From now until `unlist`, it can be found, and must stay in its queue. */
  list(owner: Row): void {
    this.#index.add(this.#hashOf(owner), owner);
  }

  unlist(owner: Row): void {
    this.#index.remove(this.#hashOf(owner), owner);
  }

  free(owner: Row): void {
    const text = this.text.get(owner);
    const table = this.#tables[text & SIZE_MASK];
    this.bytes -= this.lengthOf(owner);
    table.remove(text >> SIZE_BITS);
    this.text.set(owner, NONE);
    this.budget.countBuffers(-(table.rowBytes + SLOT_BYTES) * WITH_GAPS);
  }

  /** 0 for a row with no text. */
  lengthOf(owner: Row): number {
    if (this.text.get(owner) === NONE) return 0;
    const page = this.#pageOf(owner);
    const start = this.#startOf(owner);
    return page[start - 2] | (page[start - 1] << 8);
  }

  /** Valid until the text is freed. */
  viewOf(owner: Row): Buffer {
    return Buffer.from(this.#pageOf(owner).buffer, this.#startOf(owner), this.lengthOf(owner));
  }

  /** Returns where the copy ends. */
  copy(owner: Row, target: Uint8Array, at: number): number {
    const page = this.#pageOf(owner);
    const end = at + this.lengthOf(owner);
    for (let to = at, from = this.#startOf(owner); to < end; ) target[to++] = page[from++];
    return end;
  }

  /** Undefined if none of them has a text. An owner may be none. */
  copyOfAll(owners: Row[]): Texts | undefined {
    const offsets = [0];
    let length = 0;
    for (const owner of owners) {
      if (owner !== NONE) length += this.lengthOf(owner);
      offsets.push(length);
    }
    if (length === 0) return undefined;
    const bytes = Buffer.allocUnsafe(length);
    for (let i = 0; i < owners.length; i++) if (offsets[i + 1] > offsets[i]) this.copy(owners[i], bytes, offsets[i]);
    return { bytes, offsets, isShared: false };
  }

  #pageOf(owner: Row): Uint8Array {
    const text = this.text.get(owner);
    return this.#tables[text & SIZE_MASK].pageOf(text >> SIZE_BITS);
  }

  #startOf(owner: Row): number {
    const text = this.text.get(owner);
    return this.#tables[text & SIZE_MASK].offsetOf(text >> SIZE_BITS) + 2;
  }

  #hashOf(owner: Row): number {
    const start = this.#startOf(owner);
    return this.#hash(this.queue.get(owner), this.#pageOf(owner), start, start + this.lengthOf(owner));
  }

  #hash(queue: number, source: Uint8Array, start: number, end: number): number {
    let hash = mix(this.#seed ^ queue);
    for (let at = start; at < end; at++) {
      hash = Math.imul(hash ^ source[at], 0x9e3779b1);
      hash ^= hash >>> 15;
    }
    return mix(hash);
  }

  readonly #matches = (owner: Row): boolean => {
    if (this.queue.get(owner) !== this.#wantedQueue || this.lengthOf(owner) !== this.#wantedLength) return false;
    const page = this.#pageOf(owner);
    const start = this.#startOf(owner);
    for (let i = 0; i < this.#wantedLength; i++) if (page[start + i] !== this.#wanted[this.#wantedAt + i]) return false;
    return this.#accepts(owner);
  };
}
