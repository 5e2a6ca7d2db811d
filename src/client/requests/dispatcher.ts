import { onAbort } from '../../base/abort.js';
import { areTimersFake, monotonicNow } from '../../base/clock.js';
import { hasCode, refusal } from '../../base/errors.js';
import { afterPoll, onNextTick } from '../../base/event-loop.js';
import { type Logger, SILENT } from '../../base/logger.js';
import { formatSize } from '../../base/units.js';
import { ACTIONS, type ServerInfo } from '../../protocol/actions.js';
import type { Address } from '../address.js';
import type { Codec } from '../codec.js';
import { clientClosed } from '../errors.js';
import type { ConnectionSettings } from '../options.js';
import { Connection } from '../transport/connection.js';
import type { Call, Channel } from './call.js';
import { hasPushEach, reasonToRefuse, takeMergeable } from './merging.js';
import { Outbox } from './outbox.js';
import { sendPushes } from './pushes.js';
import { SecondTries } from './second-tries.js';
import { Waits } from './waits.js';
import { sendAlone, sendReceipts } from './writes.js';

/** The first pushes of a busy tick leave at once, so that the server stores them while the rest are being made. */
const EARLY_PUSHES = 128;
/** Shorter than the time for which a stopping server still reads. */
const MAX_UNREAD_MS = 250;
const MIN_SPARE_CONNECT_MS = 400;

/** The async channel. It gathers the calls of a tick, and sends them in order in as few requests as it can. */
export class Dispatcher implements Channel {
  readonly logger: Logger;
  readonly pollMs: number | undefined;
  /** Run by `close` before anything else. */
  readonly beforeClose = new Set<() => Promise<void>>();
  readonly #outbox: Outbox;
  readonly #connection: Connection;
  readonly #waits: Waits;
  readonly #secondTries: SecondTries | undefined;
  readonly #maxPendingBytes: number;
  readonly #closing = new AbortController();
  #flushIsDue = false;
  #pushesInTick = 0;
  #isEarly = false;
  /** When a write was last allowed, or undefined while input is being read first. */
  #wroteAt: number | undefined = 0;
  #isOpen = true;
  #closed: Promise<void> | undefined;

