// Takes a push to the store: all its messages or none, or for `push_each` each one on its own.
import { refusal } from '../base/errors.js';
import { allOf, andThen, type MaybePromise } from '../base/maybe-promise.js';
import { type Batch, messageTooLarge, sizeOf } from '../protocol/batch.js';
import type { QueueList } from '../protocol/lists.js';
import { DEFAULT_QUEUE } from '../protocol/names.js';
import { type Keys, packKeys } from '../protocol/per-message.js';
import { DONE, type FailedMessages, type Reply, replyOfEach } from '../protocol/reply.js';
import type { ParsedRequest } from '../protocol/request.js';
import type { Budget } from '../store/budget.js';
import type { PushParams, Store } from '../store/store.js';
import { selectMessages, selectParams } from './selection.js';

/** More than a store needs for a message besides its bytes, even for the first of a queue. */
const AMPLE_OVERHEAD_BYTES = 4096;

function requireKeys(keys: Keys | undefined, count: number): void {
  for (let i = 0; i < count; i++) {
    if (keys === undefined || keys.offsets[i] === keys.offsets[i + 1])
      throw refusal('invalid', `replace needs a key${count > 1 ? ' for each message' : ''}`);
  }
}

function paramsOf({ messages, values, lists }: ParsedRequest): PushParams {
  const { end = 'back', priority = 0, delay = 0, ttl = Infinity, key, replace, group } = values;
  const keys = key === undefined ? lists?.keys : packKeys([key]);
  if (replace) requireKeys(keys, messages.count);
  return {
    end,
    priority: lists?.priority ?? priority,
    delayMs: lists?.delay ?? delay * 1000,
    ttlMs: lists?.ttl ?? ttl * 1000,
    keys,
    replace,
    groups: group === undefined ? lists?.group : Buffer.from(group),
  };
}

/** The indexes of each queue's messages, in order. */
function splitByQueue({ names, places }: QueueList): number[][] {
  const shares = names.map((): number[] => []);
  for (let index = 0; index < places.length; index++) shares[places[index]].push(index);
  return shares;
}

function done(): Reply {
  return DONE;
}

export class Pushes {
  constructor(
    private readonly store: Store,
    private readonly budget: Budget,
    private readonly maxMessage: number,
  ) {}

  allOrNone(request: ParsedRequest): MaybePromise<Reply> {
    const params = paramsOf(request);
    this.#checkSizes(request.messages);
    return andThen(this.store.push(request.values.queue ?? DEFAULT_QUEUE, request.messages, params), done);
  }

  /**
   * The messages of a queue go to the store together. Once that is refused, which stores nothing, all that are
   * left go one by one in the order of the request, so that the last of the room goes to those that came first.
   */
  each(request: ParsedRequest): MaybePromise<Reply> {
    const { messages, values, lists } = request;
    if (messages.count === 0) return DONE;
    const params = paramsOf(request);
    const queues = lists?.queue ?? { names: [values.queue ?? DEFAULT_QUEUE], places: new Uint32Array(messages.count) };
    const failed: FailedMessages[] = [];
    const storing: Promise<unknown>[] = [];
    const push = (indexes: number[]): void => {
      const queue = queues.names[queues.places[indexes[0]]];
      const stored =
        indexes.length === messages.count
          ? this.#pushShare(queue, messages, params, indexes, failed)
          : this.#pushShare(queue, selectMessages(messages, indexes), selectParams(params, indexes), indexes, failed);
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
    return andThen(allOf(storing), () => replyOfEach(failed));
  }

  /** Throws what the store throws at once, and adds later failures to `failed`. */
  #pushShare(
    queue: string,
    messages: Batch,
    params: PushParams,
    indexes: number[],
    failed: FailedMessages[],
  ): MaybePromise<unknown> {
    this.#checkSizes(messages);
    const fail = (error: unknown): unknown => failed.push({ indexes, error });
    if (this.store.pushEach === undefined) {
      const stored = this.store.push(queue, messages, params);
      return stored instanceof Promise ? stored.catch(fail) : undefined;
    }
    return this.store
      .pushEach(queue, messages, params)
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
      const size = messages.offsets[i + 1] - messages.offsets[i] - 1;
      if (size > this.maxMessage) throw messageTooLarge(size, this.maxMessage);
    }
  }
}
