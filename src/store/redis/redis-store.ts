import type { Logger } from '../../base/logger.js';
import type { Batch } from '../../protocol/batch.js';
import { type KeptSettings, MAX_CONFIGURED_QUEUES } from '../../protocol/settings.js';
import { noTotals, type QueueStats } from '../../protocol/stats.js';
import type { Census } from '../census.js';
import { cutError, ERROR_CUTS } from '../headroom.js';
import type { ListParams, Page, StoredStatus, Target } from '../listing.js';
import type { PushParams, Reports } from '../push-params.js';
import type { QueueScope } from '../queue-scope.js';
import type { DueSchedules, Schedule } from '../schedules.js';
import {
  type Claim,
  type FailedMessages,
  type Leased,
  type LeaseParams,
  type Peeked,
  REFUND,
  type ReleaseParams,
  type StatsQuery,
  type Store,
  type StoreChange,
  type StoreHost,
  type SurveyVisitor,
  type TakeParams,
} from '../store.js';
import type { Transfer } from '../transfer.js';
import type { Triage } from '../triage.js';
import { Cluster } from './connection/cluster.js';
import { Replication } from './connection/replication.js';
import { SinglePrimary, type Topology } from './connection/topology.js';
import { parseRedisUrl } from './connection/url.js';
import { Health } from './health.js';
import { KeyNames, shardOf } from './keys.js';
import { Layout } from './layout.js';
import { onLeases } from './operations/leases.js';
import { list } from './operations/list.js';
import { peek } from './operations/peek.js';
import { Pulls } from './operations/pulls.js';
import { Pushes } from './operations/pushes.js';
import { Reserves } from './operations/reserve.js';
import { Retries } from './operations/retries.js';
import { SchedulePoller } from './operations/schedule-poller.js';
import { Schedules } from './operations/schedules.js';
import { configure } from './operations/settings.js';
import { census, stats, survey } from './operations/stats.js';
import { Sweeper } from './operations/sweeper.js';
import { onTarget, status } from './operations/targets.js';
import { ALL, micros, Scripts } from './scripts/scripts.js';
import { loadSources, type Sources } from './scripts/sources.js';
import { Wakeups } from './wakeups.js';

interface RedisStoreOptions {
  readonly url: string;
  readonly prefix: string;
  readonly replicas: number;
  readonly logger: Logger;
  /** For tests: the time in microseconds, in place of Redis's own. */
  readonly clock?: () => number;
}

/** Queues in Redis, shared by any number of servers. The rules are in the Lua scripts. */
export class RedisStore implements Store {
  readonly kind = 'redis';
  readonly diskBytes = 0;
  readonly takesFollowers = true;
  readonly totals = noTotals();
  private readonly topology: Topology;
  private readonly scripts: Scripts;
  private readonly health: Health;
  private readonly wakeups: Wakeups;
  private readonly replication: Replication | undefined;
  private readonly retries: Retries;
  private readonly pushes: Pushes;
  private readonly pulls: Pulls;
  private readonly reserves: Reserves;
  private readonly scheduled: Schedules;
  private readonly poller: SchedulePoller;
  private readonly sweeper: Sweeper;

  private constructor({ url, prefix, replicas, logger, clock }: RedisStoreOptions, sources: Sources) {
    const target = parseRedisUrl(url);
    const keys = new KeyNames(prefix);
    const topology = new (target.topology === 'cluster' ? Cluster : SinglePrimary)(target, {
      onChange: () => this.health.onConnectionChange(),
      onError: (message) => this.health.onConnectionError(message),
    });
    this.topology = topology;
    this.scripts = new Scripts(topology, sources, keys, this.totals, clock);
    this.replication = replicas > 0 ? new Replication(topology, keys, replicas, target, logger) : undefined;
    const layout = new Layout(topology, this.scripts, keys, logger);
    this.health = new Health({ topology, scripts: this.scripts, layout, replication: this.replication, keys, logger });
    this.scheduled = new Schedules(this.scripts, this.replication);
    this.poller = new SchedulePoller(this.scripts, () => this.wakeups.host?.schedulesChanged?.());
    this.wakeups = new Wakeups(topology, this.scripts, keys, this.poller, logger);
    this.sweeper = new Sweeper(this.scripts);
    this.pushes = new Pushes(this.scripts, this.replication);
    this.retries = new Retries(logger);
    this.pulls = new Pulls(this.scripts, this.wakeups, this.retries, this.totals);
    this.reserves = new Reserves(
      this.scripts,
      this.wakeups,
      (shard) => topology.primaryOf(keys.shard(shard)),
      this.#refund,
    );
  }

  static async open(options: RedisStoreOptions): Promise<RedisStore> {
    const store = new RedisStore(options, await loadSources());
    try {
      await store.health.start();
      await store.wakeups.start();
      return store;
    } catch (error) {
      await store.close();
      throw error;
    }
  }

  get trouble(): string | undefined {
    return this.health.trouble;
  }

  attach(host: StoreHost): void {
    this.wakeups.host = host;
    this.scripts.listeners.onDeaths = (queue, count) => host.died?.(queue, count);
  }

  push(queue: string, messages: Batch, params: PushParams, report?: Reports): Promise<void> {
    return this.pushes.allOrNone(queue, messages, params, report);
  }

  pushEach(queue: string, messages: Batch, params: PushParams, report?: Reports): Promise<FailedMessages | undefined> {
    return this.pushes.each(queue, messages, params, report);
  }

