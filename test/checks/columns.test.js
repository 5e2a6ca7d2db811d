import { expect, onTestFinished, test, vi } from 'vitest';
import { FloatColumn, IntColumn, Links, Table } from '../../dist/base/table.js';
import { Budget } from '../../dist/store/budget.js';
import { MessageIndex } from '../../dist/store/engine/index/message-index.js';
import { DELAYED, HELD, LEASED, READY, Runs } from '../../dist/store/engine/index/runs.js';
import { MemoryBacking } from '../../dist/store/memory/memory-backing.js';
import { MemoryStore } from '../../dist/store/memory/memory-store.js';
import { SHARED_CELLS } from '../support/checks/columns.js';
import { takeViolation } from '../support/checks/violations.js';

function newIndex() {
  const [runs, budget] = [new Runs(), new Budget(2 ** 20)];
  return new MessageIndex(runs, new MemoryBacking(runs, budget), budget);
}

function runIn(state) {
  const index = newIndex();
  const run = index.create(index.open('q'), 1, 1, 2);
  index.runs.state.set(run, state);
  return { index, runs: index.runs, run };
}

test('a column gives back what was written under its name, in its state', () => {
  const { runs, run } = runIn(LEASED);
  runs.leaseMs.set(run, 500);
  runs.attempts.add(run, 2);
  expect([runs.leaseMs.get(run), runs.attempts.get(run), takeViolation()]).toEqual([500, 2, undefined]);
});

test.each([
  ['dueAt', 'LEASED', LEASED],
  ['readyAt', 'DELAYED', DELAYED],
  ['leaseMs', 'READY', READY],
  ['left', 'LEASED', LEASED],
  ['right', 'LEASED', LEASED],
  ['seed', 'DELAYED', DELAYED],
  ['leaseNumber', 'HELD', HELD],
  ['failedAt', 'READY', READY],
  ['errorBytes', 'READY', READY],
])('%s may be neither read nor written in the state %s', (column, name, state) => {
  const { runs, run } = runIn(state);
  runs[column].get(run);
  expect(takeViolation()).toContain(`${column} was read in the state ${name}`);
  runs[column].set(run, 1);
  expect(takeViolation()).toContain(`${column} was written in the state ${name}`);
});

test.each(['pushedAt', 'attempts'])("a failure's row has no %s", (column) => {
  const index = newIndex();
  const failure = index.createFailure(1, 1000, 4, 10);
  index.runs[column].get(failure);
  expect(takeViolation()).toContain(`${column} was read in the state FAILURE`);
});

test('a change of state does not make a cell hold what the new state keeps there', () => {
  const { runs, run } = runIn(LEASED);
  runs.leaseMs.set(run, 500);
  runs.state.set(run, READY);
  runs.readyAt.get(run);
  expect(takeViolation()).toContain('readyAt was read while its cell held leaseMs');
});

test('the copy of a row holds what its source held', () => {
  const { runs, run } = runIn(HELD);
  runs.readyAt.set(run, 7);
  const copy = runs.table.addCopyOf(run);
  expect([runs.readyAt.get(copy), takeViolation()]).toEqual([7, undefined]);
  runs.dueAt.get(copy);
  expect(takeViolation()).toContain('dueAt was read while its cell held readyAt');
});

test('a row that is used again holds nothing of its last use', () => {
  const { runs, run } = runIn(HELD);
  runs.readyAt.set(run, 7);
  runs.table.remove(run);
  expect(runs.table.add()).toBe(run);
  runs.readyAt.get(run);
  expect(takeViolation()).toContain('readyAt was read while');
});

test('every column that has several names has a rule for each', () => {
  const index = newIndex();
  const names = new Map();
  for (const part of Object.values(index).filter((value) => typeof value === 'object')) {
    for (const [name, value] of Object.entries(part)) {
      for (const column of value instanceof Links ? [value.previous, value.next] : [value])
        if (column instanceof IntColumn || column instanceof FloatColumn)
          names.set(column, [...(names.get(column) ?? []), name]);
    }
  }
  const sorted = (lists) => lists.map((list) => list.toSorted().join()).sort();
  expect(sorted([...names.values()].filter(({ length }) => length > 1))).toEqual(sorted(SHARED_CELLS.map(Object.keys)));
});

test('no two columns of a table are declared over the same bytes', () => {
  const spies = { 4: vi.spyOn(Table.prototype, 'intColumn'), 8: vi.spyOn(Table.prototype, 'floatColumn') };
  onTestFinished(() => vi.restoreAllMocks());
  new MemoryStore(new Budget(2 ** 20)).close();
  const wordsByTable = new Map();
  for (const [size, { mock }] of Object.entries(spies)) {
    mock.contexts.forEach((table, call) => {
      const [offset] = mock.calls[call];
      wordsByTable.set(table, [...(wordsByTable.get(table) ?? []), offset, ...(size === '8' ? [offset + 4] : [])]);
    });
  }
  for (const words of wordsByTable.values()) expect(words).toEqual([...new Set(words)]);
});
