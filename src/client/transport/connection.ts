import { pause } from '../../base/abort.js';
import { backoffMs } from '../../base/backoff.js';
import { areTimersFake, monotonicNow } from '../../base/clock.js';
import { ConnectionError, hasCode, messageOf } from '../../base/errors.js';
import { type Logger, SILENT } from '../../base/logger.js';
import { ACTIONS } from '../../protocol/actions.js';
import type { Address } from '../address.js';
import { clientClosed, Misconfigured } from '../errors.js';
import { firstUnmet } from '../needs.js';
import type { ConnectionSettings } from '../options.js';
import { Dialer } from './dialer.js';
import { connectionLost, LeftIdle, type Link, type LinkSettings, mayBeAbandoned, type Request } from './link.js';

/** What a connection needs of the calls that are waiting for it. */
interface Backlog {
  readonly isEmpty: boolean;
  /** Fails the calls that have been waiting since `time` or before. */
  expire(time: number, error: unknown): void;
}

const MAX_SENDS = 10;
const BUSY_PAUSE_MS = 500;
const UNREF_DELAY_MS = 10;

function isRemembered({ serverInfo }: Link, { action }: Request): boolean {
  return serverInfo?.session !== undefined && ACTIONS[action].usualResult !== undefined;
}

function unconfirmed({ action }: Request, cause: unknown): ConnectionError {
  const fate = action.startsWith('push') ? 'been stored' : 'taken effect';
  const text = `the connection was lost before the reply came (${messageOf(cause)}); the ${action} may or may not have ${fate}`;
  return new ConnectionError('unconfirmed', text, { cause });
}

/**
 * Dials while a call is waiting, and after a lost link sends again what can safely be sent again:
 *
 * - A request that never left is simply sent. So is one that a stopping server says it has not run.
 * - An action with a `usualResult`, such as a push, goes again under its old id if the server still has our session, which
 *   then answers it without running it twice (see `server/sessions.ts`).
 * - With no session, what does no harm twice goes again under a new id, and the rest is `unconfirmed`.
 * - A wait that has been sent fails, since its messages may be in the lost reply.
 */
export class Connection {
  link: Link | undefined;
  /** The id of the latest push. */
  lastPushId = 0;
  readonly #onConnected: () => void;
  readonly #dialer: Dialer;
  readonly #backlog: Backlog;
  readonly #offlineTimeoutMs: number;
  readonly #logger: Logger;
  readonly #closing = new AbortController();
  /** Left unanswered by a lost link, in order. */
  #toResend: { request: Request; since: number; cause: Error }[] = [];
  #session = '';
  #lastId = 0;
  #dialing: Promise<void> | undefined;
  #isBusy = false;
  #unrefTimer: NodeJS.Timeout | undefined;

  constructor(settings: ConnectionSettings, backlog: Backlog, onConnected: () => void) {
    this.#onConnected = onConnected;
    this.#dialer = new Dialer(settings);
    this.#backlog = backlog;
    this.#offlineTimeoutMs = settings.offlineTimeoutMs;
    this.#logger = settings.store.logger ?? SILENT;
  }

  get alternatives(): Address[] {
    return this.#dialer.alternatives;
  }

  /** There must be a link. */
  send(request: Request): void {
    const link = this.link as Link;
    const { action, needs } = request;
    // Decided here, since a request that never left can reach another server than it was made for.
    if (needs !== undefined && (request.wasNotKnown || firstUnmet(needs.all, link.serverInfo) !== undefined)) {
      needs.otherwise(link.serverInfo);
      return;
    }
    request.id = ++this.#lastId;
    if (action === 'push' || action === 'push_many' || action === 'push_each') this.lastPushId = request.id;
    request.link = link;
    link.send(request);
  }

  /** Keeps the process alive while there are calls. It lets go a moment late, so that serial calls do not pay for it. */
  keepProcessAlive(isBusy: boolean): void {
    this.#isBusy = isBusy;
    if (this.#unrefTimer !== undefined) return;
    if (isBusy || areTimersFake()) this.link?.keepProcessAlive(isBusy);
    else {
      this.#unrefTimer = setTimeout(() => {
        this.#unrefTimer = undefined;
        this.link?.keepProcessAlive(this.#isBusy);
      }, UNREF_DELAY_MS).unref();
    }
  }

