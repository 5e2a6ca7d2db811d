// The stores keep a message's meta with its value, as MARK, meta, MARK, value, and know nothing else of it.

/** A control character, which JSON can hold only as an escape. */
export const META_MARK = 0x1f;

/** Where the value begins, in a stored message that begins at `start`. */
export function valueStartOf(stored: Buffer, start = 0): number {
  if (stored[start] !== META_MARK) return start;
  let at = start + 1;
  while (at < stored.length && stored[at] !== META_MARK) at++;
  return at + 1;
}

/** The two parts of one stored message. */
export function splitMeta(stored: Buffer): { meta: Buffer | undefined; value: Buffer } {
  const start = valueStartOf(stored);
  return start === 0
    ? { meta: undefined, value: stored }
    : { meta: stored.subarray(1, start - 1), value: stored.subarray(start) };
}

/** Stored messages as their values alone. That is the same buffer if none has meta. */
export function withoutMeta(stored: Buffer): Buffer {
  let mark = stored.indexOf(META_MARK);
  if (mark < 0) return stored;
  const values = Buffer.allocUnsafe(stored.length);
  let [from, length] = [0, 0];
  for (; mark >= 0; mark = stored.indexOf(META_MARK, from)) {
    length += stored.copy(values, length, from, mark);
    from = valueStartOf(stored, mark);
  }
  return values.subarray(0, length + stored.copy(values, length, Math.min(from, stored.length)));
}
