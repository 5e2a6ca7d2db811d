import { isUtf8 } from 'node:buffer';
import { type QueueError, RequestError, refusal } from '../base/errors.js';
import { CLOSE_ARRAY, CLOSE_OBJECT, COLON, COMMA, CR, LF, OPEN_ARRAY, OPEN_OBJECT, QUOTE } from './ascii.js';
import { type Batch, textAt } from './batch.js';
import { byteAt, MAX_DEPTH, scanElements, scanValue, skipSpace, TOO_DEEP, wordsOf } from './scanner.js';

/** Longer than any action, argument name or id. */
export const MAX_NAME_BYTES = 256;
/** Bounds what one argument can put on the heap. */
export const MAX_SCALAR_BYTES = 64 * 1024;

export function malformed(): QueueError {
  return new RequestError('invalid', 'malformed request');
}

/** The string whose JSON has this between its quotes. */
function unescaped(text: string): string {
  return text.includes('\\') ? JSON.parse(`"${text}"`) : text;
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
    return unescaped(textAt(this.#bytes, start, this.#at - 1));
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

  /** Reads an array as a batch, rewriting it where it lies. The offsets go into `room` if they fit. */
  batch(room = new Uint32Array(4)): Batch & { offsets: Uint32Array } {
    this.expect(OPEN_ARRAY);
    const batch = { bytes: this.#bytes, offsets: room, count: 0 };
    const isEmpty = this.accept(CLOSE_ARRAY);
    room[0] = this.#at;
    if (!isEmpty) this.#moveTo(scanElements(this.#bytes, this.#words, this.#at, batch));
    return batch;
  }

  /** Moves past a value and returns where it began. */
  #skipValue(): number {
    const start = skipSpace(this.#bytes, this.#at);
    this.#moveTo(scanValue(this.#bytes, this.#words, start));
    return start;
  }

  #moveTo(scanned: number): void {
    if (scanned === TOO_DEEP)
      throw refusal('too_large', `a message may nest at most ${MAX_DEPTH} levels deep; flatten it`);
    if (scanned < 0) throw malformed();
    this.#at = scanned;
  }
}

/** Decodes an argument. A container comes back empty: it is wrong anyway, and could be huge. */
export function scalarOf(name: string, json: Buffer): unknown {
  if (json[0] === OPEN_ARRAY) return [];
  if (json[0] === OPEN_OBJECT) return {};
  if (json.length > MAX_SCALAR_BYTES)
    throw refusal('invalid', `${name} has ${json.length} bytes, which is longer than any argument may be`);
  if (json[0] === QUOTE) return unescaped(textAt(json, 1, json.length - 1));
  const text = textAt(json, 0, json.length);
  if (text === 'null') return null;
  return json[0] > OPEN_ARRAY ? JSON.parse(text) : Number(text);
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
