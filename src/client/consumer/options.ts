import { integerIn, onlyKnown, wrong } from '../../base/checks.js';
import { DEFAULT_LEASE_MS, DEFAULT_MAX_ATTEMPTS } from '../../protocol/defaults.js';
import { DURATION, MAX_INT32, POSITIVE_DURATION } from '../../protocol/value-types.js';
import { MAX_CONCURRENCY, Pool } from './pool.js';
import type { ConsumeManyOptions } from './types.js';

const OPTIONS = ['concurrency', 'leaseMs', 'maxAttempts', 'backoffMs', 'timeoutMs', 'prefetch', 'onError', 'pool'];

export type ConsumerSettings<T> = {
  [Name in Exclude<keyof ConsumeManyOptions<T>, 'onError' | 'pool'>]: NonNullable<ConsumeManyOptions<T>[Name]>;
} & Pick<ConsumeManyOptions<T>, 'onError' | 'pool'>;

export function checkCallback<F>(name: string, callback: F | undefined): F | undefined {
  if (callback === undefined || callback === null || typeof callback === 'function') return callback ?? undefined;
  throw wrong(name, 'a function', callback);
}

/** Checks the options and fills in every default. A `timeoutMs` of none becomes `Infinity`. */
export function consumerSettingsOf<T>(options: ConsumeManyOptions<T>, takesBatches: boolean): ConsumerSettings<T> {
  onlyKnown(options, takesBatches ? [...OPTIONS, 'batchSize'] : OPTIONS);
  const backoffMs = options.backoffMs ?? 1000;
  const timeoutMs = options.timeoutMs ?? Infinity;
  const maxAttempts = options.maxAttempts ?? DEFAULT_MAX_ATTEMPTS;
  const pool = options.pool ?? undefined;
  if (pool !== undefined && !(pool instanceof Pool)) throw wrong('pool', 'a Pool', pool);
  return {
    pool,
    concurrency: integerIn('concurrency', options.concurrency ?? pool?.size ?? 1, 1, MAX_CONCURRENCY),
    batchSize: takesBatches ? integerIn('batchSize', options.batchSize ?? 100, 1, 10_000) : 1,
    prefetch: integerIn('prefetch', options.prefetch ?? 2000, 0, 100_000),
    leaseMs: POSITIVE_DURATION.check('leaseMs', options.leaseMs ?? DEFAULT_LEASE_MS),
    maxAttempts: maxAttempts === Infinity ? MAX_INT32 : integerIn('maxAttempts', maxAttempts, 1, MAX_INT32),
    backoffMs: typeof backoffMs === 'function' ? backoffMs : DURATION.check('backoffMs', backoffMs),
    timeoutMs: timeoutMs === Infinity ? timeoutMs : POSITIVE_DURATION.check('timeoutMs', timeoutMs),
    onError: checkCallback('onError', options.onError),
  };
}
