// Both readers, over a socket: any request gets a whole answer that is no fault of the server's.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { cases, FUZZ_TIMEOUT, mutated } from '../../support/arbitraries.js';
import { recordingLogger, serve } from '../../support/fixtures.js';
import { createQueue, FIFO, postForm, postJson, redriveTo, sdkFor, textsOf } from '../../support/sqs.js';

const ACTIONS = [
  ...['SendMessage', 'DeleteMessage', 'ChangeMessageVisibility'].flatMap((action) => [action, `${action}Batch`]),
  ...['ReceiveMessage', 'CreateQueue', 'GetQueueUrl', 'ListQueues', 'PurgeQueue', 'ListDeadLetterSourceQueues'],
  ...['GetQueueAttributes', 'SetQueueAttributes', 'TagQueue', 'UntagQueue', 'ListQueueTags'],
];
const WORDS = [
  'All',
  'q',
  '',
  '0',
  '1',
  'true',
  '__proto__',
  'constructor',
  '<&',
  'String',
  'Number',
  'Binary',
  'AAAA',
];
const xmlText = fc
  .string({ unit: fc.oneof(fc.constantFrom(...'<>&"\'\r\n\t +%=[]{}\\'), fc.string({ unit: 'binary', maxLength: 1 })) })
  .map((text) => `x${text}`.replace(/[^\t\n\r -\ufffd]/g, ''));
const word = fc.oneof(fc.constantFrom(...WORDS), xmlText);

/** Mostly the right shape, so that the checks behind the first are reached. */
const orAnything = (right) => fc.oneof({ weight: 12, arbitrary: right }, fc.jsonValue({ maxDepth: 2 }));
const someOf = (fields) =>
  fc.record(Object.fromEntries(Object.entries(fields).map(([name, each]) => [name, orAnything(each)])), {
    requiredKeys: Object.keys(fields).slice(0, 2),
  });
const mapOf = (key, value) => fc.array(fc.tuple(key, value), { maxLength: 3 }).map(Object.fromEntries);
const number = fc.integer({ min: -1, max: 11 });
const attributes = mapOf(word, someOf({ DataType: word, StringValue: word, BinaryValue: word }));
const MESSAGE = {
  MessageBody: word,
  ReceiptHandle: word,
  DelaySeconds: number,
  VisibilityTimeout: number,
  MessageGroupId: word,
  MessageDeduplicationId: word,
  MessageAttributes: attributes,
};
const attributeName = fc.constantFrom('DelaySeconds', 'RedrivePolicy', 'FifoQueue', 'DeduplicationScope', '__proto__');
const input = someOf({
  QueueUrl: fc.constantFrom('q', 'q.fifo'),
  QueueName: word,
  ...MESSAGE,
  Entries: fc.array(someOf({ Id: word, ...MESSAGE }), { maxLength: 3 }),
  MaxNumberOfMessages: number,
  MaxResults: number,
  NextToken: word,
  Attributes: mapOf(attributeName, fc.oneof(word, fc.constant(redriveTo('q.dead', 1).RedrivePolicy))),
  Tags: mapOf(word, word),
  ...Object.fromEntries(['AttributeNames', 'MessageAttributeNames', 'TagKeys'].map((name) => [name, fc.array(word)])),
});

function* flattened(value, prefix) {
  if (typeof value !== 'object' || value === null) return yield [prefix, `${value}`];
  const isMap = /(Attribute|Tag)$/.test(prefix);
  for (const [at, [name, member]] of Object.entries(value).entries()) {
    if (isMap) yield* flattened({ Name: name, Value: member }, `${prefix}.${at + 1}`);
    else yield* flattened(member, [prefix, name.replace(/(Attribute|Name|Tag|Key)s$/, '$1')].filter(Boolean).join('.'));
  }
}

function expectWellFormed(xml) {
  const open = [];
  const rest = xml
    .replace(/^<\?xml.*?\?>/, '')
    .replace(/<(\/?)(\w+)( xmlns="[^"]*")?>|&(amp|lt|gt|quot|#xD);/g, (_, slash, name) => {
      if (slash) expect(open.pop()).toBe(name);
      else if (name) open.push(name);
      return '';
    });
  expect(open).toEqual([]);
  expect(rest).not.toMatch(/[<>&]|[^\t\n -\ufffd]/);
}

async function setUp() {
  const logger = recordingLogger();
  const server = await serve({ sqs: true, logger });
  const sqs = sdkFor(server);
  await createQueue(sqs, 'q.fifo', FIFO);
  const statuses = new Set();
  const check = ({ status, code }) => {
    statuses.add(status);
    expect([200, 400, 404], code).toContain(status);
    expect(logger.lines.filter(({ level }) => level === 'error')).toEqual([]);
  };
  return { server, check, statuses, queue: await createQueue(sqs, 'q') };
}

const wholeOrMutated = (texts) => fc.oneof(texts, mutated(texts));

test('any request in JSON', FUZZ_TIMEOUT, async () => {
  const { server, check, statuses } = await setUp();
  const property = fc.asyncProperty(
    fc.constantFrom(...ACTIONS),
    wholeOrMutated(input.map(JSON.stringify)),
    async (action, body) => {
      const response = await postJson(server, action, body);
      check(response);
      expect('__type' in JSON.parse(response.text)).toBe(response.status !== 200);
    },
  );
  await fc.assert(property, cases(500));
  expect(statuses).toContain(200);
});

test('any request as a form', FUZZ_TIMEOUT, async () => {
  const { server, check, statuses } = await setUp();
  const form = input.map((each) => `${new URLSearchParams([...flattened(each, '')])}`);
  const property = fc.asyncProperty(fc.constantFrom(...ACTIONS), wholeOrMutated(form), async (action, body) => {
    const response = await postForm(server, Buffer.concat([Buffer.from(`Action=${action}&`), Buffer.from(body)]));
    check(response);
    expectWellFormed(response.text);
  });
  await fc.assert(property, cases(500));
  expect(statuses).toContain(200);
});

test('any body that is sent on one wire comes back on the other', FUZZ_TIMEOUT, async () => {
  const { server, queue } = await setUp();
  const json = fc.json().filter((text) => !/[\ufffe\uffff]/.test(text));
  const property = fc.asyncProperty(fc.oneof(xmlText, json), async (MessageBody) => {
    await queue.send(MessageBody);
    expect(textsOf((await postForm(server, { Action: 'ReceiveMessage', QueueUrl: 'q' })).text, 'Body')).toEqual([
      MessageBody,
    ]);
    await postForm(server, { Action: 'SendMessage', QueueUrl: 'q', MessageBody });
    expect(await queue.bodies()).toEqual([MessageBody]);
  });
  await fc.assert(property, cases(100));
});
