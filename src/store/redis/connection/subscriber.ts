import type { Redis } from 'ioredis';
import type { Logger } from '../../../base/logger.js';
import { ignore } from '../../../base/maybe-promise.js';
import { inTime } from '../errors.js';
import type { KeyNames } from '../keys.js';
import { watchErrors } from './connect.js';
import type { Topology } from './topology.js';

interface SubscriberEvents {
  onMessage(notification: string): void;
  /** Whatever was published before this has been missed. */
  onSubscribed(): void;
}

/** The connection on which this server hears of queues and schedules. In a cluster, any node will do. */
export class Subscriber {
  #connection: Redis | undefined;
  #hasWarned = false;

  constructor(
    private readonly topology: Topology,
    private readonly keys: KeyNames,
    private readonly events: SubscriberEvents,
    private readonly logger: Logger,
  ) {}

  /** Replaces the connection if it has been lost. */
  async keepUp(): Promise<void> {
    if (this.#connection !== undefined && this.#connection.status !== 'end') {
      // A silent connection is noticed only when something is asked of it.
      this.#connection.ping().catch(ignore);
      return;
    }
    const primary = this.topology.primaryOf(this.keys.waiters);
    if (primary?.status !== 'ready') return;
    const connection = watchErrors(primary.duplicate({ enableOfflineQueue: true, retryStrategy: null }), ignore);
    this.#connection = connection.on('message', (_channel, notification) => this.events.onMessage(notification));
    const channel = this.keys.wakeChannel;
    try {
      await inTime(connection.subscribe(channel));
      this.events.onSubscribed();
      // The scripts publish in silence, so this finds out whether they may. No queue has the empty name.
      await inTime(primary.publish(channel, ''));
    } catch (error) {
      if (!/NOPERM|unknown command/.test((error as Error).message)) connection.disconnect();
      else if (!this.#hasWarned) {
        this.#hasWarned = true;
        const advice = `waiting consumers may hear of a message two seconds late; give the user &${channel} +@pubsub`;
        this.logger.warn({ channel }, `this Redis user may not use Pub/Sub, so ${advice}`);
      }
    }
  }

  close(): void {
    if (this.#connection?.status !== 'end') this.#connection?.disconnect();
  }
}
