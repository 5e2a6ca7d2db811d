/** Neighbouring ids share an entry, as the bits of a small integer. */
const IDS_PER_ENTRY = 30;
/** About 15 MB. */
const MAX_ENTRIES = 250_000;

/** The first ids that an export has met, so that a message which changes its state meanwhile is written once. */
export class SeenIds {
  /** Whether it has kept every id. */
  isComplete = true;
  readonly #bits = new Map<number, number>();

  /** Returns whether the id is new, as far as it knows. */
  add(id: number): boolean {
    const entry = Math.floor(id / IDS_PER_ENTRY);
    const bit = 1 << (id - entry * IDS_PER_ENTRY);
    const bits = this.#bits.get(entry);
    if (bits === undefined && this.#bits.size === MAX_ENTRIES) this.isComplete = false;
    else this.#bits.set(entry, (bits ?? 0) | bit);
    return ((bits ?? 0) & bit) === 0;
  }
}
