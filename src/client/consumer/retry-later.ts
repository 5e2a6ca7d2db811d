import { brand } from '../../base/brand.js';
import { onlyKnown } from '../../base/checks.js';
import { DURATION, FLAG } from '../../protocol/value-types.js';

/**
 * Throw it from a handler when the job cannot run yet. The job comes back after `delayMs`, and uses no attempt.
 * With `pause: true`, the whole queue is paused for as long, for all workers.
 *
 * @example
 * if (response.status === 429) throw new RetryLater(30_000, { pause: true });
 */
export class RetryLater extends Error {
  /** The same as that of the class, which a minifier may change. */
  override name = 'RetryLater';
  /** How long the job is put off. */
  readonly delayMs: number;
  /** Whether its queue is paused meanwhile. */
  readonly pause: boolean;

  constructor(delayMs: number, options: { pause?: boolean | undefined; cause?: unknown } = {}) {
    DURATION.check('the delayMs of RetryLater', delayMs);
    onlyKnown(options, ['pause', 'cause']);
    super(`retry in ${delayMs} ms`, options);
    this.delayMs = delayMs;
    this.pause = FLAG.check('the pause of RetryLater', options.pause ?? false);
  }
}

brand(RetryLater, 'RetryLater');
