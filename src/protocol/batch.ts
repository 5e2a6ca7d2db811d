import { refusal } from '../base/errors.js';
import { formatSize } from '../base/units.js';
import { COMMA } from './ascii.js';

/**
 * Messages as the server handles them: JSON texts side by side, each followed by one comma.
 * Message `i`, with its comma, is `bytes[offsets[i]]` up to `bytes[offsets[i + 1]]`.
 */
export interface Batch {
  readonly bytes: Buffer;
  readonly offsets: ArrayLike<number>;
  readonly count: number;
}

export const EMPTY_BATCH: Batch = { bytes: Buffer.alloc(0), offsets: new Uint32Array(1), count: 0 };

/** A larger copy of a list of offsets. They stay off the heap, which millions of them could fill. */
export function grown(offsets: Uint32Array): Uint32Array<ArrayBuffer> {
  const larger = new Uint32Array(offsets.length * (offsets.length < 65_536 ? 8 : 2));
  larger.set(offsets);
  return larger;
}

/** Copies messages, one at a time, into a batch. `room` is at least their size, with a comma for each. */
export function collect(messages: Iterable<Buffer>, room: number): Batch {
  const bytes = Buffer.allocUnsafe(room);
  let offsets = new Uint32Array(2);
  let count = 0;
  for (const message of messages) {
    const end = copyBytes(message, 0, message.length, bytes, offsets[count]);
    bytes[end] = COMMA;
    if (++count === offsets.length) offsets = grown(offsets);
    offsets[count] = end + 1;
  }
  return { bytes, offsets, count };
}

export function batchOfOne(message: Buffer): Batch {
  const bytes = Buffer.allocUnsafe(message.length + 1);
  bytes.set(message);
  bytes[message.length] = COMMA;
  return { bytes, offsets: [0, bytes.length], count: 1 };
}

export function messageTooLarge(size: number, limit: number): Error {
  const advice = 'send less or raise --max-message';
  return refusal('too_large', `a message of ${size} bytes is over the limit of ${formatSize(limit)}; ${advice}`);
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
  if (end - start === source.length) target.set(source, at);
  else if (end - start > 32) target.set(new Uint8Array(source.buffer, source.byteOffset + start, end - start), at);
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