  constructor(settings: ConnectionSettings, codec: Codec) {
    this.logger = settings.store.logger ?? SILENT;
    this.pollMs = settings.pollMs;
    this.#maxPendingBytes = settings.maxPendingBytes;
    const onSendable = (): void => this.#flushSoon();
    this.#outbox = new Outbox({ onSendable, onBusy: (isBusy) => this.#connection.keepProcessAlive(isBusy) });
    this.#connection = new Connection(settings, this.#outbox, this.#flushAfterRead);
    const { logger, closing } = this;
    this.#waits = new Waits(this.#outbox, this.#connection, { codec, logger, closing, flushSoon: onSendable });
    const openSpare = (addresses: Address[], patienceMs: number): Channel => {
      const heartbeatMs = Math.ceil(patienceMs / 2);
      const connectWithinMs = Math.max(patienceMs, MIN_SPARE_CONNECT_MS);
      return new Dispatcher({ ...settings, addresses, heartbeatMs, connectWithinMs, store: {} }, codec);
    };
    if (settings.addresses[0].kind !== 'local') this.#secondTries = new SecondTries(this.#connection, openSpare);
  }

  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  submit(call: Call, signal?: AbortSignal): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (!this.#isOpen) throw clientClosed();
      signal?.throwIfAborted();
      const { unsettledBytes } = this.#outbox;
      // A worker's own calls are bounded by its leases.
      const isWorkers = call.patienceMs !== Infinity;
      if (!isWorkers && unsettledBytes > 0 && unsettledBytes + call.args.length > this.#maxPendingBytes) {
        throw refusal(
          'busy',
          `${formatSize(unsettledBytes)} of calls are unanswered; await some, or raise maxPendingBytes`,
        );
      }
      call.onValue = resolve;
      call.onError = isWorkers ? (error) => this.#failWorkers(call, error, resolve, reject) : reject;
      call.unwatch = signal && onAbort(signal, () => this.#waits.abort(call, signal.reason));
      if (this.#connection.link === undefined) call.offlineSince = monotonicNow();
      if (call.wait !== undefined && areTimersFake()) call.fakeStartedAt = monotonicNow();
      this.#outbox.track(call);
      this.#outbox.add(call);
      if (isWorkers) this.#secondTries?.watch(call);
      if (call.action === 'push' && ++this.#pushesInTick === EARLY_PUSHES) this.#flushEarly();
    });
  }

  refuse(error: unknown): Promise<never> {
    return Promise.reject(error);
  }

  /** Ends the waits, lets the other calls finish, and hangs up. */
  close(): Promise<void> {
    this.#closed ??= (async () => {
      if (this.beforeClose.size > 0) await Promise.all([...this.beforeClose].map((step) => step()));
      this.#isOpen = false;
      this.#closing.abort();
      this.#waits.abortAll();
      await this.#outbox.untilIdle();
      await this.#connection.close();
    })();
    return this.#closed;
  }

  /** Resolves once what cancelled waits on the queue had taken is back. */
  givenBack(queue: string): Promise<void> {
    return this.#outbox.untilUnfenced(queue);
  }

  flush(): boolean {
    this.#flush();
    return this.#outbox.isEmpty && this.#connection.link?.hasSentAll === true;
  }

  #failWorkers(call: Call, error: unknown, resolve: (stale: unknown) => void, reject: (error: unknown) => void): void {
    if (this.#secondTries === undefined || !hasCode(error, 'unavailable')) reject(error);
    else void this.#secondTries.tryElsewhere(call).then((stale) => (stale ? resolve(stale) : reject(error)));
  }

  /** The next tick comes after the promise jobs, so it catches every caller that one reply has woken. */
  #flushSoon(): void {
    if (this.#flushIsDue) return;
    this.#flushIsDue = true;
    onNextTick(this.#endTick);
  }

  /** An older server refuses merged pushes together, and only the last request's can be tried again singly. */
  #flushEarly(): void {
    if (!hasPushEach(this.#connection.link?.serverInfo)) return;
    this.#isEarly = true;
    this.#flush();
    this.#isEarly = false;
  }

  readonly #endTick = (): void => {
    this.#flushIsDue = false;
    this.#pushesInTick = 0;
    this.#flush();
  };

  readonly #flush = (): void => {
    const { link } = this.#connection;
    if (link === undefined) {
      if (!this.#outbox.isEmpty) this.#connection.connect();
      return;
    }
    for (let isChecked = false; this.#outbox.maySend; this.#sendNext(link.serverInfo)) {
      const first = this.#outbox.first as Call;
      // A worker's calls get second tries, and a lease may not last until the link has been checked.
      if (isChecked || first.patienceMs !== Infinity) continue;
      if (this.#mustReadBefore(first) || !link.checkUsable()) break;
      isChecked = true;
    }
    link.flush();
  };

  readonly #flushAfterRead = (): void => {
    this.#wroteAt = monotonicNow();
    this.#flush();
  };

  /** While the process was busy, the server may have said that it is stopping. A write would reset the connection, with that unread. */
  #mustReadBefore({ action, wait }: Call): boolean {
    if (this.#wroteAt === undefined) return true;
    const now = monotonicNow();
    if (now - this.#wroteAt < MAX_UNREAD_MS) this.#wroteAt = now;
    else if (wait === undefined && !ACTIONS[action].isRepeatable && !areTimersFake()) {
      this.#wroteAt = undefined;
      void afterPoll().then(this.#flushAfterRead);
    }
    return this.#wroteAt === undefined;
  }

  #sendNext(serverInfo: ServerInfo | undefined): void {
    const first = this.#outbox.takeFirst();
    const { action, wait } = first;
    if (action === 'hello') {
      first.resolve(serverInfo);
      return;
    }
    const reason = wait !== undefined && !this.#isOpen ? clientClosed() : reasonToRefuse(first, serverInfo);
    if (reason !== undefined) {
      first.reject(reason);
      return;
    }

    const calls = takeMergeable(first, this.#outbox, serverInfo);
    if (calls.length === 1) {
      if (wait === undefined) sendAlone(this.#connection, first);
      else this.#waits.send(first, serverInfo);
    } else if (action === 'push')
      sendPushes(this.#connection, this.#outbox, calls, this.#isEarly || this.#outbox.first?.action === 'push');
    else if (action === 'pull') this.#waits.sendPulls(calls, serverInfo as ServerInfo);
    else sendReceipts(this.#connection, calls);
  }
}
