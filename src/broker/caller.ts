import { refusal } from '../base/errors.js';
import type { Waiter, WaiterLine } from '../queue/waiter-line.js';
import type { Broker } from './broker.js';
import type { Wait, WaitOutcome, WaitPlan } from './waits.js';

/** Names a wait: the id of its request, or any object. */
export type WaitKey = number | object;

/** One connection as the broker sees it: its waits. */
export class Caller {
  /** By id; a wait without one has a key of its own. */
  readonly #waits = new Map<WaitKey, Waiter & { line: WaiterLine }>();
  #patientWaits = 0;
  #inputEnded = false;

  constructor(protected readonly broker: Broker) {}

  /** How many of its requests are waiting for a message, and not just for the store. */
  get waits(): number {
    return this.#patientWaits;
  }

  /** `end` is called once, possibly before this returns. The bytes that it gets are valid until the event loop turns. */
  wait<T>(plan: WaitPlan<T>, id: WaitKey | undefined, end: (outcome: WaitOutcome<T>) => void): void {
    const key = id ?? plan;
    let wait: Wait<T>;
    try {
      if (this.#waits.has(key)) throw refusal('invalid', `a request with the id ${id} is still waiting`);
      wait = this.broker.lines.waitFor(plan, this.#patientWaits, (outcome) => {
        if (this.#waits.delete(key) && plan.timeoutMs > 0) this.#patientWaits--;
        if (outcome !== 'taken back') end(outcome);
        else if (wait.withdrawn !== undefined || this.#inputEnded) end('timeout');
        else this.wait(plan, id, end);
      });
    } catch (error) {
      end({ error });
      return;
    }
    wait.line.join(wait);
    if (!wait.inLine) return;
    this.#waits.set(key, wait);
    if (plan.timeoutMs > 0) this.#patientWaits++;
    if (this.#inputEnded) wait.line.hurry(wait);
  }

  /** Makes a wait take nothing more. Of several that are to be cancelled, none then gets what another gives back. */
  withdraw(id: WaitKey): void {
    const wait = this.#waits.get(id);
    if (wait !== undefined) wait.withdrawn = 'cancel';
  }

  cancel(id: WaitKey): void {
    const wait = this.#waits.get(id);
    if (wait === undefined) return;
    // One that is being delivered has left its line, and must not begin again.
    wait.withdrawn = 'cancel';
    wait.line.cancel(wait);
  }

  /** No more requests will come. From now on nothing waits: it is answered at once or times out. */
  endInput(): void {
    this.#inputEnded = true;
    this.#withdrawAll('hurry');
  }

  /** The connection has gone. Its waits take nothing. */
  close(): void {
    this.#withdrawAll('cancel');
  }

  #withdrawAll(how: 'hurry' | 'cancel'): void {
    const waits = [...this.#waits.values()].reverse();
    // All are marked first, so that what one gives back cannot land on another.
    for (const wait of waits) if (how === 'cancel' || wait.line.hasWaited(wait)) wait.withdrawn = 'cancel';
    for (const wait of waits) wait.line[how](wait);
  }
}
