import { refusal } from '../../../base/errors.js';
import { messageAt } from '../../../protocol/batch.js';
import type { ListState } from '../../../protocol/listing.js';
import type { ListParams, Page, StoredMessage } from '../../listing.js';
import { shardOf } from '../keys.js';
import { batchOfBody, indexesFrom } from '../scripts/bodies.js';
import type { Argument } from '../scripts/call.js';
import { type Scripts, wholeMs } from '../scripts/scripts.js';
import { type Cursor, decodeCursor, encodeCursor } from './cursor.js';

/** The index of leases is kept for minutes, so one more try is needed only if Redis has lost it meanwhile. */
const MAX_INDEXINGS = 3;

/** Times are in microseconds. */
export type ListedRun = [
  place: Buffer,
  firstId: Buffer,
  state: Buffer,
  body: Buffer,
  attempt: number,
  priority: number,
  pushedAt: number,
  key: Buffer | null,
  group: Buffer | null,
  dueAt: number | null,
  failedAt: number | null,
  error: Buffer | null,
  stack: Buffer | null,
];
type ListReply = [runs?: ListedRun[], lastPlace?: Buffer, lastId?: Buffer];

/** A run's messages in the order of their state, less those up to the cursor. */
export function* messagesOf(run: ListedRun, after?: Cursor): Generator<StoredMessage> {
  const [place, firstId, stateName, body, attempt, priority, pushedAt, key, group, dueAt, failedAt, error, stack] = run;
  const state = stateName.toString() as ListState;
  const shared = {
    state,
    attempt,
    priority,
    pushedAt: wholeMs(pushedAt),
    key: key?.toString(),
    group: group?.toString(),
    dueAt: dueAt === null ? undefined : wholeMs(dueAt),
    failedAt: failedAt === null ? undefined : wholeMs(failedAt),
    error: error?.toString(),
    stack: stack?.toString() || undefined,
  };
  const messages = batchOfBody(body);
  const passedId = after?.place === place.toString() ? after.id : undefined;
  const first = Number(firstId.toString());
  for (const index of indexesFrom(state === 'dead' ? 'back' : 'front', messages.count)) {
    const id = first + index;
    if (passedId === undefined || (state === 'dead' ? id < passedId : id > passedId))
      yield { id, value: messageAt(messages, index), ...shared };
  }
}

export class PageBuilder {
  readonly messages: StoredMessage[] = [];
  #bytes = 0;

  constructor(private readonly params: Pick<ListParams, 'count' | 'bytes'>) {}

  /** Returns false, and adds nothing, if the page is full. */
  add(message: StoredMessage): boolean {
    const { value, error = '', stack = '' } = message;
    const { length } = this.messages;
    this.#bytes += value.length + 1 + Buffer.byteLength(error) + Buffer.byteLength(stack);
    if (length === this.params.count || (length > 0 && this.#bytes > this.params.bytes)) return false;
    this.messages.push(message);
    return true;
  }
}

async function indexLeases(scripts: Scripts, queue: string): Promise<void> {
  for (let after: Argument[] = ['', '']; after.length > 0; )
    after = await scripts.run<Buffer[]>('index-leases', shardOf(queue), [queue, ...after]);
}

async function listState(scripts: Scripts, queue: string, params: ListParams): Promise<Page> {
  const { state = 'ready', count } = params;
  const page = new PageBuilder(params);
  let after = params.after === undefined ? undefined : decodeCursor(state, params.after);
  let last: Cursor | undefined;
  for (let indexings = 0; ; ) {
    // One more than the page holds tells whether another follows.
    const args = [queue, state, count + 1 - page.messages.length, after?.place ?? '', after?.id ?? ''];
    const [runs, place, id] = await scripts.run<ListReply>('list', shardOf(queue), args);
    if (runs === undefined) {
      if (indexings++ === MAX_INDEXINGS) throw refusal('unavailable', 'the leases could not be indexed; try again');
      await indexLeases(scripts, queue);
      continue;
    }
    for (const run of runs) {
      for (const message of messagesOf(run, after)) {
        if (!page.add(message)) return { messages: page.messages, next: last && encodeCursor(state, last) };
        last = { place: run[0].toString(), id: message.id };
      }
    }
    if (place === undefined) return { messages: page.messages, next: undefined };
    after = { place: place.toString(), id: Number(id?.toString()) };
  }
}

/** A page, which may take several scripts. The messages with a key take one. */
export async function list(scripts: Scripts, queue: string, params: ListParams): Promise<Page> {
  const { key, state = '', count, bytes } = params;
  if (key === undefined) return listState(scripts, queue, params);
  const page = new PageBuilder(params);
  const runs = await scripts.run<ListedRun[]>('find', shardOf(queue), [queue, key, state, count, bytes]);
  for (const run of runs) for (const message of messagesOf(run)) page.add(message);
  return { messages: page.messages, next: undefined };
}
