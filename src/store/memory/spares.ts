import { Alarm } from '../../queue/alarm.js';
import { BLOCK_BYTES } from './block.js';

const MAX_SPARE_BYTES = 64 * 1024 * 1024;
/** A spare that nobody has needed for this long is let go. */
const KEEP_MS = 10_000;

/**
 * The buffers of emptied blocks, kept for the next ones. V8 runs a full collection for about every
 * 10 MB of new buffers, and fresh pages are slow to touch.
 */
export class Spares {
  readonly #most: number;
  readonly #ready: Buffer[] = [];
  /** A reply may point into these until the event loop has turned. */
  readonly #emptied: Buffer[] = [];
  /** The fewest that have been ready since the alarm was set. */
  #unneeded = 0;
  readonly #alarm = new Alarm(() => this.#trim(), { holdsProcess: false });

  constructor(memoryLimit: number) {
    this.#most = Math.min(MAX_SPARE_BYTES, memoryLimit / 8) / BLOCK_BYTES;
  }

  take(capacity: number): Buffer {
    const spare = capacity === BLOCK_BYTES ? this.#ready.pop() : undefined;
    this.#unneeded = Math.min(this.#unneeded, this.#ready.length);
    return spare ?? Buffer.allocUnsafeSlow(capacity);
  }

  give(buffer: Buffer): void {
    if (buffer.length !== BLOCK_BYTES || this.#ready.length + this.#emptied.length >= this.#most) return;
    if (this.#emptied.push(buffer) === 1) setImmediate(this.#release).unref();
  }

  readonly #release = (): void => {
    this.#ready.push(...this.#emptied.splice(0));
    this.#alarm.setWithin(KEEP_MS);
  };

  #trim(): void {
    this.#ready.splice(0, this.#unneeded);
    this.#unneeded = this.#ready.length;
    if (this.#unneeded > 0) this.#alarm.setIn(KEEP_MS);
  }
}
