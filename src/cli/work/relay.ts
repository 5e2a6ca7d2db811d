import type { Socket } from 'node:net';
import type { LineBuffer } from './line-buffer.js';

/** How long a pipe may stay open after the command has exited, held by something it left behind. */
const PIPE_GRACE_MS = 200;

/** Passes one of a command's outputs on to one of ours. With `lines`, it passes on whole lines. */
export class Relay {
  #lastWrite: Promise<unknown> = Promise.resolve();
  #isFinishing = false;
  readonly #closed: Promise<unknown>;

  constructor(
    private readonly from: Socket,
    private readonly write: (bytes: Buffer) => Promise<unknown>,
    private readonly lines: LineBuffer | undefined,
  ) {
    this.#closed = new Promise((resolve) => from.once('close', resolve));
    from.on('data', (chunk: Buffer) => this.#pass(lines?.add(chunk) ?? chunk));
    from.on('end', () => this.#pass(lines?.flush()));
  }

  /** To be called when the command has exited. Resolves once all that it wrote has been passed on. */
  async finish(): Promise<void> {
    // The pipe is emptied at once, so that a slow reader of our output cannot use up the grace.
    this.#isFinishing = true;
    this.from.resume();
    const grace = new Promise((resolve) => setTimeout(() => setImmediate(resolve), PIPE_GRACE_MS).unref());
    await Promise.race([this.#closed, grace]);
    this.#pass(this.lines?.flush());
    this.#isFinishing = false;
    if (!this.from.destroyed) this.from.unref();
    await this.#lastWrite;
  }

  #pass(bytes: Buffer | undefined): void {
    if (bytes === undefined || bytes.length === 0) return;
    if (!this.#isFinishing) this.from.pause();
    this.#lastWrite = this.write(bytes).then(() => this.from.resume());
  }
}
