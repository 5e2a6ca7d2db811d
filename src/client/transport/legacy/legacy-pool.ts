import { constants } from 'node:buffer';
import { ignore } from '../../../base/maybe-promise.js';
import { Stopwatch } from '../../../base/stopwatch.js';
import { LineReader, type OpenStream, requestLine } from '../line-reader.js';
import { type RawReply, type Request, splitReply } from '../link.js';
import type { Attempt, ConnectionPool } from '../serial-link.js';

const MAX_IDLE = 4;
/** There are no heartbeats, and a gateway may forget a connection that is idle for longer. */
const IDLE_MS = 20_000;

/** Connections to the native port of a 0.5.2 server. */
export class LegacyPool implements ConnectionPool {
  readonly #openStream: OpenStream;
  #idle: { lines: LineReader; since: Stopwatch }[] = [];
  #isClosed = false;

  constructor(openStream: OpenStream, first: LineReader) {
    this.#openStream = openStream;
    first.framer.maxLineBytes = constants.MAX_STRING_LENGTH;
    this.#keep(first);
  }

  start(request: Request): Attempt {
    for (const { lines, since } of this.#idle) if (since.elapsedMs > IDLE_MS) lines.destroy(new Error('closed'));
    this.#idle = this.#idle.filter(({ lines }) => !lines.isLost);
    const idle = this.#idle.pop()?.lines;
    const opened = idle === undefined ? new LineReader().open(this.#openStream) : Promise.resolve(idle);
    let isReusable = true;
    const ask = (lines: LineReader): Promise<RawReply> =>
      new Promise((resolve, reject) => {
        lines.onLost = reject;
        lines.onLine = (line) => {
          const reply = splitReply(Buffer.from(line));
          if (reply !== undefined) resolve(reply);
          // After most errors, 0.5.2 drops the connection.
          if (isReusable && (reply?.status === 'success' || reply?.status === 'error:timeout')) this.#keep(lines);
          else lines.destroy(new Error('the server sent a reply that makes no sense'));
        };
        request.sends++;
        if (lines.stream?.writable) lines.stream.write(requestLine(request.action, request.args, request.kwargs));
      });
    return {
      reply: opened.then(ask),
      hangUp() {
        isReusable = false;
        opened.then((lines) => lines.stream?.end(), ignore);
      },
      destroy: (cause) => void opened.then((lines) => lines.destroy(cause), ignore),
    };
  }

  close(): void {
    this.#isClosed = true;
    for (const { lines } of this.#idle.splice(0)) lines.destroy(new Error('closed'));
  }

  #keep(lines: LineReader): void {
    lines.onLine = lines.onLost = ignore;
    if (this.#isClosed || this.#idle.length === MAX_IDLE) lines.destroy(new Error('closed'));
    else this.#idle.push({ lines, since: new Stopwatch() });
  }
}
