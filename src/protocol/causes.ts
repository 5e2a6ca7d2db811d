// Groups the errors of dead letters by cause. The dashboard bundles this file to merge pages, so it imports nothing.
//
// The _form_ of an error is its text with a slot for each variable word. A cause is a form in which each slot has a
// value or `*`. All causes of a form have `*` in the same slots, so no error is of two causes.

export interface Cause {
  readonly error: string;
  readonly count: number;
}

/** The result of `causes`. */
export interface CausesPage {
  readonly causes: Cause[];
  readonly others: number;
  readonly matched: number;
  readonly scanned: number;
  /** Begins another pass over the same letters. */
  readonly start: string;
  readonly next: string | null;
}

/** The result of `retry_dead` and `remove_dead`. */
export interface ChangesPage {
  readonly count: number;
  readonly scanned: number;
  readonly next: string | null;
}

const ANY = '*';
/** In one reply, and in a list of them. */
export const MAX_CAUSES = 100;
/** Enough for the status codes that one service gives. */
const MAX_CAUSES_OF_FORM = 32;
/** Beyond this many, causes that mostly have one letter each differ by an id. */
const FEW_CAUSES = 8;
const MAX_FORMS = 2000;
const MAX_CHARACTERS = 2_000_000;

const [SEPARATOR, QUOTE, PLAIN, VARYING] = [0, 1, 2, 3];
const ASCII_KINDS = Uint8Array.from({ length: 128 }, (_, code) => {
  const character = String.fromCharCode(code);
  if (/[\d@*]/.test(character)) return VARYING;
  return /[\w.+%~$-]/.test(character) ? PLAIN : /["'`]/.test(character) ? QUOTE : SEPARATOR;
});

/** Scripts that put no spaces between words count as separators, so that a number in them is a word of its own. */
function kindAt(text: string, at: number): number {
  const code = text.charCodeAt(at);
  return code < 128 ? ASCII_KINDS[code] : code >= 0xc0 && code < 0x2000 ? PLAIN : SEPARATOR;
}

/** Fixed text and the values of slots, by turns. Putting `*` in a slot never moves the bounds of the others. */
function partsOf(error: string): string[] {
  const parts: string[] = [];
  let fixedFrom = 0;
  const addSlot = (from: number, to: number): void => {
    parts.push(error.slice(fixedFrom, from), error.slice(from, to));
    fixedFrom = to;
  };
  for (let at = 0; at < error.length; ) {
    const from = at;
    const kind = kindAt(error, at++);
    if (kind === QUOTE) {
      // One that follows a word is an apostrophe.
      const end = from > 0 && kindAt(error, from - 1) >= PLAIN ? -1 : error.indexOf(error[from], at);
      if (end > at) addSlot(at, end);
      at = Math.max(at, end + 1);
    } else if (kind !== SEPARATOR) {
      let varies = kind === VARYING;
      for (; at < error.length; at++) {
        const next = kindAt(error, at);
        if (next < PLAIN) break;
        varies ||= next === VARYING;
      }
      if (!varies) continue;
      let end = at;
      while (error[end - 1] === '.') end--;
      addSlot(from, end);
    }
  }
  parts.push(error.slice(fixedFrom));
  return parts;
}

function textOf(parts: string[], isFolded: (slot: number) => boolean): string {
  return parts.map((part, at) => (at % 2 === 1 && isFolded(at) ? ANY : part)).join('');
}

/** Tells whether an error is of a cause that `top` has given. A letter with no error has the empty one. */
export function matcherOfCause(cause: string): (error: string) => boolean {
  if (!cause.includes(ANY)) return (error) => error === cause;
  const wanted = partsOf(cause);
  return (error) => {
    if (!error.startsWith(wanted[0])) return false;
    const parts = partsOf(error);
    return (
      parts.length === wanted.length && wanted.every((part, at) => part === parts[at] || (at % 2 === 1 && part === ANY))
    );
  };
}

/** The slots to fold so that two of these causes become one: those with the most values first, and of equals the last. */
function slotsToFold(causes: string[][]): number[] {
  const slots = causes[0]
    .map((_, slot) => ({ slot, values: slot % 2 === 0 ? 1 : new Set(causes.map((parts) => parts[slot])).size }))
    .filter(({ values }) => values > 1)
    .sort((a, b) => b.values - a.values || b.slot - a.slot)
    .map(({ slot }) => slot);
  const needed = causes.flatMap((one, at) =>
    causes.slice(at + 1).map((other) => slots.findLastIndex((slot) => one[slot] !== other[slot]) + 1),
  );
  return slots.slice(0, Math.min(...needed));
}

/** The causes of one form. */
class Form {
  counts = new Map<string, number>();
  /** Of its name and its causes. */
  characters: number;
  /** By the place of a slot among the parts. */
  readonly #isFolded: Uint8Array;

  constructor(
    readonly name: string,
    parts: number,
    /** The most errors that it can have had, counting any that were moved to the others before it was made. */
    public weight: number,
  ) {
    this.#isFolded = new Uint8Array(parts);
    this.characters = name.length;
  }

  add(parts: string[], count: number): void {
    const given: number[] = [];
    for (let slot = 1; slot < parts.length; slot += 2)
      if (parts[slot] === ANY && !this.#isFolded[slot]) given.push(slot);
    if (given.length > 0) this.#fold(given);
    this.#count(parts, count);
    this.weight += count;
    if (this.counts.size > MAX_CAUSES_OF_FORM) this.#foldMostVaried();
  }

  foldIds(): void {
    const letters = [...this.counts.values()].reduce((sum, count) => sum + count, 0);
    while (this.counts.size > Math.max(FEW_CAUSES, letters / 2)) this.#foldMostVaried();
  }

  #foldMostVaried(): void {
    this.#fold(slotsToFold([...this.counts.keys()].map(partsOf)));
  }

  #count(parts: string[], count: number): void {
    const cause = textOf(parts, (slot) => this.#isFolded[slot] === 1);
    const before = this.counts.get(cause);
    if (before === undefined) this.characters += cause.length;
    this.counts.set(cause, (before ?? 0) + count);
  }

  #fold(slots: number[]): void {
    const { counts } = this;
    for (const slot of slots) this.#isFolded[slot] = 1;
    this.counts = new Map();
    this.characters = this.name.length;
    for (const [cause, count] of counts) this.#count(partsOf(cause), count);
  }
}

