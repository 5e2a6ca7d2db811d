// Which error each mistake gets. None of them changes anything.
import { describe, expect, test } from 'vitest';
import { connect, serve } from '../../support/fixtures.js';
import { range } from '../../support/random.js';
import {
  attributeOf,
  codeOf,
  createQueue,
  FIFO,
  postForm,
  postJson,
  redriveTo,
  sdkFor,
  stateOf,
} from '../../support/sqs.js';

const INVALID = 'InvalidParameterValue';
const manyOf = (count, value) => Object.fromEntries(range(count).map((n) => [`name${n}`, value]));
const entry = (Id, more) => ({ Id, MessageBody: 'x', ...more });

const create = (QueueName, Attributes) => ['CreateQueue', { QueueName, Attributes }];
const set = (Attributes, QueueUrl = 'q') => ['SetQueueAttributes', { QueueUrl, Attributes }];
const send = (input, QueueUrl = 'q') => ['SendMessage', { QueueUrl, MessageBody: 'x', ...input }];
const withAttribute = (name, value) => send({ MessageAttributes: { [name]: value } });
const sendAll = (Entries, QueueUrl = 'q') => ['SendMessageBatch', { QueueUrl, Entries }];
const receive = (input) => ['ReceiveMessage', { QueueUrl: 'q', ...input }];
const tag = (Tags) => ['TagQueue', { QueueUrl: 'q', Tags }];

