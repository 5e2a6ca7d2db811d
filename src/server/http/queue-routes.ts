import { refusal } from '../../base/errors.js';
import { remembering } from '../../base/remembering.js';
import { ACTIONS, type ActionName, type ActionWith, type ListName, takesList } from '../../protocol/actions.js';
import { EMPTY_BATCH } from '../../protocol/batch.js';
import { type Lists, readList } from '../../protocol/lists.js';
import { JsonText } from '../../protocol/meta.js';
import { checkQueueName } from '../../protocol/names.js';
import type { ParameterValues } from '../../protocol/parameters.js';
import { listFormOf } from '../../protocol/push-options.js';
import { assign, type ParsedRequest, parameterNamed } from '../../protocol/request.js';
import { namesOf } from '../../protocol/value-types.js';
import { wireName } from '../../protocol/wire.js';
import { argumentOf, delayUntil } from './query-values.js';

/** The actions besides `pull` that have a route under `/queues/NAME/`. */
export const QUEUE_ACTIONS = namesOf(ACTIONS).filter((name) => ACTIONS[name].route) as ActionWith<'route'>[];

/** `/queues/NAME` and `/queues/NAME/ACTION`. It is matched undecoded, so `..` is a name like any other. */
const QUEUE_ROUTE = new RegExp(`^/queues/([^/]+)(?:/(pull|${QUEUE_ACTIONS.join('|')}))?/?$`);

export interface QueueRoute {
  /** The queue's name, still percent-encoded. */
  readonly segment: string;
  readonly action: ActionName;
}

/** Undefined for a path that is not one of the routes under `/queues/`. */
export const queueRouteOf = remembering((path): QueueRoute | undefined => {
  const match = QUEUE_ROUTE.exec(path);
  return match === null ? undefined : { segment: match[1], action: (match[2] ?? 'push_many') as ActionName };
});

function decode(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    throw refusal('invalid', 'the queue name in the path is not percent-encoded UTF-8');
  }
}

const nameOf = remembering((segment) => checkQueueName(decode(segment)));

/** `JSON.stringify` would turn a number that is too large into null, which is no error. */
function listOf(values: unknown[]): Buffer {
  const jsonOf = (value: unknown): unknown =>
    value instanceof JsonText ? value.text : typeof value === 'number' ? value : JSON.stringify(value);
  return Buffer.from(`[${values.map(jsonOf)}]`);
}

/** Adds the arguments of a query to `values`, and returns those that are lists. `count` is that of the messages. */
function readQuery(action: ActionName, query: string, values: ParameterValues, count: number): Lists {
  const repeatable = new Map<ListName, unknown[]>();
  const pairs = new URLSearchParams(query);
  const now = Date.now();
  for (const [name, text] of pairs) {
    const isAt = name === 'at' && action === 'push_many';
    if (isAt && pairs.has('delay')) throw refusal('invalid', 'give either at or delay, and not both');
    const parameter = isAt ? 'delayMs' : parameterNamed(action, name);
    const value = isAt ? delayUntil(text, now) : argumentOf(action, parameter, text);
    if (!takesList(action, parameter)) assign(action, values, parameter, value);
    else if (repeatable.has(parameter)) repeatable.get(parameter)?.push(value);
    else repeatable.set(parameter, [value]);
  }
  const lists: Lists = {};
  for (const [parameter, given] of repeatable) {
    const takesOne = listFormOf(parameter) !== 'only';
    if (takesOne && (given.length === 1 || count <= 1)) {
      for (const value of given) assign(action, values, parameter, value);
    } else if (given.length === count) readList(lists, parameter, listOf(given), count);
    else {
      const orOnce = takesOne ? ', or once for all' : '';
      throw refusal('invalid', `give ${wireName(parameter)} once for each message${orOnce}`);
    }
  }
  return lists;
}

/** The request that a `/queues/` route stands for. `messages` is the body, for an action that takes any. */
export function requestOfRoute({ segment, action }: QueueRoute, query: string, messages = EMPTY_BATCH): ParsedRequest {
  const values: ParameterValues = { queue: nameOf(segment) };
  const { count } = messages;
  if (action === 'schedule' && count !== 1) throw refusal('invalid', `schedule takes one value, not ${count}`);
  const lists = query === '' ? undefined : readQuery(action, query, values, count);
  return { action, messages, receipts: [], values, lists };
}
