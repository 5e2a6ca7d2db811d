// What SQS calls a message by. Each is made from the store's own id, so that every server gives the same.
import { crc32 } from 'node:zlib';
import { mix } from '../../base/hash-index.js';
import { remembering } from '../../base/remembering.js';
import { SqsError } from './errors.js';

/** An id is written in two halves, since V8 writes a large number far more slowly. */
const HALF = 1e8;

export interface Handle {
  readonly id: number;
  /** In seconds since 1970. */
  readonly receivedAt: number;
  readonly receipt: string;
}

const marksOf = remembering((queue) => {
  const checksum = crc32(queue);
  const hex = checksum.toString(16).padStart(8, '0');
  return { checksum, middle: `-${hex.slice(0, 4)}-4000-8000-${hex.slice(4)}` };
});

/** Spring reads it as a UUID. The queue's name is in it because shards of Redis can reach the same number. */
export function messageIdOf(queue: string, id: number): string {
  return `${Math.floor(id / HALF)}`.padStart(8, '0') + marksOf(queue).middle + `${(id % HALF) | 0}`.padStart(8, '0');
}

export function sequenceNumberOf(id: number): string {
  return `1${`${id}`.padStart(19, '0')}`;
}

/** It tells a handle that is mistyped, or is of another queue, from one that is only old. */
function checksumOf(queue: string, { id, receivedAt, receipt }: Handle): number {
  let sum = mix(mix(mix(marksOf(queue).checksum ^ (id / HALF)) ^ (id % HALF)) ^ receivedAt);
  for (let at = 0; at < receipt.length; at++) sum = Math.imul(sum ^ receipt.charCodeAt(at), 0x01000193);
  return mix(sum) >>> 2;
}

export function textOfHandle(queue: string, handle: Handle): string {
  const { id, receivedAt, receipt } = handle;
  return `${Math.floor(id / HALF)}-${(id % HALF) | 0}-${receivedAt}-${receipt}-${checksumOf(queue, handle)}`;
}

export function readHandle(queue: string, text: string): Handle {
  const parts = /^(\d{1,8})-(\d{1,8})-(\d{1,12})-([\w.]{1,64})-(\d{1,10})$/.exec(text);
  const handle = parts && { id: +parts[1] * HALF + +parts[2], receivedAt: +parts[3], receipt: parts[4] };
  if (handle !== null && checksumOf(queue, handle) === Number(parts?.[5])) return handle;
  throw new SqsError('ReceiptHandleIsInvalid', 'the ReceiptHandle is not one that this queue has given');
}
