// The actions `causes`, `retry_dead` and `remove_dead`, and `list` with `ids`, `details`, `error` or `cause`.
import { refusal } from '../base/errors.js';
import type { Broker } from '../broker/broker.js';
import { DeadLetters } from '../broker/triage/dead-letters.js';
import { type Filter, matcherOf } from '../broker/triage/filter.js';
import { Slots } from '../broker/triage/slots.js';
import { DEFAULT_PAGE, MAX_PAGE } from '../protocol/listing.js';
import type { ParameterValues } from '../protocol/parameters.js';
import { type Reply, success } from '../protocol/reply.js';
import type { ParsedRequest } from '../protocol/request.js';
import type { Page } from '../store/listing.js';
import type { Triage } from '../store/triage.js';
import { replyOfPage } from './results.js';

const NOT_WITH_IDS = ['state', 'key', 'after', 'error', 'cause'] as const;

/** Each scan holds its counts, and takes a step at every turn of the event loop. With two, one that waits for its queue stops no other. */
const SCANS_AT_ONCE = 2;
const SCANS = new WeakMap<Broker, Slots>();

function scan<T>(
  broker: Broker,
  queue: string,
  filter: Filter,
  work: (letters: DeadLetters) => Promise<T>,
): Promise<T> {
  const slots = SCANS.get(broker) ?? new Slots(SCANS_AT_ONCE);
  SCANS.set(broker, slots);
  return slots.run(async () => work(new DeadLetters(await broker.store.triage(), queue, filter)));
}

async function pageOf(broker: Broker, triage: Triage, queue: string, values: ParameterValues): Promise<Page> {
  const { ids, error, cause, state = 'dead', key, after, limit = DEFAULT_PAGE } = values;
  if (ids !== undefined) {
    const other = NOT_WITH_IDS.find((name) => values[name] !== undefined);
    if (other !== undefined) throw refusal('invalid', `ids cannot go with ${other}`);
    const { messages, leftOut } = await triage.withIds(queue, [...new Set(ids)].map(Number), broker.pageBytes);
    return { messages, next: leftOut?.toString() };
  }
  if (error === undefined && cause === undefined) return broker.list(queue, values);
  if (state !== 'dead')
    throw refusal('invalid', `${error === undefined ? 'cause' : 'error'} goes only with the state dead, not ${state}`);
  if (key === undefined) return scan(broker, queue, values, (letters) => letters.list(after, limit, broker.pageBytes));
  const matches = matcherOf(values);
  const { messages } = await broker.list(queue, { state, key, after, limit: MAX_PAGE });
  return { messages: messages.filter((message) => matches(message.error ?? '')).slice(0, limit), next: undefined };
}

async function withBlockers(triage: Triage, queue: string, page: Page): Promise<Page> {
  const ids = page.messages
    .filter(
      ({ state, group, key }) => (state === 'ready' ? group : state === 'delayed' ? key : undefined) !== undefined,
    )
    .map(({ id }) => id);
  if (ids.length === 0) return page;
  const blockers = new Map((await triage.blockersOf(queue, ids)).map((blocker, at) => [ids[at], blocker]));
  const messages = page.messages.map((message) => {
    const blocker = blockers.get(message.id);
    return blocker === undefined ? message : { ...message, blockedBy: { ...blocker, id: `${blocker.id}` } };
  });
  return { ...page, messages };
}

export async function runTriage(broker: Broker, queue: string, { action, values }: ParsedRequest): Promise<Reply> {
  const { after, n } = values;
  if (action === 'causes') return success(await scan(broker, queue, values, (letters) => letters.causes(after)));
  if (action !== 'list') {
    const change = action === 'retry_dead' ? 'retry' : 'remove';
    return success(await scan(broker, queue, values, (letters) => letters.change(change, after, n)));
  }
  const triage = await broker.store.triage();
  const page = await pageOf(broker, triage, queue, values);
  return replyOfPage(values.details ? await withBlockers(triage, queue, page) : page);
}
