// Takes a push to the store: all its messages or none, or for `push_each` each one on its own.
import { refusal } from '../base/errors.js';
import { allOf, andThen, type MaybePromise } from '../base/maybe-promise.js';
import { type Batch, messageTooLarge, sizeOf } from '../protocol/batch.js';
import { hasText, numberAt, type QueueList } from '../protocol/per-message.js';
import { META_MARK } from '../protocol/stored-meta.js';
import type { Budget } from '../store/budget.js';
import { emptyReports, type PushParams, type Reports } from '../store/push-params.js';
import type { FailedMessages, Store } from '../store/store.js';
import { selectMessages, selectParams } from './selection.js';

/** More than a store needs for a message besides its bytes, even for the first of a queue. */
const AMPLE_OVERHEAD_BYTES = 4096;

function requireKeys({ replace, keepMs, key }: PushParams, count: number): void {
  for (let i = 0; (replace || keepMs !== 0) && i < count; i++) {
    if (hasText(key, i) || (!replace && numberAt(keepMs, i) === 0)) continue;
    throw refusal('invalid', `${replace ? 'replace' : 'keep'} needs a key${count > 1 ? ' for each message' : ''}`);
  }
}

/** Copies the reports of some of a request's messages to their places among those of all. */
function placeReports(own: Reports, indexes: number[], all: Reports): void {
  indexes.forEach((index, at) => {
    all.ids[index] = own.ids[at];
    all.duplicates[index] = own.duplicates[at];
  });
}

/** The indexes of each queue's messages, in order. */
function splitByQueue({ names, places }: QueueList): number[][] {
  const shares = names.map((): number[] => []);
  for (let index = 0; index < places.length; index++) shares[places[index]].push(index);
  return shares;
}

export class Pushes {
  constructor(
    private readonly store: Store,
    private readonly budget: Budget,
    private readonly maxMessage: number,
  ) {}

  allOrNone(queue: string, messages: Batch, params: PushParams, reports?: Reports): MaybePromise<void> {
    requireKeys(params, messages.count);
    this.#checkSizes(messages);
    return this.store.push(queue, messages, params, reports);
  }

  /**
   * The messages of a queue go to the store together. Once that is refused, which stores nothing, all that are
   * left go one by one in the order of the request, so that the last of the room goes to those that came first.
   */
  each(to: string | QueueList, messages: Batch, params: PushParams, reports?: Reports): MaybePromise<FailedMessages[]> {
    requireKeys(params, messages.count);
    const queues: QueueList = typeof to === 'string' ? { names: [to], places: new Uint32Array(messages.count) } : to;
    const failed: FailedMessages[] = [];
    const storing: Promise<unknown>[] = [];
    const push = (indexes: number[]): void => {
      const place = queues.places[indexes[0]];
      const error = queues.refusals?.[place];
      if (error) {
        failed.push({ indexes, error });
        return;
      }
      const queue = queues.names[place];
      const own = reports && emptyReports(indexes.length);
      let stored =
        indexes.length === messages.count
          ? this.#pushShare(queue, messages, params, indexes, failed, own)
          : this.#pushShare(
              queue,
              selectMessages(messages, indexes),
              selectParams(params, indexes),
              indexes,
              failed,
              own,
            );
      if (own && reports) stored = andThen(stored, () => placeReports(own, indexes, reports));
      if (stored instanceof Promise) storing.push(stored);
    };

    const shares = splitByQueue(queues);
    let sharesPushed = 0;
    try {
      if (shares.length === 1 || this.#hasAmpleRoom(messages))
        for (; sharesPushed < shares.length; sharesPushed++) push(shares[sharesPushed]);
    } catch {
      // Each of its messages now gets an answer of its own.
    }
    for (let index = 0; index < messages.count && sharesPushed < shares.length; index++) {
      try {
        if (queues.places[index] >= sharesPushed) push([index]);
      } catch (error) {
        failed.push({ indexes: [index], error });
      }
    }
    return andThen(allOf(storing), () => failed);
  }

  /** Throws what the store throws at once, and adds later failures to `failed`. */
  #pushShare(
    queue: string,
    messages: Batch,
    params: PushParams,
    indexes: number[],
    failed: FailedMessages[],
    reports: Reports | undefined,
  ): MaybePromise<unknown> {
    this.#checkSizes(messages);
    const fail = (error: unknown): unknown => failed.push({ indexes, error });
    if (this.store.pushEach === undefined) {
      const stored = this.store.push(queue, messages, params, reports);
      return stored instanceof Promise ? stored.catch(fail) : undefined;
    }
    return this.store
      .pushEach(queue, messages, params, reports)
      .then(
        (refused) => refused && failed.push({ ...refused, indexes: refused.indexes.map((at) => indexes[at]) }),
        fail,
      );
  }

  /** Without it, one queue's later messages could take the room of another's earlier ones. */
  #hasAmpleRoom(messages: Batch): boolean {
    return this.budget.room > sizeOf(messages) + messages.count * AMPLE_OVERHEAD_BYTES;
  }

  #checkSizes(messages: Batch): void {
    if (sizeOf(messages) <= this.maxMessage) return;
    for (let i = 0; i < messages.count; i++) {
      const marks = messages.bytes[messages.offsets[i]] === META_MARK ? 2 : 0;
      const size = messages.offsets[i + 1] - messages.offsets[i] - 1 - marks;
      if (size > this.maxMessage) throw messageTooLarge(size, this.maxMessage);
    }
  }
}
