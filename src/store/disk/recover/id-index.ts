import type { Run, Runs } from '../../engine/index/runs.js';

/** Rows are filed by id in buckets of this many ids, so that finding a range costs the same in any log. */
export const BUCKET_IDS = 4096;

interface Bucket {
  rows: Int32Array;
  size: number;
}

/** Finds rows by the ids of their messages, while a log is read. No row may span two buckets. */
export class IdIndex {
  #size = 0;
  readonly #buckets = new Map<number, Bucket>();

  constructor(
    private readonly runs: Runs,
    /** Splits this many messages off the front of a run, and returns them. */
    private readonly split: (run: Run, count: number) => Run,
  ) {}

  add(row: Run): void {
    const id = this.runs.id.get(row);
    const key = Math.floor(id / BUCKET_IDS);
    let bucket = this.#buckets.get(key);
    if (bucket === undefined) {
      bucket = { rows: new Int32Array(4), size: 0 };
      this.#buckets.set(key, bucket);
    }
    this.#insert(bucket, this.#firstEndingAfter(bucket, id), row);
  }

  /** Splits runs at the edges of a range, and visits those inside it. `visit` says whether to keep each. */
  eachIn(id: number, count: number, visit: (row: Run) => boolean): void {
    const { runs } = this;
    const end = id + count;
    const first = Math.floor(id / BUCKET_IDS);
    const width = Math.ceil(end / BUCKET_IDS) - first;
    // A range can be far wider than what is left of it.
    const inUse = width > this.#buckets.size + 1 ? [...this.#buckets.keys()].filter((key) => key >= first) : undefined;
    for (let i = 0; this.#size > 0 && i < (inUse?.length ?? width); i++) {
      const key = inUse?.[i] ?? first + i;
      const bucket = this.#buckets.get(key);
      if (bucket === undefined) continue;
      let at = this.#firstEndingAfter(bucket, id);
      let kept = at;
      for (; at < bucket.size && runs.id.get(bucket.rows[at]) < end; at++) {
        const row = bucket.rows[at];
        if (runs.id.get(row) < id) {
          this.#insert(bucket, at++, this.split(row, id - runs.id.get(row)));
          kept++;
        }
        if (this.#endOf(row) > end) this.#insert(bucket, at, this.split(row, end - runs.id.get(row)));
        if (visit(bucket.rows[at])) bucket.rows[kept++] = bucket.rows[at];
      }
      if (kept === at) continue;
      bucket.rows.copyWithin(kept, at, bucket.size);
      bucket.size -= at - kept;
      this.#size -= at - kept;
      if (bucket.size === 0) this.#buckets.delete(key);
    }
  }

  /** In order of id. */
  all(): Int32Array {
    const all = new Int32Array(this.#size);
    let at = 0;
    for (const key of Float64Array.from(this.#buckets.keys()).sort()) {
      const { rows, size } = this.#buckets.get(key) as Bucket;
      all.set(rows.subarray(0, size), at);
      at += size;
    }
    return all;
  }

  #insert(bucket: Bucket, at: number, row: Run): void {
    if (bucket.size === bucket.rows.length) {
      const grown = new Int32Array(bucket.size * 2);
      grown.set(bucket.rows);
      bucket.rows = grown;
    }
    if (at < bucket.size) bucket.rows.copyWithin(at + 1, at, bucket.size);
    bucket.rows[at] = row;
    bucket.size++;
    this.#size++;
  }

  #firstEndingAfter({ rows, size }: Bucket, id: number): number {
    // Most of a log is in order of id.
    if (size === 0 || this.#endOf(rows[size - 1]) <= id) return size;
    let low = 0;
    for (let high = size; low < high; ) {
      const middle = (low + high) >>> 1;
      if (this.#endOf(rows[middle]) > id) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  #endOf(row: Run): number {
    return this.runs.id.get(row) + this.runs.count.get(row);
  }
}
