// The actions on a queue as a whole, and on its tags.
import { show } from '../../base/checks.js';
import { deadQueueOf, isTextWithin } from '../../protocol/names.js';
import type { Call } from './call.js';
import { invalid, SqsError } from './errors.js';
import { asText, integerIn, listIn, mapIn, missing, textIn } from './input.js';
import {
  ACCOUNT,
  arnOf,
  DEFAULT_RETENTION_SECONDS,
  isFifo,
  meaningOf,
  readRedrivePolicy,
  ruleOf,
} from './queue-attributes.js';
import { type Change, hasContent, type Queue, queueOf } from './queues.js';
import { isXmlText } from './xml.js';

const MAX_TAGS = 50;
const MAX_LISTED = 1000;
const COUNTS = {
  ApproximateNumberOfMessages: 'ready',
  ApproximateNumberOfMessagesNotVisible: 'leased',
  ApproximateNumberOfMessagesDelayed: 'delayed',
} as const;

function urlOf({ origin }: Call, name: string): string {
  return `${origin()}/${ACCOUNT}/${encodeURIComponent(name)}`;
}

async function checkDeadLetterQueue(call: Call, policy: string): Promise<void> {
  const target = readRedrivePolicy(policy)?.target;
  if (target === undefined) return;
  call.require(['push'], target);
  if (target === call.name || isFifo(target) !== isFifo(call.name))
    throw invalid('the dead-letter queue must be another queue of the same type, standard or FIFO');
  // A native dead queue exists only while it has letters.
  if (target !== deadQueueOf(call.name) && !(await call.shared.queues.find(target)))
    throw invalid(`the dead-letter queue ${show(target)} does not exist; create it first`);
}

/** `MessageRetentionPeriod` is the native setting, and is kept only there. */
async function withAttributes(call: Call, queue: Queue, given: Map<string, string>): Promise<Change> {
  const all = { ...queue.attributes, ...Object.fromEntries(given) };
  if (all.FifoThroughputLimit === 'perMessageGroupId' && all.DeduplicationScope !== 'messageGroup')
    throw new SqsError('InvalidAttributeValue', 'perMessageGroupId needs a DeduplicationScope of messageGroup');
  if (meaningOf(queue.name, 'FifoQueue', given.get('FifoQueue')) === 'false')
    throw new SqsError('InvalidAttributeValue', 'a FIFO queue cannot become a standard one');
  const isSooner = isFifo(queue.name) && Number(all.DelaySeconds) < Number(queue.attributes.DelaySeconds);
  if (isSooner && (await call.shared.queues.statsOf(queue.name)).delayed > 0)
    throw new SqsError('InvalidAttributeValue', 'with a shorter delay, new messages would overtake those that wait');
  await checkDeadLetterQueue(call, given.get('RedrivePolicy') ?? '');
  const { MessageRetentionPeriod: seconds, ...rest } = Object.fromEntries(given);
  const attributes = { ...queue.declaration.attributes, ...rest };
  return { attributes, modifiedAt: Date.now(), retentionMs: seconds ? Number(seconds) * 1000 : undefined };
}

function withTags({ declaration }: Queue, given: Map<string, string>): Change {
  for (const [key, value] of given) {
    if (!key || !isTextWithin(key, 128) || !isTextWithin(value, 256) || !isXmlText(key + value) || /^aws:/i.test(key))
      throw invalid(`the tag ${show(key)} needs a key of 1 to 128 characters, not from aws:, and a value of up to 256`);
  }
  const tags = { ...declaration.tags, ...Object.fromEntries(given) };
  if (Object.keys(tags).length > MAX_TAGS) throw invalid(`a queue may have at most ${MAX_TAGS} tags`);
  return { tags };
}

/** A native queue takes the attributes of the first `CreateQueue`, but its backlog gets no retention unasked. */
export async function createQueue(call: Call): Promise<object> {
  const { input, name } = call;
  const given = mapIn(input, 'Attributes', asText);
  const tags = mapIn(input, 'tags' in input ? 'tags' : 'Tags', asText);
  const wantsFifo = meaningOf('.fifo', 'FifoQueue', given.get('FifoQueue')) === 'true';
  if (wantsFifo !== isFifo(name))
    throw invalid('FifoQueue must be true for a name that ends in .fifo, and for no other');
  given.delete('FifoQueue');
  for (const [attribute, text] of given) meaningOf(name, attribute, text);
  const plan = async (queue: Queue, exists: boolean): Promise<Change | undefined> => {
    if (!exists && !(name.length <= 80 && /^[\w-]+(\.fifo)?$/.test(name)))
      throw invalid(`a new queue's name must be 1 to 80 letters, digits, hyphens and underscores, not ${show(name)}`);
    if (queue.declaration.attributes === undefined) {
      const retention = exists ? [] : [['MessageRetentionPeriod', `${DEFAULT_RETENTION_SECONDS}`] as const];
      return { ...withTags(queue, tags), ...(await withAttributes(call, queue, new Map([...retention, ...given]))) };
    }
    const differs = ([attribute, text]: [string, string]): boolean =>
      text !== queue.attributes[attribute] &&
      (attribute === 'MessageRetentionPeriod' ||
        meaningOf(name, attribute, text) !== meaningOf(name, attribute, queue.attributes[attribute]));
    const other = [...given].find(differs) ?? [...tags].find(([key, value]) => queue.declaration.tags?.[key] !== value);
    if (other) throw new SqsError('QueueNameExists', `the queue exists, with another value for ${show(other[0])}`);
    return undefined;
  };
  await call.shared.queues.change(name, plan, true);
  return { QueueUrl: urlOf(call, name) };
}

