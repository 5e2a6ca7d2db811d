import { byId, holdsSelection, setChildren, setText } from './dom.js';

/** A finger gives no sign before it lands, so for someone who uses one, no list ever moves by itself. */
let usesFinger = matchMedia('(pointer: coarse)').matches;
addEventListener('pointerdown', ({ pointerType }) => {
  usesFinger = pointerType !== 'mouse';
});

interface Kind<Item, Row> {
  /** Items with the same identity share a row. */
  identityOf(item: Item): string;
  createRow(item: Item): Row;
}

/**
 * A list that follows the server only while nobody is using it. Otherwise its rows stay where they are, and its button
 * offers what is new. Its owner keeps the text of the rows up to date, and must not change their height.
 */
export class SteadyList<Item, Row extends { readonly node: HTMLElement }> {
  rows = new Map<string, Row>();
  #latest = new Map<string, Item>();
  /** Whether other items follow the latest ones, and the rows. */
  #hasMore = false;
  #hadMore = false;
  readonly #node: HTMLElement;
  readonly #offer: HTMLElement;

  constructor(
    id: string,
    private readonly kind: Kind<Item, Row>,
  ) {
    this.#node = byId(id);
    this.#offer = byId(`${id}-offer`);
    this.#offer.addEventListener('click', () => {
      this.catchUp();
      this.#node.focus({ preventScroll: true });
    });
  }

  /** The pointer counts from the list's toolbar on, so that rows have stopped before it reaches them. */
  get isHeld(): boolean {
    const list = this.#node;
    return (
      this.rows.size > 0 &&
      (usesFinger ||
        list.closest('.steady')?.matches(':hover') ||
        list.querySelector(':focus-visible, [open], :checked') !== null ||
        document.querySelector('dialog[open]') !== null ||
        holdsSelection(list))
    );
  }

  /** The latest item of a row, unless the server no longer lists it. */
  itemOf(identity: string): Item | undefined {
    return this.#latest.get(identity);
  }

  /** With `hasMore`, these are only the first items. */
  show(items: Item[], hasMore = false): void {
    this.#latest = new Map(items.map((item) => [this.kind.identityOf(item), item]));
    this.#hasMore = hasMore;
    if (!this.isHeld) this.catchUp();
    const [shown, wanted] = [[...this.rows.keys()], [...this.#latest.keys()]];
    const kept = [...wanted, ...this.#selectedOthers().map(([identity]) => identity)];
    // What moves up from the next page is not new.
    const end = (this.#hadMore && wanted.findLastIndex((identity) => this.rows.has(identity)) + 1) || wanted.length;
    const added = wanted.slice(0, end).filter((identity) => !this.rows.has(identity)).length;
    const isSame = shown.length === kept.length && shown.every((identity, i) => identity === kept[i]);
    const news = `${added}${hasMore && added === wanted.length ? '+' : ''} new`;
    setText(this.#offer, isSame ? '' : added > 0 ? news : 'Refresh');
  }

  /** Moves the rows even if they are held, as when the user has asked for that. The list's element then gets the event `rows`. */
  catchUp(): void {
    const listed = [...this.#latest].map(([id, item]): [string, Row] => [
      id,
      this.rows.get(id) ?? this.kind.createRow(item),
    ]);
    this.rows = new Map([...listed, ...this.#selectedOthers()]);
    // The form below the list stays where it is for someone who is using it.
    const form = document.querySelector('#push:hover, #push:focus-within');
    const top = form?.getBoundingClientRect().top ?? 0;
    setChildren(
      this.#node,
      [...this.rows.values()].map(({ node }) => node),
    );
    if (form !== null) scrollBy(0, form.getBoundingClientRect().top - top);
    this.#hadMore = this.#hasMore;
    setText(this.#offer, '');
    this.#node.dispatchEvent(new Event('rows'));
  }

  clear(): void {
    this.#latest.clear();
    this.rows.clear();
    this.catchUp();
  }

  /** Selected rows stay, below the others, when newer ones have pushed them off the page. */
  #selectedOthers(): [string, Row][] {
    return [...this.rows].filter(
      ([id, { node }]) => !this.#latest.has(id) && node.matches(':not(.gone):has(:checked)'),
    );
  }
}
