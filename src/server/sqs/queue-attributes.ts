// The attributes that a queue can be given.
import { show } from '../../base/checks.js';
import { passes } from '../../base/passes.js';
import { checkQueueName } from '../../protocol/names.js';
import { MAX_SQS_BYTES } from '../../protocol/settings.js';
import { invalid, SqsError } from './errors.js';
import { asInteger, parseObject, wrongValue } from './input.js';

/** Accounts and regions are ignored in a request. Replies have these. */
export const ACCOUNT = '000000000000';
const ARN_PREFIX = `arn:aws:sqs:us-east-1:${ACCOUNT}:`;

export const MAX_MESSAGE_BYTES = 1024 * 1024;
export const MAX_DELAY_SECONDS = 900;
export const MAX_WAIT_SECONDS = 20;
export const MAX_VISIBILITY_SECONDS = 12 * 3600;
export const DEFAULT_RETENTION_SECONDS = 4 * 86_400;

export type Attributes = Record<string, string | undefined>;

export interface RedrivePolicy {
  readonly target: string;
  readonly maxReceiveCount: number;
}

interface Rule {
  /** Throws, or returns what the text means, so that two can be compared. */
  read(name: string, text: string): unknown;
  readonly default?: string;
  readonly isForFifo?: boolean;
}

export function arnOf(queue: string): string {
  return ARN_PREFIX + queue;
}

export function readRedrivePolicy(text: string): RedrivePolicy | undefined {
  if (text === '') return undefined;
  const { deadLetterTargetArn: arn, maxReceiveCount, ...others } = parseObject(text) ?? {};
  const target = /^arn:[^:]*:sqs:[^:]*:[^:]*:(.+)$/s.exec(typeof arn === 'string' ? arn : '')?.[1] ?? '';
  if (!passes(checkQueueName, target) || Object.keys(others).length > 0)
    throw invalid("RedrivePolicy must be a JSON object of a queue's ARN, as deadLetterTargetArn, and maxReceiveCount");
  return { target, maxReceiveCount: asInteger('maxReceiveCount', maxReceiveCount, 1, 1000) };
}

function integer(least: number, most: number, byDefault?: number): Rule {
  const read = (name: string, text: string): number => asInteger(name, text, least, most, 'InvalidAttributeValue');
  return { read, default: byDefault?.toString() };
}

/** The first is the default. AWS takes `True` too. */
function fifoChoice(...choices: string[]): Rule {
  const read = (name: string, text: string): string => {
    const word = /^(true|false)$/i.test(text) ? text.toLowerCase() : text;
    if (choices.includes(word)) return word;
    throw wrongValue(name, choices.join(' or '), text, 'InvalidAttributeValue');
  };
  return { read, default: choices[0], isForFifo: true };
}

/** It may only say that there is no protection. */
function refused(reason: string, isHarmless = (text: string): boolean => text === '', byDefault?: string): Rule {
  const read = (name: string, text: string): undefined => {
    if (!isHarmless(text)) throw new SqsError('UnsupportedOperation', `${name} is refused, because ${reason}`);
  };
  return { read, default: byDefault };
}

export const NO_POLICIES = 'ZenQueue enforces no policies; give tokens their rights with --access-file';
const NO_ENCRYPTION = 'ZenQueue does not encrypt what it stores; encrypt the disk, or the messages';

const RULES: Record<string, Rule> = {
  DelaySeconds: integer(0, MAX_DELAY_SECONDS, 0),
  MaximumMessageSize: integer(1024, MAX_MESSAGE_BYTES, MAX_MESSAGE_BYTES),
  MessageRetentionPeriod: integer(60, 14 * 86_400),
  ReceiveMessageWaitTimeSeconds: integer(0, MAX_WAIT_SECONDS, 0),
  VisibilityTimeout: integer(0, MAX_VISIBILITY_SECONDS, 30),
  RedrivePolicy: { read: (_name, text) => JSON.stringify(readRedrivePolicy(text)) },
  FifoQueue: fifoChoice('true', 'false'),
  ContentBasedDeduplication: fifoChoice('false', 'true'),
  DeduplicationScope: fifoChoice('queue', 'messageGroup'),
  FifoThroughputLimit: fifoChoice('perQueue', 'perMessageGroupId'),
  Policy: refused(NO_POLICIES),
  RedriveAllowPolicy: refused(NO_POLICIES, (text) => !text || parseObject(text)?.redrivePermission === 'allowAll'),
  KmsMasterKeyId: refused(NO_ENCRYPTION),
  KmsDataKeyReusePeriodSeconds: integer(60, 86_400),
  SqsManagedSseEnabled: refused(NO_ENCRYPTION, (text) => /^false$/i.test(text), 'false'),
};

export function isFifo(queue: string): boolean {
  return queue.endsWith('.fifo');
}

export function ruleOf(queue: string, name: string): Rule {
  if (Object.hasOwn(RULES, name) && (isFifo(queue) || !RULES[name].isForFifo)) return RULES[name];
  const kind = isFifo(queue) ? 'FIFO' : 'standard';
  throw new SqsError('InvalidAttributeName', `${show(name)} is not an attribute that a ${kind} queue can be given`);
}

/** Undefined for an attribute that is not set and has no default. */
export function meaningOf(queue: string, name: string, text: string | undefined): unknown {
  if (text !== undefined && text.length > MAX_SQS_BYTES) throw invalid(`the attribute ${show(name)} is too long`);
  return text === undefined ? undefined : ruleOf(queue, name).read(name, text);
}

/** All of a queue's attributes. An import may have stored anything, so what makes no sense is passed over. */
export function withDefaults(queue: string, stored: Record<string, unknown>): Attributes {
  const all: Attributes = {};
  for (const [name, rule] of Object.entries(RULES)) {
    const text = stored[name];
    const isValid = typeof text === 'string' && text !== '' && passes(() => rule.read(name, text), text);
    if (isFifo(queue) || !rule.isForFifo) all[name] = isValid ? text : rule.default;
  }
  return all;
}
