import { show } from '../../base/checks.js';
import { ignore } from '../../base/maybe-promise.js';
import { plural } from '../../base/units.js';
import type { Client } from '../../client/client.js';
import { deadQueueOf, isDeadQueue } from '../../protocol/names.js';
import { TRANSFER_BYTES } from '../../protocol/transfer.js';
import { namesOf } from '../../protocol/value-types.js';
import { askEach, serverInfoFor } from '../calls.js';
import type { Progress } from '../output/text.js';
import { type Counts, describeCounts, noCounts } from './counts.js';
import type { Entry, QueueEntry, StoredEntry } from './entries.js';
import { FileReader } from './file-reader.js';
import { type ImportMode, QueueWriter, Refused } from './queue-writer.js';

/** A slow pipe's lines are sent after this long, without waiting for a batch to fill. */
const MAX_BATCH_WAIT_MS = 200;

interface ImportOptions extends ImportMode {
  /** Undefined for every queue of the file. */
  readonly only: string | undefined;
}

/** The queue of a file that `only` stands for. A file of one queue can be imported under any name. */
function sourceOf(only: string, names: string[]): string {
  if (names.includes(only) || names.includes(deadQueueOf(only))) return only;
  const live = new Set(names.map((name) => name.replace(/\.dead$/, '')));
  if (live.size === 1) return isDeadQueue(only) && names.every(isDeadQueue) ? names[0] : [...live][0];
  throw new Refused(
    `the file has no queue ${JSON.stringify(only)}; only a file of one queue can be given another name`,
  );
}

/** Stores the entries of a file. One batch is sent while the next is read. */
export class Importer {
  /** Of the queues that are being imported, with what earlier runs had stored. */
  readonly counts: Counts = noCounts();
  /** Of the whole file so far. */
  readonly #inFile: Counts = noCounts();
  /** By its name in the file. Undefined for a queue that is left out. */
  readonly #writers = new Map<string, QueueWriter | undefined>();
  /** Those that have been read and not yet looked up. A file lists them first, so that a refusal comes before any change. */
  readonly #listed: QueueEntry[] = [];
  #source: string | undefined;
  /** The queue of the last line, if that was a message or a done key. */
  #current: { queue: string; writer: QueueWriter | undefined } | undefined;
  #sending: Promise<void> = Promise.resolve();
  #batchBytes = 0;
  #expected = 0;
  #isResuming = false;
  #hasEnded = false;

  constructor(
    private readonly client: Client<string>,
    private readonly options: ImportOptions,
    private readonly progress: Progress,
  ) {}

  /** Whether the server may have some of the file. */
  get hasBegun(): boolean {
    return this.#opened.some(({ hasBegun }) => hasBegun);
  }

  get duplicates(): number {
    return this.#opened.reduce((sum, { duplicates }) => sum + duplicates, 0);
  }

  get #opened(): QueueWriter[] {
    return [...this.#writers.values()].filter((writer) => writer !== undefined);
  }

