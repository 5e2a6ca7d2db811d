import { describe, expect, test } from 'vitest';
import { STORES } from '../../support/brokers.js';
import { serversOn } from '../../support/each-store.js';
import { connect, outcome, serve, statsOf, untilStats } from '../../support/fixtures.js';
import { range } from '../../support/random.js';
import { codeOf, createQueue, FIFO, queueOn, redriveTo, sdkFor } from '../../support/sqs.js';
import { exportOf, importInto } from '../../support/transfer.js';

const FOUR_DAYS_MS = 4 * 86_400_000;
const namesOf = (urls = []) => urls.map((url) => decodeURIComponent(url.split('/').at(-1)));

describe.each(STORES)('on %s', (kind) => {
  const start = serversOn(kind);
  async function setUp() {
    const started = await start({ sqs: true });
    return { ...started, sqs: sdkFor(started.server) };
  }

  test('a new queue has the defaults of AWS, and a URL on the host of the request', async () => {
    const { server, sqs } = await setUp();
    const queue = await createQueue(sqs, 'jobs');
    expect(queue.url).toBe(`${server.httpUrl}/000000000000/jobs`);
    expect((await sqs.getQueueUrl({ QueueName: 'jobs' })).QueueUrl).toBe(queue.url);
    const { CreatedTimestamp, LastModifiedTimestamp, ...rest } = await queue.attributes();
    expect(rest).toEqual({
      QueueArn: 'arn:aws:sqs:us-east-1:000000000000:jobs',
      ApproximateNumberOfMessages: '0',
      ApproximateNumberOfMessagesNotVisible: '0',
      ApproximateNumberOfMessagesDelayed: '0',
      DelaySeconds: '0',
      MaximumMessageSize: '1048576',
      MessageRetentionPeriod: '345600',
      ReceiveMessageWaitTimeSeconds: '0',
      VisibilityTimeout: '30',
      SqsManagedSseEnabled: 'false',
    });
    for (const seconds of [CreatedTimestamp, LastModifiedTimestamp])
      expect(Math.abs(seconds - Date.now() / 1000)).toBeLessThan(60);
  });

  test('it is the native queue of that name, whose settings show only its retention', async () => {
    const { client, ask, sqs } = await setUp();
    await createQueue(sqs, 'jobs', { VisibilityTimeout: '5' });
    expect((await ask('stats')).jobs.settings).toEqual({ retention: FOUR_DAYS_MS / 1000 });
    expect(await ask('configure', { queue: 'jobs', retention: null })).toEqual({});
    expect(await ask('stats')).toEqual({ jobs: expect.not.objectContaining({ settings: expect.anything() }) });
    expect((await ask('overview')).queues.map(([name]) => name)).toEqual(['jobs']);
    await client.queue('jobs').configure({ retentionMs: 120_000 });
    expect(await queueOn(sqs, 'jobs').attributes()).toMatchObject({
      MessageRetentionPeriod: '120',
      VisibilityTimeout: '5',
    });
  });

  test('attributes and tags come back as they were set, after a restart too', async () => {
    const first = await setUp();
    await createQueue(first.sqs, 'dead.fifo', FIFO);
    const given = { ...FIFO, ...redriveTo('dead.fifo', '3'), DelaySeconds: '7', DeduplicationScope: 'messageGroup' };
    await first.sqs.createQueue({ QueueName: 'q.fifo', Attributes: given, tags: { team: 'é <&>', gone: 'x' } });
    const changed = { ContentBasedDeduplication: 'true', MessageRetentionPeriod: '60', DelaySeconds: '8' };
    await queueOn(first.sqs, 'q.fifo').set(changed);
    await first.sqs.tagQueue({ QueueUrl: 'q.fifo', Tags: { empty: '', constructor: 'x' } });
    await first.sqs.untagQueue({ QueueUrl: 'q.fifo', TagKeys: ['gone', 'never there'] });
    const sqs = sdkFor((await first.restart()).server);
    expect(await queueOn(sqs, 'q.fifo').attributes()).toMatchObject({ ...given, ...changed });
    expect((await sqs.listQueueTags({ QueueUrl: 'q.fifo' })).Tags).toEqual({
      team: 'é <&>',
      empty: '',
      constructor: 'x',
    });
  });

  test('changes that are made at the same time are all kept', async () => {
    const { sqs } = await setUp();
    const queue = await createQueue(sqs, 'q');
    const tagging = range(30).map((n) => queue.call('tagQueue', { Tags: { [`tag${n}`]: `${n}` } }));
    await Promise.all([...tagging, queue.set({ DelaySeconds: '1' }), queue.set({ VisibilityTimeout: '2' })]);
    expect(Object.keys((await queue.call('listQueueTags')).Tags)).toHaveLength(30);
    expect(await queue.attributes()).toMatchObject({ DelaySeconds: '1', VisibilityTimeout: '2' });
  });

  test('of several who create a queue with different attributes, one succeeds', async () => {
    const { sqs } = await setUp();
    const codes = await Promise.all(range(5).map((n) => codeOf(createQueue(sqs, 'q', { DelaySeconds: `${n}` }))));
    expect(codes.filter((code) => code !== 'QueueAlreadyExists')).toEqual(['success']);
    expect((await queueOn(sqs, 'q').attributes()).DelaySeconds).toBe(`${codes.indexOf('success')}`);
  });

  test('creating it again compares only the attributes that are given', async () => {
    const { sqs } = await setUp();
    await createQueue(sqs, 'dead');
    await createQueue(sqs, 'q', { DelaySeconds: '5', ...redriveTo('dead', 2) });
    const again = (attributes) => codeOf(createQueue(sqs, 'q', attributes));
    for (const same of [undefined, { DelaySeconds: '5', VisibilityTimeout: '30' }, redriveTo('dead', '2')])
      expect(await again(same), JSON.stringify(same)).toBe('success');
    for (const other of [{ DelaySeconds: '0' }, { MessageRetentionPeriod: '60' }, redriveTo('dead', 3)])
      expect(await again(other), JSON.stringify(other)).toBe('QueueAlreadyExists');
  });

  test('a native backlog gets no retention from CreateQueue, but takes its attributes', async () => {
    const { client, sqs } = await setUp();
    await client.queue('old.jobs').push('a');
    await queueOn(sqs, 'old.jobs').send('b');
    const queue = await createQueue(sqs, 'old.jobs', { VisibilityTimeout: '1800' });
    expect(await client.queue('old.jobs').configure({})).toEqual({});
    expect(await queue.attributes()).toMatchObject({ VisibilityTimeout: '1800', ApproximateNumberOfMessages: '2' });
    expect(await queue.attributes()).not.toHaveProperty('MessageRetentionPeriod');
  });

  test('a native queue that has been received from still exists once it is empty', async () => {
    const first = await setUp();
    await first.client.queue('a/b ü').push('job');
    const { QueueUrl } = await first.sqs.getQueueUrl({ QueueName: 'a/b ü' });
    const queue = queueOn(first.sqs, QueueUrl);
    await queue.delete((await queue.receive())[0]);
    const sqs = sdkFor((await first.restart()).server, { useQueueUrlAsEndpoint: false });
    expect(await queueOn(sqs, QueueUrl).receive()).toEqual([]);
  });

  test('a queue on which a native worker waits can be sent to', async () => {
    const { client, sqs } = await setUp();
    const pulled = client.queue('waited').pull();
    await untilStats(client.queue('waited'), { waiting: 1 });
    await queueOn(sqs, 'waited').send('{"a": 1}');
    expect(await pulled).toEqual({ a: 1 });
  });

  test('queues are listed in order, by prefix and in pages', async () => {
    const { client, sqs } = await setUp();
    for (const name of ['b2', 'a', 'b1', 'B']) await createQueue(sqs, name);
    await client.queue('b3').push(1);
    await client.queue('b4').schedule('nightly', 1, { everyMs: 3_600_000 });
    await client.queue('drained').push(1);
    await client.queue('drained').pull();
    expect(namesOf((await sqs.listQueues({})).QueueUrls)).toEqual(['B', 'a', 'b1', 'b2', 'b3', 'b4']);
    const first = await sqs.listQueues({ QueueNamePrefix: 'b', MaxResults: 2 });
    const second = await sqs.listQueues({ QueueNamePrefix: 'b', MaxResults: 2, NextToken: first.NextToken });
    expect(namesOf(first.QueueUrls)).toEqual(['b1', 'b2']);
    expect(namesOf(second.QueueUrls)).toEqual(['b3', 'b4']);
    expect(second.NextToken).toBeUndefined();
    expect((await sqs.listQueues({ QueueNamePrefix: 'none' })).QueueUrls).toBeUndefined();
  });

  test('the sources of a dead-letter queue are those whose policy names it now', async () => {
    const { sqs } = await setUp();
    const dead = await createQueue(sqs, 'dead');
    await createQueue(sqs, 'other', redriveTo('other.dead', 1));
    const [, second] = await Promise.all(['a', 'b'].map((name) => createQueue(sqs, name, redriveTo('dead', 1))));
    expect(namesOf((await dead.call('listDeadLetterSourceQueues')).queueUrls)).toEqual(['a', 'b']);
    await second.set({ RedrivePolicy: '' });
    expect(namesOf((await dead.call('listDeadLetterSourceQueues')).queueUrls)).toEqual(['a']);
    expect(await second.attributes()).not.toHaveProperty('RedrivePolicy');
  });

  test('a purge takes the messages that are delayed and in flight too', async () => {
    const { client, sqs } = await setUp();
    const queue = await createQueue(sqs, 'q');
    await client.queue('q').pushMany(range(300));
    await client.queue('q').reserve(250);
    await queue.send('later', { DelaySeconds: 900 });
    expect(await queue.attributes()).toMatchObject({
      ApproximateNumberOfMessages: '50',
      ApproximateNumberOfMessagesNotVisible: '250',
      ApproximateNumberOfMessagesDelayed: '1',
    });
    await queue.call('purgeQueue');
    expect(await statsOf(client.queue('q'))).toMatchObject({ ready: 0, leased: 0, delayed: 0 });
  });

  test('a deleted queue is gone with all that it had, though a long poll still waits on it', async () => {
    const { client, sqs } = await setUp();
    const queue = await createQueue(sqs, 'q.fifo', { ...FIFO, VisibilityTimeout: '99' });
    const ids = { MessageGroupId: 'g', MessageDeduplicationId: 'd' };
    await queue.send('first', ids);
    await queue.receive();
    await client.queue('q.fifo').schedule('nightly', 1, { everyMs: 3_600_000 });
    const leaving = new AbortController();
    const polling = outcome(queue.call('receiveMessage', { WaitTimeSeconds: 20 }, { abortSignal: leaving.signal }));
    await untilStats(client.queue('q.fifo'), { waiting: 1 });
    await queue.call('deleteQueue');
    expect(await codeOf(queue.receive())).toBe('NonExistentQueue');
    expect((await sqs.listQueues({})).QueueUrls).toBeUndefined();
    leaving.abort();
    await polling;
    await untilStats(client.queue('q.fifo'), { waiting: 0 });
    expect(await client.stats()).toEqual({});

    await createQueue(sqs, 'q.fifo', FIFO);
    await queue.send('second', ids);
    expect(await queue.attributes()).toMatchObject({ VisibilityTimeout: '30', MessageRetentionPeriod: '345600' });
    expect(await queue.bodies()).toEqual(['second']);
  });

  test('a native push after a deletion is a backlog like any other', async () => {
    const { client, sqs } = await setUp();
    await (await createQueue(sqs, 'q')).call('deleteQueue');
    await client.queue('q').push('job');
    expect(namesOf((await sqs.listQueues({})).QueueUrls)).toEqual(['q']);
    const queue = await createQueue(sqs, 'q');
    expect(await queue.attributes()).not.toHaveProperty('MessageRetentionPeriod');
    expect(await queue.bodies()).toEqual(['job']);
  });

  test('a queue is deleted although producers keep sending to it', async () => {
    const { client, sqs } = await setUp();
    const queue = await createQueue(sqs, 'q');
    const produce = async () => {
      for (let left = 2000; left > 0; left--) await queue.send('job');
    };
    const producers = range(4).map(() => codeOf(produce()));
    await queue.send('one more');
    await queue.call('deleteQueue');
    expect(await Promise.all(producers)).toEqual(range(4).map(() => 'NonExistentQueue'));
    expect(await client.stats()).toEqual({});
  });

  test('an export carries the attributes, the tags and the ids of recent sends to another store', async () => {
    const { server, sqs } = await setUp();
    await sqs.createQueue({ QueueName: 'q.fifo', Attributes: { ...FIFO, VisibilityTimeout: '9' }, tags: { a: 'b' } });
    const ids = { MessageGroupId: 'g', MessageDeduplicationId: 'd' };
    await queueOn(sqs, 'q.fifo').send('first', ids);
    const { text } = await exportOf(connect(server.url, { raw: true }));
    const { done_at, ends_at } = JSON.parse(text.split('\n').find((line) => line.includes('"done_key"')));
    expect(ends_at - done_at).toBeCloseTo(300, 2);

    const other = await setUp();
    await importInto(connect(other.server.url, { raw: true }), text);
    const queue = queueOn(other.sqs, 'q.fifo');
    await queue.send('duplicate', ids);
    expect(await queue.attributes()).toMatchObject({ VisibilityTimeout: '9', ApproximateNumberOfMessages: '1' });
    expect((await queue.call('listQueueTags')).Tags).toEqual({ a: 'b' });
  });
});

