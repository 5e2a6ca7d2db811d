import { type End, type Order, pullEndOf } from '../base/ends.js';
import { refusal } from '../base/errors.js';
import { heapLimit } from '../base/heap-limit.js';
import { type Logger, SILENT } from '../base/logger.js';
import type { MaybePromise } from '../base/maybe-promise.js';
import { formatSize } from '../base/units.js';
import { type Batch, messageTooLarge } from '../protocol/batch.js';
import { DEFAULT_LEASE_MS, DEFAULT_MAX_ATTEMPTS, DEFAULT_PEEK, MAX_ENTRIES } from '../protocol/defaults.js';
import { DEFAULT_PAGE, type ListOptions } from '../protocol/listing.js';
import { type QueueList, sharedText } from '../protocol/per-message.js';
import type { CheckedPushOptions } from '../protocol/push-options.js';
import { MAX_SCHEDULED_BYTES } from '../protocol/schedules.js';
import type { KeptSettings } from '../protocol/settings.js';
import type { QueueStats } from '../protocol/stats.js';
import type { Budget } from '../store/budget.js';
import type { Page, StoredStatus, Target } from '../store/listing.js';
import { type PushLists, type PushParams, pushParamsOf, type Reports } from '../store/push-params.js';
import type { QueueScope } from '../store/queue-scope.js';
import type { Schedule } from '../store/schedules.js';
import type {
  FailedMessages,
  Leased,
  LeaseParams,
  Peeked,
  ReleaseParams,
  StatsQuery,
  Store,
  StoreChange,
  SurveyVisitor,
} from '../store/store.js';
import type { Transfer } from '../store/transfer.js';
import { DeathLog } from './death-log.js';
import { withMeta } from './meta.js';
import { Pushes } from './pushes.js';
import { type NewSchedule, Scheduler } from './scheduler.js';
import { WaiterLines } from './waiter-lines.js';
import type { WaitPlan } from './waits.js';

interface BrokerSettings {
  readonly order: Order;
  readonly maxMessage: number;
  readonly maxRequest: number;
}

interface PullOptions {
  /** Left out: for ever. */
  readonly timeoutMs?: number;
  readonly end?: End;
}

interface ReserveOptions extends Partial<LeaseParams> {
  readonly timeoutMs?: number;
  readonly maxBytes?: number;
}

/** A page's errors and stacks are on the heap several times over while its reply is made. */
const MAX_PAGE_BYTES = Math.floor(heapLimit() / 32);

/**
 * What a protocol can ask of the queues. It takes checked values, in milliseconds, and applies the defaults and the
 * server's limits. It returns values, with messages as bytes, and throws or rejects with a `QueueError`.
 * A message's bytes begin with its meta, if it has any: see `protocol/stored-meta.ts`.
 * Bytes that it is given need last only for the call, and it may overwrite them.
 */
export class Broker {
  readonly scheduler: Scheduler;
  readonly lines: WaiterLines;
  readonly #pushes: Pushes;
  readonly #deaths: DeathLog;
  readonly #pullEnd: End;

  constructor(
    readonly store: Store,
    readonly budget: Budget,
    readonly settings: BrokerSettings,
    logger: Logger = SILENT,
  ) {
    this.#pushes = new Pushes(store, budget, settings.maxMessage);
    this.#pullEnd = pullEndOf(settings.order);
    this.scheduler = new Scheduler(store, logger);
    this.lines = new WaiterLines(budget, store, logger);
    this.#deaths = new DeathLog(logger);
    store.attach({
      died: (queue, count) => this.#deaths.note(queue, count),
      wake: (queue) => this.lines.wake(queue),
      waiting: () => this.lines.sizes(),
      schedulesChanged: () => this.scheduler.wake(),
    });
    this.scheduler.wake();
  }

