import { randomBytes } from 'node:crypto';
import type { Batch } from '../../protocol/batch.js';
import type { Logger } from '../../protocol/logger.js';
import { noTotals, type Totals, type WireStats } from '../../protocol/stats.js';
import { messageOf, refusal } from '../../queue/errors.js';
import { ignore } from '../../queue/maybe-promise.js';
import { EntryWriter } from '../entries.js';
import {
  type LeaseTerms,
  type Parcel,
  type PushTerms,
  REFUND,
  type ReleaseTerms,
  type StatsQuery,
  type Store,
  type StoreHost,
  type Want,
} from '../store.js';
import { indexesFrom, itemsOf, runsOf } from './bodies.js';
import { Chores } from './chores.js';
import { connect, type RedisClient } from './connect.js';
import { firstContact, inspect } from './first-contact.js';
import { haul } from './haul.js';
import { Keys, shardOf } from './keys.js';
import { onLeases, receiptOf } from './leases.js';
import { Replication } from './replication.js';
import { ALL, chunksOf, Scripts } from './scripts.js';
import { parseRedisUrl } from './url.js';
import { peek, stats } from './views.js';
import { Watcher } from './watcher.js';

interface RedisStoreOptions {
  readonly url: string;
  readonly prefix: string;
  readonly replicas: number;
  readonly logger: Logger;
  /** For tests: the time in microseconds, in place of Redis's own. */
  readonly clock?: () => number;
}

/** Bounds on the work of one script. Larger requests take several, but for a push, which must be atomic. */
const MAX_RESTORED_PER_SCRIPT = 200;
const MAX_KEYED_MESSAGES = 10_000;

function micros(ms: number): number {
  return Math.ceil(ms * 1000);
}

/** Queues in Redis, shared by any number of servers. The rules are in the Lua scripts. */
export class RedisStore implements Store {
  readonly kind = 'redis';
  readonly diskBytes = 0;

  private constructor(
    readonly totals: Totals,
    private readonly clients: RedisClient[],
    private readonly scripts: Scripts,
    private readonly watcher: Watcher,
    private readonly replication: Replication | undefined,
    private readonly chores: Chores,
  ) {}

  static async open({ url, prefix, replicas, logger, clock }: RedisStoreOptions): Promise<RedisStore> {
    const target = parseRedisUrl(url);
    const keys = new Keys(prefix);
    const clients = [connect(target), connect(target)];
    const [client, subscriber] = clients;
    const totals = noTotals();
    try {
      const [scripts, isThere] = await Promise.all([
        Scripts.load(client, keys, totals, clock),
        ...clients.map(firstContact),
      ]);
      if (isThere) await inspect(client, keys, logger);
      else {
        logger.warn({}, 'Redis cannot be reached yet; requests get "unavailable" until it can');
        client.once('ready', () => inspect(client, keys, logger).catch((error) => logger.error({}, messageOf(error))));
      }
      const watcher = new Watcher(client, subscriber, scripts, keys, logger);
      const replication = replicas > 0 ? new Replication(client, keys, replicas) : undefined;
      return new RedisStore(totals, clients, scripts, watcher, replication, new Chores(logger));
    } catch (error) {
      for (const each of clients) each.disconnect();
      throw error;
    }
  }

  get trouble(): string | undefined {
    return this.watcher.trouble;
  }

  attach(host: StoreHost): void {
    this.watcher.host = host;
  }

  async push(queue: string, messages: Batch, terms: PushTerms): Promise<void> {
    if (messages.count === 0) return;
    if (terms.keys !== undefined && messages.count > MAX_KEYED_MESSAGES) {
      throw refusal(
        'too_large',
        `on Redis, a push with keys holds at most ${MAX_KEYED_MESSAGES} messages; send smaller batches`,
      );
    }
    const shard = shardOf(queue);
    const ttl = terms.ttlMs === Infinity ? '' : micros(terms.ttlMs);
    const args = [queue, terms.end, terms.priority, micros(terms.delayMs), ttl, ...runsOf(messages, terms)];
    const write = (): Promise<unknown> => this.scripts.run('push', shard, args);
    await (this.replication?.confirmed(shard, write) ?? write());
  }

  async take(queue: string, want: Want): Promise<Parcel> {
    const putBack = (runs: Buffer[][]): void => {
      for (const chunk of chunksOf(runs, MAX_RESTORED_PER_SCRIPT))
        this.chores.add(() => this.scripts.run('restore', shardOf(queue), chunk.flat()));
    };
    const { runs, ...sizes } = await haul<Buffer>(this.scripts, this.watcher, {
      script: 'take',
      queue,
      want,
      onLate: putBack,
    });
    return {
      ...sizes,
      deliver: () => runs.map(({ messages }) => itemsOf(messages, want.end)),
      restore: () => putBack(runs.map(({ fields, messages }) => [fields[0], messages.bytes])),
    };
  }

  async reserve(queue: string, want: Want, { leaseMs, maxAttempts }: LeaseTerms): Promise<Parcel> {
    const nonce = randomBytes(6).toString('hex');
    const order = { script: 'reserve', queue, want, extra: [micros(leaseMs), maxAttempts, nonce] } as const;
    const { runs, ...sizes } = await haul<Buffer | number>(this.scripts, this.watcher, order);
    const writer = new EntryWriter(sizes.count, sizes.bytes);
    const receipts: string[] = [];
    const shard = shardOf(queue);
    for (const { fields, messages } of runs) {
      const firstId = Number(fields[0].toString());
      for (const index of indexesFrom(want.end, messages.count)) {
        const receipt = receiptOf(shard, firstId + index, nonce);
        receipts.push(receipt);
        writer.id(firstId + index);
        writer.receiptText(receipt);
        writer.attempt(fields[1] as number);
        writer.value(messages.bytes, messages.offsets[index], messages.offsets[index + 1] - 1);
      }
    }
    return {
      ...sizes,
      deliver: () => writer.items(),
      restore: () => this.chores.add(() => this.release(receipts, REFUND)),
    };
  }

  ack(receipts: string[]): Promise<string[]> {
    return onLeases(this.scripts, 'ack', [], receipts);
  }

  release(receipts: string[], { outcome, delayMs, error }: ReleaseTerms): Promise<string[]> {
    const args = [outcome, micros(delayMs), error === undefined ? 0 : 1, error ?? ''];
    // Each script puts its share at the head, so the last share goes first.
    return onLeases(this.scripts, 'release', args, receipts, outcome !== 'dead' && delayMs === 0);
  }

  extend(receipts: string[], leaseMs: number): Promise<string[]> {
    return onLeases(this.scripts, 'extend', [micros(leaseMs)], receipts);
  }

  peek(queue: string, want: Want): Promise<Buffer[]> {
    return peek(this.scripts, queue, want);
  }

  purge(queue: string): Promise<number> {
    return this.#inSteps('purge', queue, ALL);
  }

  redrive(queue: string, count: number): Promise<number> {
    return this.#inSteps('redrive', queue, Math.min(count, ALL));
  }

  stats(query: StatsQuery): Promise<Map<string, WireStats>> {
    return stats(this.scripts, this.watcher, query);
  }

  async close(): Promise<number> {
    this.watcher.stop();
    // This round trip lets takes that are under way come back, and so be put back.
    this.watcher.host = undefined;
    await this.watcher.exchangeWaiters().catch(ignore);
    await this.chores.finish();
    for (const client of this.clients) client.disconnect();
    return 0;
  }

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