const MISTAKES = {
  InvalidParameterValue: {
    'a name with a dot': create('a.b'),
    'an empty name': create(''),
    'a name of 81 characters': create('n'.repeat(81)),
    'a FIFO name without FifoQueue': create('new.fifo'),
    'FifoQueue without the name': create('new', FIFO),
    'a policy that is no JSON': set({ RedrivePolicy: 'dead' }),
    'a policy with no count': set({ RedrivePolicy: '{"deadLetterTargetArn":"arn:aws:sqs:r:1:q.dead"}' }),
    'a policy with a count of 0': set(redriveTo('q.dead', 0)),
    'a policy with no ARN': set({ RedrivePolicy: '{"deadLetterTargetArn":"dead","maxReceiveCount":1}' }),
    'a policy with an unknown queue': create('new', redriveTo('none', 1)),
    'a policy with the queue itself': set(redriveTo('q', 1)),
    'a policy with the other type of queue': set(redriveTo('q.fifo', 1)),
    'a body over 1 MiB': send({ MessageBody: 'é'.repeat(2 ** 19 + 1) }),
    'a body that fits only without its attributes': send({
      MessageBody: 'x'.repeat(2 ** 20 - 7),
      MessageAttributes: { a: attributeOf('b') },
    }),
    'a body that is a number': send({ MessageBody: 7 }),
    'a delay of 901': send({ DelaySeconds: 901 }),
    'a delay of 1.5': send({ DelaySeconds: 1.5 }),
    'a deduplication id on a standard queue': send({ MessageDeduplicationId: 'd' }),
    'a FIFO send with no deduplication id': send({ MessageGroupId: 'g' }, 'q.fifo'),
    'a FIFO batch with no deduplication id': sendAll([entry('a', { MessageGroupId: 'g' })], 'q.fifo'),
    'a FIFO send with a delay': send({ MessageGroupId: 'g', MessageDeduplicationId: 'd', DelaySeconds: 1 }, 'q.fifo'),
    'a group with a space': send({ MessageGroupId: 'a b' }),
    'a group of 129 characters': send({ MessageGroupId: 'g'.repeat(129) }),
    'eleven attributes': send({ MessageAttributes: manyOf(11, attributeOf('x')) }),
    'attributes over 16 KiB': withAttribute('a', attributeOf('x'.repeat(16_384))),
    ...Object.fromEntries(
      ['aWs.a', 'Amazon.a', '.a', 'a.', 'a..b', 'a b', '', 'n'.repeat(257)].map((name) => [
        `the attribute "${name.slice(0, 9)}"`,
        withAttribute(name, attributeOf('x')),
      ]),
    ),
    'an empty attribute': withAttribute('a', attributeOf('')),
    'an attribute with a control character': withAttribute('a', attributeOf('\b')),
    'an unknown type': withAttribute('a', attributeOf('x', 'Stringy')),
    'a number that is none': withAttribute('a', attributeOf('12a', 'Number')),
    'a number of 39 digits': withAttribute('a', attributeOf('1'.repeat(39), 'Number')),
    'a number that is too large': withAttribute('a', attributeOf('1e127', 'Number')),
    'a binary with a StringValue': withAttribute('a', attributeOf('x', 'Binary')),
    'a binary that is not base64': withAttribute('a', { DataType: 'Binary', BinaryValue: '!!' }),
    'an unknown system attribute': send({ MessageSystemAttributes: { SenderId: attributeOf('x') } }),
    'a receive of 0': receive({ MaxNumberOfMessages: 0 }),
    'a receive of 11': receive({ MaxNumberOfMessages: 11 }),
    'a wait of 21': receive({ WaitTimeSeconds: 21 }),
    'a visibility of 43,201': receive({ VisibilityTimeout: 43_201 }),
    'a page of 1,001': ['ListQueues', { MaxResults: 1001 }],
    'a made-up NextToken': ['ListQueues', { MaxResults: 1, NextToken: '?' }],
    'a million values': receive({ Other: range(1e6).map(() => ({})) }),
    '51 tags': tag(manyOf(51, 'x')),
    'a tag of AWS': tag({ 'aws:a': 'x' }),
    'a tag of 257 characters': tag({ a: 'x'.repeat(257) }),
    'tags over 8 KiB': tag(manyOf(40, 'x'.repeat(256))),
  },
  InvalidAttributeName: {
    'an unknown attribute': create('new', { Colour: 'red' }),
    'a member of every object': set({ constructor: 'x' }),
    'a count': set({ ApproximateNumberOfMessages: '1' }),
    "a FIFO queue's attribute": set({ ContentBasedDeduplication: 'true' }),
    'making a queue FIFO': set(FIFO),
    'reading an unknown attribute': ['GetQueueAttributes', { QueueUrl: 'q', AttributeNames: ['All', 'Colour'] }],
  },
  InvalidAttributeValue: {
    'a delay of 901': set({ VisibilityTimeout: '1', DelaySeconds: '901' }),
    'a retention of 59': create('new', { MessageRetentionPeriod: '59' }),
    'a size that is no number': set({ MaximumMessageSize: '1k' }),
    'making a queue standard': set({ FifoQueue: 'false' }, 'q.fifo'),
    'an unknown scope': set({ DeduplicationScope: 'all' }, 'q.fifo'),
    'a limit by group without that scope': set({ FifoThroughputLimit: 'perMessageGroupId' }, 'q.fifo'),
  },
  UnsupportedOperation: {
    'a policy': set({ Policy: '{"Statement":[]}' }),
    'a KMS key': create('new', { KmsMasterKeyId: 'alias/aws/sqs' }),
    encryption: set({ SqsManagedSseEnabled: 'true' }),
    'a limit on sources': set({ RedriveAllowPolicy: '{"redrivePermission":"denyAll"}' }),
    ...Object.fromEntries(
      [
        'AddPermission',
        'RemovePermission',
        'StartMessageMoveTask',
        'CancelMessageMoveTask',
        'ListMessageMoveTasks',
      ].map((action) => [action, [action, {}]]),
    ),
  },
  MissingParameter: {
    'no queue': ['SendMessage', { MessageBody: 'x' }],
    'no name': ['CreateQueue', {}],
    'an empty body': send({ MessageBody: '' }),
    'a FIFO send with no group': send({ MessageDeduplicationId: 'd' }, 'q.fifo'),
    'no handle': ['DeleteMessage', { QueueUrl: 'q' }],
    'no tags': tag({}),
  },
  InvalidMessageContents: Object.fromEntries(
    ['\0', '\x1f', '\ufffe', '\ud800'].map((body) => [JSON.stringify(body), send({ MessageBody: `a${body}` })]),
  ),
  NonExistentQueue: {
    'a name': ['GetQueueUrl', { QueueName: 'Q' }],
    'a URL that can be no queue': send({}, 'http://host/1/%00'),
    ...Object.fromEntries(
      ['SendMessage', 'ReceiveMessage', 'DeleteMessageBatch', 'PurgeQueue', 'DeleteQueue', 'TagQueue'].map((action) => [
        action,
        [action, { QueueUrl: 'http://host/1/none' }],
      ]),
    ),
  },
  EmptyBatchRequest: { 'no entries': sendAll([]) },
  TooManyEntriesInBatchRequest: { 'eleven entries': sendAll(range(11).map((n) => entry(`${n}`))) },
  BatchEntryIdsNotDistinct: { 'one id twice': sendAll([entry('a'), entry('a')]) },
  InvalidBatchEntryId: { 'a dot': sendAll([entry('a'), entry('a.b')]), '81 letters': sendAll([entry('i'.repeat(81))]) },
  BatchRequestTooLong: {
    'over the limit of a request': sendAll(range(10).map((n) => entry(`${n}`, { MessageBody: 'x'.repeat(700_000) }))),
    'over 1 MiB together': sendAll([entry('a'), entry('b', { MessageBody: 'x'.repeat(2 ** 20) })]),
  },
  ReceiptHandleIsInvalid: { 'a made-up handle': ['DeleteMessage', { QueueUrl: 'q', ReceiptHandle: '1-2-3-4-5' }] },
  InvalidAction: { 'an unknown action': ['toString', {}] },
  SerializationException: { 'no JSON': ['ListQueues', '{'], 'no object': ['ListQueues', '[]'] },
};

