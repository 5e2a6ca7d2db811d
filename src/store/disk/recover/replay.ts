import { monotonicNow } from '../../../base/clock.js';
import { NONE } from '../../../base/table.js';
import { type Batch, countThatFits } from '../../../protocol/batch.js';
import type { FoundDefinition } from '../../engine/index/definitions.js';
import type { DoneFacts } from '../../engine/index/done-keys.js';
import type { MessageIndex } from '../../engine/index/message-index.js';
import { DELAYED, LEASED, MAX_RUN_BYTES, type Run } from '../../engine/index/runs.js';
import { MAX_RUN_COUNT } from '../format/entries.js';
import type { Facts, Names, Placement } from '../format/facts.js';
import type { MessageOffsets } from '../message-offsets.js';
import type { Segment } from '../segment.js';
import { BUCKET_IDS, IdIndex } from './id-index.js';

/** Marks a run that has a failure, until the two are put together at the end. */
const FAILURE_TO_COME = -1;

/** Works out from a log's facts, oldest first, which messages exist and in what state. It keeps none of their bytes. */
export class Replay implements Facts {
  /** Above every id that has been given out. */
  nextId = 0;
  /** The segment that is being read. */
  segment!: Segment;
  readonly #messages: IdIndex;
  /** Kept apart, because compaction can leave a failure in the log before its message. */
  readonly #failures: IdIndex;
  readonly #definitions: IdIndex;
  readonly #texts = new Map<Run, string>();
  readonly #now = monotonicNow();

  constructor(
    readonly index: MessageIndex,
    private readonly storage: MessageOffsets,
    private readonly toWall: number,
  ) {
    const split = (run: Run, count: number): Run => index.split(run, count, 'front');
    this.#messages = new IdIndex(index.runs, split);
    this.#failures = new IdIndex(index.runs, split);
    this.#definitions = new IdIndex(index.runs, split);
  }

  add(placement: Placement, pushedAt: number, { bytes, offsets }: Batch, names: Names): void {
    const { index } = this;
    const { keyStart, keyEnd, groupStart, groupEnd } = names;
    const { id, count } = placement;
    // Compaction adds messages again; the newer record wins.
    if (id < this.nextId) this.#messages.eachIn(id, count, this.#removeRun);
    this.nextId = Math.max(this.nextId, id + count);
    for (let done = 0; done < count; ) {
      const most = Math.min(count - done, BUCKET_IDS - ((id + done) % BUCKET_IDS), MAX_RUN_COUNT);
      const part = most === 1 ? 1 : countThatFits(offsets, done, 1, most, MAX_RUN_BYTES) || 1;
      const run = index.create(index.open(placement.queue), id + done, part, offsets[done + part] - offsets[done]);
      index.runs.locate(run, this.segment, offsets[done]);
      index.runs.pushedAt.set(run, pushedAt - this.toWall);
      index.runs.readyAt.set(run, pushedAt - this.toWall);
      this.storage.keepOffsets(run, offsets, done);
      if (keyEnd > keyStart) index.keys.texts.store(run, bytes, keyStart, keyEnd);
      if (groupEnd > groupStart) index.groups.add(run, bytes, groupStart, groupEnd);
      this.#apply(placement, run);
      this.#messages.add(run);
      done += part;
    }
  }

