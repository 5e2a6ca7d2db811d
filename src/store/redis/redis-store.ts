import { randomBytes } from 'node:crypto';
import type { Batch } from '../../protocol/batch.js';
import type { Logger } from '../../protocol/logger.js';
import { MAX_LISTED_QUEUES, noStats, noTotals, TOTALS, type Totals, type WireStats } from '../../protocol/stats.js';
import { pause } from '../../queue/abort.js';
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
import { batchOfBody, indexesFrom, itemsOf, runsOf } from './bodies.js';
import { connect, type RedisClient } from './connect.js';
import { firstContact, inspect } from './first-contact.js';
import { Keys, SHARDS, shardOf } from './keys.js';
import { Replication } from './replication.js';
import { type Argument, NotSent, Scripts } from './scripts.js';
import { parseRedisUrl } from './url.js';
import { Watcher } from './watcher.js';

export interface RedisStoreOptions {
  readonly url: string;
  readonly prefix: string;
  readonly replicas: number;
  readonly logger: Logger;
  /** For tests: the time in microseconds, in place of Redis's own. */
  readonly clock?: () => number;
}

/** Bounds on the work of one script. Larger requests take several, but for a push, which must be atomic. */
const MAX_LEASES_PER_SCRIPT = 1000;
const MAX_RESTORED_PER_SCRIPT = 200;
const MAX_KEYED_MESSAGES = 10_000;
const ALL = Number.MAX_SAFE_INTEGER;

/** `SHARD.ID.NONCE`: enough for any server to find the lease. */
const RECEIPT = /^(\d{1,3})\.(\d{16})\.([0-9a-f]{12})$/;

function micros(ms: number): number {
  return Math.ceil(ms * 1000);
}

function chunksOf<T>(list: T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(list.length / size) }, (_, i) => list.slice(i * size, (i + 1) * size));
}

type Taking<Fields> = [why: Buffer, nextTimerMicros: number, runs: [...Fields[], body: Buffer][]];

interface Haul<Fields> {
  readonly runs: { fields: Fields[]; messages: Batch }[];
  count: number;
  bytes: number;
  capped: boolean;
}

/** Queues in Redis, shared by any number of servers. The rules are in the Lua scripts. */
export class RedisStore implements Store {
  readonly kind = 'redis';
  readonly diskBytes = 0;
  readonly #closing = new AbortController();
  readonly #chores = new Set<Promise<unknown>>();

  private constructor(
    readonly totals: Totals,
    private readonly clients: RedisClient[],
    private readonly keys: Keys,
    private readonly scripts: Scripts,
    private readonly watcher: Watcher,
    private readonly replication: Replication | undefined,
    private readonly logger: Logger,
  ) {}

  static async open({ url, prefix, replicas, logger, clock }: RedisStoreOptions): Promise<RedisStore> {
    const target = parseRedisUrl(url);
    const keys = new Keys(prefix);
    const clients = [connect(target), connect(target)];
    const [client, subscriber] = clients;
    const totals = noTotals();
    try {
      const [scripts, isThere] = await Promise.all([
        Scripts.load(client, keys.wakeChannel, totals, clock),
        ...clients.map(firstContact),
      ]);
      if (isThere) await inspect(client, keys, logger);
      else {
        logger.warn({}, 'Redis cannot be reached yet; requests get "unavailable" until it can');
        client.once('ready', () => inspect(client, keys, logger).catch((error) => logger.error({}, messageOf(error))));
      }
      const watcher = new Watcher(client, subscriber, scripts, keys, logger);
      return new RedisStore(
        totals,
        clients,
        keys,
        scripts,
        watcher,
        replicas > 0 ? new Replication(client, replicas) : undefined,
        logger,
      );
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
    const key = this.#keyOf(queue);
    const ttl = terms.ttlMs === Infinity ? '' : micros(terms.ttlMs);
    const args = [queue, terms.end, terms.priority, micros(terms.delayMs), ttl, ...runsOf(messages, terms)];
    const write = (): Promise<unknown> => this.scripts.run('push', key, args);
    await (this.replication?.confirmed(key, write) ?? write());
  }

  async take(queue: string, want: Want): Promise<Parcel> {
    const putBack = (runs: Buffer[][]): void => {
      for (const chunk of chunksOf(runs, MAX_RESTORED_PER_SCRIPT))
        this.#chore(() => this.scripts.run('restore', this.#keyOf(queue), chunk.flat()));
    };
    const { runs, ...sizes } = await this.#haul<Buffer>('take', queue, want, [], putBack);
    return {
      ...sizes,
      deliver: () => runs.map(({ messages }) => itemsOf(messages, want.end)),
      restore: () => putBack(runs.map(({ fields, messages }) => [fields[0], messages.bytes])),
    };
  }

  async reserve(queue: string, want: Want, { leaseMs, maxAttempts }: LeaseTerms): Promise<Parcel> {
    const nonce = randomBytes(6).toString('hex');
    const { runs, ...sizes } = await this.#haul<Buffer | number>('reserve', queue, want, [
      micros(leaseMs),
      maxAttempts,
      nonce,
    ]);
    const writer = new EntryWriter(sizes.count, sizes.bytes);
    const receipts: string[] = [];
    const shard = shardOf(queue);
    for (const { fields, messages } of runs) {
      const firstId = Number(fields[0].toString());
      for (const index of indexesFrom(want.end, messages.count)) {
        const receipt = `${shard}.${firstId + index}.${nonce}`;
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
      restore: () => this.#chore(() => this.release(receipts, REFUND)),
    };
  }

