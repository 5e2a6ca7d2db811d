// Reads the messages of a queue, for an export.
//
// Even a queue that nobody uses changes: delays end and leases run out. So the parts that messages leave in that
// way are read before those that they go to, and an id that has been met is passed over. The file has another
// order, in which a push of each message puts it in its place, however late the file is imported.
import type { Client } from '../../client/client.js';
import type { ExportPart } from '../../protocol/listing.js';
import type { QueueStats } from '../../protocol/stats.js';
import { MAX_TRANSFER_RUNS } from '../../protocol/transfer.js';
import { DelayedBuffer } from './delayed-buffer.js';
import { type PageRun, pagesOf } from './pages.js';
import { SeenIds } from './seen-ids.js';

/** Bounds each part that is read before its turn. What does not fit is read in its turn. */
const MAX_AHEAD_BYTES = 16 * 1024 * 1024;
/** What a string or a small object takes on the heap besides its text, roughly. */
const OBJECT_BYTES = 32;
/** The facts of delayed messages that go to the front. There, the last to come is the first in line. */
const GOES_TO_FRONT = /^\{"due_at":[\d.e+]+,"end":"front"/;

type Pages = AsyncGenerator<PageRun[]>;

function sizeOf({ facts, meta = '', values }: PageRun): number {
  return values.reduce(
    (sum, value) => sum + value.length + OBJECT_BYTES,
    facts.length + meta.length + 8 * OBJECT_BYTES,
  );
}

function byOrder({ order: one = [] }: PageRun, { order: other = [] }: PageRun): number {
  const at = one.findIndex((number, index) => number !== other[index]);
  return at < 0 ? 0 : one[at] - other[at];
}

/** Reads and sorts as much of a part as memory allows. The rest is left in `pages`. */
async function readAhead(pages: Pages): Promise<PageRun[]> {
  const early: PageRun[] = [];
  for (let bytes = 0; bytes < MAX_AHEAD_BYTES; ) {
    const { done, value } = await pages.next();
    if (done) break;
    for (const run of value) {
      bytes += sizeOf(run);
      early.push(run);
    }
  }
  return early.sort(byOrder);
}

function countOf(runs: PageRun[]): number {
  return runs.reduce((sum, { values }) => sum + values.length, 0);
}

/** One reads a queue and its dead queue, since a message can move between them. */
export class QueueReader {
  /** How many messages it has met, of those that `stats` counts. */
  met = 0;
  /** How many running jobs it has left out, because a later push takes their place when their lease ends. */
  replaced = 0;
  /** More delayed messages have come due than it could keep track of. */
  mayBeOutOfOrder = false;
  readonly #seen = new SeenIds();

  constructor(
    private readonly client: Client<string>,
    /** Whether the server hands out the back of a queue first. */
    private readonly isStack: boolean,
  ) {}

  /** Whether it can read a queue again and give only what is new. */
  get mayRepeat(): boolean {
    return this.#seen.isComplete;
  }

  /** Pages of runs in the order of the file. The counts spare it the parts that are empty. */
  async *read(queue: string, { delayed, leased, waiting, bytes }: QueueStats): Pages {
    if (bytes === 0) return;
    const takenPages = this.#pagesOf(queue, 'taken', leased + waiting > 0);
    const taken = this.#newIn(await readAhead(takenPages), takenPages);
    if (!this.isStack) yield* taken;

    let delayedLeft = delayed;
    const aheadPages = this.#pagesOf(queue, 'ahead', delayed > 0);
    for await (const runs of this.#newIn(await readAhead(aheadPages), aheadPages)) {
      delayedLeft -= countOf(runs);
      yield runs;
    }
    const laterPages = this.#pagesOf(queue, 'delayed', delayed > 0);
    const early = await readAhead(laterPages);
    const buffer = new DelayedBuffer(early);

    yield* this.#newIn([], this.#pagesOf(queue, 'line'), buffer);
    if (this.isStack) yield* taken;
    yield* this.#newIn([], this.#pagesOf(queue, 'behind'), buffer);

    const couldBeOvertaken = buffer.hasOverdueInGroup(Date.now());
    yield* this.#newIn(buffer.rest());
    for await (const runs of this.#newIn([], laterPages)) {
      delayedLeft -= countOf(runs);
      yield runs;
    }
    this.mayBeOutOfOrder ||= couldBeOvertaken && delayedLeft > countOf(early);
  }

  async *#pagesOf(queue: string, part: ExportPart, mayHaveAny = true): Pages {
    if (mayHaveAny) for await (const { runs } of pagesOf(this.client, queue, part)) yield runs.sort(byOrder);
  }

  /** What has not been met before, of some runs and then of some pages. */
  async *#newIn(first: PageRun[], pages?: Pages, buffer?: DelayedBuffer): Pages {
    const newOf = (runs: PageRun[]): PageRun[] =>
      runs.flatMap((run) => (buffer?.meet(run) === false ? [] : this.#newOf(run)));
    for (let at = 0; at < first.length; at += MAX_TRANSFER_RUNS) yield newOf(first.slice(at, at + MAX_TRANSFER_RUNS));
    for await (const runs of pages ?? []) yield newOf(runs);
  }

  #newOf(run: PageRun): PageRun[] {
    const values = run.values.filter((_, at) => this.#seen.add(run.id + at));
    const state = run.taken;
    if (state !== 'held') this.met += values.length;
    if (state === 'replaced') this.replaced += values.length;
    if (values.length === 0 || state === 'replaced') return [];
    return [{ ...run, values: GOES_TO_FRONT.test(run.facts) ? values.reverse() : values }];
  }
}
