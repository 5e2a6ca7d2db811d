import { hash } from 'node:crypto';
import { formatSize } from '../../base/units.js';
import { MAX_META_BYTES } from '../../protocol/meta.js';
import type { Texts } from '../../protocol/per-message.js';
import { emptyReports } from '../../store/push-params.js';
import type { EntryAction, Outcome } from './batch.js';
import type { Shared } from './call.js';
import { invalid, SqsError } from './errors.js';
import { type Input, integerIn, missing, textIn, wrongValue } from './input.js';
import {
  attributesIn,
  jsonOfAttribute,
  jsonOfBody,
  md5OfAttributes,
  md5OfBody,
  messageIdOf,
  metaOf,
  sequenceNumberOf,
  setSystemAttributes,
  sizeOfAttributes,
} from './messages.js';
import { isFifo, MAX_DELAY_SECONDS, MAX_MESSAGE_BYTES } from './queue-attributes.js';
import type { Queue } from './queues.js';
import { isXmlText } from './xml.js';

const DEDUPLICATION = { keepMs: 5 * 60_000, keepsFromPush: true };

/** A message as the broker takes it. A text is empty for none. */
export interface Outgoing {
  readonly json: string;
  readonly meta: string;
  readonly group: string;
  readonly key: string;
  readonly delayMs: number;
}

interface Sent extends Outgoing {
  /** As SQS counts it. */
  readonly size: number;
  readonly digests: object;
}

function pack(texts: string[]): Texts {
  const offsets = [0];
  for (const text of texts) offsets.push(offsets[offsets.length - 1] + Buffer.byteLength(text));
  return { bytes: Buffer.from(texts.length === 1 ? texts[0] : texts.join('')), offsets, isShared: false };
}

/** Gives each message's id or its failure. A duplicate has the id of the first. */
export async function store(
  { broker, report }: Shared,
  queue: string,
  all: Outgoing[],
): Promise<(number | SqsError)[]> {
  const textsOf = (name: 'meta' | 'group' | 'key'): Texts | undefined =>
    all.some((message) => message[name] !== '') ? pack(all.map((message) => message[name])) : undefined;
  const { bytes, offsets } = pack(all.map(({ json }) => `${json},`));
  const delayMs = all.some((message) => message.delayMs > 0) ? Float64Array.from(all, (each) => each.delayMs) : 0;
  const lists = { meta: textsOf('meta'), group: textsOf('group'), key: textsOf('key'), delayMs };
  const reports = emptyReports(all.length);
  const options = lists.key === undefined ? {} : DEDUPLICATION;
  const failed = await broker.pushEach(queue, { bytes, offsets, count: all.length }, options, lists, reports);
  const outcomes: (number | SqsError)[] = all.map((_, at) => reports.ids[at]);
  for (const { indexes, error } of failed) for (const at of indexes) outcomes[at] = report(error);
  return outcomes;
}

/** The time of creation keeps out the ids of an earlier queue of that name. A hash keeps the key within its length. */
export function deduplicationKeyOf({ declaration, attributes }: Queue, group: string, id: string): string {
  const isByGroup = attributes.DeduplicationScope === 'messageGroup';
  return `sqs:${declaration.createdAt}:${isByGroup ? hash('sha256', `${group} ${id}`, 'base64') : id}`;
}

function idIn(entry: Input, name: string): string | undefined {
  const id = textIn(entry, name);
  if (id === undefined || /^[!-~]{1,128}$/.test(id)) return id;
  throw wrongValue(name, '1 to 128 letters, digits and marks of punctuation', id);
}

function check(entry: Input, { name, attributes }: Queue): void {
  if (!isFifo(name)) return;
  if (textIn(entry, 'MessageGroupId') === undefined) missing('MessageGroupId, since the queue is FIFO');
  if (textIn(entry, 'MessageDeduplicationId') === undefined && !/true/i.test(`${attributes.ContentBasedDeduplication}`))
    throw invalid('a FIFO queue needs a MessageDeduplicationId, unless it has ContentBasedDeduplication');
}

function read(entry: Input, queue: Queue): Sent {
  const body = textIn(entry, 'MessageBody') || missing('a MessageBody that is not empty');
  if (!isXmlText(body))
    throw new SqsError(
      'InvalidMessageContents',
      'the body has a character that SQS does not allow; encode it as base64',
    );
  const fifo = isFifo(queue.name);
  const delay = integerIn(entry, 'DelaySeconds', 0, MAX_DELAY_SECONDS);
  if (fifo && delay) throw invalid('a FIFO queue takes DelaySeconds only as an attribute of the queue');
  const group = idIn(entry, 'MessageGroupId');
  const id = idIn(entry, 'MessageDeduplicationId') ?? (fifo ? hash('sha256', body) : undefined);
  if (!fifo && id !== undefined) throw invalid('only a FIFO queue takes a MessageDeduplicationId');

  const [attributes, system] = [
    attributesIn(entry, 'MessageAttributes'),
    attributesIn(entry, 'MessageSystemAttributes'),
  ];
  const trace = system.get('AWSTraceHeader');
  if (system.size > (trace?.DataType === 'String' ? 1 : 0))
    throw invalid('the only system attribute that can be sent is AWSTraceHeader, as a String');
  const members = setSystemAttributes(
    new Map(Array.from(attributes, ([name, each]) => [name, jsonOfAttribute(each)])),
    {
      AWSTraceHeader: trace?.StringValue,
      MessageDeduplicationId: id,
      // A native group would make the messages of a standard queue wait for each other.
      MessageGroupId: fifo ? undefined : group,
    },
  );
  return {
    json: jsonOfBody(body),
    meta: metaOf(members),
    group: fifo ? (group as string) : '',
    key: id === undefined ? '' : deduplicationKeyOf(queue, group as string, id),
    delayMs: ((fifo ? undefined : delay) ?? Number(queue.attributes.DelaySeconds)) * 1000,
    size: Buffer.byteLength(body) + sizeOfAttributes(attributes),
    digests: {
      MD5OfMessageBody: md5OfBody(body),
      MD5OfMessageAttributes: md5OfAttributes(attributes),
      MD5OfMessageSystemAttributes: md5OfAttributes(system),
    },
  };
}

function excessOf({ size, meta }: Sent, { attributes: { MaximumMessageSize: most } }: Queue): SqsError | undefined {
  if (size > Number(most))
    return invalid(`a message of ${size} bytes is over the queue's MaximumMessageSize of ${most}`);
  if (Buffer.byteLength(meta) <= MAX_META_BYTES) return undefined;
  return invalid(
    `a message's attributes may take ${formatSize(MAX_META_BYTES)} together; put large things in the body`,
  );
}

export const SEND: EntryAction<Sent> = {
  declares: true,
  check,
  read,
  async run({ shared }, queue, messages, isBatch) {
    if (isBatch && messages.reduce((sum, { size }) => sum + size, 0) > MAX_MESSAGE_BYTES)
      throw new SqsError('BatchRequestTooLong', `a batch's messages may take ${MAX_MESSAGE_BYTES} bytes together`);
    const excesses = messages.map((message) => excessOf(message, queue));
    const stored = await store(
      shared,
      queue.name,
      messages.filter((_, at) => excesses[at] === undefined),
    );
    return messages.map(({ digests }, at): Outcome => {
      const id = excesses[at] ?? stored.shift();
      if (typeof id !== 'number') return id;
      const SequenceNumber = isFifo(queue.name) ? sequenceNumberOf(id) : undefined;
      return { MessageId: messageIdOf(queue.name, id), ...digests, SequenceNumber };
    });
  },
};
