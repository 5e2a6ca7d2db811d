import { nextTurn } from '../../base/event-loop.js';
import { Causes, type CausesPage, type ChangesPage } from '../../protocol/causes.js';
import type { Page } from '../../store/listing.js';
import type { DeadLetter, DeadLetterChange, Place, Triage } from '../../store/triage.js';
import { decodeListPlace, decodePass, encodeListPlace, encodePass, type Pass, startOf } from './cursors.js';
import { type Filter, matcherOf } from './filter.js';

/** A request ends at the first of these that it reaches, and its caller goes on from its cursor. */
const MAX_SCANNED = 50_000;
const MAX_CHANGED = 5000;
const MAX_WORK_MS = 150;
const CHANGES_AT_ONCE = 200;

/** One request's work on those dead letters of a queue that pass a filter. Other requests run between its steps. */
export class DeadLetters {
  readonly #matches: (error: string) => boolean;
  readonly #endsAt = performance.now() + MAX_WORK_MS;
  #scanned = 0;

  constructor(
    private readonly triage: Triage,
    private readonly queue: string,
    filter: Filter,
  ) {
    this.#matches = matcherOf(filter);
  }

  async causes(cursor: string | undefined): Promise<CausesPage> {
    const { extent, after: from } = await this.#passAt(cursor);
    const causes = new Causes();
    let after: Place | undefined = from;
    let matched = 0;
    do {
      const { letters, next } = await this.triage.oldestFirst(this.queue, extent, after);
      const counts = new Map<string, number>();
      for (const { error } of letters) counts.set(error, (counts.get(error) ?? 0) + 1);
      for (const [error, count] of counts) {
        if (!this.#matches(error)) continue;
        causes.add(error, count);
        matched += count;
      }
      this.#scanned += letters.length;
      after = next;
    } while (after !== undefined && (await this.#mayGoOn()));
    const start = encodePass(this.queue, startOf(extent));
    const next = after ? encodePass(this.queue, { extent, after }) : null;
    return { ...causes.top(), matched, scanned: this.#scanned, start, next };
  }

  async change(change: DeadLetterChange, cursor: string | undefined, n = Infinity): Promise<ChangesPage> {
    const { extent, after: from } = await this.#passAt(cursor);
    const most = Math.min(n, MAX_CHANGED);
    let after: Place | undefined = from;
    let count = 0;
    while (after !== undefined && count < most) {
      const { letters, next } = await this.triage.oldestFirst(this.queue, extent, after);
      let at = 0;
      while (at < letters.length && count < most) {
        const some: DeadLetter[] = [];
        for (const room = Math.min(most - count, CHANGES_AT_ONCE); at < letters.length && some.length < room; at++)
          if (this.#matches(letters[at].error)) some.push(letters[at]);
        if (some.length === 0) break;
        await nextTurn();
        count += await this.triage.change(this.queue, change, extent, some);
      }
      this.#scanned += at;
      after = at < letters.length ? letters[at - 1] : next;
      if (!(await this.#mayGoOn())) break;
    }
    return { count, scanned: this.#scanned, next: after ? encodePass(this.queue, { extent, after }) : null };
  }

  /** Newest first. */
  async list(cursor: string | undefined, limit: number, bytes: number): Promise<Page> {
    let after = cursor === undefined ? undefined : decodeListPlace(this.queue, cursor);
    const found: Place[] = [];
    // One more than the page holds tells whether another follows.
    do {
      const { letters, next } = await this.triage.newestFirst(this.queue, after);
      for (const { position, id, error } of letters)
        if (found.length <= limit && this.#matches(error)) found.push({ position, id });
      this.#scanned += letters.length;
      after = next;
    } while (after !== undefined && (await this.#mayGoOn()) && found.length <= limit);
    if (found.length > limit) after = found[limit - 1];
    const ids = found.slice(0, limit).map(({ id }) => id);
    const { messages, leftOut } = await this.triage.withIds(this.queue, ids, bytes);
    if (leftOut !== undefined) after = found[ids.indexOf(leftOut) - 1];
    return {
      // Some may have been retried since they were found.
      messages: messages.filter(({ state, error = '' }) => state === 'dead' && this.#matches(error)),
      next: after && encodeListPlace(this.queue, after),
    };
  }

  async #passAt(cursor: string | undefined): Promise<Pass> {
    return cursor === undefined ? startOf(await this.triage.extentOf(this.queue)) : decodePass(this.queue, cursor);
  }

  /** Lets other requests run. */
  async #mayGoOn(): Promise<boolean> {
    await nextTurn();
    return this.#scanned < MAX_SCANNED && performance.now() < this.#endsAt;
  }
}
