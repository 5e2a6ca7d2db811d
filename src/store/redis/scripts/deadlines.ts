import { Chain, type Link } from '../../../base/chain.js';
import { ANSWER_MS } from '../errors.js';

/** How much too late a script may be given up. */
const CHECK_MS = 50;

export interface Deadline extends Link<Deadline> {
  readonly since: number;
  readonly giveUp: () => void;
}

/** Gives up the scripts that Redis takes too long over. One timer serves all, since one for each would cost as much as sending it. */
export class Deadlines {
  readonly #running = new Chain<Deadline>();
  #timer: NodeJS.Timeout | undefined;

  start(since: number, giveUp: () => void): Deadline {
    const deadline = { since, giveUp, previous: undefined, next: undefined };
    this.#running.append(deadline);
    this.#timer ??= setTimeout(this.#check, CHECK_MS).unref();
    return deadline;
  }

  /** Not for one that has been given up. */
  end(deadline: Deadline): void {
    this.#running.remove(deadline);
  }

  readonly #check = (): void => {
    const overdue: Deadline[] = [];
    const latest = performance.now() - ANSWER_MS;
    for (let each = this.#running.first; each !== undefined; each = each.next)
      if (each.since <= latest) overdue.push(each);
    for (const each of overdue) this.#running.remove(each);
    this.#timer = this.#running.first && setTimeout(this.#check, CHECK_MS).unref();
    for (const each of overdue) each.giveUp();
  };
}
