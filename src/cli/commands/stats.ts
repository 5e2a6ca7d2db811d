import type { Command } from 'commander';
import { pause } from '../../base/abort.js';
import { messageOf } from '../../base/errors.js';
import { formatDuration, formatSize } from '../../base/units.js';
import type { Client } from '../../client/client.js';
import { isTransient } from '../../client/errors.js';
import { deadQueueOf, isDeadQueue } from '../../protocol/names.js';
import type { QueueStats, Totals } from '../../protocol/stats.js';
import { toWire } from '../../protocol/wire.js';
import { type ClientFlags, deadLettersOf, runWithClient } from '../connect.js';
import { cell, cellOfPause, number, perSecond, print, table } from '../output/text.js';
import { interruptions } from '../signals.js';

interface StatsFlags extends ClientFlags {
  json?: boolean;
  watch?: boolean;
}

const WATCH_MS = 1000;
const CLEAR_SCREEN = '\x1b[H\x1b[2J';

const HEADINGS = ['QUEUE', 'READY', 'DELAYED', 'LEASED', 'WAITING', 'SIZE', 'OLDEST', 'DEAD', 'PAUSED'];
const RATES: Record<string, (totals: Totals) => number> = {
  'PUSHED/s': ({ pushed }) => pushed,
  'DONE/s': ({ pulled, acked }) => pulled + acked,
  'FAILED/s': ({ retried, dead }) => retried + dead,
};

interface Sample {
  readonly at: number;
  readonly queues: Map<string, QueueStats>;
  /** The dead letters of the one queue that was asked for. */
  readonly dead?: number;
}

/** A dead queue shows its own only if its queue has no row, so that each is counted once. */
function deadCell(name: string, { queues, dead }: Sample): string {
  if (!isDeadQueue(name)) return number(dead ?? queues.get(deadQueueOf(name))?.ready ?? 0);
  return queues.has(name.slice(0, name.lastIndexOf('.'))) ? '-' : number(queues.get(name)?.ready ?? 0);
}

function rateCells(name: string, totals: Totals, at: number, before: Sample | undefined): string[] {
  const earlier = before?.queues.get(name)?.totals;
  return Object.values(RATES).map((count) =>
    // Totals start again when a server does.
    before && earlier && count(totals) >= count(earlier)
      ? perSecond(count(totals) - count(earlier), at - before.at)
      : '-',
  );
}

function asTable(sample: Sample, withRates: boolean | undefined, before: Sample | undefined): string {
  const rows = [...sample.queues]
    .sort(([a], [b]) => a.localeCompare(b))
    .map(([name, { ready, delayed, leased, waiting, bytes, oldestAgeMs, totals, settings }]) => [
      cell(name),
      ...[ready, delayed, leased, waiting].map(number),
      formatSize(bytes),
      ready === 0 ? '-' : formatDuration(oldestAgeMs),
      deadCell(name, sample),
      cellOfPause(settings),
      ...(withRates ? rateCells(name, totals, sample.at, before) : []),
    ]);
  return table([[...HEADINGS, ...(withRates ? Object.keys(RATES) : [])], ...rows], 1);
}

/** The same names and units as the protocol's. */
function asJson(stats: Record<string, QueueStats>): string {
  const queues = Object.entries(stats).map(([name, counts]) => [name, toWire(counts)]);
  return `${JSON.stringify(Object.fromEntries(queues))}\n`;
}

async function show(client: Client<string>, { json, watch, queue }: StatsFlags): Promise<void> {
  let latest: Sample | undefined;
  const render = async (): Promise<string> => {
    const stats = await client.stats(queue);
    if (json) return asJson(stats);
    const [before, at] = [latest, performance.now()];
    const dead = queue === undefined ? undefined : await deadLettersOf(client.queue(queue));
    latest = { at, queues: new Map(Object.entries(stats)), dead };
    return asTable(latest, watch, before);
  };
  let text = await render();
  if (!watch) {
    await print(text);
    return;
  }
  const { first: signal } = interruptions();
  const onError = (error: unknown): string => {
    if (!isTransient(error)) throw error;
    process.stderr.write(`zenqueue: ${messageOf(error)}\n`);
    return '';
  };
  while (text === '' || (await print(process.stdout.isTTY && !json ? CLEAR_SCREEN + text : text))) {
    await pause(WATCH_MS, signal);
    if (signal.aborted) return;
    text = await render().catch(onError);
  }
}

export function addStats(program: Command): void {
  const command = program
    .command('stats')
    .description('count the messages of every queue, or of the one given with -q')
    .option('--json', 'print JSON')
    .option('--watch', 'print again every second, with rates');
  runWithClient(command, ['zenqueue stats --watch'], show);
}
