import { type Peeked, peek } from './api.js';
import { byId, element, holdsSelection, setChildren, setLiveText } from './dom.js';
import { count, plural } from './format.js';

const MAX_MESSAGES = 20;
const MAX_ERROR_LENGTH = 1000;
/** A peek brings whole messages, so large ones are fetched less often. */
const CHARACTERS_PER_MS = 200;

function createRow({ id, attempt, error, value, length }: Peeked): HTMLElement {
  const facts = [`#${id}`];
  if (attempt > 0) facts.push(plural(attempt, 'attempt'));
  if (length > value.length) facts.push(`first ${count(value.length)} of ${plural(length, 'character')}`);
  const row = element('li', '', element('p', 'facts', facts.join(' · ')), element('pre', 'value', value));
  if (error !== null) {
    row.append(
      element('pre', 'error', error.length > MAX_ERROR_LENGTH ? `${error.slice(0, MAX_ERROR_LENGTH)}…` : error),
    );
  }
  return row;
}

/** The next messages of a queue, kept up to date without taking them. */
export class MessageList {
  readonly #list: HTMLElement;
  readonly #note: HTMLElement;
  readonly #whenEmpty: string;
  #rows = new Map<string, HTMLElement>();
  #queue: string | undefined;
  #request: Promise<Peeked[]> | undefined;
  #notBefore = 0;

  constructor(id: string, whenEmpty: string) {
    this.#list = byId(id);
    this.#note = byId(`${id}-note`);
    this.#whenEmpty = whenEmpty;
  }

  /** After a change made on this page, the next `show` does not wait its turn. */
  expire(): void {
    this.#request = undefined;
    this.#notBefore = 0;
  }

  async show(queue: string): Promise<void> {
    if (queue !== this.#queue) {
      this.#queue = queue;
      this.expire();
      this.#draw([], 'Loading…');
    }
    if (this.#request !== undefined || performance.now() < this.#notBefore) return;
    const request = peek(queue, MAX_MESSAGES);
    this.#request = request;
    const result = await request.catch((error: Error) => error);
    if (this.#request !== request) return;
    this.#request = undefined;
    if (result instanceof Error) return setLiveText(this.#note, result.message);
    this.#notBefore = performance.now() + result.reduce((sum, { length }) => sum + length, 0) / CHARACTERS_PER_MS;
    if (holdsSelection(this.#list)) return setLiveText(this.#note, 'Paused while text is selected.');
    const more = result.length === MAX_MESSAGES ? `Showing the next ${MAX_MESSAGES}.` : '';
    this.#draw(result, result.length === 0 ? this.#whenEmpty : more);
  }

  #draw(messages: Peeked[], note: string): void {
    const rows = new Map<string, HTMLElement>();
    for (const message of messages) {
      // Ids start again when a server restarts, so they alone do not identify a row.
      const key = JSON.stringify(message);
      rows.set(key, this.#rows.get(key) ?? createRow(message));
    }
    this.#rows = rows;
    // Not every browser lets the keyboard reach a box that scrolls.
    this.#list.tabIndex = rows.size > 0 ? 0 : -1;
    setChildren(this.#list, [...rows.values()]);
    setLiveText(this.#note, note);
  }
}
