// The typed-array structures under the engine, each against the plain JavaScript that it stands for.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { HashIndex, mix } from '../../dist/base/hash-index.js';
import { sortedBy } from '../../dist/base/sort.js';
import { Links, NONE, Table } from '../../dist/base/table.js';
import { Trees } from '../../dist/base/tree.js';
import { IdLookup } from '../../dist/store/engine/index/id-lookup.js';
import { Runs } from '../../dist/store/engine/index/runs.js';
import { range, seeded } from '../support/random.js';

/** Adds and removes at random, in waves that fill many pages and empty them again. */
function inWaves(random, add, remove) {
  const live = [];
  for (const target of [12_000, 3, 5000, 0, 2000]) {
    while (live.length !== target) {
      if (live.length === 0 || random.chance(live.length < target ? 0.8 : 0.2)) live.push(add());
      else {
        const at = random.below(live.length);
        remove(live[at]);
        live[at] = live.at(-1);
        live.pop();
      }
    }
  }
  return live;
}

test.each(range(3))('a table gives out clean rows, and each keeps its values (seed %i)', (seed) => {
  const random = seeded(seed);
  const table = new Table(16);
  const [int, float] = [table.intColumn(0), table.floatColumn(8)];
  const expected = new Map();
  const wrong = [];
  let newest = NONE;
  const add = () => {
    const source = random.chance(0.2) ? expected.get(newest) : undefined;
    const row = source ? table.addCopyOf(newest) : table.add();
    if (row === NONE || expected.has(row) || `${[int.get(row), float.get(row)]}` !== `${source ?? [0, 0]}`)
      wrong.push(row);
    const values = [random.below(2 ** 32) | 0, random.below(1e9) / 7];
    int.set(row, values[0]);
    float.set(row, values[1]);
    expected.set(row, values);
    newest = row;
    return row;
  };
  const live = inWaves(random, add, (row) => {
    if (`${[int.get(row), float.get(row)]}` !== `${expected.get(row)}`) wrong.push(row);
    expected.delete(row);
    table.remove(row);
  });
  expect([wrong, table.size]).toEqual([[], live.length]);
  expect(live.map((row) => [int.get(row), float.get(row)])).toEqual(live.map((row) => expected.get(row)));
});

test.each([
  ['spread', mix],
  ['crowded', (row) => mix(row % 997) | 0xf0],
])('a hash index finds just the rows that it has, when hashes are %s', (_how, hashOf) => {
  const index = new HashIndex();
  const has = (row) => index.find(hashOf(row), (found) => found === row) === row;
  const wrong = [];
  let last = 0;
  const add = () => {
    index.add(hashOf(++last), last);
    return last;
  };
  const live = inWaves(seeded(1), add, (row) => {
    if (!has(row)) wrong.push(row);
    index.remove(hashOf(row), row);
    index.remove(hashOf(row), row);
  });
  expect([wrong, index.size]).toEqual([[], live.length]);
  expect(range(last, 1).filter(has)).toEqual(live.sort((a, b) => a - b));
});

test('linked rows are in the order of an array that had the same changes', () => {
  const changes = fc.array(fc.tuple(fc.boolean(), fc.nat()), { maxLength: 60 });
  const property = fc.property(changes, (steps) => {
    const table = new Table(8);
    const links = new Links(table.intColumn(0), table.intColumn(4));
    const list = { first: NONE, last: NONE };
    const rows = [];
    for (const [isRemoval, place] of steps) {
      if (isRemoval && rows.length > 0) links.remove(list, rows.splice(place % rows.length, 1)[0]);
      else {
        const at = place % (rows.length + 1);
        rows.splice(at, 0, table.add());
        links.insertAfter(list, rows[at - 1] ?? NONE, rows[at]);
      }
    }
    const walk = (row, step) => (row === NONE ? [] : [row, ...walk(step.get(row), step)]);
    expect([walk(list.first, links.next), walk(list.last, links.previous)]).toEqual([rows, rows.toReversed()]);
  });
  fc.assert(property, { seed: 1 });
});

test.each(range(3))('a tree keeps its rows in order, and finds the first after any key (seed %i)', (seed) => {
  const random = seeded(seed);
  const table = new Table(16);
  const key = table.floatColumn(8);
  const trees = new Trees(
    table.intColumn(0),
    table.intColumn(4),
    (row) => key.get(row),
    (row) => row,
  );
  let root = NONE;
  let highest = 250;
  const add = () => {
    const row = table.add();
    const isLast = random.chance(0.3);
    key.set(row, isLast ? ++highest : random.below(500) / 2);
    root = isLast ? trees.append(root, row) : trees.add(root, row);
    return row;
  };
  const live = inWaves(random, add, (row) => {
    root = trees.remove(root, row);
    table.remove(row);
  });
  live.sort((a, b) => key.get(a) - key.get(b) || a - b);
  expect([...trees.after(root)]).toEqual(live);
  const bounds = range(260, -5);
  expect(bounds.map((bound) => trees.firstAfter(root, bound, Infinity))).toEqual(
    bounds.map((bound) => live.find((row) => key.get(row) > bound) ?? NONE),
  );
});

test('every id leads to the run that has it, also where the low bits of ids wrap around', () => {
  const sizes = fc.array(fc.tuple(fc.nat(300), fc.oneof(fc.nat(9), fc.nat(32_000))), { minLength: 1, maxLength: 12 });
  const property = fc.property(fc.nat(70_000), sizes, (before, gapsAndCounts) => {
    const runs = new Runs();
    const ids = new IdLookup(runs);
    const expected = new Map();
    let id = 2 ** 50 - before;
    for (const [gap, more] of gapsAndCounts) {
      if (gap > 0) expected.set(id, NONE).set(id + gap - 1, NONE);
      const run = runs.table.add();
      id += gap;
      runs.id.set(run, id);
      runs.count.set(run, more + 1);
      ids.add(run);
      for (const at of [0, more >> 2, more >> 1, more]) expected.set(id + at, run).set(id + at + 2 ** 30, NONE);
      id += more + 1;
    }
    expect([...expected.keys()].map((each) => ids.find(each))).toEqual([...expected.values()]);
  });
  fc.assert(property, { seed: 1 });
});

test('sortedBy is a stable sort', () => {
  const property = fc.property(fc.array(fc.integer({ min: -9, max: 9 }), { maxLength: 100 }), (keys) => {
    const values = range(keys.length);
    expect([...sortedBy(Int32Array.from(values), (i) => keys[i])]).toEqual(values.sort((a, b) => keys[a] - keys[b]));
  });
  fc.assert(property, { seed: 1 });
});
