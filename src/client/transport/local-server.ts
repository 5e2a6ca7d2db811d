import { Duplex } from 'node:stream';
import { messageOf } from '../../base/errors.js';
import { afterTimers } from '../../base/event-loop.js';
import { SILENT } from '../../base/logger.js';
import { isPinned } from '../../protocol/parts.js';
import { NativeConnection } from '../../server/native.js';
import { openService, type Service } from '../../server/service.js';
import { type StoreOptions, storeSettingsOf } from '../../server/store-options.js';
import { Misconfigured } from '../errors.js';
import type { Link, LinkSettings } from './link.js';
import { openNativeLink } from './native-link.js';

/** One end of a connection within the process. */
class Pipe extends Duplex {
  peer: Pipe = this;
  /** On their way to the peer; null is the end. */
  readonly #chunks: (Buffer | null)[] = [];

  override _read(): void {}

  override _writev(writes: { chunk: Buffer }[], done: () => void): void {
    for (const { chunk } of writes) this.#send(isPinned(chunk) ? chunk : Buffer.from(chunk));
    done();
  }

  override _final(done: () => void): void {
    this.#send(null);
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.peer.destroy();
    done(error);
  }

  /** It takes a turn of the event loop, as a socket does: a busy client must not starve timers. */
  #send(chunk: Buffer | null): void {
    if (this.#chunks.push(chunk) === 1) afterTimers(this.#deliver);
  }

  readonly #deliver = (): void => {
    for (const chunk of this.#chunks.splice(0)) this.peer.push(chunk);
  };
}

/** What stands behind `memory:` and `file:`: the server's own code, with no listener. */
export class LocalServer {
  readonly #service: Service;

  private constructor(service: Service) {
    this.#service = service;
  }

  static async open(directory: string | undefined, options: StoreOptions): Promise<LocalServer> {
    const settings = { ...storeSettingsOf(options), data: directory };
    const service = await openService(settings, options.logger ?? SILENT, { isEmbedded: true }).catch((error) => {
      throw new Misconfigured(messageOf(error), error);
    });
    return new LocalServer(service);
  }

  link(settings: LinkSettings): Promise<Link> {
    const openStream = async (onChunk: (chunk: Buffer) => void): Promise<Duplex> => {
      const near = new Pipe();
      near.peer = Object.assign(new Pipe(), { peer: near });
      new NativeConnection(near.peer, this.#service);
      return near.on('data', onChunk);
    };
    return openNativeLink(openStream, 'the local store', { ...settings, heartbeatMs: 0 });
  }

  async close(): Promise<void> {
    await this.#service.broker.close();
  }
}
