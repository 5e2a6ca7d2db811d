import { type End, type Order, pullEndOf } from '../base/ends.js';
import { refusal } from '../base/errors.js';
import { type Logger, SILENT } from '../base/logger.js';
import { andThen, type MaybePromise } from '../base/maybe-promise.js';
import {
  GROUPS,
  LISTING,
  MAX_ENTRIES,
  POSTPONE,
  PUSH_EACH,
  PUSH_LISTS,
  REPLACE,
  SCHEDULES,
  SETTINGS,
  type ServerInfo,
} from '../protocol/actions.js';
import { DEFAULT_LEASE_SECONDS, DEFAULT_MAX_ATTEMPTS, DEFAULT_PEEK } from '../protocol/defaults.js';
import { DEFAULT_QUEUE, VERSION } from '../protocol/names.js';
import { DONE, failure, type Reply, success, successOfItems } from '../protocol/reply.js';
import type { ParsedRequest } from '../protocol/request.js';
import { MAX_DEPTH } from '../protocol/scanner.js';
import { toWireSettings } from '../protocol/settings.js';
import { WaiterLine } from '../queue/waiter-line.js';
import type { Budget } from '../store/budget.js';
import type { Store, StoreHost } from '../store/store.js';
import { listParamsOf, replyOfPage, targetOf } from './listing.js';
import { Pushes } from './pushes.js';
import { ReplyRoom } from './reply-room.js';
import { Scheduler } from './scheduler.js';
import { replyOfSchedules, scheduleNameOf, scheduleOf } from './schedules.js';
import type { Sessions } from './sessions.js';
import { changeOf } from './settings.js';
import { Wait, type WaitHost, type WaitPlan } from './waits.js';
import { Warnings } from './warnings.js';

interface BrokerSettings {
  readonly order: Order;
  readonly maxMessage: number;
  readonly maxRequest: number;
}

const MAX_WAITS_PER_CALLER = 10_000;
const MAX_WAITS = 1_000_000;

const FEATURES = [
  'ids',
  'queues',
  'ends',
  'leases',
  'push_options',
  'sessions',
  'heartbeats',
  'slots',
  'stacks',
  PUSH_LISTS,
  PUSH_EACH,
  REPLACE,
  GROUPS,
  SETTINGS,
  SCHEDULES,
  LISTING,
  POSTPONE,
];

/** Runs requests against a store, and keeps the lines of those who wait. It knows no sockets. */
export class Broker implements StoreHost, WaitHost {
  readonly store: Store;
  readonly budget: Budget;
  readonly settings: BrokerSettings;
  /** Only a server that listens has them. A connection within the process is never lost. */
  sessions: Sessions | undefined;
  readonly scheduler: Scheduler;
  readonly replies: ReplyRoom;
  readonly copiesPulls: boolean;
  readonly #warnings: Warnings;
  readonly #lines = new Map<string, WaiterLine>();
  readonly #pushes: Pushes;
  readonly #pullEnd: End;
  #waits = 0;
  #lastEmptied = '';

  constructor(store: Store, budget: Budget, settings: BrokerSettings, logger: Logger = SILENT) {
    this.store = store;
    this.budget = budget;
    this.settings = settings;
    this.replies = new ReplyRoom(budget);
    this.copiesPulls = store.kind !== 'memory';
    this.#warnings = new Warnings(logger);
    this.#pushes = new Pushes(store, budget, settings.maxMessage);
    this.#pullEnd = pullEndOf(settings.order);
    this.scheduler = new Scheduler(store, logger);
    store.attach(this);
    this.scheduler.wake();
  }

  schedulesChanged(): void {
    this.scheduler.wake();
  }

  wake(queue: string): void {
    this.#lines.get(queue)?.serve();
  }

  onShortage({ message }: Error): void {
    this.#warnings.warn(message.replace('full: ', ''), {});
  }

