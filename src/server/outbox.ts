import type { Writable } from 'node:stream';
import type { Part } from '../protocol/reply.js';
import type { Budget } from '../store/budget.js';

/** A part this large is written from where it lies; smaller ones are cheaper to copy together. */
const MIN_UNCOPIED_BYTES = 4096;

/** Gathers replies into few writes, and counts what a slow reader leaves unsent against the memory limit. */
export class Outbox {
  readonly #stream: Writable;
  readonly #budget: Budget;
  #parts: Part[] = [];
  #text = '';
  #bytes = 0;
  #charged = 0;

  constructor(stream: Writable, budget: Budget) {
    this.#stream = stream;
    this.#budget = budget;
  }

  /** About how much has been added since the last flush. */
  get bytes(): number {
    return this.#bytes;
  }

  add(part: Part): void {
    this.#bytes += part.length;
    if (typeof part === 'string') this.#text += part;
    else {
      this.#parts.push(this.#text, part);
      this.#text = '';
    }
  }

  flush(): void {
    if (this.#bytes === 0) return;
    const stream = this.#stream;
    const parts = this.#parts;
    const text = this.#text;
    const bytes = this.#bytes;
    this.#text = '';
    this.#bytes = 0;
    if (parts.length > 0) this.#parts = [];
    if (stream.destroyed || stream.writableEnded) return;
    if (parts.length === 0) stream.write(text);
    else {
      parts.push(text);
      if (bytes < MIN_UNCOPIED_BYTES) stream.write(join(parts, 0, parts.length));
      else writeLarge(stream, parts);
    }
    this.recount();
  }

  /** To be called when the stream drains or closes. */
  recount(): void {
    const unsent = this.#stream.writableNeedDrain ? this.#stream.writableLength : 0;
    this.#budget.countBuffers(unsent - this.#charged);
    this.#charged = unsent;
  }
}

function writeLarge(stream: Writable, parts: Part[]): void {
  stream.cork();
  let from = 0;
  parts.forEach((part, index) => {
    if (part.length < MIN_UNCOPIED_BYTES) return;
    if (from < index) stream.write(join(parts, from, index));
    stream.write(part);
    from = index + 1;
  });
  if (from < parts.length) stream.write(join(parts, from, parts.length));
  stream.uncork();
}

export function join(parts: readonly Part[], from: number, to: number): Buffer {
  let length = 0;
  for (let i = from; i < to; i++) length += Buffer.byteLength(parts[i]);
  const joined = Buffer.allocUnsafe(length);
  for (let i = from, at = 0; i < to; i++) {
    const part = parts[i];
    if (typeof part === 'string') at += joined.write(part, at);
    else {
      joined.set(part, at);
      at += part.length;
    }
  }
  return joined;
}