  ack(receipts: string[]): Promise<string[]> {
    return this.#onLeases('ack', [], receipts, false);
  }

  release(receipts: string[], { outcome, delayMs, error }: ReleaseTerms): Promise<string[]> {
    const args = [outcome, micros(delayMs), error === undefined ? 0 : 1, error ?? ''];
    // Each script puts its share at the head, so the last share goes first.
    return this.#onLeases('release', args, receipts, outcome !== 'dead' && delayMs === 0);
  }

  extend(receipts: string[], leaseMs: number): Promise<string[]> {
    return this.#onLeases('extend', [micros(leaseMs)], receipts, false);
  }

  async peek(queue: string, { count, bytes, end }: Want): Promise<Buffer[]> {
    type Found = [last: Buffer, runs: [id: Buffer, attempts: number, error: Buffer | null, body: Buffer][]];
    const items: Buffer[] = [];
    for (let after = '', room = bytes; items.length < count; ) {
      const [last, runs] = await this.scripts.run<Found>('peek', this.#keyOf(queue), [
        queue,
        end,
        count - items.length,
        after,
      ]);
      for (const [id, attempts, reason, body] of runs) {
        const { offsets, count: length } = batchOfBody(body);
        const error = JSON.stringify(reason?.toString() ?? null);
        for (const index of indexesFrom(end, length)) {
          const size = offsets[index + 1] - offsets[index] + Buffer.byteLength(error);
          room -= size;
          if (items.length === count || (items.length > 0 && room < 0)) return items;
          const writer = new EntryWriter(1, size);
          writer.peeked(
            Number(id.toString()) + index,
            attempts,
            error,
            body.subarray(offsets[index], offsets[index + 1]),
          );
          items.push(...writer.items());
        }
      }
      after = last.toString();
      if (after === '') break;
    }
    return items;
  }

  purge(queue: string): Promise<number> {
    return this.#inSteps('purge', queue, ALL);
  }

  redrive(queue: string, count: number): Promise<number> {
    return this.#inSteps('redrive', queue, Math.min(count, ALL));
  }

  async stats({ queue, idle }: StatsQuery): Promise<Map<string, WireStats>> {
    type Rows = [name: Buffer, ageMicros: number, counts: Buffer[]][];
    const shards = queue === undefined ? Array.from({ length: SHARDS }, (_, shard) => shard) : [shardOf(queue)];
    const reads = shards.map((shard) =>
      this.scripts.run<Rows>('stats', this.keys.shard(shard), [queue ?? '', idle ? 1 : 0]),
    );
    const [waiting, ...rows] = await Promise.all([this.watcher.exchangeWaiters(), ...reads]);
    const result = new Map<string, WireStats>();
    for (const [name, ageMicros, pairs] of rows.flat().slice(0, MAX_LISTED_QUEUES)) {
      const stats = { ...noStats(), oldest_age: Math.round(ageMicros / 1000) / 1000 };
      for (let i = 0; i < pairs.length; i += 2) {
        const field = pairs[i].toString();
        Object.assign(TOTALS.includes(field as keyof Totals) ? stats.totals : stats, {
          [field]: Number(pairs[i + 1].toString()),
        });
      }
      result.set(name.toString(), stats);
    }
    for (const [name, count] of waiting) {
      if (result.has(name) || (queue === undefined && result.size < MAX_LISTED_QUEUES)) {
        result.set(name, { ...(result.get(name) ?? noStats()), waiting: count });
      }
    }
    return result;
  }

  async close(): Promise<number> {
    this.#closing.abort();
    this.watcher.stop();
    // This round trip lets takes that are under way come back, and so be put back.
    this.watcher.host = undefined;
    await this.watcher.exchangeWaiters().catch(ignore);
    await Promise.all(this.#chores);
    for (const client of this.clients) client.disconnect();
    return 0;
  }

  #keyOf(queue: string): string {
    return this.keys.shard(shardOf(queue));
  }

  /** Runs `take` or `reserve` until it has what is wanted or the queue is empty. */
  async #haul<Fields>(
    script: 'take' | 'reserve',
    queue: string,
    want: Want,
    extra: Argument[],
    onLate?: (runs: [...Fields[], Buffer][]) => void,
  ): Promise<Haul<Fields>> {
    const haul: Haul<Fields> = { runs: [], count: 0, bytes: 0, capped: false };
    const moment = {};
    for (let why = 'bound'; haul.count < want.count && (why === 'bound' || why === 'count'); ) {
      const count = Math.min(want.count - haul.count, script === 'take' ? ALL : MAX_LEASES_PER_SCRIPT);
      const args = [
        queue,
        want.end,
        count,
        want.bytes - haul.bytes,
        want.atLeastOne && haul.count === 0 ? 1 : 0,
        ...extra,
      ];
      let reply: Taking<Fields>;
      try {
        reply = await this.scripts.run<Taking<Fields>>(script, this.#keyOf(queue), args, {
          moment,
          onLate: (late) => onLate?.(late[2]),
        });
      } catch (error) {
        // What it has is out of Redis already, so it is handed over and not dropped.
        if (haul.count === 0) throw error;
        return { ...haul, capped: true };
      }
      why = reply[0].toString();
      haul.capped = why === 'bytes';
      if (reply[1] >= 0) this.watcher.expect(shardOf(queue), reply[1] / 1000);
      for (const run of reply[2]) {
        const messages = batchOfBody(run[run.length - 1] as Buffer);
        haul.runs.push({ fields: run.slice(0, -1) as Fields[], messages });
        haul.count += messages.count;
        haul.bytes += messages.bytes.length;
      }
    }
    return haul;
  }

  async #onLeases(
    script: 'ack' | 'release' | 'extend',
    args: Argument[],
    receipts: string[],
    lastFirst: boolean,
  ): Promise<string[]> {
    const isStale = receipts.map(() => true);
    const byShard = new Map<number, { index: number; id: string; nonce: string }[]>();
    receipts.forEach((receipt, index) => {
      const [, shard, id, nonce] = RECEIPT.exec(receipt) ?? [];
      if (!(Number(shard) < SHARDS)) return;
      if (!byShard.has(Number(shard))) byShard.set(Number(shard), []);
      byShard.get(Number(shard))?.push({ index, id, nonce });
    });
    for (const [shard, leases] of byShard) {
      const moment = {};
      const chunks = chunksOf(leases, MAX_LEASES_PER_SCRIPT);
      for (const chunk of lastFirst ? chunks.reverse() : chunks) {
        const pairs = [...args];
        for (const { id, nonce } of chunk) pairs.push(id, nonce);
        const stale = await this.scripts.run<number[]>(script, this.keys.shard(shard), pairs, { moment });
        for (const { index } of chunk) isStale[index] = false;
        for (const number of stale) isStale[chunk[number].index] = true;
      }
    }
    return receipts.filter((_, index) => isStale[index]);
  }

  /** Stops at what was there at the first step, so that a busy producer cannot keep it going. */
  async #inSteps(script: 'purge' | 'redrive', queue: string, most: number): Promise<number> {
    let done = 0;
    for (let goal = most; done < goal; ) {
      const [count, left] = await this.scripts.run<[number, number]>(script, this.#keyOf(queue), [queue, goal - done]);
      done += count;
      goal = count === 0 ? done : Math.min(goal, done + left);
    }
    return done;
  }

  /** Gives messages back with nobody waiting for the outcome. It is repeated only if it was never sent. */
  #chore(step: () => Promise<unknown>): void {
    const { signal } = this.#closing;
    const attempt = (): Promise<unknown> =>
      step().catch((error) => {
        if (error instanceof NotSent && !signal.aborted) return pause(250, signal).then(attempt);
        return this.logger.error(
          { error: messageOf(error) },
          'what a cancelled wait had taken may not have been put back',
        );
      });
    const chore: Promise<unknown> = attempt().then(() => this.#chores.delete(chore));
    this.#chores.add(chore);
  }
}
