import { COMMA } from '../../protocol/ascii.js';
import { copyBytes } from '../../protocol/batch.js';
import { textOf } from '../../protocol/text.js';
import { MAX_TRANSFER_MESSAGES, MAX_TRANSFER_RUNS } from '../../protocol/transfer.js';
import type { StoredEntry } from './entries.js';

/** Lines of one queue that go in one `import`. */
export class Batch {
  #runs = 0;
  #bytes = 0;

  constructor(
    readonly entries: StoredEntry[] = [],
    /** For each: that of all the queue's lines up to it. */
    readonly checksums: number[] = [],
  ) {}

  /** An empty batch has room for any line. */
  hasRoomFor({ text }: StoredEntry, maxBytes: number): boolean {
    const { length } = this.entries;
    if (length === 0) return true;
    return length < MAX_TRANSFER_MESSAGES && this.#runs < MAX_TRANSFER_RUNS && this.#bytes + text.length <= maxBytes;
  }

  add(entry: StoredEntry, checksum: number): void {
    if (this.entries.at(-1)?.terms !== entry.terms) this.#runs++;
    this.#bytes += entry.text.length;
    this.entries.push(entry);
    this.checksums.push(checksum);
  }

  halves(): Batch[] {
    const middle = this.entries.length >> 1;
    return [[0, middle], [middle]].map(
      (range) => new Batch(this.entries.slice(...range), this.checksums.slice(...range)),
    );
  }

  /** The positional arguments of the request: the facts of each run, and then its values. */
  args(): string {
    const { entries } = this;
    const runs: string[] = [];
    for (let from = 0, to = 0; from < entries.length; from = to) {
      const { terms, value } = entries[from];
      while (entries[to]?.terms === terms) to++;
      if (value === undefined) runs.push(`{${terms.facts}}`);
      else runs.push(`{"count":${to - from}${terms.facts && ','}${terms.facts}}${this.#valuesOf(from, to)}`);
    }
    return runs.join();
  }

  /** Each after a comma. */
  #valuesOf(from: number, to: number): string {
    const values = this.entries.slice(from, to).map(({ value }) => value as Buffer);
    const bytes = Buffer.allocUnsafe(values.reduce((sum, { length }) => sum + length + 1, 0));
    let at = 0;
    for (const value of values) {
      bytes[at] = COMMA;
      at = copyBytes(value, 0, value.length, bytes, at + 1);
    }
    return textOf(bytes);
  }
}
