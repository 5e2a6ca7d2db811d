import type { BaseClient, SETTLE } from '../base-client.js';

/** The calls that a worker makes on its queue. */
export type LeaseClient<T> = Pick<BaseClient<T, 'async'>, 'name' | 'reserve' | typeof SETTLE>;
