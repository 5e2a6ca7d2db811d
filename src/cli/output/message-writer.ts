import type { ActiveLease, ActiveLeases } from '../../client/consumer/active-leases.js';
import { LF } from '../../protocol/ascii.js';
import { stdout, WriteError } from './standard-streams.js';
import { lineOfMessage, nulEndedMessage } from './text.js';

/** Writing waits when this many messages are in the file but not yet synced. */
const MAX_UNSYNCED = 20_000;

function countLines(bytes: Buffer, end: number): number {
  let count = 0;
  for (let at = bytes.indexOf(end); at >= 0; at = bytes.indexOf(end, at + 1)) count++;
  return count;
}

/** Writes messages to standard output, and acknowledges each once its whole line is there and synced. */
export class MessageWriter {
  readonly #failure = new AbortController();
  /** Aborts, with the cause, when a write or a sync fails. */
  readonly failed: AbortSignal = this.#failure.signal;
  #unsynced: ActiveLease<string>[] = [];
  #syncing: Promise<void> | undefined;

  constructor(
    private readonly activeLeases: ActiveLeases<string>,
    private readonly format: { json?: boolean; null?: boolean },
  ) {}

  /** False if no more can be written. */
  async write(batch: ActiveLease<string>[]): Promise<boolean> {
    if (this.failed.aborted) return false;
    const [lineOf, end] = this.format.null ? [nulEndedMessage, 0] : [lineOfMessage, LF];
    const bytes = Buffer.from(batch.map(({ lease }) => lineOf(lease.value, this.format.json)).join(''));
    const sizeBefore = stdout.size;
    try {
      if (!(await stdout.write(bytes))) return false;
    } catch (error) {
      if (!(error instanceof WriteError)) throw error;
      const written = bytes.subarray(0, error.bytesWritten);
      const whole = written.lastIndexOf(end) + 1;
      // Half a line would pass for a message, or spoil the next one to be appended.
      const isClean = whole === written.length || stdout.truncate(sizeBefore + whole, sizeBefore + written.length);
      this.#failure.abort(isClean ? error : new Error(`${error.message}; its last line is incomplete`));
      this.#ackOnceSynced(batch.slice(0, countLines(written, end)));
      return false;
    }
    this.#ackOnceSynced(batch);
    if (this.#unsynced.length >= MAX_UNSYNCED) await this.#syncing;
    return true;
  }

  /** Resolves once no written message is waiting for a sync. */
  async settled(): Promise<void> {
    await this.#syncing;
  }

  #ackOnceSynced(batch: ActiveLease<string>[]): void {
    this.#unsynced.push(...batch);
    if (batch.length > 0) this.#syncing ??= this.#sync();
  }

  /** Writing goes on meanwhile, and the next sync covers all of it. */
  async #sync(): Promise<void> {
    try {
      while (this.#unsynced.length > 0) {
        const covered = this.#unsynced;
        this.#unsynced = [];
        await stdout.sync();
        for (const held of covered) this.activeLeases.ack(held);
      }
      this.#syncing = undefined;
    } catch (error) {
      // No sync follows a failed one: it could succeed although the data is gone.
      this.#failure.abort(error);
    }
  }
}
