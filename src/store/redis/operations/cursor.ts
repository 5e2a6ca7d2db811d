import { crc32 } from 'node:zlib';
import type { ListState } from '../../../protocol/listing.js';
import { badCursor } from '../../listing.js';

/** Where a message stood in the order of its state, which still means something when the message has gone. */
export interface Cursor {
  readonly place: string;
  readonly id: number;
}

const PLACES: Record<ListState, RegExp> = {
  ready: /^\d{10}[ab]\d{16}$/,
  delayed: /^\d{1,19}$/,
  leased: /^$/,
  dead: /^[ab]\d{16}$/,
};

export function encodeCursor(state: ListState, { place, id }: Cursor): string {
  const text = `${state}-${place}-${id}`;
  return `${text}-${crc32(text).toString(36)}`;
}

export function decodeCursor(state: ListState, text: string): Cursor {
  const [, place, id] = text.split('-');
  const cursor = { place, id: Number(id) };
  if (!PLACES[state].test(place) || !/^\d{16}$/.test(id) || encodeCursor(state, cursor) !== text) throw badCursor();
  return cursor;
}