/** Counts errors by cause, in bounded memory. */
export class Causes {
  readonly #forms = new Map<string, Form>();
  #characters = 0;
  #total = 0;
  /** A new form starts with the weight of the heaviest that was dropped, so that one that comes late can overtake the rest. */
  #droppedWeight = 0;

  /** It also takes a cause that `top` has given. */
  add(error: string, count: number): void {
    const parts = partsOf(error);
    const name = textOf(parts, () => true);
    let form = this.#forms.get(name);
    if (form === undefined) {
      form = new Form(name, parts.length, this.#droppedWeight);
      this.#forms.set(name, form);
    } else this.#characters -= form.characters;
    form.add(parts, count);
    this.#characters += form.characters;
    this.#total += count;
    if (this.#forms.size > MAX_FORMS || this.#characters > MAX_CHARACTERS) this.#dropSmallest();
  }

  /** Largest first. `others` counts the errors that are in none of the counts; unless it is 0, a count may be too low. */
  top(most = MAX_CAUSES): { causes: Cause[]; others: number } {
    for (const form of this.#forms.values()) {
      this.#characters -= form.characters;
      form.foldIds();
      this.#characters += form.characters;
    }
    const causes = [...this.#forms.values()]
      .flatMap(({ counts }) => Array.from(counts, ([error, count]) => ({ error, count })))
      .sort((a, b) => b.count - a.count)
      .slice(0, most);
    return { causes, others: causes.reduce((left, { count }) => left - count, this.#total) };
  }

  #dropSmallest(): void {
    for (const form of [...this.#forms.values()].sort((a, b) => a.weight - b.weight)) {
      if (this.#forms.size <= MAX_FORMS / 2 && this.#characters <= MAX_CHARACTERS / 2) return;
      this.#forms.delete(form.name);
      this.#characters -= form.characters;
      this.#droppedWeight = form.weight;
    }
  }
}
