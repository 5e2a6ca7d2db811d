import { hash } from 'node:crypto';
import { monotonicNow } from '../../base/clock.js';
import { NO_LAST_ATTEMPT } from '../../protocol/actions.js';
import { messageAt } from '../../protocol/batch.js';
import { DEFAULT_LEASE_MS } from '../../protocol/defaults.js';
import { MAX_META_BYTES } from '../../protocol/meta.js';
import { stringAt } from '../../protocol/per-message.js';
import { splitMeta } from '../../protocol/stored-meta.js';
import { type Leased, REFUND } from '../../store/store.js';
import { MAX_BATCH } from './batch.js';
import type { Call, Result } from './call.js';
import { messageIdOf, sequenceNumberOf, textOfHandle } from './ids.js';
import { asText, integerIn, listIn } from './input.js';
import {
  type Attribute,
  attributeOfJson,
  type Members,
  md5OfAttributes,
  membersOf,
  metaOf,
  SYSTEM_PREFIX,
  systemAttributeOf,
  textOfJson,
} from './messages.js';
import { ACCOUNT, arnOf, isFifo, MAX_VISIBILITY_SECONDS, MAX_WAIT_SECONDS } from './queue-attributes.js';
import { queueOf } from './queues.js';
import { MAKE_VISIBLE } from './receipts.js';
import { deduplicationKeyOf, type Outgoing, store } from './send.js';
import { isXmlText } from './xml.js';

/** A reply ends before its messages pass this size, since it is made on the heap. */
const MAX_REPLY_BYTES = 4 * 1024 * 1024;
/** A receive that has met only dead letters this often returns with nothing. */
const MAX_ROUNDS = 100;
const MAX_FIRST_RECEIVES = 10_000;

interface Delivery {
  readonly id: number;
  readonly receipt: string;
  readonly attempt: number;
  readonly group: string | undefined;
  /** It stays off the heap until the reply is written. */
  readonly json: Buffer;
  readonly members: Members;
  /** These three go on from what a dead letter had in its first queue. */
  readonly messageId: string;
  readonly sentAt: number;
  readonly receiveCount: number;
}

function deliveryAt(queue: string, { ids, attempts, receipts, messages, details }: Leased, at: number): Delivery {
  const { meta, value } = splitMeta(messageAt(messages, at));
  const members = membersOf(meta);
  return {
    id: ids[at],
    receipt: stringAt(receipts, at) as string,
    attempt: attempts[at],
    group: stringAt(details?.groups, at),
    json: Buffer.from(value),
    members,
    messageId: systemAttributeOf(members, 'MessageId') ?? messageIdOf(queue, ids[at]),
    sentAt: Number(systemAttributeOf(members, 'SentTimestamp')) || (details?.pushedAt[at] as number),
    receiveCount: attempts[at] + (Number(systemAttributeOf(members, 'ApproximateReceiveCount')) || 0),
  };
}

function receiptsOf(deliveries: Delivery[]): string[] {
  return deliveries.map(({ receipt }) => receipt);
}

function reserve({ shared, name, peer }: Call, count: number, leaseMs: number, timeoutMs: number): Promise<Delivery[]> {
  const options = { leaseMs, timeoutMs, maxAttempts: NO_LAST_ATTEMPT, maxBytes: MAX_REPLY_BYTES, details: true };
  return new Promise((resolve, reject) =>
    peer.responder.wait(shared.broker.planReserve(name, count, options), undefined, (outcome) => {
      if (outcome !== 'timeout' && !Array.isArray(outcome)) return reject(outcome.error);
      const deliveries: Delivery[] = [];
      for (const leased of outcome === 'timeout' ? [] : outcome)
        for (let at = 0; at < leased.ids.length; at++) deliveries.push(deliveryAt(name, leased, at));
      resolve(deliveries);
    }),
  );
}

/** A letter leaves its queue only once the other has it. One that is refused stays hidden, and is tried at its next receive. */
async function moveDeadLetters({ shared, name }: Call, target: string, letters: Delivery[]): Promise<void> {
  const fifoQueue = isFifo(target) && ((await shared.queues.find(target)) ?? queueOf(target, {}));
  const outgoing = letters.map(({ id, json, members, group = '', messageId, sentAt, receiveCount }): Outgoing => {
    const moved = metaOf(members, {
      DeadLetterQueueSourceArn: arnOf(name),
      MessageId: messageId,
      ApproximateReceiveCount: `${receiveCount - 1}`,
      [fifoQueue ? 'MessageDeduplicationId' : 'SentTimestamp']: fifoQueue ? messageId : `${sentAt}`,
    });
    const meta = Buffer.byteLength(moved) <= MAX_META_BYTES ? moved : metaOf(members);
    const key = fifoQueue ? deduplicationKeyOf(fifoQueue, group, messageIdOf(name, id)) : '';
    return { json, meta, group, key, delayMs: 0 };
  });
  const stored = await store(shared, target, outgoing);
  const moved = letters.filter((_, at) => typeof stored[at] === 'number');
  await Promise.all(moved.map(({ id }) => shared.broker.remove(name, { id })));
  if (moved.length > 0) shared.deaths.note(name, moved.length);
  if (moved.length < letters.length)
    shared.warnings.warn('a dead-letter queue has refused a message', { queue: target });
}

