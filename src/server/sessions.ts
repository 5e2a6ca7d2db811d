import { randomUUID } from 'node:crypto';
import { Alarm } from '../base/alarm.js';
import { monotonicNow } from '../base/clock.js';
import type { MaybePromise } from '../base/maybe-promise.js';
import { failure, type Reply } from '../protocol/reply.js';
import type { Budget } from '../store/budget.js';
import type { Grant } from './grant.js';

/** How long, and for how many clients, outcomes are kept after a connection is lost. */
const DETACHED_MS = 120_000;
const MAX_DETACHED = 10_000;
const MAX_OUTCOME_BYTES = 256 * 1024;
/** What a session keeps of them while all sessions together have more than their share of the memory limit. */
const MIN_OUTCOME_BYTES = 4 * 1024;
const OUTCOMES_SHARE = 1 / 64;
const SESSION_BYTES = 512;

const FORGOTTEN = failure(new Error('this request was run before, but its outcome has been forgotten'));

function bytesOf({ result }: Reply): number {
  return result.reduce((sum, part) => sum + part.length, 128);
}

/**
 * Lets a client send a push, an ack or another change again after a lost reply, without it being run twice.
 *
 * A client numbers its requests upwards and sends them in order. So a session need not remember each
 * one: every id up to the highest that it has seen has been run. Nearly all of them had the usual result
 * (`null` for a push, `[]` for an ack), so that is the answer to a resend unless the session knows better.
 * It knows better of two kinds. A request that is still running is remembered as its promise, and the
 * resend shares it. One with another outcome, such as an error or a report, is remembered with its reply.
 *
 * Those replies are bounded in size. When the oldest are dropped, `forgottenUpTo` moves up, and the
 * client, which is told that number in `hello`, reports requests up to it as unconfirmed.
 */
export class Session {
  readonly name: string;
  /** Hangs up on the connection that is using the session. */
  evict: (() => void) | undefined = undefined;
  detachedAt = 0;
  /** That of its latest connection, on a server with an access file. */
  owner: Grant | undefined = undefined;
  readonly #budget: Budget;
  readonly #unusual = new Map<number, Reply>();
  readonly #running = new Map<number, Promise<Reply>>();
  #highestId = -Infinity;
  #forgottenUpTo = -Infinity;
  #bytes = 0;
  #ended = false;

  constructor(
    name: string,
    budget: Budget,
    /** The size of the outcomes of all sessions. */
    private readonly all: { bytes: number },
    /** The connection has gone. After a `goodbye` the client will not be back. */
    readonly detach: (goodbye: boolean) => void,
  ) {
    this.name = name;
    this.#budget = budget;
    budget.countObjects(SESSION_BYTES);
  }

  /** The outcome of a request that has been run before; undefined for a new one. */
  recall(id: number, usualResult: string): MaybePromise<Reply> | undefined {
    if (id > this.#highestId) return undefined;
    const known = this.#running.get(id) ?? this.#unusual.get(id);
    return known ?? (id <= this.#forgottenUpTo ? FORGOTTEN : { status: 'success', result: [usualResult] });
  }

  remember(id: number, usualResult: string, reply: MaybePromise<Reply>): void {
    this.#highestId = Math.max(this.#highestId, id);
    if (reply instanceof Promise) {
      this.#running.set(id, reply);
      reply.then((outcome) => {
        this.#running.delete(id);
        this.remember(id, usualResult, outcome);
      });
    } else if (!this.#ended && (reply.status !== 'success' || reply.result[0] !== usualResult)) {
      this.#unusual.set(id, reply);
      this.#count(bytesOf(reply));
      // Every push with `report` has an outcome, so many such clients could otherwise fill the store.
      const isShort = this.all.bytes > Math.max(this.#budget.limit * OUTCOMES_SHARE, 4 * MAX_OUTCOME_BYTES);
      const most = isShort ? MIN_OUTCOME_BYTES : MAX_OUTCOME_BYTES;
      if (this.#bytes > most) this.#forgetDownTo(most / 2);
    }
  }

  /** Requests up to this id can no longer be answered from memory. */
  get forgottenUpTo(): number {
    return this.#forgottenUpTo;
  }

  end(): void {
    this.#ended = true;
    this.#forgetDownTo(0);
    this.#budget.countObjects(-SESSION_BYTES);
  }

  #forgetDownTo(bytes: number): void {
    for (const [id, reply] of this.#unusual) {
      if (this.#bytes <= bytes) return;
      this.#unusual.delete(id);
      this.#count(-bytesOf(reply));
      this.#forgottenUpTo = Math.max(this.#forgottenUpTo, id);
    }
  }

  #count(bytes: number): void {
    this.#bytes += bytes;
    this.all.bytes += bytes;
    this.#budget.countObjects(bytes);
  }
}

/** The sessions by name. One whose connection is lost is kept for a while, so that its client can come back. */
export class Sessions {
  readonly #budget: Budget;
  readonly #byName = new Map<string, Session>();
  readonly #outcomes = { bytes: 0 };
  /** Oldest first. */
  readonly #detached = new Set<Session>();
  readonly #reaper = new Alarm(() => this.#reap(), { holdsProcess: false });

  constructor(budget: Budget) {
    this.#budget = budget;
  }

  /**
   * Takes a session over, or starts one. Its old connection is closed, so nothing still on the way there can run.
   * Another token's session is as good as unknown.
   */
  attach(name: string, evict: () => void, grant?: Grant): Session {
    const named = this.#byName.get(name);
    const known = named?.owner?.identity === grant?.identity ? named : undefined;
    known?.evict?.();
    const session: Session =
      known ?? new Session(randomUUID(), this.#budget, this.#outcomes, (goodbye) => this.#detach(session, goodbye));
    this.#byName.set(session.name, session);
    this.#detached.delete(session);
    session.evict = evict;
    session.owner = grant;
    return session;
  }

  close(): void {
    this.#reaper.clear();
  }

  #detach(session: Session, goodbye: boolean): void {
    session.evict = undefined;
    if (goodbye) {
      this.#end(session);
      return;
    }
    session.detachedAt = monotonicNow();
    this.#detached.add(session);
    this.#reaper.setWithin(DETACHED_MS);
    if (this.#detached.size > MAX_DETACHED) this.#reap();
  }

  #reap(): void {
    const keep = this.#detached.size > MAX_DETACHED ? MAX_DETACHED * 0.9 : MAX_DETACHED;
    for (const session of this.#detached) {
      const leftMs = session.detachedAt + DETACHED_MS - monotonicNow();
      if (leftMs > 0 && this.#detached.size <= keep) {
        this.#reaper.setIn(leftMs);
        return;
      }
      this.#end(session);
    }
  }

  #end(session: Session): void {
    this.#detached.delete(session);
    this.#byName.delete(session.name);
    session.end();
  }
}
