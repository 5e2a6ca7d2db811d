import fc from 'fast-check';
import { expect, test } from 'vitest';
import { join } from '../../dist/protocol/parts.js';
import { replyOfLeases } from '../../dist/server/lease-reply.js';
import { roomForLeases } from '../../dist/store/store.js';
import { packTexts } from '../support/stores.js';

/** As long as any store's. */
const LONGEST_RECEIPT = `255.${Number.MAX_SAFE_INTEGER}.0123456789ab`;

test('a reply that is made in place spoils no message, whatever the length of its numbers', () => {
  const name = fc.oneof(
    { arbitrary: fc.constantFrom(undefined, 'k', '😀'.repeat(256)), weight: 20 },
    fc.constantFrom('\0'.repeat(256), '"', '\\'),
  );
  const lease = fc.record({
    id: fc.oneof(fc.integer({ min: 0, max: 2 ** 52 }), fc.constantFrom(0, 999_999_999, 1e9, 1e15 - 1, 2 ** 52)),
    receipt: fc.constantFrom('1', LONGEST_RECEIPT),
    attempt: fc.oneof(fc.nat(), fc.constant(2 ** 31 - 1)),
    meta: fc.constantFrom(undefined, {}, { a: 'é'.repeat(200) }),
    key: name,
    group: name,
    pushedAt: fc.constantFrom(0, 5, 1_800_000_000_050, 8.64e15 / 2),
    value: fc.oneof(fc.constant(1), fc.string({ unit: 'grapheme', maxLength: 200, size: 'max' })),
  });
  const property = fc.property(fc.array(lease, { minLength: 1 }), (leases) => {
    const column = (field) => leases.map((each) => each[field] ?? '');
    const details = {
      pushedAt: column('pushedAt'),
      keys: packTexts(column('key')),
      groups: packTexts(column('group')),
    };
    const pieces = [
      Buffer.alloc(roomForLeases(leases.length, details)),
      ...leases.map(({ meta, value }) =>
        Buffer.from(`${meta ? `\x1f${JSON.stringify(meta)}\x1f` : ''}${JSON.stringify(value)},`),
      ),
    ];
    let end = 0;
    const messages = {
      bytes: Buffer.concat(pieces),
      offsets: pieces.map(({ length }) => (end += length)),
      count: leases.length,
    };
    const [ids, attempts, receipts] = ['id', 'attempt', 'receipt'].map(column);
    const { result } = replyOfLeases([{ ids, attempts, receipts: packTexts(receipts), messages, details }]);
    expect(JSON.parse(join(result))).toEqual(
      leases.map(({ id, pushedAt: ms, ...rest }, i) => ({
        ...rest,
        id: `${id}`,
        pushed_at: ms === leases[i - 1]?.pushedAt ? undefined : ms / 1000,
      })),
    );
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});
