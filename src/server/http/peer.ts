import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Broker } from '../../broker/broker.js';
import { Responder } from '../responder.js';
import { UnsentBytes } from '../unsent-bytes.js';

/** A client that was answered this recently may be about to send its next request. */
const BUSY_MS = 50;
/** How long a client gets to close its side after ours has been closed. */
const LINGER_MS = 500;

/**
 * One HTTP connection. When the server stops, what is arriving is still run, and its reply closes the connection.
 * An idle connection is sent a refusal unasked. If a request crosses that, its client learns that it has not run.
 */
export class Peer {
  readonly responder: Responder;
  isClosing = false;
  readonly #unsent: UnsentBytes;
  #responsesOwed = 0;
  #idleSince = performance.now();

  constructor(
    private readonly socket: Socket,
    broker: Broker,
    readonly onTrusted: () => void,
    private readonly lastWords: () => string,
  ) {
    this.responder = new Responder(broker);
    this.#unsent = new UnsentBytes(socket, broker.lines.replies);
    const onGone = (): void => {
      this.responder.close();
      this.#unsent.value = 0;
    };
    socket.on('end', () => this.responder.endInput());
    socket.on('error', onGone).on('close', onGone);
  }

  /** Whether the reply that is being made is the connection's last. */
  get isLastReply(): boolean {
    return this.isClosing && this.#responsesOwed === 1;
  }

  /** Whether the client has closed its side, or the connection is lost. */
  get hasLeft(): boolean {
    return this.socket.readableEnded || this.socket.destroyed;
  }

  expect(response: ServerResponse): void {
    this.#responsesOwed++;
    response.on('close', this.#onAnswered);
  }

  countUntilSent(response: ServerResponse, bytes: number): void {
    if (this.socket.destroyed) return;
    this.#unsent.value += bytes;
    response.once('finish', () => {
      this.#unsent.value = Math.max(this.#unsent.value - bytes, 0);
    });
  }

  windDown(): void {
    this.isClosing = true;
    this.responder.close();
    const leftMs = this.#idleSince + BUSY_MS - performance.now();
    if (leftMs > 0) setTimeout(() => this.#hangUpIfIdle(), leftMs);
    else this.#hangUpIfIdle();
  }

  readonly #onAnswered = (): void => {
    this.#responsesOwed--;
    this.#idleSince = performance.now();
    if (this.isClosing) this.#hangUpIfIdle();
  };

  #hangUpIfIdle(): void {
    if (this.#responsesOwed > 0 || !this.socket.writable) return;
    this.socket.end(this.lastWords());
    setTimeout(() => this.socket.destroy(), LINGER_MS).unref();
  }
}