export async function getQueueUrl(call: Call): Promise<object> {
  await call.shared.queues.get(call.name);
  return { QueueUrl: urlOf(call, call.name) };
}

export async function deleteQueue({ shared: { queues }, name }: Call): Promise<undefined> {
  await queues.get(name);
  await queues.delete(name);
}

export async function purgeQueue({ shared: { queues }, name }: Call): Promise<undefined> {
  await queues.use(name);
  await queues.purge(name);
}

export async function getQueueAttributes(call: Call): Promise<object> {
  const { shared, name } = call;
  const wanted = listIn(call.input, 'AttributeNames', asText);
  const wantsCounts = wanted.some((each) => each === 'All' || Object.hasOwn(COUNTS, each));
  if (wantsCounts) call.require(['read', 'work']);
  const { attributes, declaration } = await shared.queues.get(name);
  const stats = wantsCounts ? await shared.queues.statsOf(name) : undefined;
  const all: Record<string, string | undefined> = {
    QueueArn: arnOf(name),
    ...Object.fromEntries(Object.entries(COUNTS).map(([attribute, count]) => [attribute, `${stats?.[count]}`])),
    CreatedTimestamp: `${Math.floor(declaration.createdAt / 1000)}`,
    LastModifiedTimestamp: `${Math.floor(declaration.modifiedAt / 1000)}`,
    ...attributes,
  };
  for (const each of wanted) if (each !== 'All' && !Object.hasOwn(all, each)) ruleOf(name, each);
  const found = Object.entries(all).filter(([each, text]) => text && (wanted.includes('All') || wanted.includes(each)));
  return { Attributes: found.length > 0 ? Object.fromEntries(found) : undefined };
}

export async function setQueueAttributes(call: Call): Promise<undefined> {
  const given = mapIn(call.input, 'Attributes', asText);
  await call.shared.queues.change(call.name, (queue) => {
    if (given.size === 0) missing('Attributes');
    for (const [attribute, text] of given) meaningOf(call.name, attribute, text);
    return withAttributes(call, queue, given);
  });
}

export async function tagQueue({ shared, input, name }: Call): Promise<undefined> {
  const given = mapIn(input, 'Tags', asText);
  await shared.queues.change(name, (queue) => (given.size === 0 ? missing('Tags') : withTags(queue, given)));
}

export async function untagQueue({ shared, input, name }: Call): Promise<undefined> {
  const keys = listIn(input, 'TagKeys', asText);
  await shared.queues.change(name, ({ declaration: { tags = {} } }) => {
    if (keys.length === 0) missing('TagKeys');
    return { tags: Object.fromEntries(Object.entries(tags).filter(([key]) => !keys.includes(key))) };
  });
}

export async function listQueueTags({ shared, name }: Call): Promise<object> {
  const { tags = {} } = (await shared.queues.get(name)).declaration;
  return { Tags: Object.keys(tags).length > 0 ? tags : undefined };
}

/** In order of name. However many queues there are, it holds the names of only a few pages. */
async function pageOfQueues(
  call: Call,
  isWanted: (name: string, sqs?: string) => boolean,
): Promise<[string[], string?]> {
  const { input, grant, shared } = call;
  const size = integerIn(input, 'MaxResults', 1, MAX_LISTED);
  const token = textIn(input, 'NextToken') ?? '';
  const after = Buffer.from(token, 'base64url').toString();
  if (Buffer.from(after).toString('base64url') !== token) throw invalid('NextToken must be that of the page before');
  // By name: whether it has more than waiters, which may be those of a deleted queue.
  let found = new Map<string, boolean>();
  const first = (count: number): [string, boolean][] => [...found].sort(([a], [b]) => (a < b ? -1 : 1)).slice(0, count);
  await shared.broker.survey((names, figuresOf) => {
    for (const name of names) {
      if (name <= after || grant?.scope?.has(name) === false) continue;
      const figures = figuresOf(name);
      const isSure = hasContent(figures) || figures.schedules > 0;
      if ((isSure || figures.waiting > 0) && isWanted(name, figures.settings?.sqs)) found.set(name, isSure);
    }
    if (found.size > 4 * MAX_LISTED) found = new Map(first(MAX_LISTED + 1));
  });
  const page = first(size ?? MAX_LISTED);
  const exists = await Promise.all(page.map(([name, isSure]) => isSure || shared.queues.find(name)));
  const next = size !== undefined && found.size > size ? Buffer.from(page[size - 1][0]) : undefined;
  return [page.filter((_, at) => exists[at]).map(([name]) => urlOf(call, name)), next?.toString('base64url')];
}

export async function listQueues(call: Call): Promise<object> {
  const prefix = textIn(call.input, 'QueueNamePrefix') ?? '';
  const [urls, NextToken] = await pageOfQueues(call, (name) => name.startsWith(prefix));
  return { QueueUrls: urls.length > 0 ? urls : undefined, NextToken };
}

export async function listDeadLetterSourceQueues(call: Call): Promise<object> {
  await call.shared.queues.get(call.name);
  const isSource = (name: string, sqs?: string): boolean =>
    sqs?.includes('RedrivePolicy') === true && queueOf(name, { sqs }).redrive?.target === call.name;
  const [queueUrls, NextToken] = await pageOfQueues(call, isSource);
  return { queueUrls, NextToken };
}
