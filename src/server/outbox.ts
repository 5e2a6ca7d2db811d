import type { Writable } from 'node:stream';
import { type Part, type Reply, STATUSES } from '../protocol/reply.js';
import type { Budget } from '../store/budget.js';

/** A part this large is written from where it lies; smaller ones are cheaper to copy together. */
const MIN_UNCOPIED_BYTES = 4096;

const OPENINGS = new Map(STATUSES.map((status) => [status, `["${status}",`]));

/** Gathers replies into few writes, and counts what a slow reader leaves unsent against the memory limit. */
export class Outbox {
  readonly #stream: Writable;
  readonly #budget: Budget;
  #parts: Part[] = [];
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

  addReply({ status, result }: Reply, id: number | undefined): void {
    this.add(OPENINGS.get(status) as string);
    for (const part of result) this.add(part);
    if (id !== undefined) this.#parts.push(',', `${id}`);
    this.add(']\r\n');
  }

  add(part: Part): void {
    this.#bytes += part.length;
    this.#parts.push(part);
  }

  flush(): void {
    if (this.#bytes === 0) return;
    const stream = this.#stream;
    const parts = this.#parts;
    const bytes = this.#bytes;
    this.#parts = [];
    this.#bytes = 0;
    if (stream.destroyed || stream.writableEnded) return;
    if (bytes < MIN_UNCOPIED_BYTES) stream.write(join(parts, 0, parts.length));
    else writeLarge(stream, parts);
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

/** What stands between messages is a few ASCII characters, which a loop copies quicker than a call into Node. */
const MAX_LOOPED_LENGTH = 24;

function writeText(text: string, target: Buffer, at: number): number {
  if (text.length > MAX_LOOPED_LENGTH) return target.write(text, at);
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i);
    if (code > 0x7f) return target.write(text, at);
    target[at + i] = code;
  }
  return text.length;
}

export function join(parts: readonly Part[], from: number, to: number): Buffer {
  let most = 0;
  for (let i = from; i < to; i++) {
    const part = parts[i];
    most +=
      typeof part !== 'string'
        ? part.length
        : part.length > MAX_LOOPED_LENGTH
          ? Buffer.byteLength(part)
          : part.length * 3;
  }
  const joined = Buffer.allocUnsafe(most);
  let at = 0;
  for (let i = from; i < to; i++) {
    const part = parts[i];
    if (typeof part === 'string') at += writeText(part, joined, at);
    else {
      joined.set(part, at);
      at += part.length;
    }
  }
  return joined.subarray(0, at);
}
