import { errorOf, hasCode, messageOf } from '../../../base/errors.js';
import { NONE } from '../../../base/table.js';
import { plural } from '../../../base/units.js';
import { type Batch, reversed, sizeOf } from '../../../protocol/batch.js';
import { endOf, hasText, numberAt, startOf, stringAt, type Texts } from '../../../protocol/per-message.js';
import { canNeverFit } from '../../../protocol/reply.js';
import { Differences, type PushParams, type Reports } from '../../push-params.js';
import { queueIsFull } from '../../store.js';
import type { Backing } from '../backing.js';
import type { DoneKey } from '../index/done-keys.js';
import { EXTRAS_BYTES } from '../index/extras.js';
import { roomForGroups } from '../index/group-index.js';
import { type MessageIndex, QUEUE_BYTES } from '../index/message-index.js';
import type { QueueState } from '../index/queue-state.js';
import { CHUNK_BYTES, DELAYED, HELD, LEASED, MAX_RUN_BYTES, RUN_BYTES, type Run } from '../index/runs.js';
import type { States } from '../index/states.js';
import { roomForTexts } from '../index/text-index.js';
import type { GroupOrder } from './group-order.js';
import type { Keeping } from './keeping.js';
import type { Rules } from './rules.js';

/** Pushes this far apart get runs of their own, which keeps the time of each nearly right. */
const MAX_SPREAD_MS = 50;

function lengthOf(texts: Texts | undefined, count: number): number {
  return texts === undefined ? 0 : endOf(texts, count - 1) - startOf(texts, 0);
}

/** Turns the messages of a push into as few runs as their options allow. */
export class Pushes {
  constructor(
    private readonly index: MessageIndex,
    private readonly states: States,
    private readonly groupOrder: GroupOrder,
    private readonly rules: Rules,
    private readonly keeping: Keeping,
    private readonly backing: Backing,
  ) {}

  /** Stores all the messages, but for those whose keys are in use and that do not `replace`. Or it throws and stores none. */
  push(name: string, batch: Batch, params: PushParams, reports?: Reports): void {
    const { key: keys, replace } = params;
    const known = this.index.queues.get(name);
    let from = 0;
    while (!replace && from < batch.count && this.#isDuplicate(name, known, keys, from, reports)) from++;
    // A push that stores nothing succeeds even when the store is full.
    if (from === batch.count) return;
    this.#checkLength(name, known, batch.count, params);
    const differences = new Differences(params);
    try {
      this.#admit(known, batch, params, differences);
    } catch (error) {
      if (!canNeverFit(error)) this.states.crowd();
      throw this.#withDoneKeysNamed(error);
    }
    const queue = this.index.open(name);
    let stored = 0;
    while (from < batch.count) {
      const to = differences.endOfAlike(from, batch.count);
      const replaced = replace ? this.#makeWay(queue, params, from) : NONE;
      if (!replace && stored > 0 && this.#isDuplicate(name, queue, keys, from, reports)) from = to;
      for (stored += to - from; from < to; ) from += this.#store(queue, batch, from, to, params, replaced, reports);
    }
    this.states.count(queue, 'pushed', stored);
  }

  /** They are in no count, so a store that they have filled looks empty. */
  #withDoneKeysNamed(error: unknown): unknown {
    const { size } = this.index.done;
    if (size === 0 || !hasCode(error, 'full') || canNeverFit(error)) return error;
    return errorOf('full', `${messageOf(error)} (it also holds ${plural(size, 'done key')})`);
  }

  #holderOf(queue: QueueState | undefined, keys: Texts | undefined, index: number): Run {
    if (queue === undefined || !hasText(keys, index)) return NONE;
    const holder = this.index.keys.holderOf(queue.number, keys.bytes, startOf(keys, index), endOf(keys, index));
    return holder !== NONE && this.rules.fireIfOverdue(holder) ? this.#holderOf(queue, keys, index) : holder;
  }

