import { hash } from 'node:crypto';
import { formatSize } from '../../base/units.js';
import { collect } from '../../protocol/batch.js';
import { MAX_META_BYTES } from '../../protocol/meta.js';
import type { Texts } from '../../protocol/per-message.js';
import { emptyReports } from '../../store/push-params.js';
import type { EntryAction, Outcome } from './batch.js';
import type { Shared } from './call.js';
import { invalid, SqsError } from './errors.js';
import { messageIdOf, sequenceNumberOf } from './ids.js';
import { type Input, integerIn, missing, textIn, wrongValue } from './input.js';
import { attributesIn, jsonOfAttribute, jsonOfBody, md5OfAttributes, metaOf, sizeOfAttributes } from './messages.js';
import { isFifo, MAX_DELAY_SECONDS, MAX_MESSAGE_BYTES } from './queue-attributes.js';
import type { Queue } from './queues.js';
import { isXmlText } from './xml.js';

const DEDUPLICATION = { keepMs: 5 * 60_000, keepsFromPush: true };

/** A message as the broker takes it. A text is empty for none. */
export interface Outgoing {
  readonly json: Buffer;
  readonly meta: string;
  readonly group: string;
  readonly key: string;
  readonly delayMs: number;
}

interface Sent extends Outgoing {
  /** As SQS counts it. */
  readonly size: number;
  readonly md5s: [body: string, attributes?: string, system?: string];
}

function textsOf(all: Outgoing[], textOf: (message: Outgoing) => string): Texts | undefined {
  if (!all.some(textOf)) return undefined;
  const offsets = [0];
  for (const message of all) offsets.push(offsets[offsets.length - 1] + Buffer.byteLength(textOf(message)));
  return { bytes: Buffer.from(all.map(textOf).join('')), offsets, isShared: false };
}

/** Gives each message's id or its failure. A duplicate has the id of the first. */
export async function store(shared: Shared, queue: string, all: Outgoing[]): Promise<(number | SqsError)[]> {
  const values = all.map(({ json }) => json);
  const size = values.reduce((sum, { length }) => sum + length + 1, 0);
  const lists = {
    meta: textsOf(all, ({ meta }) => meta),
    group: textsOf(all, ({ group }) => group),
    key: textsOf(all, ({ key }) => key),
    delayMs: all.some(({ delayMs }) => delayMs > 0) ? Float64Array.from(all, ({ delayMs }) => delayMs) : 0,
  };
  const [options, reports] = [lists.key ? DEDUPLICATION : {}, emptyReports(all.length)];
  const failed = await shared.broker.pushEach(queue, collect(values, size), options, lists, reports);
  const outcomes: (number | SqsError)[] = all.map((_, at) => reports.ids[at]);
  for (const { indexes, error } of failed) for (const at of indexes) outcomes[at] = shared.report(error);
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
  if (!isXmlText(body)) throw new SqsError('InvalidMessageContents', 'the body has a character that XML cannot hold');
  const fifo = isFifo(queue.name);
  const delay = integerIn(entry, 'DelaySeconds', 0, MAX_DELAY_SECONDS);
  if (fifo && delay) throw invalid('a FIFO queue takes DelaySeconds only as an attribute of the queue');
  const group = idIn(entry, 'MessageGroupId');
  const id = idIn(entry, 'MessageDeduplicationId') ?? (fifo ? hash('sha256', body) : undefined);
  if (!fifo && id !== undefined) throw invalid('only a FIFO queue takes a MessageDeduplicationId');

  const attributes = attributesIn(entry, 'MessageAttributes');
  const system = attributesIn(entry, 'MessageSystemAttributes');
  const trace = system.get('AWSTraceHeader');
  if (system.size > (trace?.DataType === 'String' ? 1 : 0))
    throw invalid('the only system attribute that can be sent is AWSTraceHeader, as a String');
  const members: [string, string][] = [];
  for (const [name, attribute] of attributes) members.push([name, jsonOfAttribute(attribute)]);
  // On a standard queue, a native group would make the messages wait for each other.
  const facts = { AWSTraceHeader: trace?.StringValue, MessageDeduplicationId: id, MessageGroupId: fifo ? '' : group };
  const bytes = Buffer.from(body);
  return {
    json: jsonOfBody(body, bytes),
    meta: members.length > 0 || trace || group ? metaOf(members, facts) : '',
    group: fifo ? (group as string) : '',
    key: id === undefined ? '' : deduplicationKeyOf(queue, group as string, id),
    delayMs: ((fifo ? undefined : delay) ?? Number(queue.attributes.DelaySeconds)) * 1000,
    size: bytes.length + sizeOfAttributes(attributes),
    md5s: [hash('md5', bytes), md5OfAttributes(attributes), md5OfAttributes(system)],
  };
}

function excessOf({ size, meta }: Sent, { attributes: { MaximumMessageSize: most } }: Queue): SqsError | undefined {
  if (size > Number(most)) return invalid(`a message of ${size} bytes is over the MaximumMessageSize of ${most}`);
  if (meta === '' || Buffer.byteLength(meta) <= MAX_META_BYTES) return undefined;
  return invalid(`a message's attributes may take ${formatSize(MAX_META_BYTES)}; put large things in the body`);
}

export const SEND: EntryAction<Sent> = {
  declares: true,
  check,
  read,
  async run({ shared }, queue, messages, isBatch) {
    if (isBatch && messages.reduce((sum, { size }) => sum + size, 0) > MAX_MESSAGE_BYTES)
      throw new SqsError('BatchRequestTooLong', `a batch's messages may take ${MAX_MESSAGE_BYTES} bytes together`);
    const excesses = messages.map((message) => excessOf(message, queue));
    const fitting = messages.filter((_, at) => excesses[at] === undefined);
    const stored = await store(shared, queue.name, fitting);
    return messages.map(({ md5s }, at): Outcome => {
      const id = excesses[at] ?? stored.shift();
      if (typeof id !== 'number') return id;
      return {
        MessageId: messageIdOf(queue.name, id),
        MD5OfMessageBody: md5s[0],
        MD5OfMessageAttributes: md5s[1],
        MD5OfMessageSystemAttributes: md5s[2],
        SequenceNumber: isFifo(queue.name) ? sequenceNumberOf(id) : undefined,
      };
    });
  },
};
