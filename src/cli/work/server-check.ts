import { messageOf } from '../../base/errors.js';
import type { Client } from '../../client/client.js';
import type { QueueStats } from '../../protocol/stats.js';
import { statsOf } from '../connect.js';

const SILENCE_MS = 3000;

/** Asks for a queue's counts, and says once when the server stops answering and once when it is back. */
export class ServerCheck {
  #isAway = false;

  constructor(
    private readonly client: Client<string>,
    private readonly note: (text: string) => void,
  ) {}

  async stats(): Promise<QueueStats> {
    // The connection itself notices a frozen server only when its heartbeats have run out.
    const timer = setTimeout(() => this.#noteAway('the server is not answering; still waiting'), SILENCE_MS).unref();
    const stats = await statsOf(this.client).finally(() => clearTimeout(timer));
    if (this.#isAway) this.note('zenqueue: the server is answering again');
    this.#isAway = false;
    return stats;
  }

  /** For a failure that the command outlasts. */
  noteFailure(error: unknown): void {
    this.#noteAway(`${messageOf(error)}; trying again`);
  }

  #noteAway(text: string): void {
    if (!this.#isAway) this.note(`zenqueue: ${text}`);
    this.#isAway = true;
  }
}
