import { constants } from 'node:buffer';
import type { Duplex } from 'node:stream';
import { ignore } from '../../base/maybe-promise.js';
import { Framer, OVERLONG } from '../../protocol/framer.js';

/** Opens a connection whose incoming bytes go to `onChunk`. */
export type OpenStream = (onChunk: (chunk: Buffer) => void) => Promise<Duplex & { unref?(): void }>;

/** A connection read line by line. It does not keep the process alive. */
export class LineReader {
  /** The line is valid only during the call. */
  onLine: (line: Buffer) => void = ignore;
  onLost: (cause: Error) => void = ignore;
  /** How many chunks have arrived. */
  arrivals = 0;
  readonly framer = new Framer(constants.MAX_STRING_LENGTH);
  /** Set once it is open. Writers use it directly. */
  stream: Duplex | undefined;
  #isLost = false;

  get isLost(): boolean {
    return this.#isLost;
  }

  async open(openStream: OpenStream): Promise<this> {
    const stream = await openStream((chunk) => this.#read(chunk));
    this.stream = stream;
    stream.unref?.();
    const closed = (): void => this.destroy(new Error('the server closed the connection'));
    stream.on('error', (error) => this.destroy(error));
    stream.on('end', closed).on('close', closed);
    return this;
  }

  destroy(cause: Error): void {
    if (this.#isLost) return;
    this.#isLost = true;
    this.stream?.destroy();
    this.onLost(cause);
  }

  #read(chunk: Buffer): void {
    this.arrivals++;
    this.framer.feed(chunk);
    for (let line = this.framer.next(); line !== undefined && !this.#isLost; line = this.framer.next()) {
      if (line === OVERLONG) this.destroy(new Error('the server sent an over-long reply'));
      else this.onLine(line);
    }
  }
}

/** What stands before and after the arguments of a request. */
export function requestFrame(action: string, kwargs: string, id?: number): [string, string] {
  return [`["${action}",[`, `],{${kwargs}}${id === undefined ? '' : `,${id}`}]\r\n`];
}

export function requestLine(action: string, args: string, kwargs: string, id?: number): string {
  const [head, tail] = requestFrame(action, kwargs, id);
  return head + args + tail;
}
