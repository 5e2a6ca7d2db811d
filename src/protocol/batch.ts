import { refusal } from '../queue/errors.js';
import { COMMA } from './scanner.js';

/**
 * Messages as the server handles them: JSON texts side by side, each followed by one comma.
 * Message `i`, with its comma, is `bytes[offsets[i]]` up to `bytes[offsets[i + 1]]`.
 */
export interface Batch {
  readonly bytes: Buffer;
  readonly offsets: ArrayLike<number>;
  readonly count: number;
}

export const EMPTY_BATCH: Batch = { bytes: Buffer.alloc(0), offsets: [0], count: 0 };

/** Their offsets are on the heap, so the number of messages in a request needs a bound of its own. */
export const MAX_MESSAGES = 10_000_000;

export function tooManyMessages(): Error {
  return refusal('too_large', `a request holds at most ${MAX_MESSAGES} messages; send smaller batches`);
}

/** Copies messages, one at a time, into a batch. `room` is at least their size, with a comma for each. */
export function collect(messages: Iterable<Buffer>, room: number): Batch {
  const bytes = Buffer.allocUnsafe(room);
  const offsets = [0];
  let at = 0;
  for (const message of messages) {
    if (offsets.length > MAX_MESSAGES) throw tooManyMessages();
    at = copyBytes(message, 0, message.length, bytes, at);
    bytes[at++] = COMMA;
    offsets.push(at);
  }
  return { bytes, offsets, count: offsets.length - 1 };
}

export function batchOfOne(message: Buffer): Batch {
  return collect([message], message.length + 1);
}

/** The bytes of a batch, commas included. */
export function sizeOf({ offsets, count }: Batch): number {
  return offsets[count] - offsets[0];
}

/** One message, without its comma. */
export function messageAt({ bytes, offsets }: Batch, index: number): Buffer {
  return bytes.subarray(offsets[index], offsets[index + 1] - 1);
}

/** What `read` makes of each message in turn. */
export function* eachMessage<T>(batch: Batch, read: (message: Buffer) => T): Generator<T> {
  for (let index = 0; index < batch.count; index++) yield read(messageAt(batch, index));
}

/** How many of `most` messages, going from boundary `from` in direction `step`, fit in `room` bytes. */
export function countThatFits(
  offsets: ArrayLike<number>,
  from: number,
  step: 1 | -1,
  most: number,
  room: number,
): number {
  const fits = (count: number): boolean => (offsets[from + step * count] - offsets[from]) * step <= room;
  if (fits(most)) return most;
  let low = 0;
  for (let high = most; high - low > 1; ) {
    const middle = (low + high) >>> 1;
    if (fits(middle)) low = middle;
    else high = middle;
  }
  return low;
}

/** Copies bytes. `Buffer.copy` makes a view first, which costs more than a short loop does. */
export function copyBytes(source: Buffer, start: number, end: number, target: Buffer, at: number): number {
  if (end - start > 32) target.set(new Uint8Array(source.buffer, source.byteOffset + start, end - start), at);
  else for (let from = start, to = at; from < end; ) target[to++] = source[from++];
  return at + end - start;
}

/** Decodes UTF-8. Names and numbers are short and ASCII, and for those a loop is quicker than a call into Node. */
export function textAt(bytes: Buffer, start: number, end: number): string {
  if (end - start > 12) return bytes.toString('utf8', start, end);
  let text = '';
  for (let at = start; at < end; at++) {
    if (bytes[at] > 0x7f) return bytes.toString('utf8', start, end);
    text += String.fromCharCode(bytes[at]);
  }
  return text;
}

/** The messages `from` up to `to`, last first, each with its comma. */
export function reversed(bytes: Buffer, offsets: ArrayLike<number>, from: number, to: number): Batch {
  const target = Buffer.allocUnsafe(offsets[to] - offsets[from]);
  const bounds = [0];
  for (let i = to - 1, at = 0; i >= from; i--) {
    at = copyBytes(bytes, offsets[i], offsets[i + 1], target, at);
    bounds.push(at);
  }
  return { bytes: target, offsets: bounds, count: to - from };
}
