// A lease runs out long before heartbeats show that a server has gone silent. So an ack, release or extension that is
// overdue is also sent on a spare connection, to the next address. That does no harm: a receipt is good on any
// server of the store, and one that has been used is only stale.

import { Alarm } from '../../base/alarm.js';
import { monotonicNow } from '../../base/clock.js';
import { ignore } from '../../base/maybe-promise.js';
import { Ring } from '../../base/ring.js';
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

  constructor(
    private readonly connection: Connection,
    private readonly openSpare: (patienceMs: number) => Channel,
  ) {}

  watch(call: Call): void {
    while (this.#watched.front?.call.isSettled) this.#watched.popFront();
    const { link } = this.connection;
    this.#watched.pushBack({ call, dueAt: monotonicNow() + call.patienceMs, link, arrivals: link?.arrivals });
    this.#alarm.setWithin(call.patienceMs);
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
    const copy = new Call(call.action, call.queue, call.args, call.kwargs, call.decode);
    copy.optionalKwargs = call.optionalKwargs;
    this.#spare ??= { channel: this.openSpare(call.patienceMs), calls: 0 };
    const spare = this.#spare;
    spare.calls++;
    // Once the first try is answered, nothing is left to hold the process.
    const answered = new AbortController();
    const { onSettled } = call;
    call.onSettled = (settled) => {
      onSettled(settled);
      answered.abort();
    };
    try {
      const stale = (await spare.channel.submit(copy, answered.signal)) as string[];
      // A server that knows none of the leases may have another store.
      if (stale.length === call.args.split(',').length) return;
      call.resolve(stale);
      if (link?.arrivals === arrivals) link?.abandon(new Error('the server has gone silent'));
    } catch {
      call.onSettled = onSettled;
      if (!call.isSettled) this.#watchUntil(watched, monotonicNow() + call.patienceMs / 4);
    } finally {
      if (--spare.calls === 0) {
        this.#spare = undefined;
        Promise.resolve(spare.channel.close()).catch(ignore);
      }
    }
  }
}
