import { integerIn, wrong } from '../base/checks.js';
import { ignore } from '../base/maybe-promise.js';
import { ACTIONS, type ActionName, ARGUMENT_FEATURES } from '../protocol/actions.js';
import { DEFAULT_MAX_ATTEMPTS, DEFAULT_PEEK } from '../protocol/defaults.js';
import type { ListOptions } from '../protocol/listing.js';
import { checkQueueName, DEFAULT_QUEUE, isDeadQueue } from '../protocol/names.js';
import { PARAMETERS } from '../protocol/parameters.js';
import type { PushManyOptions, PushOptions } from '../protocol/push-options.js';
import { LAST_TICK_FEATURE, type Schedule } from '../protocol/schedules.js';
import type { Settings, SettingsChange } from '../protocol/settings.js';
import type { QueueStats } from '../protocol/stats.js';
import type { PushReport, Status } from '../protocol/status.js';
import { wireMembers } from '../protocol/wire.js';
import { countOf, listOf, timeoutOf } from '../queue/options.js';
import {
  joinKwargs,
  kwargsOfChange,
  kwargsOfSchedule,
  kwargsOfTarget,
  optionalKwargsOf,
  withOptions,
} from './arguments.js';
import { type Codec, parseJson } from './codec.js';
import { type Lease, type LeaseEntry, leasesOf, type Settler } from './lease.js';
import { needsOfArguments } from './needs.js';
import { checkPushOptions, needsOf, type OptionValues, wantsReport, withPushOptions } from './push-options.js';
import { Call, type Channel, type Decode } from './requests/call.js';
import {
  decodePage,
  decodeReport,
  decodeReports,
  decodeSchedules,
  decodeSettings,
  decodeStats,
  decodeStatus,
} from './results.js';
import type { Tracing } from './tracing.js';
import type {
  MessageTarget,
  Mode,
  Outcome,
  Page,
  Peeked,
  PullOptions,
  ReleaseOptions,
  ReserveOptions,
  ScheduleOptions,
  TargetInState,
} from './types.js';

/** @internal */
export const SETTLE = Symbol('settle');
/** @internal */
export const CHANNEL = Symbol('channel');

const DETAILS = { feature: ARGUMENT_FEATURES.details, kwargs: wireMembers({ details: true }) };

/** Leases, or their receipts. */
type Receipts = Iterable<string | { receipt: string }>;

function encodeReceipts(receipts: Receipts): string {
  const texts = listOf(receipts).map((each) => {
    const receipt = typeof each === 'string' ? each : each?.receipt;
    if (typeof receipt !== 'string') throw wrong('a receipt', 'a lease or its receipt', each);
    return receipt;
  });
  return JSON.stringify(texts).slice(1, -1);
}

function noneAreStale(result: Buffer): boolean {
  return parseJson<string[]>(result).length === 0;
}

/** The methods of every client, whatever its transport, and whether it blocks or not. */
export abstract class BaseClient<T, M extends Mode> {
  /** The queue that this client works on. */
  readonly name: string;
  readonly #channel: Channel;
  readonly #codec: Codec;
  readonly #tracing: Tracing | undefined;
  /** Empty for the default queue, which is all that a 0.5.2 server has. */
  readonly #kwargs: string;

  /** @internal */
  constructor(channel: Channel, codec: Codec, name: string, tracing?: Tracing) {
    this.name = checkQueueName(name);
    this.#channel = channel;
    this.#codec = codec;
    this.#tracing = tracing;
    this.#kwargs = name === DEFAULT_QUEUE ? '' : wireMembers({ queue: name });
  }