test('an import with --append leaves a queue the attributes that it has', async () => {
  const [from, to] = [await serve({ sqs: true }), await serve({ sqs: true })];
  await createQueue(sdkFor(from), 'q', { DelaySeconds: '1' });
  const queue = await createQueue(sdkFor(to), 'q', { DelaySeconds: '2' });
  const { text } = await exportOf(connect(from.url, { raw: true }));
  await importInto(connect(to.url, { raw: true }), text, { appends: true });
  expect((await queue.attributes()).DelaySeconds).toBe('2');
});

test.each(['no JSON', '[]', '{"attributes":{"DelaySeconds":"soon","RedrivePolicy":"{"},"tags":7,"createdAt":"x"}'])(
  'a queue that was imported with the text %s works, with the defaults',
  async (sqs) => {
    const server = await serve({ sqs: true });
    const lines = [
      { zenqueue_export: 1, version: '1.1.0', order: 'fifo', exported_at: 1 },
      { queue: 'q', messages: 0, sqs },
      { end_of_export: { queues: 1, messages: 0, done_keys: 0, schedules: 0 } },
    ];
    await importInto(connect(server.url, { raw: true }), lines.map((line) => `${JSON.stringify(line)}\n`).join(''));
    const queue = queueOn(sdkFor(server), 'q');
    await queue.send('job');
    expect(await queue.bodies()).toEqual(['job']);
  },
);

test('6,000 queues are listed whole, in pages', async () => {
  const server = await serve({ sqs: true });
  const [client, sqs] = [connect(server.url), sdkFor(server)];
  const names = range(6000).map((n) => `q${(n * 7919) % 6000}`);
  await Promise.all(names.map((name) => client.queue(name).push(1)));
  const listed = [];
  for (let page = { NextToken: '' }; page.NextToken !== undefined; listed.push(...namesOf(page.QueueUrls)))
    page = await sqs.listQueues({ MaxResults: 1000, NextToken: page.NextToken });
  expect(listed).toEqual(names.sort());
});