  /** Stores all the messages or none. A list takes the place of the option of its name. `reports` is filled in. */
  push(
    queue: string,
    messages: Batch,
    options: CheckedPushOptions,
    lists?: PushLists,
    reports?: Reports,
  ): MaybePromise<void> {
    return this.#pushes.allOrNone(
      queue,
      this.#withMeta(messages, options, lists),
      pushParamsOf(options, lists),
      reports,
    );
  }

  /** Each message is stored or fails by itself. */
  pushEach(
    queues: string | QueueList,
    messages: Batch,
    options: CheckedPushOptions & Partial<Pick<PushParams, 'keepsFromPush'>>,
    lists?: PushLists,
    reports?: Reports,
  ): MaybePromise<FailedMessages[]> {
    if (messages.count === 0) return [];
    return this.#pushes.each(queues, this.#withMeta(messages, options, lists), pushParamsOf(options, lists), reports);
  }

  /** For `Caller.wait`. With no count and no timeout, it discards messages until it is cancelled. */
  planPull(
    queue: string,
    count: 'one' | number | undefined,
    { timeoutMs, end = this.#pullEnd }: PullOptions,
  ): WaitPlan<Buffer> {
    return {
      queue,
      mode: count === 'one' ? count : count === undefined && timeoutMs === undefined ? 'discard' : 'all',
      count: count === 'one' ? 1 : (count ?? Infinity),
      // The last message of a reply needs no comma.
      bytes: this.settings.maxRequest + 1,
      end,
      timeoutMs: timeoutMs ?? Infinity,
      take: (params, gathered) => this.store.take(queue, params, gathered),
    };
  }

  /** For `Caller.wait`. */
  planReserve(queue: string, count: number, options: ReserveOptions): WaitPlan<Leased> {
    const { timeoutMs = Infinity, maxBytes = Infinity, slots, postponeMs, details } = options;
    const { leaseMs = DEFAULT_LEASE_MS, maxAttempts = DEFAULT_MAX_ATTEMPTS } = options;
    const lease = { leaseMs, maxAttempts, slots, postponeMs, details };
    return {
      queue,
      mode: 'any',
      count: Math.min(count, MAX_ENTRIES),
      bytes: Math.min(maxBytes, this.settings.maxRequest) + 1,
      end: this.#pullEnd,
      timeoutMs,
      take: (params) => this.store.reserve(queue, params, lease),
    };
  }

  /** This and the next two return the receipts that were stale. */
  ack(receipts: string[], scope?: QueueScope): MaybePromise<string[]> {
    return this.store.ack(receipts, scope);
  }

  release(receipts: string[], params: ReleaseParams, scope?: QueueScope): MaybePromise<string[]> {
    return this.store.release(receipts, params, scope);
  }

  extend(receipts: string[], leaseMs = DEFAULT_LEASE_MS, scope?: QueueScope): MaybePromise<string[]> {
    return this.store.extend(receipts, leaseMs, scope);
  }

  stats(query: StatsQuery): MaybePromise<Map<string, QueueStats>> {
    return this.store.stats(query);
  }

  peek(queue: string, most = DEFAULT_PEEK): MaybePromise<Peeked[]> {
    const count = Math.min(Math.max(most, 0), MAX_ENTRIES);
    return this.store.peek(queue, { count, bytes: this.settings.maxRequest, atLeastOne: true, end: this.#pullEnd });
  }

  purge(queue: string): MaybePromise<number> {
    return this.store.purge(queue);
  }

  redrive(queue: string, most = Infinity): MaybePromise<number> {
    return this.store.redrive(queue, Math.max(most, 0));
  }

  configure(queue: string, change: StoreChange): MaybePromise<KeptSettings> {
    return this.store.configure(queue, change);
  }

  settingsOf(queue: string): MaybePromise<KeptSettings> {
    return this.store.settingsOf(queue);
  }

  survey(visit: SurveyVisitor): Promise<void> {
    return this.store.survey(visit);
  }

  /** The options have either `cron` or `everyMs`. */
  schedule(
    queue: string,
    name: string,
    message: Buffer,
    options: Omit<NewSchedule, 'queue' | 'name' | 'value'>,
  ): MaybePromise<void> {
    if (message.length > MAX_SCHEDULED_BYTES) {
      const limit = formatSize(MAX_SCHEDULED_BYTES);
      throw refusal('too_large', `a schedule's message of ${message.length} bytes is over the limit of ${limit}`);
    }
    if (message.length > this.settings.maxMessage) throw messageTooLarge(message.length, this.settings.maxMessage);
    const timeZone = options.cron && (options.timeZone ?? 'UTC');
    const ttlMs = options.ttlMs && Math.max(Math.round(options.ttlMs), 1);
    return this.scheduler.add({ queue, name, ...options, timeZone, ttlMs, value: message.toString() });
  }

  schedules(queue: string): MaybePromise<Schedule[]> {
    return this.store.schedules(queue);
  }

  unschedule(queue: string, name: string): MaybePromise<boolean> {
    return this.store.unschedule(queue, name);
  }

  get pageBytes(): number {
    return Math.min(this.settings.maxRequest, MAX_PAGE_BYTES);
  }

  list(queue: string, { state, key, limit = DEFAULT_PAGE, after }: ListOptions): MaybePromise<Page> {
    if (key !== undefined && after !== undefined)
      throw refusal('invalid', 'after cannot go with key, whose messages are always one page');
    return this.store.list(queue, { state, key, count: limit, bytes: this.pageBytes, after });
  }

  remove(queue: string, target: Target): MaybePromise<boolean> {
    return this.store.remove(queue, target);
  }

  retry(queue: string, target: Target): MaybePromise<boolean> {
    return this.store.retry(queue, target);
  }

  status(queue: string, target: Target): MaybePromise<StoredStatus | undefined> {
    return this.store.status(queue, target);
  }

  /** For one call, since a store that has failed comes back with another. */
  transfer(): MaybePromise<Transfer> {
    return this.store.transfer();
  }

  /** Returns how many messages are lost by closing. */
  close(): MaybePromise<number> {
    this.scheduler.close();
    this.#deaths.close();
    return this.store.close();
  }

  #withMeta(messages: Batch, { meta }: CheckedPushOptions, lists: PushLists | undefined): Batch {
    const metas = lists?.meta ?? (meta === undefined ? undefined : sharedText(meta));
    return metas === undefined || messages.count === 0 ? messages : withMeta(messages, metas, this.settings.maxRequest);
  }
}