async function setUp() {
  const server = await serve({ sqs: true });
  const sqs = sdkFor(server);
  const queue = await createQueue(sqs, 'q');
  await createQueue(sqs, 'q.fifo', FIFO);
  await queue.send('job');
  const client = connect(server.url, { raw: true });
  const state = () => stateOf(client);
  return { server, sqs, queue, state };
}

describe.each(Object.entries(MISTAKES))('%s', (code, mistakes) => {
  test.each(Object.entries(mistakes))('%s', async (_name, [action, input]) => {
    const { server, state } = await setUp();
    const before = await state();
    const response = await postJson(server, action, input);
    expect(response).toMatchObject({ code, status: code === 'ReceiptHandleIsInvalid' ? 404 : 400 });
    expect(await state()).toBe(before);
  });
});

test('an error in JSON has its type and its Query code, so the SDK throws its own class', async () => {
  const { server, sqs } = await setUp();
  const { headers, text: body } = await postJson(server, 'GetQueueUrl', { QueueName: 'none' });
  expect(headers['x-amzn-query-error']).toBe('AWS.SimpleQueueService.NonExistentQueue;Sender');
  expect(JSON.parse(body).__type).toBe('com.amazonaws.sqs#QueueDoesNotExist');
  await expect(sqs.getQueueUrl({ QueueName: 'none' })).rejects.toMatchObject({ name: 'QueueDoesNotExist' });
});

test('what only says that there is no protection is taken', async () => {
  const { queue } = await setUp();
  const harmless = {
    Policy: '',
    KmsMasterKeyId: '',
    SqsManagedSseEnabled: 'false',
    KmsDataKeyReusePeriodSeconds: '300',
  };
  expect(await codeOf(queue.set({ ...harmless, RedriveAllowPolicy: '{"redrivePermission":"allowAll"}' }))).toBe(
    'success',
  );
});

test.each([
  ['Action=', 'MissingAction'],
  ['Action=Nonsense', 'InvalidAction'],
  ['Action=SendMessage&QueueUrl=q&MessageBody=100%', 'MalformedQueryString'],
  ['Action=SendMessage&QueueUrl=q&MessageBody=%ff', 'MalformedQueryString'],
  ['Action=SendMessage&QueueUrl=q&MessageBody=a&MessageBody=b', 'MalformedQueryString'],
  ['Action=SendMessage&QueueUrl=q&MessageBody.1=a', INVALID],
  [`Action=ListQueues&${'a.'.repeat(5000)}=`, 'MalformedQueryString'],
  [`Action=ListQueues${'&a='.repeat(5000)}`, 'MalformedQueryString'],
  [`Action=SendMessage&QueueUrl=q&MessageBody=${'x'.repeat(7e6)}`, INVALID],
  ['Action=TagQueue&QueueUrl=q&Tag.1.Key=a&Tag.2.Key=a', INVALID],
  ['Action=TagQueue&QueueUrl=q&Tag.1.Value=a', 'MissingParameter'],
  ['Action=DeleteMessageBatch&QueueUrl=q&Entries=', 'EmptyBatchRequest'],
])('form %#: its mistake gets its error', async (form, code) => {
  expect((await postForm((await setUp()).server, form)).code).toBe(code);
});
