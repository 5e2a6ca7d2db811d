import { hasCode } from '../../base/errors.js';
import { pullUntilClosedSync } from '../../queue/iteration.js';
import { BaseClient } from '../base-client.js';
import type { Codec } from '../codec.js';
import { pauseAfterMs } from '../errors.js';
import type { Tracing } from '../tracing.js';
import type { Bridge } from './bridge.js';

function sleep(ms: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

/** A client whose calls block the thread and return values. */
export class SyncClient<T = unknown> extends BaseClient<T, 'sync'> implements Disposable {
  readonly #bridge: Bridge;
  readonly #codec: Codec;
  readonly #tracing: Tracing | undefined;

  /** @internal */
  constructor(bridge: Bridge, codec: Codec, name: string, tracing?: Tracing) {
    super(bridge, codec, name, tracing);
    this.#bridge = bridge;
    this.#codec = codec;
    this.#tracing = tracing;
  }

  /** The same methods for another queue, on the same connection. */
  queue<U = T>(name: string): SyncClient<U> {
    return new SyncClient(this.#bridge, this.#codec, name, this.#tracing);
  }

  /** Pulls until the client is closed, through lost connections and restarts. */
  [Symbol.iterator](): Generator<T, void> {
    return pullUntilClosedSync(() => {
      for (let failures = 0; ; ) {
        try {
          return this.pull({ timeoutMs: this.#bridge.pollMs });
        } catch (error) {
          if (!hasCode(error, 'timeout')) sleep(pauseAfterMs(error, ++failures));
        }
      }
    });
  }

  /** The same as `close`, for `using`. */
  [Symbol.dispose](): void {
    this.close();
  }
}
