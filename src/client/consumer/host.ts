// All that a consumer needs of the client that it runs on.
import type { Logger } from '../../base/logger.js';
import type { BaseClient, SETTLE } from '../base-client.js';

export type LeaseClient<T> = Pick<BaseClient<T, 'async'>, 'name' | 'reserve' | typeof SETTLE>;

export interface ConsumerHost {
  readonly logger: Logger;
  /** The timeout for a wait that should last for ever. */
  readonly pollMs: number | undefined;
  /** Run when the client is closed, before anything else. */
  readonly beforeClose: Set<() => Promise<void>>;
  /** Sends the calls made so far without waiting for the end of the tick. True if they have left this process. */
  flush(): boolean;
  /** Resolves once what cancelled waits on the queue had taken is back. */
  givenBack(queue: string): Promise<void>;
}
