import { once } from 'node:events';
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { messageOf, refusal, systemCode } from '../base/errors.js';
import { afterPoll } from '../base/event-loop.js';
import type { Logger } from '../base/logger.js';
import { ignore } from '../base/maybe-promise.js';
import { failure, type Reply } from '../protocol/reply.js';
import { withSharedReads } from './shared-reads.js';
import type { TlsFiles } from './tls-files.js';

/** How long a connection may take over its TLS handshake and its token. */
const UNTRUSTED_MS = 10_000;
const REFUSED_MS = 1000;
/** How long a stopping server waits for a TLS handshake. The client may already have sent a request behind it. */
const LAST_HANDSHAKE_MS = 1000;
const KEEP_ALIVE_MS = 30_000;
const MAX_LAST_TURNS = 200;
const TLS_HANDSHAKE = 0x16;

/** What a listener speaks. */
export interface Protocol {
  readonly scheme: string;
  /** Whether it is done with each chunk of input by the end of its event. */
  readonly sharesReads: boolean;
  /** Called after each of those events. */
  readonly afterRead?: () => void;
  /** Serves a connection, and returns the way to wind it down. It calls `onTrusted` to lift the deadline. */
  serve(socket: Socket, onTrusted: () => void): () => void;
  /** A whole reply, for a connection that is turned away. */
  render(reply: Reply): string;
}

/** The connections of all listeners: their limit, their TLS, and their winding down. */
export class Listeners {
  readonly #maxConnections: number;
  readonly #logger: Logger;
  readonly #listeners: Server[] = [];
  readonly #open = new Map<Socket, () => void>();
  #served = 0;
  #accepted = 0;
  #isClosing = false;

  constructor(maxConnections: number, logger: Logger) {
    this.#maxConnections = maxConnections;
    this.#logger = logger;
  }

  get connections(): number {
    return this.#served;
  }

  create(protocol: Protocol, tls: TlsFiles | undefined): Server {
    const options = { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_MS };
    const pauseOnConnect = protocol.sharesReads && tls === undefined;
    const listener = createServer({ ...options, pauseOnConnect }, (socket) =>
      this.#accept(pauseOnConnect ? withSharedReads(socket, protocol.afterRead) : socket, protocol, tls),
    );
    listener.once('listening', () => {
      this.#listeners.push(listener);
      listener.on('error', (error) =>
        this.#logger.error({ error: messageOf(error) }, 'a connection could not be accepted'),
      );
    });
    return listener;
  }

  /** Stops listening, and gives connections a moment to send their last replies. */
  async close(graceMs: number): Promise<void> {
    // Closing resets the connections that are yet to be accepted, and a client cannot tell whether its request there has run.
    for (let before = -1, left = MAX_LAST_TURNS; this.#accepted > before && left > 0; left--) {
      before = this.#accepted;
      await afterPoll();
    }
    const closed = this.#listeners.map((listener) => new Promise((resolve) => listener.close(resolve)));
    this.#isClosing = true;
    for (const windDown of this.#open.values()) windDown();
    const timer = setTimeout(() => {
      for (const socket of this.#open.keys()) socket.destroy();
    }, graceMs);
    await Promise.all(closed);
    clearTimeout(timer);
  }

  #accept(socket: Socket, protocol: Protocol, tls: TlsFiles | undefined): void {
    this.#accepted++;
    const isAccepted = this.#served < this.#maxConnections;
    const deadline = setTimeout(() => socket.destroy(), isAccepted ? UNTRUSTED_MS : REFUSED_MS).unref();
    const fields = { protocol: protocol.scheme, address: socket.remoteAddress, port: socket.remotePort };
    this.#logger.debug(fields, 'connection opened');
    if (isAccepted) this.#served++;
    let lastChance: NodeJS.Timeout | undefined;
    this.#open.set(socket, () => {
      lastChance = setTimeout(() => socket.destroy(), tls === undefined ? 0 : LAST_HANDSHAKE_MS).unref();
    });
    socket.on('error', ignore).once('close', () => {
      clearTimeout(deadline);
      if (isAccepted) this.#served--;
      this.#open.delete(socket);
      this.#logger.debug(fields, 'connection closed');
    });

    const turnAway = (stream: Socket, error: Error): void => void stream.end(protocol.render(failure(error))).resume();
    const begin = (stream: Socket): void => {
      const onTrusted = (): void => clearTimeout(deadline);
      const advice = `all ${this.#maxConnections} connections are in use; raise --max-connections`;
      if (!isAccepted) {
        turnAway(stream, refusal('busy', advice));
        return;
      }
      const windDown = protocol.serve(stream, onTrusted);
      this.#open.set(socket, windDown);
      clearTimeout(lastChance);
      if (this.#isClosing) windDown();
    };
    if (tls === undefined) {
      begin(socket);
      // A TLS client that is answered in plain text can tell what is wrong; one that is ignored cannot.
      if (protocol.scheme !== 'zenq') return;
      socket.prependOnceListener('data', (chunk: Buffer) => {
        if (chunk[0] === TLS_HANDSHAKE) turnAway(socket, refusal('invalid', 'this port does not speak TLS'));
      });
      return;
    }
    socket.once('readable', () => {
      const head: Buffer | null = socket.read();
      if (head === null) socket.destroy();
      else if (head[0] !== TLS_HANDSHAKE)
        turnAway(socket, refusal('invalid', `this port speaks TLS; use ${protocol.scheme}s://`));
      else {
        socket.unshift(head);
        const secure = new TLSSocket(socket, { isServer: true, secureContext: tls.context });
        secure.on('error', () => socket.destroy()).once('secure', () => begin(secure));
      }
    });
  }
}

/** Listens on a TCP port, and returns the address that it got. `flag` is the one that sets the port. */
export async function listenOnPort(listener: Server, host: string, port: number, flag: string): Promise<AddressInfo> {
  try {
    await once(listener.listen({ host, port, backlog: 4096 }), 'listening');
    return listener.address() as AddressInfo;
  } catch (cause) {
    const code = systemCode(cause);
    const text =
      code === 'EADDRINUSE'
        ? `port ${port} on ${host} is in use; choose another with ${flag}`
        : code === 'EACCES'
          ? `port ${port} needs privileges; choose another with ${flag}`
          : `cannot listen on ${host} (${code}); choose another address with --interface`;
    throw Object.assign(new Error(text, { cause }), { code });
  }
}
