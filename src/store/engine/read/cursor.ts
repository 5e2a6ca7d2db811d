import { crc32 } from 'node:zlib';
import { badCursor } from '../../listing.js';

/** The orders that a listing goes through. The state `ready` is the first and then the second. */
export const ORDERS = ['line', 'behind', 'delayed', 'leased', 'dead'] as const;
export type Order = (typeof ORDERS)[number];

/** Where a message stood in an order, which still means something when the message has gone. */
export interface Place {
  readonly order: Order;
  /** What it is sorted by: its position, turn, due time or lease number. */
  readonly key: number;
  /** Its priority in a line. For a due time, what turns that into wall time. */
  readonly detail: number;
  readonly id: number;
}

/** The place of a page's last message. The id of the message after it gives a second way to find that place at once. */
export interface Cursor extends Place {
  readonly nextId: number;
}

const FIELD_BYTES = 33;

export function encodeCursor({ order, key, detail, id, nextId }: Cursor): string {
  const bytes = Buffer.alloc(FIELD_BYTES + 4);
  bytes[0] = ORDERS.indexOf(order);
  for (const [i, value] of [key, detail, id, nextId].entries()) bytes.writeDoubleLE(value, 1 + i * 8);
  bytes.writeUInt32LE(crc32(bytes.subarray(0, FIELD_BYTES)), FIELD_BYTES);
  return bytes.toString('base64url');
}

export function decodeCursor(text: string, orders: readonly Order[]): Cursor {
  const bytes = Buffer.from(text, 'base64url');
  if (bytes.length !== FIELD_BYTES + 4 || !orders.includes(ORDERS[bytes[0]])) throw badCursor();
  const values = [0, 1, 2, 3].map((i) => bytes.readDoubleLE(1 + i * 8));
  const [key, detail, id, nextId] = values;
  const cursor = { order: ORDERS[bytes[0]], key, detail, id, nextId };
  if (!values.every(Number.isFinite) || encodeCursor(cursor) !== text) throw badCursor();
  return cursor;
}
