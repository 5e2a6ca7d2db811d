import { Alarm } from '../../../base/alarm.js';
import { monotonicNow } from '../../../base/clock.js';
import { refusal } from '../../../base/errors.js';
import type { WallOffset } from '../../../base/wall-offset.js';
import {
  KEPT_NAMES,
  type KeptSettings,
  MAX_CONFIGURED_QUEUES,
  pauseMsOf,
  type Settings,
  type SettingsChange,
  withChange,
} from '../../../protocol/settings.js';
import type { Definitions } from '../index/definitions.js';
import type { MessageIndex } from '../index/message-index.js';
import { QueueLimits } from '../index/queue-limits.js';
import type { QueueState } from '../index/queue-state.js';
import { Pauses } from './pauses.js';

/** Changes and stores the settings of queues, and says how much they let a queue deliver. */
export class Configuration {
  readonly pauses: Pauses;

  constructor(
    private readonly index: MessageIndex,
    private readonly definitions: Definitions | undefined,
    private readonly wall: WallOffset,
    private readonly events: { wake(queue: string): void; onTimer(): void },
  ) {
    this.pauses = new Pauses(events.onTimer);
  }

  of(name: string): KeptSettings {
    return this.index.limits.get(name)?.settings ?? {};
  }

  /** Throws if these changes, by queue, would leave too many queues with settings. */
  checkRoom(changes: Map<string, SettingsChange>): void {
    const { limits } = this.index;
    let growth = 0;
    for (const [name, change] of changes)
      growth += Number(Object.keys(this.#after(name, change)[0]).length > 0) - Number(limits.has(name));
    if (growth > 0 && limits.size + growth > MAX_CONFIGURED_QUEUES)
      throw refusal('full', `at most ${MAX_CONFIGURED_QUEUES} queues can have settings; clear those of another first`);
  }

  /** Returns whether anything changed. The caller has made sure that there is room. */
  change(name: string, change: SettingsChange): boolean {
    const before = this.of(name);
    const [settings, pauseMs] = this.#after(name, change);
    if (JSON.stringify(settings) === JSON.stringify(before)) return false;
    const limits = this.index.limits.get(name) ?? new QueueLimits(this.index.nextId++, settings);
    limits.settings = settings;
    if (pauseMs !== undefined) this.pauses.set(name, pauseMs || undefined);
    limits.alarm?.clear();
    if (settings.rate?.perMs !== before.rate?.perMs) limits.buckets = [];
    const isEmpty = Object.keys(settings).length === 0;
    this.assign(name, isEmpty ? undefined : limits);
    if (isEmpty) this.definitions?.remove(limits.id);
    else this.#save(name, limits);
    return true;
  }

  /** A release is never refused, so at the limit on queues with settings it does without. */
  pauseAtLeast(name: string, pauseMs: number): void {
    const { limits } = this.index;
    if (pauseMs > this.pauses.leftMs(name) && (limits.has(name) || limits.size < MAX_CONFIGURED_QUEUES))
      this.change(name, { pauseMs });
  }

  /** Ends the timed pause that is due first, and returns its queue's name. */
  endNextPause(): string {
    const name = this.pauses.nextQueue;
    this.change(name, { pauseMs: null });
    return name;
  }

  /** How many more messages the rate allows now. Those that are held may be delivered at any moment, so they count. */
  rateLeft(queue: QueueState, limits: QueueLimits, now: number): number {
    const left = limits.rateLeft(now) - queue.held;
    if (left > 0) return left;
    limits.alarm ??= new Alarm(() => this.events.wake(queue.name), { holdsProcess: false });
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
    this.pauses.stop();
  }

  #after(name: string, change: SettingsChange): [Settings, pauseMs: number | undefined] {
    const wallNow = Math.floor(monotonicNow() + this.wall.value);
    const pauseMs = pauseMsOf(change, wallNow);
    const pausedUntil = pauseMs === undefined ? undefined : pauseMs > 0 ? wallNow + pauseMs : null;
    return [withChange(this.of(name), { ...change, pausedUntil }, KEPT_NAMES), pauseMs];
  }

  assign(name: string, limits: QueueLimits | undefined): void {
    if (limits === undefined) this.index.limits.delete(name);
    else this.index.limits.set(name, limits);
    const queue = this.index.queues.get(name);
    if (queue !== undefined) queue.limits = limits;
  }

  #save(queue: string, { id, settings, buckets }: QueueLimits): void {
    const toWall = this.wall.value;
    const times = buckets.map(({ at }) => Math.ceil(at + toWall));
    const deliveries = buckets.flatMap(({ count }, i) => [times[i] - (times[i - 1] ?? 0), count]);
    const pauseMs = settings.pausedUntil === undefined ? undefined : Math.max(Math.ceil(this.pauses.leftMs(queue)), 1);
    this.definitions?.save(id, { queue, settings, deliveries, pauseMs });
  }
}
