import { isUtf8 } from 'node:buffer';
import { type QueueError, RequestError, refusal } from '../queue/errors.js';
import { type Batch, grown, textAt } from './batch.js';
import {
  byteAt,
  CLOSE_ARRAY,
  CLOSE_OBJECT,
  COLON,
  COMMA,
  CR,
  LF,
  MAX_DEPTH,
  OPEN_ARRAY,
  OPEN_OBJECT,
  QUOTE,
  scanValue,
  skipSpace,
  TOO_DEEP,
  wordsOf,
} from './scanner.js';

/** Longer than any action, argument name or id. */
export const MAX_NAME_BYTES = 256;

export function malformed(): QueueError {
  return new RequestError('invalid', 'malformed request');
}

/** Walks the outer levels of a JSON text, leaving the values inside as bytes. */
export class JsonReader {
  readonly #bytes: Buffer;
  readonly #words: DataView;
  #at = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
    this.#words = wordsOf(bytes);
  }

  /** The first byte of the next token, or 0 at the end. */
  peek(): number {
    this.#at = skipSpace(this.#bytes, this.#at);
    return byteAt(this.#bytes, this.#at);
  }

  accept(byte: number): boolean {
    if (this.peek() !== byte) return false;
    this.#at++;
    return true;
  }

  expect(byte: number): void {
    if (!this.accept(byte)) throw malformed();
  }

  expectEnd(): void {
    this.peek();
    if (this.#at < this.#bytes.length) throw malformed();
  }

  value(): Buffer {
    return this.#bytes.subarray(this.#skipValue(), this.#at);
  }

  /** The next value's JSON text. */
  text(): string {
    return textAt(this.#bytes, this.#skipValue(), this.#at);
  }

  /** The same for a value of which only a short one would make sense. A long one is cut, and so matches nothing. */
  shortText(): string {
    const start = this.#skipValue();
    return textAt(this.#bytes, start, Math.min(this.#at, start + MAX_NAME_BYTES));
  }

  /** With `maxBytes`, a longer string comes back cut and undecoded. */
  string(maxBytes = Infinity): string {
    if (this.peek() !== QUOTE) throw malformed();
    const start = this.#skipValue() + 1;
    if (this.#at - start > maxBytes) return textAt(this.#bytes, start, start + maxBytes);
    const text = textAt(this.#bytes, start, this.#at - 1);
    return text.includes('\\') ? JSON.parse(`"${text}"`) : text;
  }

  /** Calls `visit` at each element of an array; it must read that element. */
  elements(visit: () => void): void {
    this.expect(OPEN_ARRAY);
    if (this.accept(CLOSE_ARRAY)) return;
    do visit();
    while (this.accept(COMMA));
    this.expect(CLOSE_ARRAY);
  }

  /** Calls `visit` at each member of an object; it must read that member's value. */
  members(visit: (name: string) => void, maxNameBytes = Infinity): void {
    this.expect(OPEN_OBJECT);
    if (this.accept(CLOSE_OBJECT)) return;
    do {
      const name = this.string(maxNameBytes);
      this.expect(COLON);
      visit(name);
    } while (this.accept(COMMA));
    this.expect(CLOSE_OBJECT);
  }

  /**
   * Reads an array as a batch. This rewrites the array where it lies: the space between elements
   * is closed up, and a comma takes the place of the closing bracket.
   */
  batch(): Batch {
    this.expect(OPEN_ARRAY);
    const bytes = this.#bytes;
    const words = this.#words;
    let at = skipSpace(bytes, this.#at);
    let written = at;
    let offsets = new Uint32Array(4);
    let count = 0;
    offsets[0] = at;
    if (byteAt(bytes, at) === CLOSE_ARRAY) at++;
    else {
      for (let separator = COMMA; separator !== CLOSE_ARRAY; ) {
        const start = skipSpace(bytes, at);
        const end = scanValue(bytes, words, start);
        if (end < 0) throw scanError(end);
        at = skipSpace(bytes, end);
        separator = byteAt(bytes, at++);
        if (separator !== COMMA && separator !== CLOSE_ARRAY) throw malformed();
        if (start !== written) bytes.copyWithin(written, start, end);
        written += end - start;
        bytes[written++] = COMMA;
        if (++count === offsets.length) offsets = grown(offsets);
        offsets[count] = written;
      }
    }
    this.#at = at;
    return { bytes, offsets, count };
  }

  /** Moves past a value and returns where it began. */
  #skipValue(): number {
    const start = skipSpace(this.#bytes, this.#at);
    const end = scanValue(this.#bytes, this.#words, start);
    if (end < 0) throw scanError(end);
    this.#at = end;
    return start;
  }
}

function scanError(result: number): QueueError {
  if (result !== TOO_DEEP) return malformed();
  return refusal('too_large', `a message may nest at most ${MAX_DEPTH} levels deep; flatten it`);
}

/** Drops the line breaks of valid JSON, in which they can only stand between tokens. */
export function withoutLineBreaks(json: Buffer): Buffer {
  if (!json.includes(LF) && !json.includes(CR)) return json;
  const result = Buffer.allocUnsafe(json.length);
  let length = 0;
  for (let at = 0; at < json.length; at++) {
    if (json[at] !== LF && json[at] !== CR) result[length++] = json[at];
  }
  return result.subarray(0, length);
}

/** Checks that the bytes are exactly one JSON value, and returns it on one line. */
export function readMessage(bytes: Buffer): Buffer {
  if (!isUtf8(bytes)) throw malformed();
  const reader = new JsonReader(bytes);
  const message = reader.value();
  reader.expectEnd();
  return withoutLineBreaks(message);
}
