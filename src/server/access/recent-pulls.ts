// A client whose pull is aborted may get its messages all the same, and then pushes them back (`client/requests/waits.ts`).
// Refusing that would lose them. So a token that may work but not push may push what it has just pulled, once.

import { hash } from 'node:crypto';
import { type Batch, batchOfOne, messageAt } from '../../protocol/batch.js';
import { JsonReader } from '../../protocol/json-reader.js';
import { join } from '../../protocol/parts.js';
import type { Reply } from '../../protocol/reply.js';
import type { ParsedRequest } from '../../protocol/request.js';

/** At least this many of the latest messages are remembered, over all tokens, and at most twice as many. */
const REMEMBERED = 50_000;

/** How often each message has been pulled. */
type Counts = Map<string, number>;

/** Whether it has the form in which clients give messages back. */
export function isGiveBack({ action, values }: ParsedRequest): boolean {
  return (
    action === 'push_many' &&
    values.end !== undefined &&
    Object.keys(values).every((name) => name === 'queue' || name === 'end')
  );
}

function keysOf(name: string, queue: string, messages: Batch): string[] {
  const puller = `${name}\n${queue}\n`;
  return Array.from({ length: Math.min(messages.count, REMEMBERED) }, (_, at) =>
    hash('sha256', puller + messageAt(messages, at).toString(), 'binary'),
  );
}

export class RecentPulls {
  #newer: Counts = new Map();
  #older: Counts = new Map();

  /** `name` is the token's. The reply is that of a `pull`, which has one message, or of a `pull_many`. */
  note(name: string, queue: string, { result }: Reply, isOne: boolean): void {
    const json = join(result);
    for (const key of keysOf(name, queue, isOne ? batchOfOne(json) : new JsonReader(json).batch())) {
      if (this.#newer.size === REMEMBERED) [this.#older, this.#newer] = [this.#newer, new Map()];
      this.#newer.set(key, (this.#newer.get(key) ?? 0) + 1);
    }
  }

  /** If the token has pulled all these messages, forgets that, and returns the way to remember it again. */
  redeem(name: string, queue: string, messages: Batch): (() => void) | undefined {
    if (messages.count === 0 || messages.count > REMEMBERED) return undefined;
    const taken: [Counts, string][] = [];
    const undo = (): void => {
      for (const [counts, key] of taken) counts.set(key, (counts.get(key) as number) + 1);
    };
    for (const key of keysOf(name, queue, messages)) {
      const counts = this.#older.get(key) ? this.#older : this.#newer;
      const count = counts.get(key);
      if (!count) {
        undo();
        return undefined;
      }
      counts.set(key, count - 1);
      taken.push([counts, key]);
    }
    return undo;
  }
}
