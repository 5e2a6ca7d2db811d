import { refusal } from '../base/errors.js';
import type { MaybePromise } from '../base/maybe-promise.js';
import { ACTIONS, type ServerInfo } from '../protocol/actions.js';
import { DEFAULT_QUEUE } from '../protocol/names.js';
import { DONE, failure, type Reply, TIMED_OUT } from '../protocol/reply.js';
import type { ParsedRequest } from '../protocol/request.js';
import type { Broker } from './broker.js';
import type { Session } from './sessions.js';
import { TAKEN_BACK, type Wait, type WaitPlan } from './waits.js';

/** One connection as the broker sees it: its waits, and its session if it has one. */
export class Caller {
  /** While this is set, no other request may be run. It is cleared just before an answer. */
  hold: Promise<void> | undefined = undefined;
  readonly #broker: Broker;
  /** By request id; a wait without one has a key of its own. */
  readonly #waits = new Map<number | object, Wait>();
  #session: Session | undefined;
  #patientWaits = 0;
  #inputEnded = false;

  constructor(broker: Broker) {
    this.#broker = broker;
  }

  /** How many of its requests are waiting for a message, and not just for the store. */
  get waits(): number {
    return this.#patientWaits;
  }

  /** Runs a request. `answer` is called once, possibly before this returns. */
  run(request: ParsedRequest, id: number | undefined, answer: (reply: Reply) => void): void {
    const plan = this.#broker.planOf(request);
    if (plan !== undefined) {
      this.#wait(request.values.queue ?? DEFAULT_QUEUE, plan, id ?? plan, answer);
      return;
    }
    const reply = request.action === 'cancel' ? this.#cancel(request.values.id) : this.#perform(request, id);
    if (!(reply instanceof Promise)) answer(reply);
    else if (!this.#broker.startsLate(request)) reply.then(answer);
    else {
      this.hold = reply.then((outcome) => {
        this.hold = undefined;
        answer(outcome);
      });
    }
  }

  /** Joins a session; `evict` must close this connection. */
  resume(name: string, evict: () => void): Pick<ServerInfo, 'session' | 'forgotten'> {
    if (this.#session !== undefined) throw refusal('invalid', 'this connection already has a session');
    const session = this.#broker.sessions?.attach(name, evict);
    if (session === undefined) return {};
    this.#session = session;
    return { session: session.name, forgotten: session.forgottenUpTo > -Infinity ? session.forgottenUpTo : undefined };
  }

  /** No more requests will come. From now on nothing waits: it is answered at once or times out. */
  endInput(): void {
    this.#inputEnded = true;
    this.#withdrawAll('hurry');
  }

  /** The connection has gone, with a `goodbye` or without. Its waits take nothing. */
  close(goodbye: boolean): void {
    this.#withdrawAll('cancel');
    if (this.#session !== undefined) this.#broker.sessions?.detach(this.#session, goodbye);
    this.#session = undefined;
  }

  #perform(request: ParsedRequest, id: number | undefined): MaybePromise<Reply> {
    const { usualResult } = ACTIONS[request.action];
    const session = this.#session;
    if (session === undefined || id === undefined || usualResult === undefined) return this.#broker.perform(request);
    const earlier = session.recall(id, usualResult);
    if (earlier !== undefined) return earlier;
    const reply = this.#broker.perform(request);
    session.remember(id, usualResult, reply);
    return reply;
  }

  #wait(queue: string, plan: WaitPlan, key: number | object, answer: (reply: Reply) => void): void {
    let wait: Wait;
    try {
      if (this.#waits.has(key)) throw refusal('invalid', `a request with the id ${key} is still waiting`);
      wait = this.#broker.waitFor(queue, plan, this.#patientWaits, (reply) => {
        if (this.#waits.delete(key) && plan.timeoutMs > 0) this.#patientWaits--;
        if (reply !== TAKEN_BACK) answer(reply);
        else if (wait.withdrawn !== undefined || this.#inputEnded) answer(TIMED_OUT);
        else this.#wait(queue, plan, key, answer);
      });
    } catch (error) {
      answer(failure(error));
      return;
    }
    wait.line.join(wait);
    if (!wait.inLine) return;
    this.#waits.set(key, wait);
    if (plan.timeoutMs > 0) this.#patientWaits++;
    if (this.#inputEnded) wait.line.hurry(wait);
  }

  #cancel(id: number | undefined): Reply {
    const wait = id === undefined ? undefined : this.#waits.get(id);
    if (wait === undefined) return DONE;
    // One that is being delivered has left its line, and must not begin again.
    wait.withdrawn = 'cancel';
    wait.line.cancel(wait);
    return DONE;
  }

  #withdrawAll(how: 'hurry' | 'cancel'): void {
    const waits = [...this.#waits.values()].reverse();
    // All are marked first, so that what one gives back cannot land on another.
    for (const wait of waits) if (how === 'cancel' || wait.line.hasWaited(wait)) wait.withdrawn = 'cancel';
    for (const wait of waits) wait.line[how](wait);
  }
}
