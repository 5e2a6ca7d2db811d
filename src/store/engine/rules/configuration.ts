import { Alarm } from '../../../base/alarm.js';
import { monotonicNow } from '../../../base/clock.js';
import { refusal } from '../../../base/errors.js';
import type { WallOffset } from '../../../base/wall-offset.js';
import { MAX_CONFIGURED_QUEUES, type Settings, type SettingsChange, withChange } from '../../../protocol/settings.js';
import type { Definitions, StoredSettings } from '../index/definitions.js';
import type { MessageIndex } from '../index/message-index.js';
import { QueueLimits } from '../index/queue-limits.js';
import type { QueueState } from '../index/queue-state.js';

/** Changes and stores the settings of queues, and says how much they let a queue deliver. */
export class Configuration {
  constructor(
    private readonly index: MessageIndex,
    private readonly definitions: Definitions,
    private readonly wall: WallOffset,
    private readonly wake: (queue: string) => void,
  ) {}

  of(name: string): Settings {
    return this.index.limits.get(name)?.settings ?? {};
  }

  /** Returns whether anything changed. */
  change(name: string, change: SettingsChange): boolean {
    const before = this.of(name);
    const settings = withChange(before, change);
    if (JSON.stringify(settings) === JSON.stringify(before)) return false;
    let limits = this.index.limits.get(name);
    if (limits === undefined && this.index.limits.size >= MAX_CONFIGURED_QUEUES)
      throw refusal('full', `at most ${MAX_CONFIGURED_QUEUES} queues can have settings; clear those of another first`);
    limits ??= new QueueLimits(this.definitions.newId(), settings);
    limits.settings = settings;
    limits.alarm?.clear();
    if (settings.rate?.perMs !== before.rate?.perMs) limits.buckets = [];
    const isEmpty = Object.keys(settings).length === 0;
    this.#assign(name, isEmpty ? undefined : limits);
    if (isEmpty) this.definitions.remove(limits.id);
    else this.#save(name, limits);
    return true;
  }

  recover(id: number, { queue, settings, deliveries }: StoredSettings): void {
    const limits = new QueueLimits(id, withChange(settings));
    for (let i = 0, at = -this.wall.value; i < deliveries.length; i += 2) {
      at += deliveries[i];
      // The wall clock may have been set back.
      limits.buckets.push({ at: Math.min(at, monotonicNow()), count: deliveries[i + 1] });
    }
    this.#assign(queue, limits);
  }

  /** How many more messages the rate allows now. Those that are held may be delivered at any moment, so they count. */
  rateLeft(queue: QueueState, limits: QueueLimits, now: number): number {
    const left = limits.rateLeft(now) - queue.held;
    if (left > 0) return left;
    limits.alarm ??= new Alarm(() => this.wake(queue.name), { holdsProcess: false });
    limits.alarm.setWithin(limits.nextFreeAt - now);
    return 0;
  }

  /** Returns whether the queue has a rate. */
  noteDeliveries({ name, limits }: QueueState, count: number, now: number): boolean {
    if (limits?.settings.rate === undefined) return false;
    limits.noteDeliveries(count, now, limits.settings.rate.perMs);
    this.#save(name, limits);
    return true;
  }

  stop(): void {
    for (const { alarm } of this.index.limits.values()) alarm?.clear();
  }

  #assign(name: string, limits: QueueLimits | undefined): void {
    if (limits === undefined) this.index.limits.delete(name);
    else this.index.limits.set(name, limits);
    const queue = this.index.queues.get(name);
    if (queue !== undefined) queue.limits = limits;
  }

  #save(queue: string, { id, settings, buckets }: QueueLimits): void {
    const toWall = this.wall.value;
    const times = buckets.map(({ at }) => Math.ceil(at + toWall));
    const deliveries = buckets.flatMap(({ count }, i) => [times[i] - (times[i - 1] ?? 0), count]);
    this.definitions.save(id, { queue, settings, deliveries });
  }
}
