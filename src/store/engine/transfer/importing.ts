import { NONE } from '../../../base/table.js';
import { type Batch, reversed, sizeOf } from '../../../protocol/batch.js';
import { isDeadQueue } from '../../../protocol/names.js';
import type { DoneKeyFacts, MessageFacts } from '../../../protocol/transfer.js';
import { queueIsFull } from '../../store.js';
import {
  type Import,
  type Imported,
  MARK_MS,
  MAX_MARKS,
  type MarkChange,
  markHasChanged,
  tooManyMarks,
} from '../../transfer.js';
import type { Components } from '../components.js';
import { type DoneKey, MARKS_PREFIX } from '../index/done-keys.js';
import { EXTRAS_BYTES } from '../index/extras.js';
import { roomForGroups } from '../index/group-index.js';
import { QUEUE_BYTES } from '../index/message-index.js';
import type { QueueState } from '../index/queue-state.js';
import { CHUNK_BYTES, MAX_RUN_BYTES, RUN_BYTES, type Run } from '../index/runs.js';
import { roomForTexts } from '../index/text-index.js';
import { LEASE_EXPIRED } from '../rules/rules.js';

/** Times are rounded down on their way out, so each is put in the middle of its microsecond. */
const HALF_MICROSECOND = 0.0005;

function bytesOf(text = ''): number {
  return Buffer.byteLength(text);
}

/** Stores one `import`. A mark is kept as a done key of its own, which has its name, a line feed and its text. */
export class Importing {
  readonly #toWall: number;

  constructor(
    private readonly components: Components,
    private readonly name: string,
  ) {
    this.#toWall = components.wall.value;
  }

  store(given: Import): Imported {
    const { runs, doneKeys, mark } = given;
    const marks = this.#marks();
    if (mark !== undefined && marks.get(mark.name)?.text !== mark.from) throw markHasChanged();
    if (mark?.to !== undefined && mark.from === undefined && marks.size >= MAX_MARKS) throw tooManyMarks();
    this.#checkLength(runs);
    if (runs.length + doneKeys.length > 0 || mark?.to !== undefined) this.#admit(given);

    // A log may begin a new record at a done key. So the mark is the last of those, and shares the record of the messages.
    for (const facts of doneKeys) this.#storeDoneKey(facts);
    if (mark !== undefined && mark.to !== mark.from) this.#changeMark(mark, marks.get(mark.name)?.row);
    let duplicates = 0;
    for (const { facts, messages } of runs) {
      if (this.#isTaken(facts.key)) duplicates++;
      else for (let from = 0; from < messages.count; ) from += this.#storeRun(facts, messages, from);
    }
    this.components.keeping.sweep();
    return { duplicates, marks: new Map([...this.#marks()].map(([name, { text }]) => [name, text])) };
  }

  #marks(): Map<string, { row: DoneKey; text: string }> {
    const { index, rules } = this.components;
    const marks = new Map<string, { row: DoneKey; text: string }>();
    for (const row of index.done.after(MARKS_PREFIX + this.name, rules.now)) {
      const [name, text] = index.done.texts.viewOf(row).toString().split('\n');
      marks.set(name, { row, text });
    }
    return marks;
  }

  #changeMark({ name, to }: MarkChange, old: DoneKey | undefined): void {
    const { keeping, rules } = this.components;
    if (to !== undefined) this.#keep(MARKS_PREFIX + this.name, `${name}\n${to}`, 0, rules.now, rules.now + MARK_MS);
    if (old !== undefined) keeping.forget(old);
  }

  #isTaken(key: string | undefined): boolean {
    if (key === undefined) return false;
    const { index, rules } = this.components;
    const [queue, bytes] = [index.queues.get(this.name), Buffer.from(key)];
    if (queue !== undefined && index.keys.holderOf(queue.number, bytes) !== NONE) return true;
    return index.done.find(this.name, rules.now, bytes) !== NONE;
  }

  /** A dead letter is never refused. */
  #checkLength(runs: Import['runs']): void {
    const { index, configuration } = this.components;
    const { maxLength } = configuration.of(this.name);
    if (maxLength === undefined || isDeadQueue(this.name)) return;
    const growth = runs.reduce((sum, { facts, messages }) => sum + (this.#isTaken(facts.key) ? 0 : messages.count), 0);
    if (growth > Math.max(maxLength - (index.queues.get(this.name)?.size ?? 0), 0)) throw queueIsFull(maxLength);
  }

  /** A done key is reckoned as a message with a key and no bytes. */
  #admit({ runs, doneKeys, mark }: Import): void {
    const { index, backing } = this.components;
    let [count, bytes, rows, forTexts] = [0, 0, doneKeys.length + 2, 0];
    let names = doneKeys.reduce((sum, { doneKey }) => sum + bytesOf(doneKey), bytesOf(mark?.name) + bytesOf(mark?.to));
    forTexts += roomForTexts(rows, names);
    for (const { facts, messages } of runs) {
      const [key, group] = [bytesOf(facts.key ?? facts.formerKey), bytesOf(facts.group)];
      count += messages.count;
      bytes += sizeOf(messages) + bytesOf(facts.error) + bytesOf(facts.stack);
      rows += Math.ceil(sizeOf(messages) / MAX_RUN_BYTES) + Number(facts.error !== undefined);
      names += key + group;
      forTexts += (key && roomForTexts(1, key)) + (group && roomForGroups(1, 1, group)) + EXTRAS_BYTES;
    }
    const inMemory = backing.keepsBytesInMemory;
    const buffers = count * 2 + rows * RUN_BYTES + forTexts + (inMemory ? bytes : 0);
    const objects = (inMemory ? Math.ceil(bytes / MAX_RUN_BYTES) * CHUNK_BYTES : 0) + 2 * QUEUE_BYTES;
    if (buffers + objects > index.budget.room) backing.reclaim(buffers + objects);
    index.budget.admit(buffers, objects);
    backing.admit(bytes + names + 4 * bytesOf(this.name), count, rows);
  }

  #timeOf(wallTime: number | undefined, otherwise: number): number {
    return wallTime === undefined ? otherwise : wallTime - this.#toWall + HALF_MICROSECOND;
  }

