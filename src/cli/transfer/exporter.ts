import { pick } from '../../base/pick.js';
import { plural } from '../../base/units.js';
import type { Client } from '../../client/client.js';
import { deadQueueOf, isDeadQueue } from '../../protocol/names.js';
import { TICK_OPTION_NAMES } from '../../protocol/push-options.js';
import { noStats, type QueueStats } from '../../protocol/stats.js';
import { toWire, wireMembers } from '../../protocol/wire.js';
import { askEach, serverInfoFor } from '../calls.js';
import { statsOf } from '../connect.js';
import type { Progress } from '../output/text.js';
import { changesBetween, warningsOf } from './changes.js';
import { type Counts, FILE_FORMAT, lengthOf, noCounts } from './counts.js';
import { type PageRun, pagesOf, queueNames, sqsTextOf } from './pages.js';
import { QueueReader } from './queue-reader.js';

function linesOfRuns(queue: string, runs: PageRun[]): string {
  const start = `{"queue":${JSON.stringify(queue)}`;
  let text = '';
  for (const { facts, meta, values } of runs) {
    const prefix = `${start}${facts === '{}' ? '' : `,${facts.slice(1, -1)}`}${meta ? `,"meta":${meta}` : ''},"value":`;
    text += `${prefix}${values.join(`}\n${prefix}`)}}\n`;
  }
  return text;
}

function withDeadQueue(name: string): string[] {
  return isDeadQueue(name) ? [name] : [name, deadQueueOf(name)];
}

/** Writes the queues of a server as the lines of a file, which docs/internals/formats.md describes. */
export class Exporter {
  readonly counts: Counts = noCounts();
  /** By queue: its counts when the file listed it. */
  readonly #before = new Map<string, QueueStats>();
  /** The queues in which messages may have been missed, or be out of order. */
  readonly #unsettled = new Set<string>();
  /** By queue and name: the next ticks from before the messages were read. A tick meanwhile may then come twice, but is not lost. */
  readonly #nextTicks = new Map<string, Map<string, number>>();
  #expected = 0;
  #replaced = 0;

  constructor(
    private readonly client: Client<string>,
    /** Undefined for all. */
    private readonly only: string | undefined,
    private readonly write: (text: string) => Promise<void>,
    private readonly progress: Progress,
  ) {}

  /** Returns what a person should be warned of. */
  async run(): Promise<string[]> {
    const { version, order, access } = await serverInfoFor(this.client, 'export');
    const names = await this.#names();
    const stats = await this.#statsOf(names);
    const sqsTexts = await askEach(names, (name) => sqsTextOf(this.client, name));
    await this.write(`{${wireMembers({ zenqueueExport: FILE_FORMAT, version, order, exportedAt: Date.now() })}}\n`);
    await this.write(names.map((name, at) => this.#lineOfQueue(name, stats[at], sqsTexts[at])).join(''));
    // A dead queue's name sorts after that of its queue, with which it has then been read.
    const unread = new Set(names);
    for (const name of unread) {
      for (const each of withDeadQueue(name)) unread.delete(each);
      await this.#writeQueues(withDeadQueue(name), new QueueReader(this.client, order === 'lifo'));
    }
    // They come last, so that none ticks in a queue that is still being imported.
    for (const [name, nextTicks] of this.#nextTicks) await this.#writeSchedules(name, nextTicks);
    const warnings = await this.#warnings();
    await this.write(`${JSON.stringify({ end_of_export: toWire(this.counts) })}\n`);
    const { messages, doneKeys, schedules } = this.counts;
    if (this.only === undefined && access !== undefined && !access.queues.includes('*'))
      warnings.push(`the file has only the queues that the token may read: ${access.queues.join(' ')}`);
    if (messages + doneKeys + schedules === 0 && stats.every(({ settings }, at) => !(settings ?? sqsTexts[at])))
      warnings.push(
        `there was nothing to export${this.only === undefined ? '' : ` in the queue ${JSON.stringify(this.only)}`}`,
      );
    return warnings;
  }

  async #names(): Promise<string[]> {
    if (this.only === undefined) return queueNames(this.client);
    const names = withDeadQueue(this.only);
    const stats = await this.#statsOf(names);
    return names.filter((_, at) => at === 0 || stats[at].bytes > 0 || stats[at].settings !== undefined);
  }

  #statsOf(names: string[]): Promise<QueueStats[]> {
    return askEach(names, (name) => statsOf(this.client.queue(name)));
  }

  #lineOfQueue(queue: string, stats: QueueStats, sqs?: string): string {
    this.#before.set(queue, stats);
    this.counts.queues++;
    this.#expected += lengthOf(stats);
    return `{${wireMembers({ queue, messages: lengthOf(stats), settings: stats.settings, sqs })}}\n`;
  }

