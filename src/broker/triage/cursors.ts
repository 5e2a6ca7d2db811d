// The cursors of passes over dead letters, and of lists that are filtered. Each is good only for its queue and its kind.
import { crc32 } from 'node:zlib';
import { refusal } from '../../base/errors.js';
import type { Extent, Place } from '../../store/triage.js';

/** How far a pass has got through the letters that were there when it began. */
export interface Pass {
  readonly extent: Extent;
  readonly after: Place;
}

function encode(queue: string, fields: (string | number)[]): string {
  const text = fields.join('.');
  return `${text}.${crc32(`${queue}\n${text}`).toString(36)}`;
}

/** The fields after the kind: a word, and then `count` integers. */
function decode(queue: string, cursor: string, kind: string, count: number, source: string): [string, ...number[]] {
  const [, word, ...rest] = cursor.split('.');
  const numbers = rest.slice(0, -1).map(Number);
  if (numbers.length === count && numbers.every(Number.isSafeInteger))
    if (encode(queue, [kind, word, ...numbers]) === cursor) return [word, ...numbers];
  throw refusal('invalid', `after must be a cursor that ${source} gave for this queue`);
}

export function startOf(extent: Extent): Pass {
  return { extent, after: { position: extent.first, id: 0 } };
}

export function encodePass(queue: string, { extent: { epoch, first, last }, after }: Pass): string {
  return encode(queue, ['pass', epoch, first, last, after.position, after.id]);
}

export function decodePass(queue: string, cursor: string): Pass {
  const [epoch, first, last, position, id] = decode(queue, cursor, 'pass', 4, 'causes, retry_dead or remove_dead');
  return { extent: { epoch, first, last }, after: { position, id } };
}

export function encodeListPlace(queue: string, { position, id }: Place): string {
  return encode(queue, ['list', 'dead', position, id]);
}

export function decodeListPlace(queue: string, cursor: string): Place {
  const [, position, id] = decode(queue, cursor, 'list', 2, 'a list with error or cause');
  return { position, id };
}
