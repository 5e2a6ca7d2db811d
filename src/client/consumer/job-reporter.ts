import { SILENT } from '../../base/logger.js';
import { deadQueueOf, isDeadQueue } from '../../protocol/names.js';
import type { Lease } from '../lease.js';
import { isDeathWarningDue } from './death-warnings.js';
import { describeFailure } from './failure.js';
import type { ConsumerHost } from './host.js';
import type { ConsumerSettings } from './options.js';
import { Reporter } from './reporter.js';
import { isPermanent } from './retry.js';

const MAX_WARNING_ERROR_LENGTH = 200;

/** Tells of a consumer's failures, and of the deaths of its jobs. */
export class JobReporter<T> extends Reporter<{ id: string; attempt: number; value: T; isDead: boolean }> {
  #hasToldOfNoPause = false;

  constructor(
    private readonly queue: string,
    private readonly settings: ConsumerSettings<T>,
    private readonly host: ConsumerHost,
  ) {
    super(settings.onError, host.logger);
  }

  /** For a failure that concerns no one job. */
  trouble(error: unknown, text = 'a consumer could not reach its queue'): void {
    this.report(error, text, { queue: this.queue });
  }

  /** Every answer heals, so as a process warning this would come with each job. */
  pauseRefused(error: unknown): void {
    if (this.#hasToldOfNoPause && this.#isUnheard) return;
    this.#hasToldOfNoPause = true;
    this.trouble(error, 'a job was put off, but its queue could not be paused');
  }

  failed(error: unknown, lease: Lease<T>): void {
    this.#tell(error, lease, lease.isLastAttempt || (isPermanent(error) && !isDeadQueue(this.queue)));
  }

  /** A lease that ended before its time was removed, and did not die. */
  lost(error: unknown, lease: Lease<T>, hasRunOut: boolean): void {
    this.#tell(error, lease, hasRunOut && lease.isLastAttempt);
  }

  get #isUnheard(): boolean {
    return this.settings.onError === undefined && this.host.logger === SILENT;
  }

  #tell(error: unknown, { id, attempt, value }: Lease<T>, isDead: boolean): void {
    const { queue } = this;
    const { logger, storeName } = this.host;
    this.report(error, 'a message failed', { queue, id, attempt }, { id, attempt, value, isDead });
    if (!isDead) return;
    if (logger !== SILENT) logger.error({ queue, id, attempt, error: describeFailure(error) }, 'a job died');
    else if (this.#isUnheard && isDeathWarningDue(storeName, queue)) {
      const reason = JSON.stringify(describeFailure(error).slice(0, MAX_WARNING_ERROR_LENGTH));
      process.emitWarning(
        `job ${id} of ${queue} died on attempt ${attempt}, and is in ${deadQueueOf(queue)}: ${reason}. ` +
          'This is said at most once a minute; onError or a logger hears of every death.',
        'ZenQueueWarning',
      );
    }
  }
}
