// The two operations that only look: `peek` and `stats`.
import { messageAt } from '../../protocol/batch.js';
import { MAX_LISTED_QUEUES, noStats, TOTALS, type Totals, type WireStats } from '../../protocol/stats.js';
import { EntryWriter } from '../entries.js';
import type { StatsQuery, Want } from '../store.js';
import { batchOfBody, indexesFrom } from './bodies.js';
import { SHARDS, shardOf } from './keys.js';
import type { Scripts } from './scripts.js';
import type { Watcher } from './watcher.js';

type Peeked = [last: Buffer, runs: [id: Buffer, attempts: number, error: Buffer | null, body: Buffer][]];
type Row = [name: Buffer, ageMicros: number, counts: Buffer[]];

export async function peek(scripts: Scripts, queue: string, { count, bytes, end }: Want): Promise<Buffer[]> {
  const items: Buffer[] = [];
  for (let after = '', room = bytes; items.length < count; ) {
    const [last, runs] = await scripts.run<Peeked>('peek', shardOf(queue), [queue, end, count - items.length, after]);
    for (const [id, attempts, reason, body] of runs) {
      const messages = batchOfBody(body);
      const error = JSON.stringify(reason?.toString() ?? null);
      for (const index of indexesFrom(end, messages.count)) {
        const message = messageAt(messages, index);
        const size = message.length + 1 + Buffer.byteLength(error);
        room -= size;
        if (items.length === count || (items.length > 0 && room < 0)) return items;
        const writer = new EntryWriter(1, size);
        writer.peeked(Number(id.toString()) + index, attempts, error, message);
        items.push(...writer.items());
      }
    }
    after = last.toString();
    if (after === '') break;
  }
  return items;
}

function statsOf([, ageMicros, pairs]: Row): WireStats {
  const stats = { ...noStats(), oldest_age: Math.round(ageMicros / 1000) / 1000 };
  for (let i = 0; i < pairs.length; i += 2) {
    const field = pairs[i].toString();
    const holder = TOTALS.includes(field as keyof Totals) ? stats.totals : stats;
    Object.assign(holder, { [field]: Number(pairs[i + 1].toString()) });
  }
  return stats;
}

export async function stats(
  scripts: Scripts,
  watcher: Watcher,
  { queue, idle }: StatsQuery,
): Promise<Map<string, WireStats>> {
  const shards = queue === undefined ? Array.from({ length: SHARDS }, (_, shard) => shard) : [shardOf(queue)];
  const reads = shards.map((shard) => scripts.run<Row[]>('stats', shard, [queue ?? '', idle ? 1 : 0]));
  const [waiting, ...rows] = await Promise.all([watcher.exchangeWaiters(), ...reads]);
  const listed = rows.flat().slice(0, MAX_LISTED_QUEUES);
  const result = new Map(listed.map((row) => [row[0].toString(), statsOf(row)]));
  for (const [name, count] of waiting) {
    if (result.has(name) || (queue === undefined && result.size < MAX_LISTED_QUEUES)) {
      result.set(name, { ...(result.get(name) ?? noStats()), waiting: count });
    }
  }
  return result;
}
