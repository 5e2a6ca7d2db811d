// Counts. All the queues are read a page at a time and a few shards at once, so that others' scripts get in between.

import { MAX_LISTED_QUEUES, noStats, type QueueStats, TOTALS, type Totals } from '../../../protocol/stats.js';
import { Census } from '../../census.js';
import type { QueueScope } from '../../queue-scope.js';
import type { StatsQuery } from '../../store.js';
import { SHARDS, shardOf } from '../keys.js';
import { chunksOf, type Scripts } from '../scripts/scripts.js';
import type { Wakeups } from '../wakeups.js';
import { type SettingsReply, settingsOf } from './settings.js';

const SHARDS_AT_ONCE = 4;
const NAMES_PER_SCRIPT = 500;

type StatsRow = [name: Buffer, ageMicros: number, leased: number, settings: SettingsReply, counts: Buffer[]];
type StatsPage = [next: Buffer, rows: StatsRow[]];
type Counts = [ready: number, delayed: number, leased: number, ageMicros: number];
type CensusPage = [
  next: Buffer,
  queues: number,
  sums: Counts,
  deep: [name: Buffer, bytes: number, Counts][],
  paused?: Buffer[],
];

function toMs(micros: number): number {
  return Math.round(micros / 1000);
}

function statsOfCounts([ready, delayed, leased, ageMicros]: Counts): QueueStats {
  return { ...noStats(), ready, delayed, leased, oldestAgeMs: toMs(ageMicros) };
}

/** `readPage` returns the next cursor, which is "0" at the end. */
async function eachPage(readPage: (shard: number, cursor: string) => Promise<string>): Promise<void> {
  let next = 0;
  const readShards = async (): Promise<void> => {
    for (let shard = next++; shard < SHARDS; shard = next++) {
      let cursor = '0';
      do cursor = await readPage(shard, cursor);
      while (cursor !== '0');
    }
  };
  await Promise.all(Array.from({ length: SHARDS_AT_ONCE }, readShards)).finally(() => {
    next = SHARDS;
  });
}

export async function stats(
  scripts: Scripts,
  wakeups: Wakeups,
  { queue, idle, scope }: StatsQuery,
): Promise<Map<string, QueueStats>> {
  const result = new Map<string, QueueStats>();
  const readPage = async (shard: number, cursor: string): Promise<string> => {
    if (result.size === MAX_LISTED_QUEUES) return '0';
    const [next, rows] = await scripts.run<StatsPage>('stats', shard, [queue ?? '', idle ? 1 : 0, cursor]);
    const wanted = scope === undefined ? rows : rows.filter(([name]) => scope.has(name.toString()));
    for (const [name, ageMicros, leased, settings, pairs] of wanted.slice(0, MAX_LISTED_QUEUES - result.size)) {
      const stats = noStats();
      for (let i = 0; i < pairs.length; i += 2) {
        const field = pairs[i].toString();
        const holder = TOTALS.includes(field as keyof Totals) ? stats.totals : stats;
        Object.assign(holder, { [field]: Number(pairs[i + 1].toString()) });
      }
      if (settings.length > 0) stats.settings = settingsOf(settings);
      result.set(name.toString(), { ...stats, leased, oldestAgeMs: toMs(ageMicros) });
    }
    return next.toString();
  };
  const reading = queue === undefined ? eachPage(readPage) : readPage(shardOf(queue), '0');
  const [waiting] = await Promise.all([wakeups.exchangeWaiters(), reading]);
  for (const [name, count] of waiting) {
    if (scope?.has(name) === false) continue;
    if (result.has(name) || (queue === undefined && result.size < MAX_LISTED_QUEUES)) {
      result.set(name, { ...(result.get(name) ?? noStats()), waiting: count });
    }
  }
  return result;
}

export async function census(scripts: Scripts, wakeups: Wakeups, deepest: number, scope?: QueueScope): Promise<Census> {
  const census = new Census(deepest, scope);
  const waiting = await wakeups.exchangeWaiters();
  const waitedOn = Array.from({ length: SHARDS }, (): string[] => []);
  for (const name of waiting.keys()) waitedOn[shardOf(name)].push(name);
  await eachPage(async (shard, cursor) => {
    for (const names of chunksOf(waitedOn[shard].splice(0), NAMES_PER_SCRIPT)) {
      const haveMessages = await scripts.run<number[]>('occupied', shard, names);
      for (const [i, name] of names.entries())
        census.addWaiters(name, waiting.get(name) as number, haveMessages[i] === 1);
    }
    // A page's sums are of all its queues. So for a scope, each queue is asked for, and added by itself.
    const [next, queues, sums, deep, paused = []] = await scripts.run<CensusPage>('census', shard, [
      cursor,
      scope === undefined ? census.cutoff : -1,
    ]);
    for (const name of paused) census.addPaused(name.toString());
    if (scope === undefined) census.addSums(queues, statsOfCounts(sums));
    for (const [name, bytes, counts] of deep)
      census[scope === undefined ? 'rank' : 'add'](name.toString(), { ...statsOfCounts(counts), bytes });
    return next.toString();
  });
  return census;
}
