import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import * as engine from '../../dist/store/engine/read/cursor.js';
import * as redis from '../../dist/store/redis/operations/cursor.js';
import { cases, FUZZ_TIMEOUT, mutated } from '../support/arbitraries.js';
import { brokersOn, STORES } from '../support/brokers.js';
import { range } from '../support/random.js';

const STATES = ['ready', 'delayed', 'leased', 'dead'];
const BAD_CURSOR = /^(invalid: after must be |malformed request$)/;

async function fill(ask) {
  await ask('push_many', range(16));
  const leases = (await ask('reserve', [12], { lease: 3600 })).result.map(({ receipt }) => receipt);
  await ask('release', leases.slice(0, 6), { dead: true });
  await ask('push_many', range(4), { priority: [1, 1, -1, -1] });
  await ask('push_many', range(4), { group: 'g' });
  await ask('push_many', range(6), { delay: [3600, 3600, 3600, 7200, 7200, 9000] });
}

/** The ids of a state in order, and the cursor after each but the last. */
async function walk(ask, state) {
  const [ids, cursors] = [[], []];
  for (let after; after !== null; ) {
    const { messages, next } = (await ask('list', [], { state, limit: 1, after })).result;
    ids.push(messages[0].id);
    if (next !== null) cursors.push(next);
    after = next;
  }
  return { ids, cursors };
}

/** Cursors that have a right checksum, but that no page gave. */
function forged(kind, state, cursors) {
  const near = (value) => fc.constantFrom(0, 1, -1, 3, -3).map((step) => value + step);
  const wild = fc.oneof(fc.double(), fc.constantFrom(0, 0.5, -1, 2 ** 31, 2 ** 32, 2 ** 53, -(2 ** 53), 1e308, -1e308));
  const digits = (length) => fc.string({ unit: fc.constantFrom(...'0019'), minLength: length, maxLength: length });
  return fc.constantFrom(...cursors).chain((text) => {
    if (kind !== 'Redis') {
      const { order, ...numbers } = engine.decodeCursor(text, engine.ORDERS);
      const fields = Object.entries(numbers).map(([name, value]) => [name, fc.oneof(near(value), wild)]);
      return fc.record({ order: fc.constant(order), ...Object.fromEntries(fields) }).map(engine.encodeCursor);
    }
    const { place, id } = redis.decodeCursor(state, text);
    const places = fc.oneof(
      fc.constant(place),
      digits(place.length).map((other) => place.replace(/\d/g, (_digit, at) => other[at])),
      fc.nat(20).chain(digits),
    );
    return fc
      .record({ place: places, id: fc.oneof(near(id), digits(16), wild) })
      .map((cursor) => redis.encodeCursor(state, cursor));
  });
}

describe.each(STORES)('on the %s store', (kind) => {
  const start = brokersOn(kind);

  async function setUp() {
    const { ask, close } = await start();
    onTestFinished(() => close());
    await fill(ask);
    const walks = {};
    for (const state of STATES) walks[state] = await walk(ask, state);
    return { ask, walks };
  }

  test('a cursor that is mangled, or is of another state, is refused', FUZZ_TIMEOUT, async () => {
    const { ask, walks } = await setUp();
    const given = fc.constantFrom(...STATES.flatMap((state) => walks[state].cursors));
    const text = fc.oneof({ arbitrary: mutated(given).map(String), weight: 5 }, fc.string({ unit: 'binary' }));
    const property = fc.asyncProperty(fc.constantFrom(...STATES), text, async (state, after) => {
      const { ids, cursors } = walks[state];
      const { result } = await ask('list', [], { state, after });
      if (cursors.includes(after))
        expect(result.messages.map(({ id }) => id)).toEqual(ids.slice(cursors.indexOf(after) + 1));
      else expect(result).toMatch(BAD_CURSOR);
    });
    await fc.assert(property, cases(500));
  });

  test('a forged cursor is refused, or leads to the end through messages in order', FUZZ_TIMEOUT, async () => {
    const { ask, walks } = await setUp();
    const forgeries = STATES.map((state) => fc.tuple(fc.constant(state), forged(kind, state, walks[state].cursors)));
    const property = fc.asyncProperty(fc.oneof(...forgeries), async ([state, first]) => {
      const { ids } = walks[state];
      const found = [];
      for (let after = first; after !== null && found.length <= ids.length; ) {
        const { status, result } = await ask('list', [], { state, limit: 5, after });
        if (status !== 'success')
          return void expect([after, result]).toEqual([first, expect.stringMatching(BAD_CURSOR)]);
        found.push(...result.messages.map(({ id }) => id));
        after = result.next;
      }
      expect(found).toEqual(ids.filter((id) => found.includes(id)));
    });
    await fc.assert(property, cases(300));
  });
});
