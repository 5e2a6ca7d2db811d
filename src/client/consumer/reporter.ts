import { type Logger, SILENT } from '../../base/logger.js';
import { describeFailure } from './failure.js';

/** Tells someone of a failure: the user's `onError`, or else the logger, or else the process. */
export class Reporter<Subject> {
  #hasWarned = false;

  constructor(
    private readonly onError: ((error: unknown, subject?: Subject) => unknown) | undefined,
    private readonly logger: Logger,
    /** Such an error comes and goes, and needs no process warning. */
    private readonly isRoutine: (error: unknown) => boolean = () => false,
  ) {}

  /** A failure with a `subject` concerns one message, and is stored with it, so it needs no process warning. */
  report(error: unknown, text: string, fields: object = {}, subject?: Subject): void {
    const { onError } = this;
    if (onError === undefined) this.#log(error, text, fields, subject === undefined);
    else {
      new Promise((resolve) => resolve(onError(error, subject))).catch((failure) =>
        this.#log(failure, 'onError failed', {}, subject === undefined),
      );
    }
  }

  /** Things work again, so the next failure is news. */
  healed(): void {
    this.#hasWarned = false;
  }

  #log(error: unknown, text: string, fields: object, mayWarn: boolean): void {
    if (this.logger !== SILENT) this.logger.warn({ ...fields, error: describeFailure(error) }, text);
    else if (mayWarn && !this.#hasWarned && !this.isRoutine(error)) {
      this.#hasWarned = true;
      process.emitWarning(`${text}: ${describeFailure(error)}`, 'ZenQueueWarning');
    }
  }
}
