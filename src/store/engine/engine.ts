import { importModuleFor } from '../../base/large-modules.js';
import { andThen, type MaybePromise } from '../../base/maybe-promise.js';
import { NONE } from '../../base/table.js';
import type { Batch } from '../../protocol/batch.js';
import { deadQueueOf } from '../../protocol/names.js';
import type { KeptSettings, SettingsChange } from '../../protocol/settings.js';
import type { QueueStats, Totals } from '../../protocol/stats.js';
import type { Census } from '../census.js';
import type { ListParams, Page, StoredStatus, Target } from '../listing.js';
import { copyOfPush, type PushParams, type Reports } from '../push-params.js';
import type { QueueScope } from '../queue-scope.js';
import type { DueSchedules, Schedule } from '../schedules.js';
import type {
  Claim,
  Leased,
  LeaseParams,
  Peeked,
  ReleaseParams,
  StatsQuery,
  StoreChange,
  StoreHost,
  SurveyVisitor,
  TakeParams,
} from '../store.js';
import type { Transfer } from '../transfer.js';
import type { Triage } from '../triage.js';
import type { Backing } from './backing.js';
import { Claims } from './claims.js';
import { Components } from './components.js';
import type { MessageIndex } from './index/message-index.js';
import type { Run } from './index/runs.js';
import { Operations } from './operations.js';
import type { AllQueues } from './read/all-queues.js';
import type { Cursor } from './read/cursor.js';
import { SLICE } from './rules/rules.js';

/** A lease whose release waits for a lock lasts this long, which is longer than any lock. */
const LOCKED_LEASE_MS = 600_000;

function withDeadQueue(name: string): string[] {
  return [name, deadQueueOf(name)];
}

/** The queues of the memory store and of the disk store, which differ only in their backing. */
export class Engine {
  readonly #components: Components;
  readonly #operations: Operations;
  readonly #claims: Claims;

