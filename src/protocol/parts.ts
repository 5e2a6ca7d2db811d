// Puts the pieces of a request or a reply together for the wire.
import type { Writable } from 'node:stream';

/** A piece of a line. Messages stay bytes all the way to the socket. */
export type Part = string | Buffer;

/** A character takes up to three bytes. */
export const BYTES_PER_CHARACTER = 3;

/** What stands between messages is a few ASCII characters, which a loop copies quicker than a call into Node. */
const MAX_LOOPED_LENGTH = 24;

/** Fresh memory is slow to touch, so one buffer is kept for each power of two in this range. */
const MIN_KEPT_POWER = 10;
const MAX_KEPT_POWER = 22;
const kept = new Array<Buffer | undefined>(MAX_KEPT_POWER + 1).fill(undefined);

/** In a write too large for those, or to a stream that is backed up, a part of this size goes from where it lies. */
const MIN_UNCOPIED_BYTES = 4096;
const pinned = new WeakSet<ArrayBufferLike>();

/** Whether some of a buffer's memory was given to a stream uncopied, and so must never be overwritten. */
export function isPinned({ buffer }: Buffer): boolean {
  return pinned.has(buffer);
}

function writeText(text: string, target: Buffer, at: number): number {
  if (text.length > MAX_LOOPED_LENGTH) return target.write(text, at);
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i);
    if (code > 0x7f) return target.write(text, at);
    target[at + i] = code;
  }
  return text.length;
}

function fill(target: Buffer, parts: readonly Part[]): Buffer {
  let at = 0;
  for (const part of parts) {
    if (typeof part === 'string') at += writeText(part, target, at);
    else {
      target.set(part, at);
      at += part.length;
    }
  }
  return target.subarray(0, at);
}

/** The parts in a buffer of their own. */
export function join(parts: readonly Part[]): Buffer {
  return fill(Buffer.allocUnsafe(parts.reduce((sum, part) => sum + Buffer.byteLength(part), 0)), parts);
}

function writeUncopied(stream: Writable, parts: readonly Part[]): void {
  stream.cork();
  let from = 0;
  parts.forEach((part, index) => {
    if (part.length < MIN_UNCOPIED_BYTES) return;
    if (from < index) stream.write(join(parts.slice(from, index)));
    if (typeof part !== 'string') pinned.add(part.buffer);
    stream.write(part);
    from = index + 1;
  });
  if (from < parts.length) stream.write(join(parts.slice(from)));
  stream.uncork();
}

/** Sends the parts in one write. A stream that calls back at once must by then be done with all but pinned bytes. */
export function writeParts(stream: Writable, parts: readonly Part[]): void {
  let most = 0;
  for (const part of parts) most += typeof part === 'string' ? part.length * BYTES_PER_CHARACTER : part.length;
  if (most >= 2 ** MAX_KEPT_POWER || stream.writableLength > 0) {
    writeUncopied(stream, parts);
    return;
  }
  const power = Math.max(32 - Math.clz32(most), MIN_KEPT_POWER);
  const buffer = kept[power] ?? Buffer.allocUnsafe(2 ** power);
  kept[power] = undefined;
  stream.write(fill(buffer, parts));
  // If the kernel has not taken it all, the buffer stays with the stream.
  if (stream.writableLength === 0) kept[power] = buffer;
}
