// Stores the lines of one queue, for an import.
//
// With each batch, the server stores a mark: how many lines it now has, and their checksum. The mark is named after the
// first of them. So an import that is run again passes over what is there, even if the file was exported afresh.
import { crc32 } from 'node:zlib';
import { hasCode, messageOf } from '../../base/errors.js';
import { plural } from '../../base/units.js';
import type { Client } from '../../client/client.js';
import type { Settings } from '../../protocol/settings.js';
import type { QueueStats } from '../../protocol/stats.js';
import { call } from '../calls.js';
import { statsOf } from '../connect.js';
import { Batch } from './batch.js';
import { lengthOf } from './counts.js';
import type { QueueEntry, ScheduleEntry, StoredEntry } from './entries.js';
import { sqsTextOf } from './pages.js';

/** The name of the mark of a queue that has no messages or done keys. */
const NO_LINES = 'empty';

/** Running the same command again would not help. */
export class Refused extends Error {}

export interface ImportMode {
  /** Whether a queue may have messages already. */
  readonly appends: boolean;
  /** Whether to forget unfinished imports, and store every line. */
  readonly restarts: boolean;
}

interface ImportResult {
  readonly duplicates: number;
  readonly marks: Record<string, string | undefined>;
}

function callImport(client: Client<string>, kwargs: object = {}, args = ''): Promise<ImportResult> {
  return call(client, 'import', { queue: client.name, ...kwargs }, args);
}

export class QueueWriter {
  /** How many lines an earlier run had stored. */
  resumed = 0;
  duplicates = 0;
  batch = new Batch();
  /** Known once its first line has come. */
  #markName: string | undefined;
  #mark: string | undefined;
  #stored = 0;
  #read = 0;
  #checksum = 0;

  private constructor(
    private readonly client: Client<string>,
    private readonly entry: QueueEntry,
    private readonly mode: ImportMode,
    /** As the queue was when the file listed it. */
    private readonly before: { readonly marks: ImportResult['marks']; readonly stats: QueueStats },
  ) {}

  /** It changes nothing. `client` is that of the queue to store in. */
  static async open(client: Client<string>, entry: QueueEntry, mode: ImportMode): Promise<QueueWriter> {
    const [{ marks }, stats] = await Promise.all([callImport(client), statsOf(client)]);
    const writer = new QueueWriter(client, entry, mode, { marks, stats });
    if (mode.restarts || Object.keys(marks).length === 0) writer.#refuseIfInUse();
    return writer;
  }

  get hasBegun(): boolean {
    return this.#markName !== undefined;
  }

  /** Whether the server has anything of this file's. */
  get isMarked(): boolean {
    return this.#mark !== undefined;
  }

  get label(): string {
    return `the queue ${JSON.stringify(this.client.name)}`;
  }

  /** A `maxLength` waits until the end, since a queue can be longer than its own. */
  async begin(first: StoredEntry | undefined): Promise<void> {
    this.#markName = first === undefined ? NO_LINES : crc32(first.text).toString(16);
    const { marks } = this.before;
    this.#mark = this.mode.restarts ? undefined : marks[this.#markName];
    this.resumed = this.#stored = Number.parseInt(this.#mark ?? '0', 10);
    if (this.isMarked) return;
    for (const [name, after] of Object.entries(marks)) {
      // It may be a later export of the same messages.
      if (!this.mode.restarts) throw this.#otherFile();
      await callImport(this.client, { name, after });
    }
    const { maxLength: _, ...settings } = this.#newSettings;
    if (Object.keys(settings).length > 0) await this.client.configure(settings);
    const { sqs } = this.entry;
    if (sqs !== undefined && !(this.mode.appends && (await sqsTextOf(this.client, this.client.name))))
      await callImport(this.client, {}, JSON.stringify({ sqs }));
  }

  add(entry: StoredEntry): void {
    this.#checksum = crc32(entry.text, this.#checksum);
    if (++this.#read > this.resumed) this.batch.add(entry, this.#checksum);
    else if (this.#read === this.resumed && this.#mark !== `${this.#read}:${this.#checksum}`) throw this.#otherFile();
  }

  /** Lines that are added meanwhile begin the next batch. */
  sendBatch(): Promise<void> {
    const { batch } = this;
    this.batch = new Batch();
    return this.#send(batch);
  }

  /** The mark comes first, so that the message of a tick is no reason to refuse another run. */
  async schedule({ kwargs, value, line }: ScheduleEntry): Promise<void> {
    if (!this.isMarked) await this.#store('', '0:0');
    await call(this.client, 'schedule', { queue: this.client.name, ...kwargs }, value).catch((error) => {
      throw hasCode(error, 'invalid', 'too_large', 'full') ? this.#refusedLine(line, error) : error;
    });
  }

  /** Once the whole file has been read. The mark shows whether the server still has all that it had confirmed. */
  async complete(): Promise<void> {
    if (!this.hasBegun) await this.begin(undefined);
    if (this.#read < this.resumed) throw this.#otherFile();
    if (this.isMarked && (await callImport(this.client)).marks[this.#markName as string] !== this.#mark)
      throw this.#markHasChanged();
    const { maxLength } = this.#newSettings;
    if (maxLength !== undefined) await this.client.configure({ maxLength });
  }

  /** From then on, the same file counts as a new one. */
  async removeMark(): Promise<void> {
    if (this.isMarked) await this.#store('', undefined);
  }

  /** One that is too large, or does not fit, goes in halves. So as much is stored as can be, and the error names one line. */
  async #send(batch: Batch): Promise<void> {
    const { entries, checksums } = batch;
    if (entries.length === 0) return;
    try {
      await this.#store(batch.args(), `${this.#stored + entries.length}:${checksums.at(-1)}`);
      this.#stored += entries.length;
    } catch (error) {
      if (!hasCode(error, 'too_large', 'full')) throw error;
      if (entries.length === 1) throw this.#refusedLine(entries[0].line, error);
      for (const half of batch.halves()) await this.#send(half);
    }
  }

  async #store(args: string, mark: string | undefined): Promise<void> {
    const { duplicates } = await callImport(this.client, { name: this.#markName, after: this.#mark, mark }, args).catch(
      (error) => {
        throw hasCode(error, 'busy') && /\bmark\b/.test(messageOf(error)) ? this.#markHasChanged() : error;
      },
    );
    this.#mark = mark;
    this.duplicates += duplicates;
  }

  /** A queue that is added to keeps the settings that it has. */
  get #newSettings(): Settings {
    const own = (this.mode.appends && this.before.stats.settings) || {};
    return Object.fromEntries(Object.entries(this.entry.settings).filter(([name]) => !(name in own)));
  }

  #refuseIfInUse(): void {
    const length = lengthOf(this.before.stats);
    if (length === 0 || this.mode.appends) return;
    const advice = 'give --append to add to them, or purge it first';
    throw new Refused(`${this.label} already has ${plural(length, 'message')}; ${advice}`);
  }

  #refusedLine(line: number, error: unknown): Error {
    return new Error(`${this.label} refused line ${line}: ${messageOf(error)}`);
  }

  #otherFile(): Error {
    const advice = 'import that one again, or purge the queue, or give --restart --append to add all of this one';
    return new Refused(`${this.label} has part of another file, from an unfinished import; ${advice}`);
  }

  #markHasChanged(): Error {
    return new Error(`${this.label} has been purged or has lost data meanwhile, or another import is writing to it`);
  }
}