/** The policy is read now, since it may have changed during a long poll. A failure must not keep back the other messages. */
async function withoutDeadLetters(call: Call, all: Delivery[]): Promise<Delivery[]> {
  const redrive = (await call.shared.queues.find(call.name))?.redrive;
  const letters = all.filter(({ attempt }) => attempt > (redrive?.maxReceiveCount ?? Infinity));
  if (redrive && letters.length > 0) await moveDeadLetters(call, redrive.target, letters).catch(call.shared.report);
  return all.filter((delivery) => !letters.includes(delivery));
}

/** No store keeps it. Where it is not known, the time of the send is the best guess. */
function firstReceiveOf({ shared: { firstReceives } }: Call, { messageId, receiveCount, sentAt }: Delivery): string {
  if (receiveCount === 1) {
    if (firstReceives.size === MAX_FIRST_RECEIVES) firstReceives.clear();
    firstReceives.set(messageId, Math.max(Date.now(), sentAt));
  }
  return `${firstReceives.get(messageId) ?? sentAt}`;
}

const SYSTEM_ATTRIBUTES = Object.entries<(delivery: Delivery, call: Call) => string | undefined>({
  SenderId: () => ACCOUNT,
  SentTimestamp: ({ sentAt }) => `${sentAt}`,
  ApproximateReceiveCount: ({ receiveCount }) => `${receiveCount}`,
  ApproximateFirstReceiveTimestamp: (delivery, call) => firstReceiveOf(call, delivery),
  SequenceNumber: ({ id }, { name }) => (isFifo(name) ? sequenceNumberOf(id) : undefined),
  MessageGroupId: ({ group, members }) => group ?? systemAttributeOf(members, 'MessageGroupId'),
  MessageDeduplicationId: ({ members }) => systemAttributeOf(members, 'MessageDeduplicationId'),
  AWSTraceHeader: ({ members }) => systemAttributeOf(members, 'AWSTraceHeader'),
  DeadLetterQueueSourceArn: ({ members }) => systemAttributeOf(members, 'DeadLetterQueueSourceArn'),
});

function matches(name: string, pattern: string): boolean {
  if (pattern === 'All' || pattern === '*' || pattern === name) return true;
  return pattern.endsWith('.*') && name.startsWith(pattern.slice(0, -2));
}

function messageOf(call: Call, delivery: Delivery, wanted: typeof SYSTEM_ATTRIBUTES, patterns: string[]): object {
  const { id, receipt, json, members, messageId } = delivery;
  const Body = textOfJson(json.toString(), call.isXml);
  const system = wanted.map(([name, read]) => [name, read(delivery, call)]).filter(([, value]) => value !== undefined);
  let attributes: Map<string, Attribute> | undefined;
  for (const [name, member] of members) {
    if (!name.startsWith(SYSTEM_PREFIX) && isXmlText(name) && patterns.some((pattern) => matches(name, pattern)))
      attributes = (attributes ?? new Map()).set(name, attributeOfJson(member, call.isXml));
  }
  return {
    MessageId: messageId,
    ReceiptHandle: textOfHandle(call.name, { id, receipt, receivedAt: Math.floor(Date.now() / 1000) }),
    MD5OfBody: hash('md5', Body),
    Body,
    Attributes: system.length > 0 ? Object.fromEntries(system) : undefined,
    MD5OfMessageAttributes: attributes && md5OfAttributes(attributes),
    MessageAttributes: attributes && Object.fromEntries(attributes),
  };
}

/** Whether messages may still be handed over. Its client can have gone, or lost its right, while a receive waited. */
async function confirm(call: Call, deliveries: Delivery[], isLongPoll: boolean): Promise<boolean> {
  let isWanted = false;
  try {
    call.require(['work']);
    isWanted = !(isLongPoll && call.peer.hasLeft);
    return isWanted;
  } finally {
    if (!isWanted) await call.shared.broker.release(receiptsOf(deliveries), REFUND);
  }
}

export async function receiveMessage(call: Call): Promise<Result> {
  const { input, shared, peer } = call;
  const { attributes } = await shared.queues.use(call.name);
  const count = integerIn(input, 'MaxNumberOfMessages', 1, MAX_BATCH) ?? 1;
  const { VisibilityTimeout, ReceiveMessageWaitTimeSeconds } = attributes;
  const hidden = integerIn(input, 'VisibilityTimeout', 0, MAX_VISIBILITY_SECONDS) ?? Number(VisibilityTimeout);
  const wait = integerIn(input, 'WaitTimeSeconds', 0, MAX_WAIT_SECONDS) ?? Number(ReceiveMessageWaitTimeSeconds);
  const names = listIn(input, 'AttributeNames', asText).concat(listIn(input, 'MessageSystemAttributeNames', asText));
  const system = SYSTEM_ATTRIBUTES.filter(([name]) => names.includes('All') || names.includes(name));
  const patterns = listIn(input, 'MessageAttributeNames', asText);
  const deadline = monotonicNow() + wait * 1000;
  for (let round = 0; round < MAX_ROUNDS && !peer.isClosing && !(wait > 0 && peer.hasLeft); round++) {
    const leftMs = Math.max(deadline - monotonicNow(), 0);
    const all = await reserve(call, count, hidden * 1000 || DEFAULT_LEASE_MS, leftMs);
    if (all.length === 0) break;
    const live = all.some(({ attempt }) => attempt > 1) ? await withoutDeadLetters(call, all) : all;
    if (live.length === 0) continue;
    if (!(await confirm(call, live, wait > 0))) break;
    // A lease cannot be of no length.
    if (hidden === 0) await shared.broker.release(receiptsOf(live), MAKE_VISIBLE);
    return () => ({ Messages: live.map((delivery) => messageOf(call, delivery, system, patterns)) });
  }
  return {};
}
