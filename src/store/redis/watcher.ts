import { randomUUID } from 'node:crypto';
import type { Logger } from '../../protocol/logger.js';
import { Alarm } from '../../queue/alarm.js';
import { messageOf } from '../../queue/errors.js';
import { ignore } from '../../queue/maybe-promise.js';
import type { StoreHost } from '../store.js';
import { primariesOf, type RedisClient } from './connect.js';
import { type Keys, shardOf } from './keys.js';
import { inTime, type Scripts } from './scripts.js';

const BEAT_MS = 1000;
/** Waiters look again this often, which heals a wake-up that was missed. */
const BEATS_PER_LOOK = 2;
const MAX_REPORTED_QUEUES = 1000;

/** Wakes this server's waiters for what happens elsewhere, and keeps an eye on Redis. */
export class Watcher {
  host: StoreHost | undefined;
  readonly #name = randomUUID();
  readonly #alarms = new Map<number, Alarm>();
  readonly #timer = setInterval(() => void this.#beat(), BEAT_MS).unref();
  #beats = 0;
  #fault: string | undefined;
  #isStopped = false;

  constructor(
    private readonly client: RedisClient,
    private readonly subscriber: RedisClient,
    private readonly scripts: Scripts,
    keys: Keys,
    private readonly logger: Logger,
  ) {
    const subscribe = (): void => void subscriber.subscribe(keys.wakeChannel).then(() => this.#wakeAll(), ignore);
    subscriber.on('ready', subscribe).on('message', (_channel, queue) => this.host?.wake(queue));
    if (subscriber.status === 'ready') subscribe();
    client
      .on('ready', () => this.#note(undefined))
      .on('close', () => this.#note(this.#fault ?? 'the connection was lost'));
    // Only the message: an error of ioredis carries its command, which may be the AUTH with the password.
    client.on('error', (error) => this.#note(messageOf(error)));
  }

  get trouble(): string | undefined {
    return this.client.status === 'ready' && this.#fault === undefined
      ? undefined
      : `Redis is away (${this.#fault ?? 'connecting'})`;
  }

  /** A delay or a lease in this shard ends then. */
  expect(shard: number, inMs: number): void {
    if (this.#isStopped) return;
    const alarm = this.#alarms.get(shard) ?? new Alarm(() => this.#wakeAll(shard), { holdsProcess: false });
    this.#alarms.set(shard, alarm);
    alarm.setWithin(inMs);
  }

  /** Reports the waiters here, and returns those of the whole service. */
  async exchangeWaiters(): Promise<Map<string, number>> {
    const waiting = this.host?.waiting() ?? new Map<string, number>();
    const report = waiting.size === 0 ? '' : JSON.stringify([...waiting].slice(0, MAX_REPORTED_QUEUES));
    for (const json of await this.scripts.run<Buffer[]>('presence', 'waiters', [this.#name, report])) {
      for (const [queue, count] of JSON.parse(json.toString()) as [string, number][])
        waiting.set(queue, (waiting.get(queue) ?? 0) + count);
    }
    return waiting;
  }

  stop(): void {
    this.#isStopped = true;
    clearInterval(this.#timer);
    for (const alarm of this.#alarms.values()) alarm.clear();
  }

  async #beat(): Promise<void> {
    if (++this.#beats % BEATS_PER_LOOK === 0) this.#wakeAll();
    // A silent connection is noticed only when something is asked of it.
    if (this.subscriber.status === 'ready') this.subscriber.ping().catch(ignore);
    if (this.client.status !== 'ready') return;
    try {
      await Promise.all([this.exchangeWaiters(), ...primariesOf(this.client).map((node) => inTime(node.ping()))]);
      this.#note(undefined);
    } catch (error) {
      this.#note(messageOf(error));
    }
  }

  #wakeAll(shard?: number): void {
    for (const queue of this.host?.waiting().keys() ?? []) {
      if (shard === undefined || shardOf(queue) === shard) this.host?.wake(queue);
    }
  }

  #note(fault: string | undefined): void {
    if (this.#isStopped) return;
    if (fault !== undefined && this.#fault === undefined) this.logger.error({ error: fault }, 'Redis is away');
    if (fault === undefined && this.#fault !== undefined) this.logger.info({}, 'Redis is back');
    this.#fault = fault;
  }
}