  #storeDoneKey({ doneKey, attempt, doneAt, endsAt }: DoneKeyFacts): void {
    const { now } = this.components.rules;
    const end = this.#timeOf(endsAt, now);
    if (end > now && !this.#isTaken(doneKey)) this.#keep(this.name, doneKey, attempt, this.#timeOf(doneAt, now), end);
  }

  #keep(queue: string, key: string, attempts: number, doneAt: number, endsAt: number): void {
    const { index, backing } = this.components;
    const bytes = Buffer.from(key);
    // One that has ended may not have been removed yet.
    index.done.removeKey(queue, bytes);
    backing.keyKept(index.done.add(queue, { id: index.nextId++, attempts, doneAt, endsAt }, bytes));
  }

  /** Stores as many of the messages, `from` on, as go into one run, and returns how many. */
  #storeRun(facts: MessageFacts, batch: Batch, from: number): number {
    const { index, states, backing } = this.components;
    const queue = index.open(this.name);
    const count = backing.prepare(queue, batch, from, batch.count);
    const run = index.create(
      queue,
      index.claimIds(queue, count),
      count,
      batch.offsets[from + count] - batch.offsets[from],
    );
    this.#setTerms(run, facts);
    this.#setNames(run, facts);
    const failure = this.#createFailure(run, facts);
    this.#place(queue, run, facts);
    if (facts.end === 'front' && count > 1)
      backing.add(run, reversed(batch.bytes, batch.offsets, from, from + count), 0, count);
    else backing.add(run, batch, from, count);
    if (failure !== undefined) backing.addText(index.runs.failure.get(run), failure);
    states.count(queue, 'pushed', count);
    return count;
  }

  #setTerms(run: Run, facts: MessageFacts): void {
    const { index, rules } = this.components;
    const { runs, extras } = index;
    const { dueAt, end, attempt = 0, enteredAt, keepMs } = facts;
    runs.priority.set(run, facts.priority ?? 0);
    runs.attempts.set(run, attempt);
    // A ready one that has been delivered is taken to have come from the front.
    runs.entersAtBack.set(run, dueAt === undefined ? attempt === 0 : end !== 'front');
    runs.pushedAt.set(run, this.#timeOf(facts.pushedAt, rules.now));
    runs.expiresAt.set(run, this.#timeOf(facts.expiresAt, Infinity));
    if (enteredAt !== undefined) extras.enteredAt.set(extras.of(run), this.#timeOf(enteredAt, 0));
    if (keepMs) extras.keepMs.set(extras.of(run), keepMs);
    if (dueAt === undefined) runs.readyAt.set(run, this.#timeOf(facts.readyAt, extras.enteredAtOf(run)));
    else runs.dueAt.set(run, this.#timeOf(dueAt, 0));
  }

  #setNames(run: Run, { key, formerKey, group }: MessageFacts): void {
    const { runs, keys, groups } = this.components.index;
    const [keyBytes, groupBytes] = [Buffer.from(key ?? formerKey ?? ''), Buffer.from(group ?? '')];
    if (keyBytes.length > 0) {
      runs.hasFormerKey.set(run, formerKey !== undefined);
      keys.texts.store(run, keyBytes, 0, keyBytes.length);
      keys.list(run);
    }
    if (groupBytes.length > 0) groups.add(run, groupBytes, 0, groupBytes.length);
  }

  /** Returns its text, which is yet to be stored. */
  #createFailure(run: Run, { error, stack = '', failedAt }: MessageFacts): Buffer | undefined {
    if (error === undefined) return undefined;
    const { index } = this.components;
    const { runs } = index;
    const text = Buffer.from(error + stack);
    runs.failure.set(
      run,
      index.createFailure(runs.id.get(run), this.#timeOf(failedAt, 0), bytesOf(error), text.length),
    );
    runs.hasLeaseExpired.set(run, error === LEASE_EXPIRED);
    return text;
  }

  #place(queue: QueueState, run: Run, { dueAt, isReturning, leadsGroup, turn = 0 }: MessageFacts): void {
    const { index, states, groupOrder } = this.components;
    const { groups, extras } = index;
    const group = groupOrder.groupToJoin(run);
    if (dueAt === undefined) {
      if (group !== NONE) groups.lastTurn.set(group, Math.max(groups.lastTurn.get(group), turn - 1));
      groupOrder.enqueue(run, 'back');
      return;
    }
    // If the group already has a first, this one joins it when it is due.
    if (leadsGroup && group !== NONE && groupOrder.tryToLead(run)) {
      groups.lastTurn.set(group, Math.max(groups.lastTurn.get(group), queue.turn) + 1);
      extras.turn.set(extras.of(run), groups.lastTurn.get(group));
    }
    states.makeDelayed(run, isReturning === true);
  }
}
