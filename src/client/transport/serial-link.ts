import { Alarm } from '../../base/alarm.js';
import { ignore } from '../../base/maybe-promise.js';
import { Ring } from '../../base/ring.js';
import { MISSED_HEARTBEATS, type ServerInfo } from '../../protocol/actions.js';
import {
  connectionLost,
  errorOfRaw,
  isStopping,
  isUnknownAction,
  isUnknownArgument,
  type Link,
  type LinkSettings,
  mayBeAbandoned,
  type RawReply,
  type Request,
  settle,
} from './link.js';

/** One request on a connection of its own. */
export interface Attempt {
  readonly reply: Promise<RawReply>;
  /** Half-closes the connection, which ends a wait but lets a reply on the way arrive. */
  hangUp(): void;
  destroy(cause: Error): void;
}

/** A pool of connections that each carry one request at a time. It counts `sends` once connected. */
export interface ConnectionPool {
  start(request: Request, kwargs: string): Attempt;
  close(): void;
}

interface Loss {
  readonly cause: Error;
  readonly failed: Request[];
}

/** A large request on a slow line is not taken for a stall while it moves at least this fast. */
const MIN_BYTES_PER_MS = 16;

/**
 * For HTTP and for 0.5.2, which have no request ids. Requests go one after another to keep their
 * order, but a wait steps aside once it has started, so that it holds up nothing.
 */
export class SerialLink implements Link {
  readonly serverInfo: ServerInfo | undefined;
  readonly hasSentAll = false;
  arrivals = 0;
  readonly #pool: ConnectionPool;
  readonly #settings: LinkSettings;
  readonly #queued = new Ring<Request>();
  readonly #attempts = new Map<Request, Attempt>();
  readonly #keepAlive = setInterval(ignore, 3_600_000).unref();
  #current: Request | undefined;
  #loss: Loss | undefined;
  #isClosed = false;

  constructor(pool: ConnectionPool, serverInfo: ServerInfo | undefined, settings: LinkSettings) {
    this.#pool = pool;
    this.serverInfo = serverInfo;
    this.#settings = settings;
  }

  /** The pool sees to that for each connection. */
  checkUsable(): boolean {
    return true;
  }

  abandon(cause: Error): void {
    if (![...this.#attempts.keys()].every(mayBeAbandoned)) return;
    for (const attempt of this.#attempts.values()) attempt.destroy(cause);
  }

  send(request: Request): void {
    this.#queued.pushBack(request);
  }

  flush(): void {
    while (this.#current === undefined && this.#loss === undefined && this.#queued.size > 0)
      this.#start(this.#queued.popFront());
    // Not while a request is under way, or the next link could overtake it.
    if (this.#current === undefined && this.#loss !== undefined) this.#reportLoss(this.#loss);
  }

  cancel(request: Request): void {
    if (request.waitMs > 0) this.#attempts.get(request)?.hangUp();
    if (this.#loss !== undefined) this.flush();
  }

  keepProcessAlive(isBusy: boolean): void {
    if (isBusy) this.#keepAlive.ref();
    else this.#keepAlive.unref();
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#pool.close();
    clearInterval(this.#keepAlive);
    for (const attempt of this.#attempts.values()) attempt.destroy(new Error('closed'));
  }

  #start(request: Request): void {
    if (request.isCancelled) {
      request.fail(new Error('cancelled'));
      return;
    }
    if (request.waitMs === 0) this.#current = request;
    const attempt = this.#pool.start(request, request.kwargsFor(this.serverInfo));
    this.#attempts.set(request, attempt);
    // There are no heartbeats here, so a stall shows only as a reply that is long overdue.
    const graceMs =
      (this.#settings.heartbeatMs || Infinity) * MISSED_HEARTBEATS + request.args.length / MIN_BYTES_PER_MS;
    const deadline = new Alarm(() => attempt.destroy(new Error('the server has gone silent')), { holdsProcess: false });
    deadline.setIn(request.waitMs + graceMs);
    const end = (): void => {
      deadline.clear();
      this.#attempts.delete(request);
      if (this.#current === request) this.#current = undefined;
    };
    attempt.reply.then(
      (reply) => {
        end();
        this.arrivals++;
        if (isStopping(reply) && !request.isCancelled) {
          request.sends--;
          this.#lose(request, errorOfRaw(reply));
        } else if (request.needs !== undefined && (isUnknownAction(reply) || isUnknownArgument(reply))) {
          // An older server has come in place of the one that said hello. It has not run this, and is greeted anew.
          request.wasNotKnown = true;
          request.sends = 0;
          this.#lose(request, new Error('the server has been replaced'));
        } else settle(request, reply);
        this.flush();
      },
      (cause) => {
        end();
        // A wait has a connection to itself, whose end says little about the others.
        if (request.isCancelled || (request.waitMs > 0 && request.sends > 0)) request.fail(connectionLost(cause));
        else this.#lose(request, cause);
        this.flush();
      },
    );
  }

  #lose(request: Request, cause: Error): void {
    this.#loss ??= { cause, failed: [] };
    this.#loss.failed.push(request);
  }

  /** Waits under way are left to end by themselves. */
  #reportLoss({ cause, failed }: Loss): void {
    this.#pool.close();
    const unanswered = [...failed.splice(0), ...this.#queued.drain()].sort((a, b) => a.id - b.id);
    if (unanswered.length > 0 && !this.#isClosed) this.#settings.onLost(this, cause, unanswered);
    if ([...this.#attempts.keys()].every(({ isCancelled }) => isCancelled)) clearInterval(this.#keepAlive);
  }
}
