import { randomUUID } from 'node:crypto';
import { Alarm } from '../../base/alarm.js';
import type { Logger } from '../../base/logger.js';
import { ignore } from '../../base/maybe-promise.js';
import type { StoreHost } from '../store.js';
import { Subscriber } from './connection/subscriber.js';
import type { Topology } from './connection/topology.js';
import { type KeyNames, shardOf } from './keys.js';
import { FULL_NOTIFICATION, shardOfNotification } from './notifications.js';
import type { SchedulePoller } from './operations/schedule-poller.js';
import type { Scripts } from './scripts/scripts.js';

const BEAT_MS = 1000;
/** Waiters look again this often, which heals a wake-up that was missed. */
const BEATS_PER_LOOK = 2;
const FULL_GAP_MS = 100;
const MAX_REPORTED_QUEUES = 1000;

/** Wakes this server's waiters for what happens elsewhere, and tells the other servers of them. */
export class Wakeups {
  host: StoreHost | undefined;
  /** Hears that Redis has had no memory for a push of any server. */
  onFull: () => void = ignore;
  readonly #fullAlarm = new Alarm(() => this.#announceFull(), { holdsProcess: false });
  readonly #name = randomUUID();
  readonly #alarms = new Map<number, Alarm>();
  readonly #subscriber: Subscriber;
  #timer: NodeJS.Timeout | undefined;
  #othersReports: Buffer[] = [];
  #beats = 0;
  #isStopped = false;

  constructor(
    private readonly topology: Topology,
    private readonly scripts: Scripts,
    private readonly keys: KeyNames,
    poller: SchedulePoller,
    logger: Logger,
  ) {
    const onMessage = (notification: string): void => {
      const shard = shardOfNotification(notification);
      if (notification === FULL_NOTIFICATION) this.onFull();
      else if (shard === undefined) this.host?.wake(notification);
      else poller.invalidate(shard);
    };
    const onSubscribed = (): void => {
      this.#wakeAll();
      poller.invalidate();
    };
    // A waiter here then looks in the push's own script, and needs no word from Redis.
    scripts.onPush = (queue) => this.host?.wake(queue);
    scripts.onFull = () => this.#isStopped || this.#fullAlarm.setWithin(FULL_GAP_MS);
    this.#subscriber = new Subscriber(topology, keys, { onMessage, onSubscribed }, logger);
  }

  start(): Promise<void> {
    this.#timer = setInterval(() => this.#beat(), BEAT_MS).unref();
    return this.#subscriber.keepUp();
  }

  /** A delay or a lease in this shard ends then, or a rate allows more. */
  wakeIn(shard: number, inMs: number): void {
    if (this.#isStopped) return;
    const alarm = this.#alarms.get(shard) ?? new Alarm(() => this.#wakeAll(shard), { holdsProcess: false });
    this.#alarms.set(shard, alarm);
    alarm.setWithin(inMs);
  }

  /** Reports the waiters here, and returns those of the whole service. */
  async exchangeWaiters(): Promise<Map<string, number>> {
    const waiting = this.host?.waiting() ?? new Map<string, number>();
    const report = waiting.size === 0 ? '' : JSON.stringify([...waiting].slice(0, MAX_REPORTED_QUEUES));
    // The report has a slot of its own, whose trouble must not fail the counts of every queue.
    this.#othersReports = await this.scripts
      .runOn<Buffer[]>('presence', [this.keys.waiters], [this.#name, report])
      .catch(() => this.#othersReports);
    for (const json of this.#othersReports) {
      for (const [queue, count] of JSON.parse(json.toString()) as [string, number][])
        waiting.set(queue, (waiting.get(queue) ?? 0) + count);
    }
    return waiting;
  }

  stop(): void {
    this.#isStopped = true;
    clearInterval(this.#timer);
    this.#subscriber.close();
    this.#fullAlarm.clear();
    for (const alarm of this.#alarms.values()) alarm.clear();
  }

  #announceFull(): void {
    const published = this.topology.primaryOf(this.keys.waiters)?.publish(this.keys.wakeChannel, FULL_NOTIFICATION);
    // Without Pub/Sub, other servers notice only while Redis stays full.
    published?.then((listeners) => listeners === 0 && this.onFull(), this.onFull);
  }

  #beat(): void {
    if (++this.#beats % BEATS_PER_LOOK === 0) this.#wakeAll();
    void this.#subscriber.keepUp();
    void this.exchangeWaiters();
  }

  #wakeAll(shard?: number): void {
    for (const queue of this.host?.waiting().keys() ?? []) {
      if (shard === undefined || shardOf(queue) === shard) this.host?.wake(queue);
    }
  }
}
