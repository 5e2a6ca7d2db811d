// Writes the reply of a `reserve` as bytes, since strings would cost more than the leases.

import { writeDigits } from '../base/digits.js';
import { CLOSE_OBJECT, COMMA } from '../protocol/ascii.js';
import { copyBytes } from '../protocol/batch.js';
import { valueStartOf } from '../protocol/meta.js';
import type { Reply } from '../protocol/reply.js';
import { SECOND } from '../protocol/wire.js';
import type { LeaseDetails, Leased } from '../store/store.js';
import { replyOfItems } from './results.js';

const [ID, RECEIPT, ATTEMPT, PUSHED_AT, POINT, META, VALUE] = [
  '{"id":"',
  '","receipt":"',
  '","attempt":',
  ',"pushed_at":',
  '.',
  ',"meta":',
  ',"value":',
].map((text) => Buffer.from(text));

/** For each message, the members for its key and its group. Undefined if none has either. */
function namesOf({ keys, groups, pushedAt }: LeaseDetails): string[] | undefined {
  if (keys === undefined && groups === undefined) return undefined;
  const member = (start: string, text?: string): string => (text === undefined ? '' : start + JSON.stringify(text));
  const names: string[] = [];
  for (let i = 0; i < pushedAt.length; i++) names.push(member(',"key":', keys?.[i]) + member(',"group":', groups?.[i]));
  return names;
}

/** Writes the entries, each with a comma. They go over the room and the messages of their own buffer, which has no room for names. */
function writeLeases({ ids, attempts, receipts, details, messages: { bytes, offsets } }: Leased): Buffer {
  const names = details && namesOf(details);
  const target = names ? Buffer.allocUnsafe(offsets[ids.length] + Buffer.byteLength(names.join(''))) : bytes;
  const write = (text: Buffer, at: number): number => copyBytes(text, 0, text.length, target, at);
  const move = (start: number, end: number, at: number): number => {
    if (names) return copyBytes(bytes, start, end, target, at);
    bytes.copyWithin(at, start, end);
    return at + end - start;
  };
  let at = 0;
  for (let i = 0; i < ids.length; i++) {
    at = writeDigits(ids[i], 1, target, write(ID, at));
    at = copyBytes(receipts.bytes, receipts.offsets[i], receipts.offsets[i + 1], target, write(RECEIPT, at));
    at = writeDigits(attempts[i], 1, target, write(ATTEMPT, at));
    if (details !== undefined) {
      // A test's clock can be near 1970.
      const ms = Math.max(details.pushedAt[i], 0);
      const seconds = Math.floor(ms / SECOND);
      at = writeDigits(seconds, 1, target, write(PUSHED_AT, at));
      at = writeDigits(ms - seconds * SECOND, 3, target, write(POINT, at));
      if (names?.[i]) at += target.write(names[i], at);
    }
    const valueStart = valueStartOf(bytes, offsets[i]);
    if (valueStart > offsets[i]) at = move(offsets[i] + 1, valueStart - 1, write(META, at));
    at = move(valueStart, offsets[i + 1] - 1, write(VALUE, at));
    target[at++] = CLOSE_OBJECT;
    target[at++] = COMMA;
  }
  return target.subarray(0, at);
}

export function replyOfLeases(leases: Leased[]): Reply {
  return replyOfItems(leases.map(writeLeases), 'array');
}
