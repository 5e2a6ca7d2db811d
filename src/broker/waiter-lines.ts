import { refusal } from '../base/errors.js';
import type { Logger } from '../base/logger.js';
import { WaiterLine } from '../queue/waiter-line.js';
import type { Budget } from '../store/budget.js';
import type { Store } from '../store/store.js';
import { ReplyRoom } from './reply-room.js';
import { MAX_WAITS_PER_CALLER, type OnEnd, Wait, type WaitHost, type WaitPlan } from './waits.js';
import { Warnings } from './warnings.js';

const MAX_WAITS = 1_000_000;

/** The line of each queue that has waiters. */
export class WaiterLines implements WaitHost {
  readonly replies: ReplyRoom;
  readonly copiesPulls: boolean;
  readonly takesFollowers: boolean;
  readonly #warnings: Warnings;
  readonly #lines = new Map<string, WaiterLine>();
  #waits = 0;
  #lastEmptied = '';

  constructor(budget: Budget, store: Pick<Store, 'kind' | 'takesFollowers'>, logger: Logger) {
    this.copiesPulls = store.kind !== 'memory';
    this.takesFollowers = store.takesFollowers === true;
    this.replies = new ReplyRoom(budget);
    this.#warnings = new Warnings(logger);
  }

  wake(queue: string): void {
    this.#lines.get(queue)?.serve();
  }

  onShortage({ message }: Error): void {
    this.#warnings.warn(message.replace('full: ', ''), {});
  }

  sizes(): Map<string, number> {
    const sizes = new Map<string, number>();
    for (const [queue, { size }] of this.#lines) if (size > 0) sizes.set(queue, size);
    return sizes;
  }

  /** Makes a wait for the caller to put in line. `callerWaits` is how many it has already. */
  waitFor<T>(plan: WaitPlan<T>, callerWaits: number, end: OnEnd<T>): Wait<T> {
    const { queue, timeoutMs } = plan;
    if (timeoutMs > 0 && (callerWaits >= MAX_WAITS_PER_CALLER || this.#waits >= MAX_WAITS))
      throw refusal('busy', 'too many requests are waiting; let some finish or cancel them');
    let line = this.#lines.get(queue);
    if (line === undefined) {
      line = new WaiterLine(() => this.#retire(queue));
      this.#lines.set(queue, line);
    }
    this.#waits++;
    return new Wait(line, plan, this, (outcome) => {
      this.#waits--;
      end(outcome);
    });
  }

  /** The line that emptied last is kept, so that one busy queue does not make a new one for every pull. */
  #retire(queue: string): void {
    const previous = this.#lastEmptied;
    this.#lastEmptied = queue;
    if (previous !== queue && this.#lines.get(previous)?.size === 0) this.#lines.delete(previous);
  }
}
