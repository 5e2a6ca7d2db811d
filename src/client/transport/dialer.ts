import { ConnectionError, messageOf, QueueError, systemCode } from '../../base/errors.js';
import { type Address, labelOf } from '../address.js';
import type { ConnectionSettings } from '../options.js';
import type { Link, LinkSettings } from './link.js';
import type { LocalServer } from './local-server.js';

function unreachable(addresses: Address[], cause: unknown): ConnectionError {
  const code = systemCode(cause);
  const places = addresses.map(labelOf).join(', ');
  const text =
    code === 'ECONNREFUSED' || code === 'ENOENT'
      ? `connection refused at ${places}; start a server with "zenqueue serve", or check the address`
      : `cannot reach ${places} (${messageOf(cause)})`;
  return new ConnectionError('connection', text, { cause });
}

/** Opens links to a client's servers. Each kind of link is loaded when it is first needed. */
export class Dialer {
  readonly #settings: ConnectionSettings;
  #next = 0;
  #local: LocalServer | undefined;

  constructor(settings: ConnectionSettings) {
    this.#settings = settings;
  }

  /** All the addresses, with the one in use last. */
  get alternatives(): Address[] {
    const { addresses } = this.#settings;
    return [...addresses.slice(this.#next + 1), ...addresses.slice(0, this.#next + 1)];
  }

  /** The link in use has failed, so the next address is tried first. */
  moveOn(): void {
    this.#next = (this.#next + 1) % this.#settings.addresses.length;
  }

  /** Tries each address once. If one was merely away, the error is a plain `ConnectionError`. */
  async dial(session: string, events: Pick<LinkSettings, 'onLost' | 'onUsable'>): Promise<Link> {
    const { addresses, token, ca, heartbeatMs, connectWithinMs = Infinity } = this.#settings;
    const connectTimeoutMs = Math.min(addresses.length > 1 ? 2000 : 5000, connectWithinMs);
    const errors: unknown[] = [];
    for (; errors.length < addresses.length; this.moveOn()) {
      try {
        return await this.#open(addresses[this.#next], {
          token,
          ca,
          heartbeatMs,
          connectTimeoutMs,
          session,
          ...events,
        });
      } catch (error) {
        errors.push(error);
      }
    }
    const away = errors.find((error) => !(error instanceof QueueError));
    throw away === undefined ? errors[0] : unreachable(addresses, away);
  }

  async close(): Promise<void> {
    await this.#local?.close();
  }

  async #open(address: Address, settings: LinkSettings): Promise<Link> {
    if (address.kind === 'local') {
      const { LocalServer } = await import('./local-server.js');
      this.#local ??= await LocalServer.open(address.directory, this.#settings.store);
      return this.#local.link(settings);
    }
    if (address.kind === 'http') return (await import('./http-link.js')).openHttpLink(address, settings);
    const { openSocket } = await import('./sockets.js');
    const { openNativeLink } = await import('./native-link.js');
    return openNativeLink((onChunk) => openSocket(address, settings, onChunk), labelOf(address), settings);
  }
}
