// The actions `causes`, `retry_dead` and `remove_dead`, and `list` with `ids`, `details`, `error` or `cause`.
import { refusal } from '../base/errors.js';
import type { Broker } from '../broker/broker.js';
import { DeadLetters } from '../broker/triage/dead-letters.js';
import { matcherOf } from '../broker/triage/filter.js';
import { DEFAULT_PAGE, MAX_PAGE } from '../protocol/listing.js';
import type { ParameterValues } from '../protocol/parameters.js';
import { type Reply, success } from '../protocol/reply.js';
import type { ParsedRequest } from '../protocol/request.js';
import type { Page } from '../store/listing.js';
import type { Triage } from '../store/triage.js';
import { replyOfPage } from './results.js';

const NOT_WITH_IDS = ['state', 'key', 'after', 'error', 'cause'] as const;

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
  if (key === undefined) return new DeadLetters(triage, queue, values).list(after, limit, broker.pageBytes);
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
  const triage = await broker.store.triage();
  if (action === 'list') {
    const page = await pageOf(broker, triage, queue, values);
    return replyOfPage(values.details ? await withBlockers(triage, queue, page) : page);
  }
  const letters = new DeadLetters(triage, queue, values);
  if (action === 'causes') return success(await letters.causes(values.after));
  return success(await letters.change(action === 'retry_dead' ? 'retry' : 'remove', values.after, values.n));
}
