/** How much later than its time a message may become due, for the sake of order. */
const MAX_LATE_MS = 1000;

/**
 * Makes the batches of a push due at one time. The server counts a delay from when a request arrives, so each batch
 * is made due after the latest moment at which the one before it can be. Otherwise a quick one would overtake a slow one.
 */
export class DueTime {
  #lateMs = 0;

  constructor(private readonly time: number) {}

  async send<R>(push: (delayMs: number) => Promise<R>): Promise<R> {
    const sentAt = Date.now();
    const result = await push(Math.max(this.time + this.#lateMs - sentAt, 0));
    this.#lateMs = Math.min(this.#lateMs + Date.now() - sentAt + 1, MAX_LATE_MS);
    return result;
  }
}