  place(placement: Placement): void {
    this.#messages.eachIn(placement.id, placement.count, (run) => {
      if (this.index.queueOf(run).name !== placement.queue) this.index.move(run, placement.queue, 'kept');
      if (!placement.hasKey) this.index.keys.remove(run);
      this.#apply(placement, run);
      return true;
    });
    if (!placement.hasFailure) this.#failures.eachIn(placement.id, placement.count, this.#removeText);
  }

  remove(id: number, count: number): void {
    this.#messages.eachIn(id, count, this.#removeRun);
    this.#failures.eachIn(id, count, this.#removeText);
    this.#definitions.eachIn(id, count, this.#removeText);
  }

  define(id: number, start: number, end: number, text: string): void {
    this.#definitions.eachIn(id, 1, this.#removeText);
    this.nextId = Math.max(this.nextId, id + 1);
    const row = this.index.createDefinition(id, end - start);
    this.index.runs.locate(row, this.segment, start);
    this.#definitions.add(row);
    this.#texts.set(row, text);
  }

  fail(id: number, failedAt: number, start: number, errorBytes: number, end: number): void {
    this.#failures.eachIn(id, 1, this.#removeText);
    const failure = this.index.createFailure(id, failedAt - this.toWall, errorBytes, end - start);
    this.index.runs.locate(failure, this.segment, start);
    this.#failures.add(failure);
  }

  keep(queue: string, key: Buffer, { id, attempts, doneAt, endsAt }: DoneFacts): void {
    const { done } = this.index;
    // If the wall clock has been set back, the key still lasts no longer than it was kept for.
    const start = Math.min(doneAt - this.toWall, this.#now);
    const facts = { id, attempts, doneAt: start, endsAt: start + (endsAt - doneAt) };
    this.nextId = Math.max(this.nextId, id + 1);
    done.removeKey(queue, key);
    if (facts.endsAt > this.#now) done.markWritten(done.add(queue, facts, key), this.segment.sequence);
  }

  /** The live runs in order of id, each with its failure, and the definitions. */
  finish(): { runs: Int32Array; definitions: FoundDefinition[] } {
    const { runs } = this.index;
    for (const failure of this.#failures.all()) {
      let isWanted = false;
      this.#messages.eachIn(runs.id.get(failure), 1, (run) => {
        isWanted = runs.failure.get(run) === FAILURE_TO_COME;
        if (isWanted) runs.failure.set(run, failure);
        return true;
      });
      if (!isWanted) this.index.removeRow(failure);
    }
    const all = this.#messages.all();
    // Damage can have taken a failure's record.
    for (const run of all) if (runs.failure.get(run) === FAILURE_TO_COME) runs.failure.set(run, NONE);
    return { runs: all, definitions: [...this.#texts].map(([row, text]) => ({ row, text })) };
  }

  #apply(placement: Placement, run: Run): void {
    const { runs, extras } = this.index;
    const hasKey = runs.key.get(run) !== NONE;
    runs.position.set(run, placement.position + (runs.id.get(run) - placement.id));
    // The log has no time at which a message became ready. That is the end of its delay, or else is worked out in `restoreLists`.
    const before = runs.state.get(run);
    const readyAt = (before === LEASED ? runs.pushedAt : before === DELAYED ? runs.dueAt : runs.readyAt).get(run);
    runs.state.set(run, placement.state);
    runs.priority.set(run, placement.priority);
    runs.attempts.set(run, placement.attempts);
    runs.expiresAt.set(run, placement.expiresAt - this.toWall);
    if (placement.state === LEASED) {
      runs.leaseMs.set(run, placement.leaseMs);
      runs.seed.set(run, placement.seed);
    } else if (placement.state === DELAYED) runs.dueAt.set(run, placement.dueAt - this.toWall);
    else runs.readyAt.set(run, readyAt);
    runs.entersAtBack.set(run, placement.entersAtBack);
    runs.isLastAttempt.set(run, placement.isLastAttempt);
    runs.hasLeaseExpired.set(run, placement.hasLeaseExpired);
    runs.failure.set(run, placement.hasFailure ? FAILURE_TO_COME : NONE);
    runs.isSuccessor.set(run, hasKey && placement.isSuccessor === true);
    runs.hasFormerKey.set(run, hasKey && placement.hasFormerKey === true);
    runs.isFirstOfGroup.set(run, placement.isFirstOfGroup === true);
    if (placement.keepMs !== undefined) extras.keepMs.set(extras.of(run), placement.keepMs);
    if (placement.turn !== undefined) extras.turn.set(extras.of(run), placement.turn);
    if (placement.enteredAt !== undefined) extras.enteredAt.set(extras.of(run), placement.enteredAt - this.toWall);
  }

  readonly #removeRun = (run: Run): boolean => {
    this.index.remove(run);
    return false;
  };

  readonly #removeText = (row: Run): boolean => {
    this.#texts.delete(row);
    this.index.removeRow(row);
    return false;
  };
}
