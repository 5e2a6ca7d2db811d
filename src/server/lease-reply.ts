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

const [ID, RECEIPT, ATTEMPT, PUSHED_AT, KEY, GROUP, META, VALUE] = [
  '{"id":"',
  '","receipt":"',
  '","attempt":',
  ',"pushed_at":',
  ',"key":',
  ',"group":',
  ',"meta":',
  ',"value":',
].map((text) => Buffer.from(text));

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
  // For so few bytes, a loop is quicker than `set`.
  const write = (text: Buffer, at: number): number => {
    for (let from = 0; from < text.length; from++) bytes[at + from] = text[from];
    return at + text.length;
  };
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
    at = writeDigits(ids[i], 1, bytes, write(ID, at));
    at = copyBytes(receipts.bytes, receipts.offsets[i], receipts.offsets[i + 1], bytes, write(RECEIPT, at));
    at = writeDigits(attempts[i], 1, bytes, write(ATTEMPT, at));
    if (details !== undefined && details.pushedAt[i] !== pushedAt) {
      pushedAt = details.pushedAt[i];
      // A test's clock can be near 1970.
      const ms = Math.max(pushedAt, 0);
      const seconds = Math.floor(ms / SECOND);
      at = writeDigits(seconds, 1, bytes, write(PUSHED_AT, at));
      bytes[at] = POINT;
      at = writeDigits(ms - seconds * SECOND, 3, bytes, at + 1);
    }
    if (details !== undefined) {
      if (hasText(details.keys, i)) at = writeName(details.keys, i, write(KEY, at));
      if (hasText(details.groups, i)) at = writeName(details.groups, i, write(GROUP, at));
    }
    const valueStart = valueStartOf(bytes, offsets[i]);
    if (valueStart > offsets[i]) at = move(offsets[i] + 1, valueStart - 1, write(META, at));
    at = move(valueStart, offsets[i + 1] - 1, write(VALUE, at));
    bytes[at++] = CLOSE_OBJECT;
    bytes[at++] = COMMA;
  }
  return bytes.subarray(0, at);
}

export function replyOfLeases(leases: Leased[]): Reply {
  return replyOfItems(leases.map(writeLeases), 'array');
}
