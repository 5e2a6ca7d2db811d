import { Counter, Gauge, Registry } from 'prom-client';
import type { Broker } from '../../broker/broker.js';
import { TOTALS } from '../../protocol/stats.js';
import { SECOND } from '../../protocol/wire.js';
import { Census, STATES } from '../../store/census.js';
import type { QueueScope } from '../../store/queue-scope.js';

type Exposition = { type: string; body: string };

/** Only the deepest queues get series of their own; every queue counts in the sums. */
const MAX_LABELLED_QUEUES = 100;

function gaugesOf(registry: Registry): (name: string, help: string, ...labelNames: string[]) => Gauge {
  return (name, help, ...labelNames) =>
    new Gauge({ name: `zenqueue_${name}`, help, labelNames, registers: [registry] });
}

/** Prometheus metrics. They are read from the store when scraped, so requests pay nothing for them. */
export class Metrics {
  readonly #broker: Broker;
  readonly #connections: () => number;
  readonly #scrapes = new Map<QueueScope | undefined, Promise<Exposition>>();

  constructor(broker: Broker, connections: () => number) {
    this.#broker = broker;
    this.#connections = connections;
  }

  /** Scrapes of one scope that overlap share one count. */
  render(scope: QueueScope | undefined): Promise<Exposition> {
    const scrape = this.#scrapes.get(scope) ?? this.#render(scope).finally(() => this.#scrapes.delete(scope));
    this.#scrapes.set(scope, scrape);
    return scrape;
  }

  async #render(scope: QueueScope | undefined): Promise<Exposition> {
    const { store, scheduler } = this.#broker;
    const registry = new Registry();
    const gauge = gaugesOf(registry);
    const census = await store.census(new Census(MAX_LABELLED_QUEUES, scope)).catch(() => undefined);
    gauge('up', 'Whether the store is serving.').set(census !== undefined && store.trouble === undefined ? 1 : 0);
    if (scope === undefined) this.#addServerSeries(registry);
    const refused = gauge(
      'queue_schedule_refused',
      'A schedule of the queue could not push in the last minute.',
      'queue',
    );
    for (const queue of scheduler.recentRefusals.queues()) if (scope?.has(queue) !== false) refused.set({ queue }, 1);

    if (census !== undefined) {
      gauge('paused_queues', 'Queues that are paused.').set(census.pausedQueues);
      const paused = gauge('queue_paused', 'The queue is paused.', 'queue');
      for (const queue of census.paused) paused.set({ queue }, 1);

      const messages = gauge('messages', 'Messages in all queues, by state.', 'state');
      for (const state of STATES) messages.set({ state }, census.messages[state]);
      gauge('queues', 'Queues with messages or waiters.').set(census.queues);
      gauge('waiting', 'Requests waiting for a message.').set(census.waiting);
      gauge('oldest_age_seconds', 'Age of the oldest ready message.').set(census.oldestAgeMs / SECOND);

      const depth = gauge('queue_messages', 'Messages in a queue, by state.', 'queue', 'state');
      const age = gauge('queue_oldest_age_seconds', 'Age of the oldest ready message of a queue.', 'queue');
      const bytes = gauge('queue_bytes', 'Size of the messages in a queue.', 'queue');
      for (const [queue, stats] of census.deepest) {
        for (const state of STATES) depth.set({ queue, state }, stats[state]);
        age.set({ queue }, stats.oldestAgeMs / SECOND);
        bytes.set({ queue }, stats.bytes);
      }
    }
    return { type: registry.contentType, body: await registry.metrics() };
  }

  /** These tell of every queue's traffic, so a token that is limited to some does not get them. */
  #addServerSeries(registry: Registry): void {
    const { store, budget, scheduler } = this.#broker;
    const gauge = gaugesOf(registry);
    gauge('connections', 'Open connections.').set(this.#connections());
    gauge('memory_bytes', 'Memory counted towards the limit.').set(budget.used);
    gauge('memory_limit_bytes', 'The memory limit.').set(budget.limit);
    gauge('resident_memory_bytes', 'Resident memory of the process.').set(process.memoryUsage.rss());
    gauge('disk_bytes', 'Size of the data directory.').set(store.diskBytes);
    const help = 'Messages through this server, by what happened to them.';
    const events = new Counter({ name: 'zenqueue_events_total', help, labelNames: ['event'], registers: [registry] });
    for (const event of TOTALS) events.inc({ event }, store.totals[event]);

    new Counter({
      name: 'zenqueue_schedule_refusals_total',
      help: "Tries to push a schedule's message that failed. A tick is tried until it is stored.",
      registers: [registry],
    }).inc(scheduler.refusedTicks);
  }
}
