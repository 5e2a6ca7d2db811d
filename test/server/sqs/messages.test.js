import { hash } from 'node:crypto';
import { once } from 'node:events';
import { connect as dial } from 'node:net';
import { Consumer } from 'sqs-consumer';
import { describe, expect, onTestFinished, test } from 'vitest';
import { STORES } from '../../support/brokers.js';
import { serversOn } from '../../support/each-store.js';
import { connect, outcome, recordingLogger, statsOf, untilStats } from '../../support/fixtures.js';
import { portOf, until } from '../../support/processes.js';
import { range } from '../../support/random.js';
import { attributeOf, codeOf, createQueue, FIFO, queueOn, redriveTo, sdkFor } from '../../support/sqs.js';

const UUID = /^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/;
const inGroup = (MessageGroupId, MessageDeduplicationId) => ({ MessageGroupId, MessageDeduplicationId });
const entriesOf = (list) => list.map((entry, at) => ({ Id: `${at}`, ...entry }));

describe.each(STORES)('on %s', (kind) => {
  const start = serversOn(kind);
  async function setUp(name = 'q', attributes = undefined, options = {}) {
    const started = await start({ sqs: true, ...options });
    const sqs = sdkFor(started.server);
    return { ...started, sqs, queue: await createQueue(sqs, name, attributes), native: started.client.queue(name) };
  }

  describe('bodies', () => {
    const VALUES = ['{"a": 1.50,\t"b":[12345678901234567890]}', '[]', '{"NaN":"\\u00e9 é"}'];
    const STRINGS = [
      'hello',
      '"quoted"',
      '42',
      'null',
      ' {}',
      '{} ',
      '{\n}',
      '[1]\r',
      '{"a":}',
      '[NaN]',
      '[] []',
      '😀<&',
    ];
    const DEEP = '['.repeat(1500) + ']'.repeat(1500);

    test('each comes back byte for byte, with its MD5 and its id', async () => {
      const { queue } = await setUp();
      for (const body of [...VALUES, ...STRINGS, DEEP, 'é'.repeat(2 ** 19)]) {
        const sent = await queue.send(body);
        const [message] = await queue.receive();
        expect(sent).toMatchObject({ MessageId: expect.stringMatching(UUID), MD5OfMessageBody: hash('md5', body) });
        expect(message).toMatchObject({ Body: body, MessageId: sent.MessageId, MD5OfBody: sent.MD5OfMessageBody });
      }
    });

    test('an object or an array on one line is that value natively, and any other is a string', async () => {
      const { server, queue } = await setUp();
      for (const body of [...VALUES, ...STRINGS, DEEP]) await queue.send(body);
      const expected = [...VALUES, ...[...STRINGS, DEEP].map((body) => JSON.stringify(body))];
      expect(await connect(`${server.url}/q`, { raw: true }).pullMany(expected.length)).toEqual(expected);
    });

    test('a native string is its text, and any other value is its JSON', async () => {
      const { queue, native } = await setUp();
      await native.pushMany(['a "b"\n', 7, null, { a: ['é'] }, '\0', '\ud800']);
      expect(await queue.bodies()).toEqual(['a "b"\n', '7', 'null', '{"a":["é"]}', '\0', '"\\ud800"']);
    });
  });

  describe('attributes', () => {
    const ATTRIBUTES = {
      plain: attributeOf('é\r\n'),
      'count.all': { DataType: 'Number', StringValue: '42' },
      'count.price': { DataType: 'Number', StringValue: '1.50' },
      labelled: { DataType: 'String.url', StringValue: 'x' },
      bytes: { DataType: 'Binary.gif', BinaryValue: new Uint8Array([0, 255, 31]) },
    };

    test('they come back with their types, and are the meta of a native worker', async () => {
      const { queue, native } = await setUp();
      const sent = await queue.send('job', { MessageAttributes: ATTRIBUTES });
      const [message] = await queue.receive({ VisibilityTimeout: 0 });
      expect(message.MessageAttributes).toEqual(ATTRIBUTES);
      expect(message.MD5OfMessageAttributes).toBe(sent.MD5OfMessageAttributes);
      expect((await native.reserve(1))[0].meta).toEqual({
        ...ATTRIBUTES,
        plain: 'é\r\n',
        'count.all': 42,
        bytes: { DataType: 'Binary.gif', BinaryValue: 'AP8f' },
      });
    });

    test('native meta is received as attributes', async () => {
      const { queue, native } = await setUp();
      await native.push('job', { meta: { traceparent: '00-ab', n: 1.5, list: [true], odd: { DataType: 1, a: 2 } } });
      expect((await queue.receive())[0].MessageAttributes).toEqual({
        traceparent: attributeOf('00-ab'),
        n: { DataType: 'Number', StringValue: '1.5' },
        list: { DataType: 'String.json', StringValue: '[true]' },
        odd: { DataType: 'String.json', StringValue: '{"DataType":1,"a":2}' },
      });
    });

    test('a receive gets those that it names, with the MD5 of those alone', async () => {
      const { queue } = await setUp('q', { VisibilityTimeout: '0' });
      await queue.send('job', { MessageAttributes: ATTRIBUTES });
      const receive = async (MessageAttributeNames) => (await queue.receive({ MessageAttributeNames }))[0];
      const namesFor = async (names) => Object.keys((await receive(names)).MessageAttributes ?? {});
      expect(await namesFor([])).toEqual([]);
      expect(await namesFor(['count.*', 'plain', 'other'])).toEqual(['plain', 'count.all', 'count.price']);
      expect(await namesFor(['.*'])).toHaveLength(5);
      const parts = Buffer.from('\0\0\0\x05plain\0\0\0\x06String\x01\0\0\0\x04é\r\n');
      expect((await receive(['plain'])).MD5OfMessageAttributes).toBe(hash('md5', parts));
      const binary = Buffer.from('\0\0\0\x05bytes\0\0\0\x0aBinary.gif\x02\0\0\0\x03\0\xff\x1f', 'latin1');
      expect((await receive(['bytes'])).MD5OfMessageAttributes).toBe(hash('md5', binary));
    });

    test('system attributes count the receives, and keep the times of the send and of the first', async () => {
      const { queue } = await setUp('q', { VisibilityTimeout: '0' });
      await queue.send('job', {
        MessageSystemAttributes: { AWSTraceHeader: attributeOf('Root=1') },
        MessageGroupId: 'tenant',
      });
      const [[first], [second]] = [await queue.receive(), await queue.receive()];
      expect(first.Attributes).toMatchObject({
        ApproximateReceiveCount: '1',
        AWSTraceHeader: 'Root=1',
        MessageGroupId: 'tenant',
      });
      expect(Math.abs(first.Attributes.SentTimestamp - Date.now())).toBeLessThan(60_000);
      expect(second.Attributes).toEqual({ ...first.Attributes, ApproximateReceiveCount: '2' });
      expect(first.MessageAttributes).toBeUndefined();
      const old = { MessageSystemAttributeNames: undefined, AttributeNames: ['ApproximateReceiveCount'] };
      expect((await queue.receive(old))[0].Attributes).toEqual({ ApproximateReceiveCount: '3' });
    });
  });

  describe('visibility', () => {
    test('a message is hidden until its timeout ends, and then has a new handle', async () => {
      const { queue } = await setUp('q', { VisibilityTimeout: '1', ReceiveMessageWaitTimeSeconds: '20' });
      await queue.send('job');
      const [first] = await queue.receive();
      const [second] = await queue.receive({ VisibilityTimeout: 600 });
      expect(second.MessageId).toBe(first.MessageId);
      expect(second.ReceiptHandle).not.toBe(first.ReceiptHandle);
      expect(await queue.receive({ WaitTimeSeconds: 0 })).toEqual([]);
    });

    test('there is no limit on receives without a policy', async () => {
      const { queue, client } = await setUp();
      await queue.send('job');
      for (const _ of range(12)) await queue.hide((await queue.receive())[0], 0);
      expect(await queue.bodies()).toEqual(['job']);
      expect(Object.keys(await client.stats())).toEqual(['q']);
    });

    test('a change counts from now, and messages that become visible together keep their order', async () => {
      const { queue, native } = await setUp();
      await native.pushMany(['a', 'b', 'c']);
      const received = await queue.receive();
      const timeouts = [0, 0, 43_200];
      const Entries = entriesOf(
        received.map(({ ReceiptHandle }, at) => ({ ReceiptHandle, VisibilityTimeout: timeouts[at] })),
      );
      expect((await queue.call('changeMessageVisibilityBatch', { Entries })).Successful).toHaveLength(3);
      expect((await native.list({ state: 'leased' })).messages[0].dueAt - Date.now()).toBeGreaterThan(43_000_000);
      expect(await queue.bodies()).toEqual(['a', 'b']);
    });

    test.each(['visible', 'in flight'])('an old handle deletes a message that is %s again', async (state) => {
      const { queue, native } = await setUp();
      await native.pushMany(['job', 'other']);
      const [old] = await queue.receive({ VisibilityTimeout: 0, MaxNumberOfMessages: 1 });
      if (state === 'in flight') await queue.receive({ MaxNumberOfMessages: 1 });
      expect(await codeOf(queue.hide(old, 5))).toBe(state === 'visible' ? 'success' : 'MessageNotInflight');
      await queue.delete(old);
      await queue.delete(old);
      expect(await statsOf(native)).toMatchObject({ ready: 1, leased: 0 });
      expect(await codeOf(queue.hide(old, 5))).toBe('InvalidParameterValue');
    });

    test('a handle works after a restart, and only on its own queue', async () => {
      const first = await setUp();
      await first.queue.send('job');
      const [message] = await first.queue.receive();
      const { server, client } = await first.restart();
      const sqs = sdkFor(server);
      expect(await codeOf((await createQueue(sqs, 'other')).delete(message))).toBe('ReceiptHandleIsInvalid');
      await queueOn(sqs, 'q').delete(message);
      expect(await statsOf(client.queue('q'))).toMatchObject({ ready: 0, leased: 0, totals: { acked: 1 } });
    });

    test("a send's delay takes the place of the queue's", async () => {
      const { queue } = await setUp('q', { DelaySeconds: '900' });
      const Entries = entriesOf(
        [undefined, 0, 1].map((DelaySeconds) => ({ MessageBody: `${DelaySeconds}`, DelaySeconds })),
      );
      await queue.call('sendMessageBatch', { Entries });
      expect(await queue.bodies({ MaxNumberOfMessages: 1 })).toEqual(['0']);
      expect(await queue.bodies({ WaitTimeSeconds: 20 })).toEqual(['1']);
      expect((await queue.attributes()).ApproximateNumberOfMessagesDelayed).toBe('1');
    });
  });

  describe('long polls', () => {
    test('one is served by a native push', async () => {
      const { queue, native } = await setUp();
      const polling = queue.bodies({ WaitTimeSeconds: 20 });
      await untilStats(native, { waiting: 1 });
      await native.push('job');
      expect(await polling).toEqual(['job']);
    });

    test.each(['destroy', 'resetAndDestroy', 'end'])('one whose client has gone by %s takes nothing', async (leave) => {
      const { server, native } = await setUp();
      const body = JSON.stringify({ QueueUrl: 'q', WaitTimeSeconds: 20 });
      const socket = dial(portOf(server.httpUrl), '127.0.0.1').resume();
      const head = `Host: localhost\r\nX-Amz-Target: AmazonSQS.ReceiveMessage\r\nContent-Length: ${body.length}`;
      socket.write(`POST / HTTP/1.1\r\n${head}\r\n\r\n${body}`);
      await untilStats(native, { waiting: 1 });
      await once(socket[leave](), 'close');
      await untilStats(native, { waiting: 0 });
      await native.push('job');
      expect((await native.reserve(1, { timeoutMs: 0 }))[0].attempt).toBe(1);
    });

    test('one ends with no messages when the server stops', async () => {
      const { server, queue, native } = await setUp();
      const polling = outcome(queue.receive({ WaitTimeSeconds: 20 }));
      await untilStats(native, { waiting: 1 });
      await server.close();
      expect(await polling).toEqual([]);
    });
  });

  describe('batches', () => {
    test('each entry of a send succeeds or fails by itself', async () => {
      const { queue, native } = await setUp('q', { MaximumMessageSize: '1024' });
      await native.configure({ maxLength: 2 });
      const bodies = ['a', '\x01', 'x'.repeat(1025), 'b', 'no room'];
      const Entries = entriesOf(bodies.map((MessageBody) => ({ MessageBody })));
      const { Successful, Failed } = await queue.call('sendMessageBatch', { Entries });
      expect(Failed).toMatchObject([
        { Id: '1', Code: 'InvalidMessageContents', SenderFault: true },
        { Id: '2', Code: 'InvalidParameterValue', SenderFault: true },
        { Id: '4', Code: 'ServiceUnavailable', SenderFault: false, Message: expect.stringContaining('max length') },
      ]);
      const received = await queue.receive();
      expect(received.map(({ Body }) => Body)).toEqual(['a', 'b']);
      expect(Successful).toMatchObject(['0', '3'].map((Id, at) => ({ Id, MessageId: received[at].MessageId })));
    });

    test('so does each entry of a delete', async () => {
      const { queue, native } = await setUp();
      await native.pushMany(['a', 'b']);
      const [a, b] = (await queue.receive()).map(({ ReceiptHandle }) => ReceiptHandle);
      const Entries = entriesOf([a, `${b}0`, a].map((ReceiptHandle) => ({ ReceiptHandle })));
      expect(await queue.call('deleteMessageBatch', { Entries })).toMatchObject({
        Successful: [{ Id: '0' }, { Id: '2' }],
        Failed: [{ Id: '1', Code: 'ReceiptHandleIsInvalid' }],
      });
      expect(await statsOf(native)).toMatchObject({ leased: 1 });
    });
  });

  describe('dead letters', () => {
    async function withDeadLetters(suffix, attributes) {
      const logger = recordingLogger();
      const { sqs, queue: dead, client } = await setUp(`dead${suffix}`, attributes, { logger });
      const queue = await createQueue(sqs, `q${suffix}`, { ...attributes, ...redriveTo(`dead${suffix}`, 2) });
      return { queue, dead, client, logger };
    }

    test('one moves after its last receive, with its id, its attributes and its count', async () => {
      const { queue, dead, logger } = await withDeadLetters('');
      const { MessageId } = await queue.send('{"bad": true}', { MessageAttributes: { a: attributeOf('b') } });
      await queue.send('good');
      const once = { VisibilityTimeout: 0, MaxNumberOfMessages: 1 };
      const [[first], [last]] = [await queue.receive(once), await queue.receive(once)];
      expect(await queue.bodies(once)).toEqual(['good']);
      await queue.delete(last);
      const { SentTimestamp } = first.Attributes;
      const DeadLetterQueueSourceArn = (await queue.attributes()).QueueArn;
      expect(await dead.receive()).toMatchObject([
        {
          MessageId,
          Body: '{"bad": true}',
          MessageAttributes: { a: attributeOf('b') },
          Attributes: { ApproximateReceiveCount: '3', SentTimestamp, DeadLetterQueueSourceArn },
        },
      ]);
      expect(logger.lines).toContainEqual(expect.objectContaining({ level: 'warn', queue: 'q', count: 1 }));
    });

    test('one that its queue refuses stays where it is, and moves once there is room', async () => {
      const { queue, dead, client } = await withDeadLetters('');
      await client.queue('dead').configure({ maxLength: 1 });
      await dead.send('filler');
      await queue.send('bad');
      for (const _ of range(2)) await queue.receive({ VisibilityTimeout: 0 });
      expect(await queue.receive({ VisibilityTimeout: 1 })).toEqual([]);
      await client.queue('dead').pull();
      await until(async () => (await queue.receive()).length === 0 && (await statsOf(client.queue('q'))).bytes === 0);
      expect(await dead.bodies()).toEqual(['bad']);
    });

    test('a policy that is removed during a long poll moves nothing', async () => {
      const { queue, native } = await setUp('q', redriveTo('q.dead', 1));
      await queue.send('job');
      const [message] = await queue.receive();
      const polling = queue.bodies({ WaitTimeSeconds: 20 });
      await untilStats(native, { waiting: 1 });
      await queue.set({ RedrivePolicy: '' });
      await queue.hide(message, 0);
      expect(await polling).toEqual(['job']);
    });

    test('a dead-letter queue that has been deleted comes back with its next letter', async () => {
      const { queue, dead } = await withDeadLetters('');
      await dead.call('deleteQueue');
      await queue.send('bad');
      for (const _ of range(3)) await queue.receive({ VisibilityTimeout: 0 });
      expect(await dead.bodies()).toEqual(['bad']);
    });

    test('one from a FIFO queue frees its group, and keeps it', async () => {
      const { queue, dead } = await withDeadLetters('.fifo', FIFO);
      const { MessageId } = await queue.send('bad', inGroup('g', '1'));
      await queue.send('next', inGroup('g', '2'));
      for (const _ of range(2)) expect(await queue.bodies({ VisibilityTimeout: 0 })).toEqual(['bad']);
      expect(await queue.bodies()).toEqual(['next']);
      expect((await dead.receive())[0].Attributes).toMatchObject(inGroup('g', MessageId));
    });

    test('the native dead queue can be the target, and a redrive brings its letters back', async () => {
      const { queue, native } = await setUp('q', { ...redriveTo('q.dead', 1), VisibilityTimeout: '0' });
      await queue.send('bad');
      expect([await queue.bodies(), await queue.bodies()]).toEqual([['bad'], []]);
      expect((await native.list({ state: 'dead' })).messages).toMatchObject([{ value: 'bad' }]);
      await native.redrive();
      expect(await queue.bodies()).toEqual(['bad']);
    });
  });

  describe('FIFO', () => {
    test('a receive has the first of each group, and the next comes once that is deleted', async () => {
      const { queue } = await setUp('q.fifo', FIFO);
      const bodies = ['a1', 'a2', 'b1', 'a3'];
      const Entries = entriesOf(
        bodies.map((MessageBody) => ({ MessageBody, ...inGroup(MessageBody[0], MessageBody) })),
      );
      const numbers = (await queue.call('sendMessageBatch', { Entries })).Successful.map((each) => each.SequenceNumber);
      expect(numbers).toEqual([...new Set(numbers)].sort());
      const [a1, b1, ...others] = await queue.receive();
      expect([a1.Body, b1.Body, ...others]).toEqual(['a1', 'b1']);
      expect(a1.Attributes).toMatchObject({ ...inGroup('a', 'a1'), SequenceNumber: numbers[0] });
      expect(await queue.receive()).toEqual([]);
      await queue.delete(a1);
      expect(await queue.bodies()).toEqual(['a2']);
    });

    test('a duplicate gets the answer of the first send, wherever that message is by now', async () => {
      const first = await setUp('q.fifo', FIFO);
      const answerTo = async (queue) => {
        const { MessageId, SequenceNumber } = await queue.send('job', inGroup('g', 'id'));
        return { MessageId, SequenceNumber };
      };
      const answer = await answerTo(first.queue);
      expect(await answerTo(first.queue), 'ready').toEqual(answer);
      const [message] = await first.queue.receive();
      expect(await answerTo(first.queue), 'in flight').toEqual(answer);
      await first.queue.delete(message);
      const queue = queueOn(sdkFor((await first.restart()).server), 'q.fifo');
      expect(await answerTo(queue), 'deleted').toEqual(answer);
      expect(await queue.receive()).toEqual([]);
    });

    test('duplicates are found within a batch, by content, and by group if the queue says so', async () => {
      const { queue, native } = await setUp('q.fifo', { ...FIFO, ContentBasedDeduplication: 'true' });
      const send = (...entries) => queue.call('sendMessageBatch', { Entries: entriesOf(entries) });
      const same = (group, id) => ({ MessageBody: 'same', ...inGroup(group, id) });
      await send(same('a'), same('b'), same('c', hash('sha256', 'same')), same('d', 'own'));
      await queue.set({ DeduplicationScope: 'messageGroup' });
      await send(same('e', 'x'), same('f', 'x'), same('e', 'x'));
      expect((await native.reserve(10)).map(({ group, key }) => group + (key ?? ''))).toEqual(['a', 'd', 'e', 'f']);
    });

    test('a send that is refused does not use up its id', async () => {
      const { queue, native } = await setUp('q.fifo', FIFO);
      await native.configure({ maxLength: 1 });
      await native.push('filler');
      expect(await codeOf(queue.send('job', inGroup('g', 'id')))).toBe('ServiceUnavailable');
      await native.pull();
      await queue.send('job', inGroup('g', 'id'));
      expect(await queue.bodies()).toEqual(['job']);
    });

    test('a delay cannot be shortened while messages wait, since later ones would overtake them', async () => {
      const { queue } = await setUp('q.fifo', { ...FIFO, DelaySeconds: '900' });
      await queue.send('first', { ...inGroup('g', 'id'), DelaySeconds: 0 });
      expect(await codeOf(queue.set({ DelaySeconds: '0' }))).toBe('InvalidAttributeValue');
      await queue.call('purgeQueue');
      expect(await codeOf(queue.set({ DelaySeconds: '0' }))).toBe('success');
    });

    test('an expired handle deletes nothing', async () => {
      const { queue } = await setUp('q.fifo', FIFO);
      await queue.send('job', inGroup('g', 'id'));
      const [old] = await queue.receive({ VisibilityTimeout: 0 });
      expect(await codeOf(queue.delete(old))).toBe('InvalidParameterValue');
      expect(await queue.bodies()).toEqual(['job']);
    });

    test('on a standard queue, the messages of a group do not wait for each other', async () => {
      const { queue } = await setUp();
      for (const body of ['a', 'b']) await queue.send(body, { MessageGroupId: 'tenant' });
      expect(await queue.bodies()).toEqual(['a', 'b']);
    });
  });

  test.each([undefined, 'secret'])(
    'sqs-consumer works off a queue and retries a failure, with token %s',
    async (token) => {
      const { server } = await start({ sqs: true, token });
      const sqs = sdkFor(server, { secret: token });
      const queue = await createQueue(sqs, 'q');
      await queue.call('sendMessageBatch', { Entries: entriesOf(range(10).map((n) => ({ MessageBody: `${n}` }))) });
      const handled = [];
      const handleMessage = async (message) => {
        handled.push(Number(message.Body));
        if (handled.length === 1) throw new Error('not this time');
        return message;
      };
      const options = { sqs, queueUrl: queue.url, batchSize: 4, terminateVisibilityTimeout: true, handleMessage };
      const consumer = Consumer.create(options);
      for (const event of ['error', 'processing_error']) consumer.on(event, () => {});
      onTestFinished(() => consumer.stop({ abort: true }));
      consumer.start();
      await untilStats(connect(`${server.url}/q`, { token }), { bytes: 0 });
      expect(handled.sort()).toEqual([0, ...range(10)]);
    },
  );
});
