// A lease runs out long before heartbeats show that a server has gone silent. So an ack, release or extension that is
// overdue is also sent on a spare connection, to the next address. That does no harm: a receipt is good on any
// server of the store, and one that has been used is only stale.

import { Alarm } from '../../base/alarm.js';
import { monotonicNow } from '../../base/clock.js';
import { ignore } from '../../base/maybe-promise.js';
import { Ring } from '../../base/ring.js';
import type { Address } from '../address.js';
import type { Connection } from '../transport/connection.js';
import type { Link } from '../transport/link.js';
import { Call, type Channel } from './call.js';

interface Watched {
  readonly call: Call;
  dueAt: number;
  /** The link as it was when the call was made. */
  readonly link: Link | undefined;
  readonly arrivals: number | undefined;
}

export class SecondTries {
  readonly #watched = new Ring<Watched>();
  readonly #alarm = new Alarm(() => this.#sendOverdue(), { holdsProcess: false });
  /** Open only while it has calls, so that each outage begins with a fresh one. */
  #spare: { channel: Channel; calls: number } | undefined;

  /** How many spares have failed, so that the next begins at another address. */
  #failures = 0;
  #elsewhereAt = 0;

  constructor(
    private readonly connection: Connection,
    private readonly openSpare: (addresses: Address[], patienceMs: number) => Channel,
  ) {}

  watch(call: Call): void {
    while (this.#watched.front?.call.isSettled) this.#watched.popFront();
    const { link } = this.connection;
    this.#watched.pushBack({ call, dueAt: monotonicNow() + call.patienceMs, link, arrivals: link?.arrivals });
    this.#alarm.setWithin(call.patienceMs);
  }

  /** For a call that a server has refused for lack of its store. Resolves with the stale receipts if another server has taken it. */
  async tryElsewhere(call: Call): Promise<string[] | undefined> {
    const { link, alternatives } = this.connection;
    const now = monotonicNow();
    if (alternatives.length === 1 || now < this.#elsewhereAt) return undefined;
    this.#elsewhereAt = now + call.patienceMs / 4;
    const stale = await this.#sendCopy(call, alternatives.slice(0, -1)).catch(ignore);
    if (!stale) return undefined;
    this.#elsewhereAt = 0;
    link?.abandon(new Error('the server has lost its store'));
    return stale;
  }

  #sendOverdue(): void {
    const now = monotonicNow();
    for (const watched of this.#watched.drain()) {
      if (watched.call.isSettled) continue;
      // With no link, the addresses are being tried already.
      if (watched.dueAt <= now && this.connection.link !== undefined) void this.#send(watched);
      else this.#watchUntil(watched, watched.dueAt > now ? watched.dueAt : now + watched.call.patienceMs);
    }
  }

  #watchUntil(watched: Watched, dueAt: number): void {
    watched.dueAt = dueAt;
    this.#watched.pushBack(watched);
    this.#alarm.setWithin(dueAt - monotonicNow());
  }

  async #send(watched: Watched): Promise<void> {
    const { call, link, arrivals } = watched;
    // Once the first try is answered, nothing is left to hold the process.
    const answered = new AbortController();
    const { onSettled } = call;
    call.onSettled = (settled) => {
      onSettled(settled);
      answered.abort();
    };
    try {
      const stale = await this.#sendCopy(call, this.connection.alternatives, answered.signal);
      if (stale === undefined) return;
      call.resolve(stale);
      if (link?.arrivals === arrivals) link?.abandon(new Error('the server has gone silent'));
    } catch {
      call.onSettled = onSettled;
      if (!call.isSettled) this.#watchUntil(watched, monotonicNow() + call.patienceMs / 4);
    }
  }

  /** Undefined if the server knows none of the leases, since it may have another store. */
  async #sendCopy(call: Call, addresses: Address[], signal?: AbortSignal): Promise<string[] | undefined> {
    const copy = new Call(call.action, call.queue, call.args, call.kwargs, call.decode);
    copy.optionalKwargs = call.optionalKwargs;
    copy.needs = call.needs;
    const first = this.#failures % addresses.length;
    const inTurn = [...addresses.slice(first), ...addresses.slice(0, first)];
    this.#spare ??= { channel: this.openSpare(inTurn, call.patienceMs), calls: 0 };
    const spare = this.#spare;
    spare.calls++;
    try {
      const stale = (await spare.channel.submit(copy, signal)) as string[];
      this.#failures = 0;
      return stale.length === call.args.split(',').length ? undefined : stale;
    } catch (error) {
      if (spare.calls === 1 && !signal?.aborted) this.#failures++;
      throw error;
    } finally {
      if (--spare.calls === 0) {
        this.#spare = undefined;
        Promise.resolve(spare.channel.close()).catch(ignore);
      }
    }
  }
}
