// Writes the reply of a `reserve` as bytes, since strings would cost more than the leases.

import { writeDigits } from '../base/digits.js';
import { BACKSLASH, CLOSE_OBJECT, COMMA, QUOTE, SPACE } from '../protocol/ascii.js';
import { type Batch, copyBytes } from '../protocol/batch.js';
import { hasText, stringAt, type Texts } from '../protocol/per-message.js';
import type { Reply } from '../protocol/reply.js';
import { valueStartOf } from '../protocol/stored-meta.js';
import { SECOND } from '../protocol/wire.js';
import type { Leased } from '../store/store.js';
import { replyOfItems } from './results.js';

/** A fixed text, which is written four bytes at a time. That spills into up to three bytes after it. */
interface Words {
  readonly words: Int32Array;
  readonly length: number;
}

function asWords(text: string): Words {
  const bytes = Buffer.from(text.padEnd(text.length + 3));
  const words = Int32Array.from({ length: Math.ceil(text.length / 4) }, (_, i) => bytes.readInt32LE(i * 4));
  return { words, length: text.length };
}

function write({ words, length }: Words, view: DataView, at: number): number {
  for (let i = 0; i < words.length; i++) view.setInt32(at + i * 4, words[i], true);
  return at + length;
}

const [ID, RECEIPT, ATTEMPT, PUSHED_AT, KEY, GROUP, META, VALUE] = [
  '{"id":"',
  '","receipt":"',
  '","attempt":',
  ',"pushed_at":',
  ',"key":',
  ',"group":',
  ',"meta":',
  ',"value":',
].map(asWords);

const POINT = 0x2e;

/** The most that an escape adds to a byte: `\u001f`. */
const ESCAPE_BYTES = 5;

function countEscapes(names: Texts | undefined, count: number): number {
  if (names === undefined) return 0;
  const { bytes, offsets } = names;
  let escapes = 0;
  for (let at = offsets[0]; at < offsets[count]; at++)
    if (bytes[at] < SPACE || bytes[at] === QUOTE || bytes[at] === BACKSLASH) escapes++;
  return escapes;
}

/** The same messages, with this much more room before them. */
function withMoreRoom({ bytes, offsets, count }: Batch, room: number): Batch {
  const larger = Buffer.allocUnsafe(offsets[count] + room);
  bytes.copy(larger, offsets[0] + room, offsets[0], offsets[count]);
  return { bytes: larger, offsets: Array.from(offsets, (offset) => offset + room), count };
}

/** Writes the entries over the room and the messages of their own buffer, each with a comma. */
function writeLeases({ ids, attempts, receipts, details, messages }: Leased): Buffer {
  const escapes = countEscapes(details?.keys, ids.length) + countEscapes(details?.groups, ids.length);
  const { bytes, offsets } = escapes === 0 ? messages : withMoreRoom(messages, escapes * ESCAPE_BYTES);
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const writeName = (names: Texts, index: number, at: number): number => {
    if (escapes > 0) return at + bytes.write(JSON.stringify(stringAt(names, index)), at);
    const end = copyBytes(names.bytes, names.offsets[index], names.offsets[index + 1], bytes, at + 1);
    bytes[at] = bytes[end] = QUOTE;
    return end + 1;
  };
  const move = (start: number, end: number, at: number): number => {
    bytes.copyWithin(at, start, end);
    return at + end - start;
  };
  let at = 0;
  let pushedAt = Number.NaN;
  for (let i = 0; i < ids.length; i++) {
    at = writeDigits(ids[i], 1, bytes, write(ID, view, at));
    at = copyBytes(receipts.bytes, receipts.offsets[i], receipts.offsets[i + 1], bytes, write(RECEIPT, view, at));
    at = writeDigits(attempts[i], 1, bytes, write(ATTEMPT, view, at));
    if (details !== undefined && details.pushedAt[i] !== pushedAt) {
      pushedAt = details.pushedAt[i];
      // A test's clock can be near 1970.
      const ms = Math.max(pushedAt, 0);
      const seconds = Math.floor(ms / SECOND);
      at = writeDigits(seconds, 1, bytes, write(PUSHED_AT, view, at));
      bytes[at] = POINT;
      at = writeDigits(ms - seconds * SECOND, 3, bytes, at + 1);
    }
    if (details !== undefined) {
      if (hasText(details.keys, i)) at = writeName(details.keys, i, write(KEY, view, at));
      if (hasText(details.groups, i)) at = writeName(details.groups, i, write(GROUP, view, at));
    }
    const valueStart = valueStartOf(bytes, offsets[i]);
    if (valueStart > offsets[i]) at = move(offsets[i] + 1, valueStart - 1, write(META, view, at));
    at = move(valueStart, offsets[i + 1] - 1, write(VALUE, view, at));
    bytes[at++] = CLOSE_OBJECT;
    bytes[at++] = COMMA;
  }
  return bytes.subarray(0, at);
}

export function replyOfLeases(leases: Leased[]): Reply {
  return replyOfItems(leases.map(writeLeases), 'array');
}