  constructor(
    index: MessageIndex,
    backing: Backing,
    readonly totals: Totals,
  ) {
    this.#components = new Components(index, backing, totals, {
      onTimer: () => this.#operations.fireTimers(),
      wake: (queue) => this.#operations.host?.wake(queue),
    });
    this.#operations = new Operations(this.#components);
    this.#claims = new Claims(this.#components, this.#operations);
  }

  attach(host: StoreHost): void {
    this.#operations.host = host;
    this.#operations.reportDeaths();
  }

  /** The disk store brings the code that restores, so that a bundled client does not carry it. */
  recover(restore: (components: Components) => void): void {
    restore(this.#components);
    this.#operations.fireTimers();
  }

  push(queue: string, messages: Batch, params: PushParams, reports?: Reports): MaybePromise<void> {
    const lock = this.#operations.lockOn(queue);
    if (lock === undefined)
      return this.#operations.run([], () => this.#components.pushes.push(queue, messages, params, reports));
    const copy = copyOfPush(messages, params);
    return lock.then(() => this.push(queue, ...copy, reports));
  }

  take(queue: string, params: TakeParams, gathered?: Claim): MaybePromise<Claim> {
    return this.#claims.take(queue, params, gathered);
  }

  reserve(queue: string, params: TakeParams, lease: LeaseParams): MaybePromise<Claim<Leased>> {
    return this.#claims.reserve(queue, params, lease);
  }

  ack(receipts: string[], scope?: QueueScope): MaybePromise<string[]> {
    return this.#operations.commit(this.#forEachLease(receipts, scope, (run) => this.#components.rules.ack(run)));
  }

  release(receipts: string[], params: ReleaseParams, scope?: QueueScope): MaybePromise<string[]> {
    const { states, rules } = this.#components;
    const leased: Run[] = [];
    const waiting: string[] = [];
    let lock: Promise<unknown> | undefined;
    const stale = this.#forEachLease(receipts, scope, (run, receipt) => {
      const own = this.#lockOnRelease(run, params);
      if (own === undefined) {
        // A receipt that is given twice is stale the second time.
        states.makeHeld(run);
        leased.push(run);
        return;
      }
      lock = own;
      waiting.push(receipt);
      states.timers.set(run, rules.now + LOCKED_LEASE_MS, true);
    });
    rules.release(leased, params);
    const done = this.#operations.commit(stale);
    if (lock === undefined) return done;
    return Promise.all([done, lock.then(() => this.release(waiting, params, scope))]).then((lists) => lists.flat());
  }

  extend(receipts: string[], leaseMs: number, scope?: QueueScope): string[] {
    const stale = this.#forEachLease(receipts, scope, (run) => this.#components.rules.extend(run, leaseMs));
    // A restart gives every lease its full time again, so there is nothing to wait for.
    this.#operations.commitUnwatched();
    return stale;
  }

  peek(name: string, { end, count, bytes }: TakeParams): MaybePromise<Peeked[]> {
    const { index, states, reader } = this.#components;
    return this.#operations.run([name], () => {
      const queue = index.queues.get(name);
      return queue === undefined ? [] : reader.peeked(states.readyRuns(queue, end), end, count, bytes);
    });
  }

  purge(name: string): MaybePromise<number> {
    return this.#operations.inSlices([name], () => {
      this.#components.keeping.forgetMarks(name);
      const queue = this.#components.index.queues.get(name);
      if (queue === undefined) return [0, true];
      return [this.#components.rules.purge(queue), queue.ready + queue.delayed === 0];
    });
  }

  redrive(name: string, count: number): MaybePromise<number> {
    let left = count;
    return this.#operations.inSlices(withDeadQueue(name), () => {
      const dead = this.#components.index.queues.get(deadQueueOf(name));
      if (dead === undefined) return [0, true];
      const moved = this.#components.taking.redrive(dead, name, left);
      left = Math.min(left - moved, dead.ready);
      return [moved, left === 0];
    });
  }

  /** A new retention applies to the messages that are there, which can take several slices. */
  configure(name: string, { deadRetentionMs, ifSqs, ...change }: StoreChange): MaybePromise<KeptSettings> {
    const { index, states, configuration, iterator } = this.#components;
    const changes = new Map<string, SettingsChange>([[name, change]]);
    if (deadRetentionMs !== undefined) changes.set(deadQueueOf(name), { retentionMs: deadRetentionMs });
    const shortened: string[] = [];
    let settings: KeptSettings | undefined;
    let after: Cursor | undefined;
    const done = this.#operations.inSlices([...changes.keys()], () => {
      if (settings === undefined) {
        if (ifSqs !== undefined && ifSqs !== (configuration.of(name).sqs ?? '')) changes.clear();
        configuration.checkRoom(changes);
        for (const [each, own] of changes) {
          const queue = index.queues.get(each);
          if ((own.retentionMs ?? Infinity) < (configuration.of(each).retentionMs ?? Infinity)) shortened.push(each);
          if (configuration.change(each, own) && queue !== undefined) states.wake(queue);
        }
        settings = configuration.of(name);
      }
      let [left, last] = [SLICE * 10, NONE];
      for (; shortened.length > 0; shortened.shift(), after = undefined) {
        const queue = index.queues.get(shortened[0]);
        for (const step of queue ? iterator.through(queue, 'ready', after) : []) {
          if (step.run !== last) states.setExpiry(step.run);
          left -= step.run === last ? 1 : 10;
          last = step.run;
          after = { ...step, nextId: step.id };
          if (left <= 0) return [0, false];
        }
      }
      return [0, true];
    });
    return andThen(done, () => settings ?? {});
  }

  settingsOf(name: string): KeptSettings {
    return this.#components.configuration.of(name);
  }

  list(name: string, params: ListParams): MaybePromise<Page> {
    return this.#operations.run(withDeadQueue(name), () => this.#components.listing.of(name, params));
  }

  remove(name: string, target: Target): MaybePromise<boolean> {
    return this.#operations.run(withDeadQueue(name), () => this.#components.byKeyOrId.remove(name, target));
  }

  retry(name: string, target: Target): MaybePromise<boolean> {
    return this.#operations.run(withDeadQueue(name), () => this.#components.byKeyOrId.retry(name, target));
  }

  status(name: string, target: Target): MaybePromise<StoredStatus | undefined> {
    return this.#operations.run(withDeadQueue(name), () => this.#components.listing.status(name, target));
  }

  get now(): number {
    return Math.floor(Date.now());
  }

  schedule(schedule: Schedule, latestAt = Infinity): MaybePromise<void> {
    return this.#changeSchedule(() => this.#components.schedules.set(schedule, latestAt));
  }

  reschedule(stored: Schedule, nextAt: number): MaybePromise<void> {
    return this.#changeSchedule(() => this.#components.schedules.reschedule(stored, nextAt));
  }

  allSchedules(): Iterable<Schedule[]> {
    return this.#components.schedules.all();
  }

  schedules(queue: string): MaybePromise<Schedule[]> {
    return this.#operations.run([], () => this.#components.schedules.of(queue));
  }

  unschedule(queue: string, name: string): MaybePromise<boolean> {
    return this.#operations.run([], () => this.#components.schedules.remove(queue, name));
  }

  dueSchedules(): DueSchedules {
    const due = this.#components.schedules.due();
    // A jump of the clock has changed the intervals.
    this.#operations.commitUnwatched();
    return due;
  }

  tick(due: Schedule, nextAt: number): MaybePromise<boolean> {
    // It stays due. Waiting for the lock would hold up the schedules of other queues.
    if (this.#operations.lockOn(due.queue) !== undefined) return false;
    return this.#operations.run([], () => this.#components.schedules.tick(due, nextAt));
  }

  stats(query: StatsQuery): MaybePromise<Map<string, QueueStats>> {
    const { counts, rules } = this.#components;
    this.#operations.fireTimers();
    return this.#operations.commit(counts.stats(this.#waiting(), query, rules.now));
  }

  async census(census: Census): Promise<Census> {
    return (await this.#allQueues()).census(census);
  }

  async survey(visit: SurveyVisitor): Promise<void> {
    return (await this.#allQueues()).survey(visit);
  }

  async transfer(): Promise<Transfer> {
    const { EngineTransfer } = await importModuleFor<typeof import('./transfer/engine-transfer.js')>('a transfer');
    return new EngineTransfer(this.#components, this.#operations);
  }

  async triage(): Promise<Triage> {
    const { EngineTriage } = await importModuleFor<typeof import('./engine-triage.js')>('a scan');
    return new EngineTriage(this.#components, this.#operations);
  }

  close(): number {
    const { index, states, configuration, keeping, backing } = this.#components;
    this.#operations.close();
    states.timers.stop();
    configuration.stop();
    keeping.stop();
    backing.stop();
    let left = 0;
    for (const queue of index.queues.values()) left += queue.size;
    return left;
  }

  #changeSchedule(change: () => void): MaybePromise<void> {
    const stored = this.#operations.run([], change);
    this.#operations.host?.schedulesChanged?.();
    return stored;
  }

  /** What is released after a purge must not be purged, so it waits for the queue that it goes to. */
  #lockOnRelease(run: Run, { outcome }: ReleaseParams): Promise<unknown> | undefined {
    const { index } = this.#components;
    const { name, isDead } = index.queueOf(run);
    const dies = !isDead && (outcome === 'dead' || (outcome === 'retry' && index.runs.isLastAttempt.get(run)));
    return this.#operations.lockOn(name) ?? (dies ? this.#operations.lockOn(deadQueueOf(name)) : undefined);
  }

  async #allQueues(): Promise<AllQueues> {
    const module = await importModuleFor<typeof import('./read/all-queues.js')>('a survey');
    return new module.AllQueues(this.#components, this.#operations, this.#waiting());
  }

  #waiting(): Map<string, number> {
    return this.#operations.host?.waiting() ?? new Map();
  }

  #forEachLease(
    receipts: string[],
    scope: QueueScope | undefined,
    visit: (run: Run, receipt: string) => void,
  ): string[] {
    this.#operations.begin();
    const stale: string[] = [];
    for (const receipt of receipts) {
      const run = this.#components.states.leases.find(receipt);
      if (run === NONE || scope?.has(this.#components.index.queueOf(run).name) === false) stale.push(receipt);
      else visit(run, receipt);
    }
    return stale;
  }
}