  take(queue: string, params: TakeParams, gathered?: Claim): Promise<Claim> {
    return this.pulls.take(queue, params, gathered);
  }

  reserve(queue: string, params: TakeParams, lease: LeaseParams): Promise<Claim<Leased>> {
    return this.reserves.reserve(queue, params, lease);
  }

  ack(receipts: string[], scope?: QueueScope): Promise<string[]> {
    return onLeases(this.scripts, 'ack', [], receipts, { scope });
  }

  release(
    receipts: string[],
    { outcome, delayMs, error, stack, pauseMs = 0 }: ReleaseParams,
    scope?: QueueScope,
  ): Promise<string[]> {
    const failure =
      error === undefined
        ? []
        : [error, stack ?? '', ...ERROR_CUTS.flatMap(({ level, length }) => [level, cutError(error, length)])];
    const args = [outcome, micros(delayMs), micros(pauseMs), MAX_CONFIGURED_QUEUES, ...failure];
    // Each script puts its share at the head, so the last share goes first.
    const lastFirst = outcome !== 'dead' && delayMs === 0;
    return onLeases(this.scripts, 'release', args, receipts, { scope, lastFirst, needsLatestLayout: pauseMs > 0 });
  }

  extend(receipts: string[], leaseMs: number, scope?: QueueScope): Promise<string[]> {
    return onLeases(this.scripts, 'extend', [micros(leaseMs)], receipts, { scope });
  }

  peek(queue: string, params: TakeParams): Promise<Peeked[]> {
    return peek(this.scripts, queue, params);
  }

  purge(queue: string): Promise<number> {
    return this.#inSteps('purge', queue, ALL);
  }

  redrive(queue: string, count: number): Promise<number> {
    return this.#inSteps('redrive', queue, Math.min(count, ALL));
  }

  configure(queue: string, change: StoreChange): Promise<KeptSettings> {
    return configure(this.scripts, queue, change);
  }

  settingsOf(queue: string): Promise<KeptSettings> {
    return configure(this.scripts, queue, {});
  }

  list(queue: string, params: ListParams): Promise<Page> {
    return list(this.scripts, queue, params);
  }

  remove(queue: string, target: Target): Promise<boolean> {
    return onTarget(this.scripts, 'remove', queue, target);
  }

  retry(queue: string, target: Target): Promise<boolean> {
    return onTarget(this.scripts, 'retry', queue, target);
  }

  status(queue: string, target: Target): Promise<StoredStatus | undefined> {
    return status(this.scripts, queue, target);
  }

  get now(): number {
    return this.scripts.nowMs;
  }

  schedule(schedule: Schedule, latestAt = ALL): Promise<void> {
    // Even one that failed may have been stored, and this server may not be allowed to use Pub/Sub.
    return this.scheduled.set(schedule, latestAt).finally(() => this.poller.invalidate(shardOf(schedule.queue)));
  }

  reschedule(stored: Schedule, nextAt: number): Promise<void> {
    return this.scheduled.reschedule(stored, nextAt);
  }

  async *allSchedules(): AsyncGenerator<Schedule[]> {
    const failures: unknown[] = [];
    for (const shard of this.poller.shardsInUse()) {
      try {
        yield* this.scheduled.inShard(shard);
      } catch (error) {
        // The other shards may be on other nodes.
        failures.push(error);
      }
      this.poller.invalidate(shard);
    }
    if (failures.length > 0) throw failures[0];
  }

  schedules(queue: string): Promise<Schedule[]> {
    return this.scheduled.of(queue);
  }

  unschedule(queue: string, name: string): Promise<boolean> {
    return this.scheduled.remove(queue, name);
  }

  dueSchedules(): Promise<DueSchedules> {
    return this.poller.due();
  }

  tick(due: Schedule, nextAt: number): Promise<boolean> {
    return this.scheduled.tick(due, nextAt);
  }

  stats(query: StatsQuery): Promise<Map<string, QueueStats>> {
    return stats(this.scripts, this.wakeups, query);
  }

  census(sums: Census): Promise<Census> {
    return census(this.scripts, this.wakeups, sums);
  }

  survey(visit: SurveyVisitor): Promise<void> {
    return survey(this.scripts, this.wakeups, visit);
  }

  async transfer(): Promise<Transfer> {
    return new (await import('./operations/transfer.js')).RedisTransfer(this.scripts, this.replication);
  }

  async triage(): Promise<Triage> {
    return new (await import('./operations/triage.js')).RedisTriage(this.scripts);
  }

  async close(): Promise<number> {
    this.health.stop();
    this.wakeups.stop();
    this.pulls.close();
    this.poller.close();
    this.sweeper.close();
    // This round trip lets takes that are under way come back, and so be put back.
    this.wakeups.host = undefined;
    await this.scripts.allSent();
    await this.wakeups.exchangeWaiters();
    await this.retries.finish();
    this.replication?.close();
    this.topology.close();
    return 0;
  }

  readonly #refund = (receipts: string[]): void =>
    this.retries.add(() => this.release(receipts, REFUND), 'a cancelled reserve has cost an attempt');

  /** Stops at what was there at the first step, so that a busy producer cannot keep it going. */
  async #inSteps(script: 'purge' | 'redrive', queue: string, most: number): Promise<number> {
    let done = 0;
    for (let goal = most; done < goal; ) {
      const [count, left] = await this.scripts.run<[number, number]>(script, shardOf(queue), [queue, goal - done]);
      done += count;
      goal = count === 0 ? done : Math.min(goal, done + left);
    }
    return done;
  }
}
