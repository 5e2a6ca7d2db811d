// Checks the columns of a run that share a cell. A name may be used only in its states, and may read only what it wrote.
import { MessageIndex } from '../../../dist/store/engine/index/message-index.js';
import { BEHIND, DEFINITION, DELAYED, FAILURE, HELD, LEASED, READY } from '../../../dist/store/engine/index/runs.js';
import { reportViolation } from './violations.js';
import { wrap } from './wrap.js';

const OF_A_MESSAGE = [HELD, READY, BEHIND, DELAYED, LEASED];
const IN_A_TREE = [HELD, READY, BEHIND, DELAYED];

/** For each shared cell, its names with their states. The first name owns the zero that a new row has. */
export const SHARED_CELLS = [
  { dueAt: [HELD, DELAYED], readyAt: [HELD, READY, BEHIND], leaseMs: [LEASED] },
  { left: IN_A_TREE, seed: [LEASED] },
  { right: IN_A_TREE, leaseNumber: [LEASED] },
  { pushedAt: OF_A_MESSAGE, failedAt: [FAILURE] },
  { attempts: OF_A_MESSAGE, errorBytes: [FAILURE] },
];

const STATES = { HELD, READY, BEHIND, DELAYED, LEASED, FAILURE, DEFINITION };
const nameOf = (state) => Object.keys(STATES).find((name) => STATES[name] === state);

/** For each row and shared cell, the index of the name that wrote it last. */
class LastWriters {
  #indexes = new Uint8Array(64 * SHARED_CELLS.length);

  constructor(table) {
    const { length } = SHARED_CELLS;
    wrap(table, 'add', (add) => {
      const row = this.#makeRoomFor(add());
      this.#indexes.fill(0, row * length, (row + 1) * length);
      return row;
    });
    wrap(table, 'addCopyOf', (addCopyOf, source) => {
      const row = this.#makeRoomFor(addCopyOf(source));
      this.#indexes.copyWithin(row * length, source * length, (source + 1) * length);
      return row;
    });
  }

  get(row, cell) {
    return this.#indexes[row * SHARED_CELLS.length + cell];
  }

  set(row, cell, index) {
    this.#indexes[row * SHARED_CELLS.length + cell] = index;
  }

  #makeRoomFor(row) {
    if ((row + 1) * SHARED_CELLS.length > this.#indexes.length) {
      const grown = new Uint8Array(row * 2 * SHARED_CELLS.length);
      grown.set(this.#indexes);
      this.#indexes = grown;
    }
    return row;
  }
}

function checkedMethods(runs, writers, cell, name, column) {
  const names = Object.keys(SHARED_CELLS[cell]);
  const index = names.indexOf(name);
  const allowed = SHARED_CELLS[cell][name].reduce((bits, state) => bits | (1 << state), 0);
  const checkState = (row, use) => {
    const state = runs.state.get(row);
    if ((allowed & (1 << state)) === 0) reportViolation(`${name} was ${use} in the state ${nameOf(state)}`);
  };
  const get = (row) => {
    checkState(row, 'read');
    const writer = writers.get(row, cell);
    if (writer !== index) reportViolation(`${name} was read while its cell held ${names[writer]}`);
    return column.get(row);
  };
  const set = (row, value) => {
    checkState(row, 'written');
    writers.set(row, cell, index);
    column.set(row, value);
  };
  return { get, set, add: (row, amount) => set(row, get(row) + amount) };
}

function checkRuns(runs) {
  const writers = new LastWriters(runs.table);
  SHARED_CELLS.forEach((rules, cell) => {
    const [first, ...aliases] = Object.keys(rules);
    const unchecked = Object.assign(Object.create(Object.getPrototypeOf(runs[first])), runs[first]);
    for (const alias of aliases) runs[alias] = checkedMethods(runs, writers, cell, alias, unchecked);
    // In place, since the trees already hold this object.
    Object.assign(runs[first], checkedMethods(runs, writers, cell, first, unchecked));
  });
}

const checked = new WeakSet();

// A constructor cannot be wrapped, so the checks begin with the first row.
for (const method of ['create', 'createFailure', 'createDefinition']) {
  wrap(MessageIndex.prototype, method, function (create, ...args) {
    if (!checked.has(this.runs)) checkRuns(this.runs);
    checked.add(this.runs);
    return create(...args);
  });
}