  /** Returns what a person should be warned of. */
  async run(chunks: AsyncIterable<Buffer>): Promise<string[]> {
    const { limits, order } = await serverInfoFor(this.client, 'import');
    this.#batchBytes = Math.min(TRANSFER_BYTES, limits.max_request) / 2;
    const file = new FileReader();
    const pages = file.entries(chunks, limits.max_message + TRANSFER_BYTES);
    try {
      for (let page = await pages.next(); !page.done; page = await this.#sendingIfLate(pages.next()))
        for (const entry of page.value) if (entry.kind !== 'stored' || !this.#addAtOnce(entry)) await this.#take(entry);
    } finally {
      // What came before a bad line is stored, so that a damaged backup still gives all that it can.
      await this.#sendBatch();
      await this.#sending;
    }
    if (!this.#hasEnded) throw new Error('the file was cut short: it lacks the last line that an export has');
    await askEach(this.#opened, (writer) => writer.complete());
    const warnings = this.duplicates > 0 ? [`left out ${plural(this.duplicates, 'message')} whose key was taken`] : [];
    if (file.order !== undefined && file.order !== order)
      warnings.push(`this server has --order ${order} and the file's did not, so it delivers from the other end`);
    return warnings;
  }

  /** The requests leave together, so that a kill is unlikely to come between them. */
  async removeMarks(): Promise<void> {
    await Promise.all(this.#opened.map((writer) => writer.removeMark()));
  }

  async #sendingIfLate<T>(coming: Promise<T>): Promise<T> {
    const isLate = await new Promise<boolean>((resolve) => {
      const timer = setTimeout(resolve, MAX_BATCH_WAIT_MS, true);
      void coming.catch(ignore).then(() => {
        clearTimeout(timer);
        resolve(false);
      });
    });
    if (isLate) await this.#sendBatch().then(() => this.#sending);
    return coming;
  }

  /** The usual case, which needs no waiting. Returns whether it was that. */
  #addAtOnce(entry: StoredEntry): boolean {
    if (this.#current?.queue !== entry.terms.queue) return false;
    const { writer } = this.#current;
    if (writer?.batch.hasRoomFor(entry, this.#batchBytes) === false) return false;
    const kind = entry.value === undefined ? 'doneKeys' : 'messages';
    this.#inFile[kind]++;
    if (writer !== undefined) this.counts[kind]++;
    writer?.add(entry);
    return true;
  }

  async #take(entry: Entry): Promise<void> {
    if (this.#hasEnded) throw new Error(`line ${entry.line} comes after the last line of the export`);
    await this.#sendBatch();
    this.#current = undefined;
    if (entry.kind === 'queue') return void this.#listed.push(entry);
    await this.#openListed();
    if (entry.kind === 'end') return this.#end(entry.counts);
    const queue = entry.kind === 'stored' ? entry.terms.queue : entry.queue;
    if (!this.#writers.has(queue))
      throw new Error(`line ${entry.line} is for the queue ${show(queue)}, which the file has not listed`);
    const writer = this.#writers.get(queue);
    if (writer?.hasBegun === false) await this.#begin(writer, entry.kind === 'stored' ? entry : undefined);
    if (entry.kind === 'stored') {
      this.#current = { queue, writer };
      return void this.#addAtOnce(entry);
    }
    this.#inFile.schedules++;
    if (writer === undefined) return;
    await this.#sending;
    await writer.schedule(entry);
    this.counts.schedules++;
  }

  async #begin(writer: QueueWriter, first: StoredEntry | undefined): Promise<void> {
    await writer.begin(first);
    if (writer.resumed === 0 || this.#isResuming) return;
    this.#isResuming = true;
    this.progress.note('going on with an unfinished import; what it has stored is passed over');
  }

  /** Waits for the batch before it, but not for its own answer. */
  async #sendBatch(): Promise<void> {
    await this.#sending;
    const { messages } = this.counts;
    this.#sending = Promise.resolve(this.#current?.writer?.sendBatch()).then(() => {
      this.progress.done = messages;
      this.progress.fraction = Math.min(messages / this.#expected, 1);
    });
    this.#sending.catch(ignore);
  }

  async #openListed(): Promise<void> {
    const listed = this.#listed.splice(0);
    const { only } = this.options;
    if (only !== undefined)
      this.#source ??= sourceOf(
        only,
        listed.map(({ queue }) => queue),
      );
    for (const { queue, line } of listed) {
      if (this.#writers.has(queue)) throw new Error(`line ${line} lists a queue for the second time`);
      this.#writers.set(queue, undefined);
      this.#inFile.queues++;
    }
    await askEach(listed, async (entry) => {
      const target = this.#targetOf(entry.queue);
      if (target === undefined) return;
      this.#writers.set(entry.queue, await QueueWriter.open(this.client.queue(target), entry, this.options));
      this.counts.queues++;
      this.#expected += entry.messages;
    });
  }

  #targetOf(queue: string): string | undefined {
    const { only } = this.options;
    if (only === undefined || this.#source === undefined) return queue;
    return queue === this.#source ? only : queue === deadQueueOf(this.#source) ? deadQueueOf(only) : undefined;
  }

  #end(written: Partial<Counts>): void {
    if (namesOf(this.#inFile).some((name) => this.#inFile[name] !== written[name])) {
      const [had, has] = [{ ...noCounts(), ...written }, this.#inFile].map(describeCounts);
      throw new Error(`the file is not whole: it was written with ${had}, but has ${has}`);
    }
    this.#hasEnded = true;
  }
}