  #doneKeyOf(name: string, keys: Texts | undefined, index: number): DoneKey {
    if (!hasText(keys, index)) return NONE;
    return this.index.done.find(name, this.rules.now, keys.bytes, startOf(keys, index), endOf(keys, index));
  }

  /** Whether a message's key is held or done. If so, it is reported with the id that has the key. */
  #isDuplicate(
    name: string,
    queue: QueueState | undefined,
    keys: Texts | undefined,
    index: number,
    reports: Reports | undefined,
  ): boolean {
    const holder = this.#holderOf(queue, keys, index);
    const doneKey = holder === NONE ? this.#doneKeyOf(name, keys, index) : NONE;
    if (holder === NONE && doneKey === NONE) return false;
    if (reports !== undefined) {
      reports.ids[index] = holder === NONE ? this.index.done.id.get(doneKey) : this.index.runs.id.get(holder);
      reports.duplicates[index] = 1;
    }
    return true;
  }

  #isTaken(run: Run): boolean {
    const state = this.index.runs.state.get(run);
    return state === LEASED || state === HELD;
  }

  /**
   * Removes what a push with this message's key replaces. Returns the key's holder if it stays: for good, because someone
   * has taken it, or until the new message has its place.
   */
  #makeWay(queue: QueueState, params: PushParams, at: number): Run {
    const holder = this.#holderOf(queue, params.key, at);
    if (holder === NONE) {
      const doneKey = this.#doneKeyOf(queue.name, params.key, at);
      if (doneKey !== NONE) this.keeping.forget(doneKey);
      return NONE;
    }
    if (this.#isTaken(holder)) {
      const successor = this.index.keys.successorOf(holder);
      if (successor !== NONE) this.rules.drop(successor);
      return holder;
    }
    if (this.#keepsPlace(holder, params, at)) {
      this.index.keys.remove(holder);
      return holder;
    }
    this.rules.drop(holder);
    return NONE;
  }

  #keepsPlace(holder: Run, { end, delayMs, priority, group: groups }: PushParams, at: number): boolean {
    const { runs, extras, groups: known } = this.index;
    if (runs.state.get(holder) === DELAYED || numberAt(delayMs, at) > 0) return false;
    if (numberAt(priority, at) !== runs.priority.get(holder)) return false;
    const [group, wanted] = [extras.groupOf(holder), stringAt(groups, at)];
    // A push to the front asks for a place, except in a group, where no push can.
    if (group === NONE) return wanted === undefined && end === 'back';
    return known.names.viewOf(group).toString() === wanted;
  }

  /** Only the messages that would make the queue longer count. */
  #checkLength(name: string, queue: QueueState | undefined, count: number, { key: keys, replace }: PushParams): void {
    const maxLength = (queue ? queue.limits : this.index.limits.get(name))?.settings.maxLength;
    if (maxLength === undefined || (queue?.size ?? 0) + count <= maxLength) return;
    const newKeys = new Set<string>();
    let unkeyed = 0;
    for (let i = 0; i < count && unkeyed + newKeys.size <= maxLength; i++) {
      const holder = this.#holderOf(queue, keys, i);
      if (!replace && this.#doneKeyOf(name, keys, i) !== NONE) continue;
      if (!hasText(keys, i)) unkeyed++;
      else if (holder === NONE || (replace && this.#isTaken(holder) && !this.index.runs.hasSuccessor.get(holder)))
        newKeys.add(keys.bytes.toString('latin1', startOf(keys, i), endOf(keys, i)));
    }
    const growth = unkeyed + newKeys.size;
    if (growth <= Math.max(maxLength - (queue?.size ?? 0), 0)) return;
    if (queue !== undefined && growth <= maxLength) this.states.crowd(queue);
    throw queueIsFull(maxLength);
  }

  #admit(queue: QueueState | undefined, batch: Batch, params: PushParams, differences: Differences): void {
    const { key: keys, group: groups } = params;
    const { count } = batch;
    const bytes = sizeOf(batch);
    const chunks = Math.ceil(bytes / MAX_RUN_BYTES);
    const runs = differences.areNone ? chunks : count;
    const keyBytes = lengthOf(keys, count);
    const [names, nameBytes] = [groups?.isShared ? 1 : count, lengthOf(groups, count)];
    const forTexts = (keys ? roomForTexts(count, keyBytes) : 0) + (groups ? roomForGroups(count, names, nameBytes) : 0);
    const inMemory = this.backing.keepsBytesInMemory;
    const buffers =
      count * 2 +
      runs * RUN_BYTES +
      forTexts +
      (params.keepMs === 0 ? 0 : count * EXTRAS_BYTES) +
      (inMemory ? bytes : 0);
    const objects = (inMemory ? chunks * CHUNK_BYTES : 0) + (queue?.size ? 0 : QUEUE_BYTES);
    if (buffers + objects > this.index.budget.room) this.backing.reclaim(buffers + objects);
    this.index.budget.admit(buffers, objects);
    this.backing.admit(bytes + keyBytes + nameBytes * (count / names), count, runs);
  }

  /** Stores as many of some like messages as go into one run, and returns how many. `holder` is what `#makeWay` returned. */
  #store(
    queue: QueueState,
    batch: Batch,
    from: number,
    to: number,
    params: PushParams,
    holder: Run,
    reports: Reports | undefined,
  ): number {
    const { index, states, backing } = this;
    const { runs } = index;
    const { end, group: groups } = params;
    const { now } = this.rules;
    const count = backing.prepare(queue, batch, from, to);
    const bytes = batch.offsets[from + count] - batch.offsets[from];
    const id = index.claimIds(queue, count);
    const priority = numberAt(params.priority, from);
    const delayMs = numberAt(params.delayMs, from);
    const ttlMs = numberAt(params.ttlMs, from);
    const keepMs = numberAt(params.keepMs, from);
    let keys = params.key;
    // A log may begin a new record at a done key, so it comes first, and shares the record of its message.
    if (params.keepsFromPush && hasText(keys, from)) {
      this.keeping.add(queue.name, id, 0, now, keepMs, keys.bytes.subarray(startOf(keys, from), endOf(keys, from)));
      keys = undefined;
    }

    const isSuccessor = holder !== NONE && this.#isTaken(holder);
    const isDelayed = delayMs > 0 || isSuccessor;
    const isPlain =
      end === 'back' && delayMs === 0 && ttlMs === Infinity && !hasText(keys, from) && !hasText(groups, from);
    let run = isPlain ? states.lines.lastOf(queue, priority) : NONE;
    if (run !== NONE && backing.adjoins(run) && this.#continues(run, queue, id)) {
      index.lengthen(run, count, bytes);
      queue.back += count;
      queue.ready += count;
      states.wake(queue);
    } else {
      run = index.create(queue, id, count, bytes);
      runs.priority.set(run, priority);
      runs.entersAtBack.set(run, end === 'back');
      runs.pushedAt.set(run, now);
      (isDelayed ? runs.dueAt : runs.readyAt).set(run, now + delayMs);
      runs.expiresAt.set(run, now + ttlMs);
      if (hasText(keys, from)) {
        runs.isSuccessor.set(run, isSuccessor);
        index.keys.texts.store(run, keys.bytes, startOf(keys, from), endOf(keys, from));
        index.keys.list(run);
        if (keepMs > 0) index.extras.keepMs.set(index.extras.of(run), keepMs);
      }
      if (hasText(groups, from)) index.groups.add(run, groups.bytes, startOf(groups, from), endOf(groups, from));
      if (isDelayed) states.makeDelayed(run, false);
      else if (holder === NONE) this.groupOrder.enqueue(run, end);
      else this.groupOrder.standIn(holder, run);
    }
    if (end === 'back' || count === 1) backing.add(run, batch, from, count);
    else backing.add(run, reversed(batch.bytes, batch.offsets, from, from + count), 0, count);
    for (let i = 0; reports !== undefined && i < count; i++)
      reports.ids[from + i] = id + (end === 'back' ? i : count - 1 - i);
    if (holder !== NONE && !isSuccessor) this.rules.drop(holder);
    return count;
  }

  /** Whether plain messages from this id on can simply lengthen the last run of their priority. */
  #continues(run: Run, queue: QueueState, id: number): boolean {
    const { runs } = this.index;
    const count = runs.count.get(run);
    return (
      runs.id.get(run) + count === id &&
      runs.position.get(run) + count === queue.back &&
      this.rules.now - runs.pushedAt.get(run) < MAX_SPREAD_MS &&
      runs.expiresAt.get(run) === Infinity &&
      runs.attempts.get(run) === 0 &&
      !queue.isDead &&
      queue.limits?.settings.retentionMs === undefined &&
      runs.extras.get(run) === NONE &&
      runs.key.get(run) === NONE &&
      runs.failure.get(run) === NONE
    );
  }
}
