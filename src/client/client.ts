import { pause } from '../base/abort.js';
import { hasCode } from '../base/errors.js';
import { pullUntilClosed } from '../queue/iteration.js';
import { BaseClient } from './base-client.js';
import type { Codec } from './codec.js';
import { startConsumer } from './consumer/consumer.js';
import type { ConsumerHost } from './consumer/host.js';
import type { BatchContext, ConsumeManyOptions, ConsumeOptions, Consumer, JobContext } from './consumer/types.js';
import { pauseAfterMs } from './errors.js';
import type { Dispatcher } from './requests/dispatcher.js';
import type { Tracing } from './tracing.js';

/** What the clients of one connection share, besides the connection. */
interface Shared {
  readonly storeName: string;
  readonly tracing?: Tracing | undefined;
}

/** A client whose calls return promises. It connects on first use, and again after a lost connection. */
export class Client<T = unknown> extends BaseClient<T, 'async'> implements AsyncDisposable {
  readonly #dispatcher: Dispatcher;
  readonly #codec: Codec;
  readonly #shared: Shared;

  /** @internal */
  constructor(dispatcher: Dispatcher, codec: Codec, name: string, shared: Shared = { storeName: '' }) {
    super(dispatcher, codec, name, shared.tracing);
    this.#dispatcher = dispatcher;
    this.#codec = codec;
    this.#shared = shared;
  }

  /** The same methods for another queue, on the same connection. */
  queue<U = T>(name: string): Client<U> {
    return new Client(this.#dispatcher, this.#codec, name, this.#shared);
  }

  /**
   * Runs `handler` for each message, at least once. A return acknowledges the message; a throw
   * retries it, and after the last attempt moves it to `QUEUE.dead`.
   */
  consume(handler: (value: T, context: JobContext) => unknown, options: ConsumeOptions<T> = {}): Consumer {
    return startConsumer(this, this.#host, { one: handler }, options);
  }

  /** The same as `consume`, with up to `batchSize` messages for each call. A throw fails them all, and `fail` one. */
  consumeMany(handler: (values: T[], context: BatchContext) => unknown, options: ConsumeManyOptions<T> = {}): Consumer {
    return startConsumer(this, this.#host, { many: handler }, options);
  }

  /** Pulls until the client is closed, through lost connections and restarts. */
  [Symbol.asyncIterator](): AsyncGenerator<T, void> {
    return pullUntilClosed(async () => {
      for (let failures = 0; ; ) {
        try {
          return await this.pull({ timeoutMs: this.#dispatcher.pollMs });
        } catch (error) {
          if (!hasCode(error, 'timeout')) await pause(pauseAfterMs(error, ++failures), this.#dispatcher.closing);
        }
      }
    });
  }

  /** The same as `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  get #host(): ConsumerHost {
    const dispatcher = this.#dispatcher;
    const { logger, pollMs, beforeClose } = dispatcher;
    const givenBack = (queue: string): Promise<void> => dispatcher.givenBack(queue);
    return { ...this.#shared, logger, pollMs, beforeClose, flush: () => dispatcher.flush(), givenBack };
  }
}
