import { hasCode } from '../../queue/errors.js';
import { pullUntilClosedSync } from '../../queue/iteration.js';
import { backoffMs, isTransient } from '../backoff.js';
import { BaseClient } from '../base-client.js';
import type { Codec } from '../codec.js';
import type { Bridge } from './bridge.js';

/** Short enough for a stalled HTTP connection to be noticed. */
const POLL_MS = 20_000;

/** A client whose calls block the thread and return values. */
export class SyncClient<T = unknown> extends BaseClient<T, 'sync'> implements Disposable {
  readonly #bridge: Bridge;
  readonly #codec: Codec;

  /** @internal */
  constructor(bridge: Bridge, codec: Codec, name: string) {
    super(bridge, codec, name);
    this.#bridge = bridge;
    this.#codec = codec;
  }

  /** The same methods for another queue, on the same connection. */
  queue<U = T>(name: string): SyncClient<U> {
    return new SyncClient(this.#bridge, this.#codec, name);
  }

  /** Pulls until the client is closed, through lost connections and restarts. */
  [Symbol.iterator](): Generator<T, void> {
    return pullUntilClosedSync(() => {
      for (let failures = 0; ; ) {
        try {
          return this.pull({ timeoutMs: POLL_MS });
        } catch (error) {
          if (isTransient(error))
            Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, backoffMs(++failures, 25, 1000));
          else if (!hasCode(error, 'timeout')) throw error;
        }
      }
    });
  }

  [Symbol.dispose](): void {
    this.close();
  }
}
