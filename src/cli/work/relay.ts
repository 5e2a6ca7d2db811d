import type { Socket } from 'node:net';
import type { StandardStream } from '../output/standard-streams.js';

/** How long a pipe may stay open after the command has exited, held by something it left behind. */
const PIPE_GRACE_MS = 200;

/** Passes one of a command's outputs on to one of ours. */
export class Relay {
  #lastWrite: Promise<unknown> = Promise.resolve();
  #isFinishing = false;
  readonly #closed: Promise<unknown>;

  constructor(
    private readonly from: Socket,
    to: StandardStream,
    beforeOutput: () => void,
    onError: (error: unknown) => void,
  ) {
    this.#closed = new Promise((resolve) => from.once('close', resolve));
    from.on('data', (chunk: Buffer) => {
      beforeOutput();
      if (!this.#isFinishing) from.pause();
      this.#lastWrite = to
        .write(chunk)
        .catch(onError)
        .then(() => from.resume());
    });
  }

  /** To be called when the command has exited. Resolves once all that it wrote has been passed on. */
  async finish(): Promise<void> {
    // The pipe is emptied at once, so that a slow reader of our output cannot use up the grace.
    this.#isFinishing = true;
    this.from.resume();
    const grace = new Promise((resolve) => setTimeout(() => setImmediate(resolve), PIPE_GRACE_MS).unref());
    await Promise.race([this.#closed, grace]);
    this.#isFinishing = false;
    if (!this.from.destroyed) this.from.unref();
    await this.#lastWrite;
  }
}