  connect(): void {
    if (this.link !== undefined || this.#closing.signal.aborted) return;
    this.#dialing ??= this.#dialWhileWanted().then(() => {
      this.#dialing = undefined;
      if (this.#isWanted) this.connect();
    });
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.#dialing;
    const { link } = this;
    this.link = undefined;
    await link?.close();
    this.#expire(Infinity, clientClosed());
    await this.#dialer.close();
  }

  get #isWanted(): boolean {
    return this.#toResend.length > 0 || !this.#backlog.isEmpty;
  }

  async #dialWhileWanted(): Promise<void> {
    const { signal } = this.#closing;
    if (hasCode(this.#toResend[0]?.cause, 'busy')) await pause(backoffMs(1, BUSY_PAUSE_MS, BUSY_PAUSE_MS), signal);
    for (let failures = 1; this.#isWanted && !signal.aborted; failures++) {
      try {
        const onLost: LinkSettings['onLost'] = (link, cause, unanswered) => this.#lose(link, cause, unanswered);
        this.#adopt(await this.#dialer.dial(this.#session, { onLost, onUsable: this.#onConnected }));
        return;
      } catch (error) {
        const mayPass = error instanceof ConnectionError && !(error instanceof Misconfigured);
        this.#expire(mayPass ? monotonicNow() - this.#offlineTimeoutMs : Infinity, error);
        if (this.#isWanted) await pause(backoffMs(failures, 25, 400), signal);
      }
    }
  }

  #adopt(link: Link): void {
    const { session = '', forgotten = 0 } = link.serverInfo ?? {};
    const isResumed = session !== '' && session === this.#session;
    this.#session = session;
    this.link = link;
    link.keepProcessAlive(true);
    this.keepProcessAlive(this.#isBusy);
    const renumbered: Request[] = [];
    for (const { request, cause } of this.#toResend.splice(0)) {
      if (request.isCancelled) request.fail(cause);
      else if (request.sends > 0 && isResumed && request.id > forgotten) link.send(request);
      else if (request.sends === 0 || ACTIONS[request.action].isRepeatable) renumbered.push(request);
      else request.fail(unconfirmed(request, cause));
    }
    // These go last: the server takes any id below the highest it has seen for one that it has run.
    for (const request of renumbered) this.send(request);
    this.#onConnected();
  }

  #lose(link: Link, cause: Error, unanswered: Request[]): void {
    if (link === this.link) {
      this.link = undefined;
      // Only this server can tell what became of a push, so it is tried once more.
      const needsSession = unanswered.some(
        (request) => request.sends > 0 && !mayBeAbandoned(request) && isRemembered(link, request),
      );
      if (!needsSession && !(cause instanceof LeftIdle)) this.#dialer.moveOn();
      this.#logger[unanswered.length > 0 ? 'warn' : 'debug']({ error: cause.message }, 'the connection was lost');
    }
    const since = monotonicNow();
    for (const request of unanswered) {
      const { action, sends } = request;
      const mayGoAgain =
        sends === 0 || (sends < MAX_SENDS && (isRemembered(link, request) || ACTIONS[action].isRepeatable));
      if (this.#closing.signal.aborted) request.fail(clientClosed());
      else if (ACTIONS[action].waits && (sends > 0 || request.isCancelled)) {
        request.fail(connectionLost(cause));
      } else if (!mayGoAgain) request.fail(unconfirmed(request, cause));
      else if (this.link === undefined) this.#toResend.push({ request, since, cause });
      else this.send(request);
    }
    this.link?.flush();
    if (this.#isWanted) this.connect();
  }

  #expire(time: number, error: unknown): void {
    const expired = this.#toResend.filter(({ since }) => since <= time);
    this.#toResend = this.#toResend.slice(expired.length);
    for (const { request, cause } of expired) {
      request.fail(request.sends === 0 || ACTIONS[request.action].isRepeatable ? error : unconfirmed(request, cause));
    }
    this.#backlog.expire(time, error);
  }
}