  /** If some messages have not been met, workers may have moved them to a part that had been read. One more look finds most. */
  async #writeQueues(names: string[], reader: QueueReader): Promise<void> {
    const look = async (): Promise<number> => {
      const stats = await this.#statsOf(names);
      for (const [at, queue] of names.entries())
        for await (const runs of reader.read(queue, stats[at])) await this.#writeRuns(queue, runs);
      return stats.reduce((sum, each) => sum + lengthOf(each), 0);
    };
    for (const queue of names) if (this.#before.has(queue)) await this.#noteNextTicks(queue);
    const expected = await look();
    if (reader.met !== expected || reader.mayBeOutOfOrder) this.#unsettled.add(names[0]);
    if (reader.met < expected && reader.mayRepeat) await look();
    for (const queue of names) if (this.#before.has(queue)) await this.#writeDoneKeys(queue);
    this.#replaced += reader.replaced;
  }

  async #writeRuns(queue: string, runs: PageRun[]): Promise<void> {
    if (runs.length === 0) return;
    // A dead queue can come into being meanwhile.
    if (!this.#before.has(queue)) await this.write(this.#lineOfQueue(queue, noStats()));
    await this.write(linesOfRuns(queue, runs));
    for (const { values } of runs) this.counts.messages += values.length;
    this.progress.done = this.counts.messages;
    this.progress.fraction = Math.min(this.counts.messages / this.#expected, 1);
  }

  async #writeDoneKeys(queue: string): Promise<void> {
    for await (const { done_keys: doneKeys } of pagesOf(this.client, queue, 'done')) {
      await this.write(doneKeys.map((facts) => `${JSON.stringify({ queue, ...facts })}\n`).join(''));
      this.counts.doneKeys += doneKeys.length;
    }
  }

  async #noteNextTicks(queue: string): Promise<void> {
    const schedules = await this.client.queue(queue).schedules();
    if (schedules.length > 0) this.#nextTicks.set(queue, new Map(schedules.map(({ name, nextAt }) => [name, nextAt])));
  }

  async #writeSchedules(queue: string, nextTicks: Map<string, number>): Promise<void> {
    for (const schedule of await this.client.queue<string>(queue).schedules()) {
      const nextAt = Math.min(schedule.nextAt, nextTicks.get(schedule.name) ?? Infinity);
      const terms = pick({ ...schedule, nextAt }, ['cron', 'timeZone', 'everyMs', 'nextAt', ...TICK_OPTION_NAMES]);
      await this.write(`{${wireMembers({ queue, schedule: schedule.name, ...terms })},"value":${schedule.value}}\n`);
      this.counts.schedules++;
    }
  }

  /** Every queue is counted again at the very end, since a push to one that has been read is missed too. */
  async #warnings(): Promise<string[]> {
    const names = [...new Set([...this.#before.keys(), ...(await this.#names())])];
    const stats = await this.#statsOf(names);
    const warnings = warningsOf(
      names.map((name, at) => {
        const changes = changesBetween(this.#before.get(name) ?? noStats(), stats[at]);
        return [
          name,
          changes.length === 0 && this.#unsettled.has(name) ? ['messages came due or were leased'] : changes,
        ];
      }),
    );
    if (this.#replaced === 0) return warnings;
    return [...warnings, `left out ${plural(this.#replaced, 'leased message')} that a later push has replaced`];
  }
}