  waiting(): Map<string, number> {
    const waiting = new Map<string, number>();
    for (const [queue, { size }] of this.#lines) if (size > 0) waiting.set(queue, size);
    return waiting;
  }

  serverInfo(): ServerInfo {
    const { maxMessage, maxRequest, order } = this.settings;
    const limits = {
      max_message: maxMessage,
      max_request: maxRequest,
      max_depth: MAX_DEPTH,
      max_waits: MAX_WAITS_PER_CALLER,
    };
    return { version: VERSION, limits, features: FEATURES, order, store: this.store.kind };
  }

  /** Runs a request that never waits for a message. Failures come back as replies. */
  perform(request: ParsedRequest): MaybePromise<Reply> {
    try {
      const reply = this.#perform(request);
      return reply instanceof Promise ? reply.catch(failure) : reply;
    } catch (error) {
      return failure(error);
    }
  }

  /** Whether `perform` would reach the store only later, so that a request that follows could overtake this one. */
  startsLate({ action, values }: ParsedRequest): boolean {
    return action === 'schedule' && values.cron !== undefined && !this.scheduler.hasCalendar;
  }

  /** What a request would wait for; undefined for one that is for `perform`. */
  planOf({ action, values }: ParsedRequest): WaitPlan | undefined {
    if (action !== 'pull' && action !== 'pull_many' && action !== 'reserve') return undefined;
    const { queue = DEFAULT_QUEUE, end = this.#pullEnd, n, timeout } = values;
    if (n !== undefined && n <= 0) return undefined;
    const timeoutMs = timeout === undefined ? Infinity : timeout * 1000;
    // The last message of a reply needs no comma.
    const bytes = Math.min(values.max_bytes ?? Infinity, this.settings.maxRequest) + 1;
    if (action === 'reserve') {
      const leaseMs = (values.lease ?? DEFAULT_LEASE_SECONDS) * 1000;
      const { max_attempts: maxAttempts = DEFAULT_MAX_ATTEMPTS, slots, postpone } = values;
      const lease = { leaseMs, maxAttempts, slots, postponeMs: postpone && postpone * 1000 };
      const count = Math.min(n ?? 1, MAX_ENTRIES);
      return { mode: 'any', count, bytes, end, timeoutMs, take: (params) => this.store.reserve(queue, params, lease) };
    }
    const mode = action === 'pull' ? 'one' : n === undefined && timeout === undefined ? 'discard' : 'all';
    const count = mode === 'one' ? 1 : (n ?? Infinity);
    return { mode, count, bytes, end, timeoutMs, take: (params, gathered) => this.store.take(queue, params, gathered) };
  }

  /** Makes a wait for the caller to put in line. `callerWaits` is how many it has already. */
  waitFor(queue: string, plan: WaitPlan, callerWaits: number, answer: (reply: Reply) => void): Wait {
    if (plan.timeoutMs > 0 && (callerWaits >= MAX_WAITS_PER_CALLER || this.#waits >= MAX_WAITS)) {
      throw refusal('busy', 'too many requests are waiting; let some finish or cancel them');
    }
    let line = this.#lines.get(queue);
    if (line === undefined) {
      line = new WaiterLine(() => this.#retire(queue));
      this.#lines.set(queue, line);
    }
    this.#waits++;
    return new Wait(line, plan, this, (reply) => {
      this.#waits--;
      answer(reply);
    });
  }

  /** Returns how many messages are lost by closing. */
  close(): MaybePromise<number> {
    this.sessions?.close();
    this.scheduler.close();
    return this.store.close();
  }

  #perform(request: ParsedRequest): MaybePromise<Reply> {
    const { action, receipts, values } = request;
    const { store } = this;
    const { queue = DEFAULT_QUEUE, n } = values;
    switch (action) {
      case 'push':
      case 'push_many':
        return this.#pushes.allOrNone(request);
      case 'push_each':
        return this.#pushes.each(request);
      case 'pull_many':
      case 'reserve':
        return success([]);
      case 'ack':
        return andThen(store.ack(receipts), success);
      case 'release': {
        if (values.dead && values.refund) throw refusal('invalid', 'a release is either a refund or dead, not both');
        const delayMs = (values.delay ?? 0) * 1000;
        const outcome = values.dead ? 'dead' : values.refund ? 'refund' : 'retry';
        return andThen(
          store.release(receipts, { delayMs, error: values.error, stack: values.stack, outcome }),
          success,
        );
      }
      case 'extend':
        return andThen(store.extend(receipts, (values.lease ?? DEFAULT_LEASE_SECONDS) * 1000), success);
      case 'stats':
        return andThen(store.stats({ queue: values.queue, idle: values.idle }), (all) =>
          success(Object.fromEntries(all)),
        );
      case 'peek': {
        const count = Math.min(Math.max(n ?? DEFAULT_PEEK, 0), MAX_ENTRIES);
        const params = { count, bytes: this.settings.maxRequest, atLeastOne: true, end: this.#pullEnd };
        return andThen(store.peek(queue, params), (items) => successOfItems(items, 'array'));
      }
      case 'purge':
        return andThen(store.purge(queue), success);
      case 'redrive':
        return andThen(store.redrive(queue, Math.max(n ?? Infinity, 0)), success);
      case 'configure':
        return andThen(store.configure(queue, changeOf(values)), (settings) => success(toWireSettings(settings)));
      case 'schedule':
        return andThen(this.scheduler.add(scheduleOf(request, this.settings.maxMessage)), () => DONE);
      case 'schedules':
        return andThen(store.schedules(queue), replyOfSchedules);
      case 'unschedule':
        return andThen(store.unschedule(queue, scheduleNameOf(request)), success);
      case 'list':
        return andThen(store.list(queue, listParamsOf(values, this.settings.maxRequest)), replyOfPage);
      case 'remove':
      case 'retry':
        return andThen(store[action](queue, targetOf(request)), success);
      case 'hello':
        return success(this.serverInfo());
      case 'ping':
        return DONE;
      default:
        throw refusal('invalid', `${action} works only on the native port`);
    }
  }

  /** The line that emptied last is kept, so that one busy queue does not make a new one for every pull. */
  #retire(queue: string): void {
    const previous = this.#lastEmptied;
    this.#lastEmptied = queue;
    if (previous !== queue && this.#lines.get(previous)?.size === 0) this.#lines.delete(previous);
  }
}
