// Counts. All the queues are read a page at a time and a few shards at once, so that others' scripts get in between.

import { nextTurn } from '../../../base/event-loop.js';
import { MAX_LISTED_QUEUES, noStats, type QueueStats } from '../../../protocol/stats.js';
import type { Census } from '../../census.js';
import type { QueueFigures, StatsQuery, SurveyVisitor } from '../../store.js';
import { SHARDS, shardOf } from '../keys.js';
import { chunksOf, type Scripts } from '../scripts/scripts.js';
import type { Wakeups } from '../wakeups.js';
import { type SettingsReply, settingsOf } from './settings.js';

const SHARDS_AT_ONCE = 4;
const NAMES_PER_SCRIPT = 500;

type Counts = [ready: number, delayed: number, leased: number, ageMicros: number];
/** `stored` has the bytes and then the totals. Only a survey gets the last two, and only for a queue with schedules. */
type StatsRow = [name: Buffer, Counts, stored: number[], SettingsReply, schedules?: number, failing?: number];
/** The first rows are those of the page's own queues, and the rest those of their owners and dead queues. */
type StatsPage = [next: Buffer, rows: StatsRow[], own: number];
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

function statsOfRow([
  ,
  counts,
  [bytes, pushed, pulled, acked, retried, dead, expired],
  settings,
]: StatsRow): QueueStats {
  const stats = statsOfCounts(counts);
  stats.bytes = bytes;
  stats.totals = { pushed, pulled, acked, retried, dead, expired };
  if (settings.length > 0) stats.settings = settingsOf(settings);
  return stats;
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
    for (const row of wanted.slice(0, MAX_LISTED_QUEUES - result.size)) result.set(row[0].toString(), statsOfRow(row));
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

export async function survey(scripts: Scripts, wakeups: Wakeups, visit: SurveyVisitor): Promise<void> {
  const waiting = await wakeups.exchangeWaiters();
  const onlyWaitedOn = new Set(waiting.keys());
  const visitWith = (names: string[], rows: Map<string, StatsRow>): void =>
    visit(names, (name): QueueFigures => {
      const row = rows.get(name);
      const more = { waiting: waiting.get(name) ?? 0, schedules: row?.[4] ?? 0, failingSchedules: row?.[5] ?? 0 };
      return Object.assign(row ? statsOfRow(row) : noStats(), more);
    });
  await eachPage(async (shard, cursor) => {
    const [next, rows, own] = await scripts.run<StatsPage>('stats', shard, ['', 1, cursor, 1]);
    const names = rows.map(([name]) => name.toString());
    for (const name of names) onlyWaitedOn.delete(name);
    const listed = names.filter((name, at) => at < own || waiting.has(name));
    visitWith(listed, new Map(names.map((name, at) => [name, rows[at]])));
    return next.toString();
  });
  for (const names of chunksOf([...onlyWaitedOn], NAMES_PER_SCRIPT)) {
    visitWith(names, new Map());
    await nextTurn();
  }
}

export async function census(scripts: Scripts, wakeups: Wakeups, census: Census): Promise<Census> {
  const { scope } = census;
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
