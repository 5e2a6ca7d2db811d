import { mix } from './hash-index.js';
import { type IntColumn, NONE, type Row } from './table.js';

/**
 * Sorted sets of rows, whose links are two columns. A set is known by its root. It is a treap: a search
 * tree in which a parent also has a higher hash than its children, which keeps it shallow.
 */
export class Trees {
  /** Rows are sorted by key and then by tie. While a row is in a set, those may change only if its place does not. */
  constructor(
    private readonly left: IntColumn,
    private readonly right: IntColumn,
    private readonly keyOf: (row: Row) => number,
    private readonly tieOf: (row: Row) => number = () => 0,
  ) {}

  /** Returns the new root. */
  add(root: Row, row: Row): Row {
    const { left, right } = this;
    const key = this.keyOf(row);
    const tie = this.tieOf(row);
    const height = mix(row);
    let parent = NONE;
    let side = left;
    let at = root;
    while (at !== NONE && mix(at) > height) {
      parent = at;
      side = this.#isAfter(at, key, tie) ? left : right;
      at = side.get(at);
    }
    // What hung there is shared out between the new row's two sides.
    let [lower, lowerSide, higher, higherSide] = [row, left, row, right];
    while (at !== NONE) {
      if (this.#isAfter(at, key, tie)) {
        higherSide.set(higher, at);
        higher = at;
        higherSide = left;
        at = left.get(at);
      } else {
        lowerSide.set(lower, at);
        lower = at;
        lowerSide = right;
        at = right.get(at);
      }
    }
    lowerSide.set(lower, NONE);
    higherSide.set(higher, NONE);
    if (parent === NONE) return row;
    side.set(parent, row);
    return root;
  }

  /** The same for a row that comes after all the others, which needs no comparisons. */
  append(root: Row, row: Row): Row {
    const { left, right } = this;
    const height = mix(row);
    let parent = NONE;
    let at = root;
    for (; at !== NONE && mix(at) > height; at = right.get(at)) parent = at;
    left.set(row, at);
    right.set(row, NONE);
    if (parent === NONE) return row;
    right.set(parent, row);
    return root;
  }

  /** The row must be in the set. Returns the new root. */
  remove(root: Row, row: Row): Row {
    const { left, right } = this;
    const key = this.keyOf(row);
    const tie = this.tieOf(row);
    let parent = NONE;
    let side = left;
    for (let at = root; at !== row; at = side.get(at)) {
      if (at === NONE) throw new Error('a row is missing from its tree');
      parent = at;
      side = this.#isAfter(at, key, tie) ? left : right;
    }
    const joined = this.#join(left.get(row), right.get(row));
    if (parent === NONE) return joined;
    side.set(parent, joined);
    return root;
  }

  firstAfter(root: Row, key: number, tie = 0): Row {
    let found = NONE;
    for (let at = root; at !== NONE; ) {
      if (this.#isAfter(at, key, tie)) found = at;
      at = (found === at ? this.left : this.right).get(at);
    }
    return found;
  }

  /** The set must not change meanwhile. */
  *after(root: Row, key = -Infinity, tie = 0): Generator<Row> {
    for (
      let at = this.firstAfter(root, key, tie);
      at !== NONE;
      at = this.firstAfter(root, this.keyOf(at), this.tieOf(at))
    )
      yield at;
  }

  #isAfter(row: Row, key: number, tie: number): boolean {
    const own = this.keyOf(row);
    return own > key || (own === key && this.tieOf(row) > tie);
  }

  #join(lower: Row, higher: Row): Row {
    if (lower === NONE || higher === NONE) return lower + higher;
    if (mix(lower) > mix(higher)) {
      this.right.set(lower, this.#join(this.right.get(lower), higher));
      return lower;
    }
    this.left.set(higher, this.#join(lower, this.left.get(higher)));
    return higher;
  }
}