  /** Adds a message, and returns its id and whether it was a duplicate. */
  push(value: T, options: PushOptions & { report: true }): Outcome<M, PushReport>;
  /** Adds a message. It is serialised now, so later changes to it do not count. */
  push(value: T, options?: PushOptions): Outcome<M, void>;
  push(value: T, options?: PushOptions): unknown {
    return this.#attempt(() =>
      this.#tracing === undefined
        ? this.#pushOne(value, checkPushOptions(options))
        : this.#tracing.push(this.name, options, undefined, (checked) => this.#pushOne(value, checked)),
    );
  }

  /** Adds messages in order, and returns the id of each and whether it was a duplicate. */
  pushMany(values: Iterable<T>, options: PushManyOptions & { report: true }): Outcome<M, PushReport[]>;
  /** Adds messages in order: all of them or none. */
  pushMany(values: Iterable<T>, options?: PushManyOptions): Outcome<M, void>;
  pushMany(values: Iterable<T>, options?: PushManyOptions): unknown {
    return this.#attempt(() => {
      const list = listOf(values);
      return this.#tracing === undefined
        ? this.#pushList(list, checkPushOptions(options, list.length))
        : this.#tracing.push(this.name, options, list.length, (checked) => this.#pushList(list, checked));
    });
  }

  /** Takes the next message, waiting for one if need be. If the caller then dies, the message is lost. */
  pull(options?: PullOptions): Outcome<M, T> {
    return this.#attempt(() => this.#wait('pull', 1, options, this.#codec.decodeOne));
  }

  /**
   * Takes `n` messages. With a timeout, it returns what it has at the first wait that runs out.
   * An `n` of null has no upper count; with no timeout either, it discards messages until aborted.
   */
  pullMany(n: number | null, options?: PullOptions): Outcome<M, T[]> {
    return this.#attempt(() => this.#wait('pull_many', countOf(n), options, this.#codec.decodeMany));
  }

  /** Waits for one message and leases up to `n`. One that is not acknowledged in time is delivered again. */
  reserve(n = 1, options?: ReserveOptions): Outcome<M, Lease<T, M>[]> {
    const lastAttempt = isDeadQueue(this.name) ? Infinity : (options?.maxAttempts ?? DEFAULT_MAX_ATTEMPTS);
    const terms = { queue: this.name, lastAttempt, leaseMs: options?.leaseMs, settle: this.#settle };
    const decode = (result: Buffer): Lease<T, M>[] =>
      leasesOf(this.#codec.decodeEntries(result) as LeaseEntry<T>[], terms);
    return this.#attempt(() => this.#wait('reserve', countOf(n ?? 1), options, decode));
  }

  /** Acknowledges many leases at once, and returns the receipts that were stale. */
  ack(receipts: Receipts): Outcome<M, string[]> {
    return this.#onReceipts('ack', receipts, undefined, parseJson<string[]>);
  }

  /** Gives many leases back at once, and returns the receipts that were stale. */
  release(receipts: Receipts, options?: ReleaseOptions): Outcome<M, string[]> {
    return this.#onReceipts('release', receipts, options, parseJson<string[]>);
  }

  /** Restarts the clock of many leases at once, and returns the receipts that were stale. */
  extend(receipts: Receipts, options?: { leaseMs?: number | undefined }): Outcome<M, string[]> {
    return this.#onReceipts('extend', receipts, options, parseJson<string[]>);
  }

  /** @internal For a worker, whose call is never refused as `busy`, and is tried in another way after `patienceMs`. */
  [SETTLE](
    action: 'ack' | 'release' | 'extend',
    receipts: string[],
    options: object | undefined,
    patienceMs: number,
  ): Outcome<M, string[]> {
    return this.#onReceipts(action, receipts, options, parseJson<string[]>, { patienceMs });
  }

  /** @internal For the shell's actions that have no method. */
  get [CHANNEL](): Channel {
    return this.#channel;
  }

  /** Counts, by name, for every queue that has messages, waiters, settings or schedules; or for the one named, even if it is empty. */
  stats(queue?: string): Outcome<M, Record<string, QueueStats>> {
    return this.#attempt(() => {
      const kwargs = queue === undefined ? '' : wireMembers({ queue: checkQueueName(queue) });
      return this.#channel.submit(new Call('stats', this.name, '', kwargs, decodeStats));
    });
  }

  /** Shows the next `n` ready messages without taking them. */
  peek(n = DEFAULT_PEEK): Outcome<M, Peeked<T>[]> {
    return this.#attempt(() => this.#submit('peek', `${integerIn('n', n, 0)}`, '', this.#codec.decodeEntries));
  }

  /** Removes the ready and delayed messages, and returns how many. Leased ones stay. */
  purge(): Outcome<M, number> {
    return this.#attempt(() => this.#submit('purge', '', '', parseJson));
  }

  /** Sends dead letters (all, or `n`) from `QUEUE.dead` back to this queue, and returns how many. */
  redrive(n?: number): Outcome<M, number> {
    return this.#attempt(() =>
      this.#submit('redrive', n === undefined ? '' : `${integerIn('n', n, 0)}`, '', parseJson),
    );
  }

  /**
   * Changes the queue's settings, for all workers and servers, and returns all of them.
   * Null clears one, and those left out stay. With no argument it only reads.
   */
  configure(change: SettingsChange = {}): Outcome<M, Settings> {
    return this.#attempt(() =>
      this.#submit(
        'configure',
        '',
        kwargsOfChange(change),
        decodeSettings,
        needsOfArguments(change, 'pauseMs', 'pausedUntil'),
      ),
    );
  }

  /**
   * Pushes `value` at each tick of `cron`, or every `everyMs`. It replaces the schedule of that name,
   * whose next tick stays as it was if the timing is the same.
   */
  schedule(name: string, value: T, options: ScheduleOptions): Outcome<M, void> {
    return this.#attempt(() =>
      this.#submit('schedule', this.#codec.encodeOne(value), kwargsOfSchedule(name, options), ignore),
    );
  }

  /** The queue's schedules, in order of name, each with its last tick if the server knows it. */
  schedules(): Outcome<M, Schedule<T>[]> {
    const decode = (result: Buffer): unknown => decodeSchedules(this.#codec, result);
    return this.#attempt(() => this.#submit('schedules', '', '', decode));
  }

  /** Removes a schedule, and returns whether there was one. What it has pushed stays. */
  unschedule(name: string): Outcome<M, boolean> {
    return this.#attempt(() =>
      this.#submit('unschedule', JSON.stringify(PARAMETERS.name.check('name', name)), '', parseJson),
    );
  }

  /** Shows a page of the messages in one state, or those with a key, without taking them. */
  list(options?: ListOptions): Outcome<M, Page<T>> {
    const decode = (result: Buffer): unknown => decodePage(this.#codec, result);
    return this.#attempt(() =>
      this.#submit('list', '', withOptions('', 'list', options), decode, needsOfArguments(options, 'error')),
    );
  }

  /** The state of one message, without its value; undefined if there is none. Only its key finds one that is done. */
  status(target: MessageTarget): Outcome<M, Status | undefined> {
    return this.#attempt(() => this.#submit('status', '', kwargsOfTarget('status', target), decodeStatus));
  }

  /** Removes a message in any state, a dead letter of this queue or a done key, and returns whether there was one. */
  remove(target: TargetInState): Outcome<M, boolean> {
    return this.#attempt(() =>
      this.#submit('remove', '', kwargsOfTarget('remove', target), parseJson, needsOfArguments(target, 'state')),
    );
  }

  /** Makes a delayed message ready now, or sends a dead letter back, and returns whether there was one. */
  retry(target: TargetInState): Outcome<M, boolean> {
    return this.#attempt(() =>
      this.#submit('retry', '', kwargsOfTarget('retry', target), parseJson, needsOfArguments(target, 'state')),
    );
  }

  /** Ends waiting calls, lets the others finish, and closes the connection, for all its queues. */
  close(): Outcome<M, void> {
    return this.#channel.close() as Outcome<M, void>;
  }

  /** An async method rejects where a sync one throws. */
  #attempt<R>(submit: () => unknown): Outcome<M, R> {
    try {
      return submit() as Outcome<M, R>;
    } catch (error) {
      return this.#channel.refuse(error) as Outcome<M, R>;
    }
  }

  #pushOne(value: T, checked: OptionValues): unknown {
    const decode = wantsReport(checked) ? decodeReport : ignore;
    const call = new Call('push', this.name, this.#codec.encodeOne(value), this.#kwargs, decode);
    call.options = checked;
    call.needs = needsOf(checked);
    call.merges = true;
    return this.#channel.submit(call);
  }

  #pushList(list: readonly T[], checked: OptionValues): unknown {
    const pieces = this.#codec.encodeMany(list);
    // Concatenating copies nothing until the result is read, which the native link never does.
    const args = pieces.reduce((text, piece) => text + piece, '');
    const decode = wantsReport(checked) ? decodeReports : ignore;
    const call = new Call('push_many', this.name, args, withPushOptions(this.#kwargs, checked), decode);
    call.pieces = pieces;
    call.needs = needsOf(checked);
    return this.#channel.submit(call);
  }

  /** For an action on this queue. */
  #submit(action: ActionName, args: string, kwargs: string, decode: Decode<unknown>, needs: string[] = []): unknown {
    const call = new Call(action, this.name, args, joinKwargs(this.#kwargs, kwargs), decode);
    const { feature } = ACTIONS[action];
    if (feature !== undefined) call.needs = [feature, ...needs];
    if (action === 'schedules') call.optionalKwargs = [{ ...DETAILS, feature: LAST_TICK_FEATURE }];
    return this.#channel.submit(call);
  }

  #wait(
    action: 'pull' | 'pull_many' | 'reserve',
    count: number,
    options: PullOptions | undefined,
    decode: Decode<unknown>,
  ): unknown {
    timeoutOf(options);
    const call = new Call(action, this.name, '', withOptions(this.#kwargs, action, options), decode);
    call.wait = { count, timeoutMs: options?.timeoutMs ?? undefined, end: options?.end };
    call.merges = action === 'pull';
    if (action === 'reserve') call.optionalKwargs = [...(optionalKwargsOf(options) ?? []), DETAILS];
    return this.#channel.submit(call, options?.signal);
  }

  #onReceipts<R>(
    action: 'ack' | 'release' | 'extend',
    receipts: Receipts,
    options: object | undefined,
    decode: Decode<R>,
    { merges = false, patienceMs = Infinity } = {},
  ): Outcome<M, R> {
    return this.#attempt(() => {
      const kwargs = withOptions(this.#kwargs, action, options);
      const call = new Call(action, this.name, encodeReceipts(receipts), kwargs, decode);
      call.merges = merges;
      call.patienceMs = patienceMs;
      if (action === 'release') call.needs = needsOfArguments(options, 'pauseMs');
      call.optionalKwargs = optionalKwargsOf(options);
      return this.#channel.submit(call);
    });
  }

  // Releases are not merged: one by one they would each go to the head, ending up in another order.
  readonly #settle: Settler<M> = (action, receipt, options) =>
    this.#onReceipts(action, [receipt], options, noneAreStale, { merges: action !== 'release' });
}
