import { doneKey, list, type Message, type Page, reread, type Selection } from '../api/calls.js';
import { PacedReader, REST, restAfter } from '../api/paced-reader.js';
import { byId, setLiveText, setText } from '../ui/dom.js';
import { SteadyList } from '../ui/steady-list.js';
import { identityOf } from './actions.js';
import { MessageRow, type RowContext } from './row.js';

const PAGE_SIZE = 20;
/** A lookup by key has no second page, so its one page is longer. */
const LOOKUP_SIZE = 100;

/** A page, and what has become of the rows that are held on the screen though they are not in it. */
type Reading = Page & { others: Map<string, Message>; requests: number };

function whenEmpty({ state, key, error, cause }: Selection): string {
  if (state === undefined) return key === undefined ? 'That job has gone.' : 'No message has this key.';
  if (state !== 'dead') return `No message is ${state}.`;
  return (error ?? cause) === undefined ? 'No dead letters.' : 'No dead letter matches.';
}

/** A page of messages, kept up to date without taking them. */
class MessageList {
  readonly #note = byId('messages-note');
  readonly #reader = new PacedReader<Reading>(({ messages, others, requests }, tookMs) =>
    requests > 1 ? tookMs * REST : restAfter([...messages, ...others.values()], tookMs),
  );
  readonly #list = new SteadyList('messages', {
    identityOf,
    createRow: (message) => new MessageRow(message, this.#context),
  });
  #selection: Selection | undefined;
  #context: RowContext = { queue: '', namesState: false, reason: '' };
  /** The cursor of each page after the first, up to the one shown. */
  #cursors: string[] = [];
  /** Where the rows on the screen end, and where the latest page does. While the list is held, they differ. */
  #nextCursor: string | null = null;
  #latestNext: string | null = null;

  constructor() {
    byId('messages').addEventListener('rows', () => {
      this.#nextCursor = this.#latestNext;
      this.#drawPager();
    });
    byId('previous').addEventListener('click', () => this.#turnBack());
    byId('next').addEventListener('click', () => {
      if (this.#nextCursor !== null) this.#turnTo([...this.#cursors, this.#nextCursor]);
    });
  }

  get rows(): MessageRow[] {
    return [...this.#list.rows.values()];
  }

  /** After a change made on this page, the next `show` does not wait its turn. */
  expire(): void {
    this.#reader.expire();
  }

  /** Forgets the rows, open ones too, and the page. */
  reset(): void {
    this.#selection = undefined;
    this.#turnTo([]);
  }

  /** `reason` is what the next message of the queue waits for. */
  show(selection: Selection, reason: string): void {
    if (JSON.stringify(selection) !== JSON.stringify(this.#selection)) {
      this.reset();
      this.#selection = selection;
      this.#context = { queue: selection.queue, namesState: selection.state === undefined, reason };
    }
    this.#context.reason = reason;
    this.#refresh();
  }

  #turnBack(): void {
    if (this.#cursors.length > 0) this.#turnTo(this.#cursors.slice(0, -1));
  }

  #turnTo(cursors: string[]): void {
    // A page is read from its top. The toolbar stays where it is, under the pointer that may press Next again.
    const section = byId('message-list');
    if (section.getBoundingClientRect().top < 0) section.scrollIntoView();
    this.#cursors = cursors;
    this.#latestNext = null;
    this.#reader.reset();
    this.#list.clear();
    setText(this.#note, 'Loading…');
    setText(byId('ready-hint'), '');
    this.#refresh();
  }

  async #read(selection: Selection, signal: AbortSignal): Promise<Reading> {
    const { queue, key, state, error, cause } = selection;
    const page: Page = {
      messages: key === undefined ? [] : await doneKey(queue, key),
      next: this.#cursors.at(-1) ?? null,
    };
    let requests = 0;
    do {
      const limit = state === undefined ? LOOKUP_SIZE : PAGE_SIZE - page.messages.length;
      const { messages, next } = await list({ ...selection, limit, after: page.next ?? undefined });
      page.messages.push(...messages);
      page.next = next;
      requests++;
      // Each request of a search looks only so far.
    } while (
      (error ?? cause) !== undefined &&
      page.next !== null &&
      page.messages.length < PAGE_SIZE &&
      !signal.aborted
    );
    const listed = new Set(page.messages.map(({ id }) => id));
    const missing = this.rows.filter(({ current }) => current && !listed.has(current.id)).map(({ message }) => message);
    return { ...page, requests, others: await reread(queue, this.#list.isHeld ? missing : []) };
  }

  async #refresh(): Promise<void> {
    const selection = this.#selection;
    if (selection === undefined) return;
    const reading = await this.#reader.read((signal) => this.#read(selection, signal));
    setText(byId('messages-age'), this.#reader.asOf);
    if (reading === undefined) return;
    if (reading instanceof Error) return setLiveText(this.#note, reading.message);
    const { messages, next, others } = reading;
    const isEmpty = messages.length === 0 && next === null;
    if (isEmpty && this.#cursors.length > 0 && !this.#list.isHeld) return this.#turnBack();
    this.#latestNext = next;
    this.#list.show(messages, next !== null);
    const current = new Map([...others, ...messages.map((message) => [message.id, message] as const)]);
    for (const row of this.rows) row.update(current.get(row.message.id));
    const cut = messages.length >= LOOKUP_SIZE ? `Showing the first ${LOOKUP_SIZE}.` : '';
    setLiveText(this.#note, isEmpty ? whenEmpty(selection) : cut);
    if (selection.state === 'ready') this.#drawHint(messages[0]);
  }

  /** Those that wait for their groups are listed last, so if the first does, all do. */
  #drawHint(first: Message | undefined): void {
    const areBlocked = this.#cursors.length === 0 && first?.blocked_by !== undefined;
    const hint = areBlocked
      ? 'Each waits for an earlier job of its group.'
      : `The next waits for ${this.#context.reason}.`;
    setLiveText(byId('ready-hint'), first === undefined || this.#cursors.length > 0 ? '' : hint);
  }

  #drawPager(): void {
    byId('pager').classList.toggle('unseen', this.#nextCursor === null && this.#cursors.length === 0);
    byId('previous').ariaDisabled = String(this.#cursors.length === 0);
    byId('next').ariaDisabled = String(this.#nextCursor === null);
    setText(byId('page-number'), String(this.#cursors.length + 1));
  }
}

export const messageList = new MessageList();
