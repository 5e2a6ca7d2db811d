import { CR, LF } from '../../protocol/ascii.js';

/** A longer line is passed on in pieces. */
const MAX_HELD_BYTES = 8 * 1024 * 1024;
/** Each chunk takes memory of its own, however few bytes it has. */
const MAX_CHUNKS = 1000;

/** Holds back the unfinished last line of a job's output. It adds, drops and changes no byte. */
export class LineBuffer {
  #chunks: Buffer[] = [];
  #bytes = 0;

  /** On a terminal, a progress bar ends each of its drawings with a carriage return. */
  constructor(private readonly isTerminal: boolean) {}

  /** What can now be passed on, which may be nothing. */
  add(chunk: Buffer): Buffer {
    // A last CR may be half of a CRLF.
    const lastReturn = this.isTerminal ? chunk.subarray(0, -1).lastIndexOf(CR) : -1;
    const end = Math.max(chunk.lastIndexOf(LF), lastReturn) + 1;
    this.#hold(chunk.subarray(0, end));
    const lines = end > 0 ? this.flush() : undefined;
    this.#hold(chunk.subarray(end));
    return lines ?? (this.#bytes > MAX_HELD_BYTES ? this.flush() : Buffer.alloc(0));
  }

  flush(): Buffer {
    const held = this.#chunks.length === 1 ? this.#chunks[0] : Buffer.concat(this.#chunks);
    [this.#chunks, this.#bytes] = [[], 0];
    return held;
  }

  #hold(chunk: Buffer): void {
    if (chunk.length === 0) return;
    this.#bytes += chunk.length;
    if (this.#chunks.push(chunk) > MAX_CHUNKS) this.#chunks = [Buffer.concat(this.#chunks)];
  }
}
