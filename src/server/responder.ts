import { refusal } from '../base/errors.js';
import type { MaybePromise } from '../base/maybe-promise.js';
import { Caller, type WaitKey } from '../broker/caller.js';
import type { WaitOutcome } from '../broker/waits.js';
import { ACTIONS, type ServerInfo } from '../protocol/actions.js';
import { DEFAULT_QUEUE } from '../protocol/names.js';
import { DONE, failure, type Reply, TIMED_OUT } from '../protocol/reply.js';
import type { ParsedRequest } from '../protocol/request.js';
import { perform } from './actions.js';
import type { Grant } from './grant.js';
import { replyOfLeases } from './lease-reply.js';
import { replyOfPulled } from './results.js';
import type { Session, Sessions } from './sessions.js';

export function isWait({ action, values: { n = 1 } }: ParsedRequest): boolean {
  return ACTIONS[action].waits === true && n > 0;
}

function replyOfWait<T>(outcome: WaitOutcome<T>, replyOf: (delivered: T[]) => Reply): Reply {
  if (Array.isArray(outcome)) return replyOf(outcome);
  return outcome === 'timeout' ? TIMED_OUT : failure(outcome.error);
}

/** Answers the requests of one connection, on either port. In a session, one that is sent again is not run again. */
export class Responder extends Caller {
  /** While this is set, no other request may be run. It is cleared just before an answer. */
  hold: Promise<void> | undefined = undefined;
  #session: Session | undefined;

  /** `answer` is called once, possibly before this returns. With no `grant`, everything is allowed. */
  run(request: ParsedRequest, id: number | undefined, answer: (reply: Reply) => void, grant?: Grant): void {
    if (isWait(request)) {
      if (grant === undefined) this.runWait(request, id, answer);
      else grant.wait(this, request, id, answer);
      return;
    }
    const { action, values } = request;
    const reply = action === 'cancel' ? this.#cancel(values.id) : this.#perform(request, id, grant);
    if (!(reply instanceof Promise)) answer(reply);
    else if (values.cron === undefined || this.broker.scheduler.hasCalendar) reply.then(answer);
    else {
      // The first cron schedule reaches the store late, and the next request must not overtake it.
      this.hold = reply.then((outcome) => {
        this.hold = undefined;
        answer(outcome);
      });
    }
  }

  /** Joins a session; `evict` must close this connection. */
  resume(
    sessions: Sessions,
    name: string,
    evict: () => void,
    grant?: Grant,
  ): Pick<ServerInfo, 'session' | 'forgotten'> {
    if (this.#session !== undefined) throw refusal('invalid', 'this connection already has a session');
    this.#session = sessions.attach(name, evict, grant);
    const { name: session, forgottenUpTo } = this.#session;
    return { session, forgotten: forgottenUpTo > -Infinity ? forgottenUpTo : undefined };
  }

  /** After a `goodbye`, the client will not be back for its session. */
  override close(goodbye = false): void {
    super.close();
    this.#session?.detach(goodbye);
    this.#session = undefined;
  }

  runWait({ action, values }: ParsedRequest, id: WaitKey | undefined, answer: (reply: Reply) => void): void {
    const { queue = DEFAULT_QUEUE, n } = values;
    if (action === 'reserve') {
      this.wait(this.broker.planReserve(queue, n ?? 1, values), id, (outcome) =>
        answer(replyOfWait(outcome, replyOfLeases)),
      );
      return;
    }
    const isOne = action === 'pull';
    this.wait(this.broker.planPull(queue, isOne ? 'one' : n, values), id, (outcome) =>
      answer(replyOfWait(outcome, (pieces) => replyOfPulled(pieces, isOne ? 'one' : 'array', this.broker.settings))),
    );
  }

  #cancel(id: number | undefined): Reply {
    if (id !== undefined) this.cancel(id);
    return DONE;
  }

  /** A resend gets the answer that it had, even if the token's rights have changed since. */
  #perform(request: ParsedRequest, id: number | undefined, grant: Grant | undefined): MaybePromise<Reply> {
    const { usualResult } = ACTIONS[request.action];
    const session = this.#session;
    const isRemembered = session !== undefined && id !== undefined && usualResult !== undefined;
    const earlier = isRemembered ? session.recall(id, usualResult) : undefined;
    if (earlier !== undefined) return earlier;
    const reply = grant === undefined ? perform(this.broker, request) : grant.perform(this.broker, request);
    if (isRemembered) session.remember(id, usualResult, reply);
    return reply;
  }
}
