import { constants } from 'node:buffer';
import { request as httpRequest, type IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { systemCode } from '../../base/errors.js';
import { ignore } from '../../base/maybe-promise.js';
import { Stopwatch } from '../../base/stopwatch.js';
import { labelOf, type NetworkAddress } from '../address.js';
import { Misconfigured } from '../errors.js';
import {
  type Link,
  type LinkSettings,
  NO_HELLO_REPLY,
  type RawReply,
  type Request,
  serverInfoOf,
  splitReply,
} from './link.js';
import { type Attempt, type ConnectionPool, SerialLink } from './serial-link.js';
import { openSocket } from './sockets.js';

/** Shorter than the keep-alive time of common proxies, so that we never write to a socket they are closing. */
const IDLE_MS = 4000;
const MAX_IDLE = 64;

const REFUSED_BY_PROXY: RawReply = {
  status: 'error:request',
  result: Buffer.from('"too_large: a proxy refused the request for its size; send smaller batches"'),
};

type RequestParts = Pick<Request, 'action' | 'args' | 'sends'>;

function bodyOf(response: IncomingMessage): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let length = 0;
    response.on('data', (chunk: Buffer) => {
      chunks.push(chunk);
      length += chunk.length;
      if (length > constants.MAX_STRING_LENGTH) response.destroy(new Error('the server sent an over-long reply'));
    });
    response.on('end', () => resolve(chunks.length === 1 ? chunks[0] : Buffer.concat(chunks))).on('error', reject);
  });
}

/**
 * Keep-alive connections to an HTTP port. They are pooled here, not by an Agent, to know whether a
 * failed request was ever sent, and to be able to half-close one.
 */
class HttpPool implements ConnectionPool {
  readonly #address: NetworkAddress;
  readonly #settings: LinkSettings;
  readonly #headers: Record<string, string>;
  /** Each with the way to stop watching it. */
  readonly #idle = new Map<Socket, { unwatch(): void; idle: Stopwatch }>();
  #isClosed = false;

  constructor(address: NetworkAddress, settings: LinkSettings) {
    this.#address = address;
    this.#settings = settings;
    this.#headers = {
      Host: labelOf(address).split('//')[1],
      Connection: 'keep-alive',
      'Content-Type': 'application/json',
    };
    if (settings.token !== undefined) this.#headers.Authorization = `Bearer ${settings.token}`;
  }

  start(request: RequestParts, kwargs: string): Attempt {
    const opened = this.#takeIdle() ?? openSocket(this.#address, this.#settings);
    let isOver = false;
    let written: Promise<unknown> = opened;
    const post = (socket: Socket): Promise<RawReply> =>
      new Promise((resolve, reject) => {
        request.sends++;
        socket.unref();
        const body = Buffer.from(`[[${request.args}],{${kwargs}}]`);
        const headers = { ...this.#headers, 'Content-Length': body.length };
        const outgoing = httpRequest({
          method: 'POST',
          path: `/${request.action}/`,
          headers,
          createConnection: () => socket,
        });
        socket.once('free', () => this.#keep(socket));
        outgoing.on('error', reject).on('response', (response) => {
          isOver = true;
          bodyOf(response).then((bytes) => {
            const reply = splitReply(bytes) ?? (response.statusCode === 413 ? REFUSED_BY_PROXY : undefined);
            if (reply === undefined)
              reject(Object.assign(new Error(`HTTP status ${response.statusCode}`), { status: response.statusCode }));
            else resolve(reply);
          }, reject);
        });
        written = new Promise((done) => outgoing.end(body, () => done(undefined)));
      });
    const reply = opened.then(post);
    const hangUp = async (): Promise<void> => {
      const socket = await opened;
      await written;
      if (!isOver) socket.end();
    };
    return {
      reply,
      hangUp: () => void hangUp().catch(ignore),
      destroy: (cause) => void opened.then((socket) => socket.destroy(cause), ignore),
    };
  }

  close(): void {
    this.#isClosed = true;
    for (const socket of this.#idle.keys()) socket.destroy();
  }

  #takeIdle(): Promise<Socket> | undefined {
    for (const [socket, { unwatch, idle }] of this.#idle) {
      unwatch();
      // In a process that has been frozen, the timer has yet to ring.
      if (socket.writable && idle.elapsedMs < IDLE_MS) return Promise.resolve(socket);
      socket.destroy();
    }
    return undefined;
  }

  #keep(socket: Socket): void {
    const drop = (): void => {
      unwatch();
      socket.destroy();
    };
    const timer = setTimeout(drop, IDLE_MS).unref();
    const unwatch = (): void => {
      clearTimeout(timer);
      socket.off('data', drop).off('end', drop).off('close', drop);
      this.#idle.delete(socket);
    };
    socket.on('data', drop).on('end', drop).on('close', drop);
    this.#idle.set(socket, { unwatch, idle: new Stopwatch() });
    if (this.#isClosed || this.#idle.size > MAX_IDLE || !socket.writable) drop();
  }
}

export async function openHttpLink(address: NetworkAddress, settings: LinkSettings): Promise<Link> {
  const label = labelOf(address);
  const pool = new HttpPool(address, settings);
  const attempt = pool.start({ action: 'hello', args: '', sends: 0 }, '');
  const timer = setTimeout(() => attempt.destroy(new Error(NO_HELLO_REPLY)), settings.connectTimeoutMs);
  try {
    return new SerialLink(pool, serverInfoOf(await attempt.reply, label), settings);
  } catch (error) {
    const { status } = error as { status?: number };
    // A 0.5.2 server may answer an unknown route with a page of its web framework.
    if (status === 404) return new SerialLink(pool, undefined, settings);
    pool.close();
    if (systemCode(error)?.startsWith('HPE_') || (status !== undefined && status < 500)) {
      throw new Misconfigured(
        `${label} is not the HTTP port of a ZenQueue; the native port takes zenq:// or zenqs://`,
        error,
      );
    }
    if (systemCode(error) === 'ECONNRESET') throw new Error('it hung up; if that is the native port, use zenq://');
    throw error;
  } finally {
    clearTimeout(timer);
  }
}
