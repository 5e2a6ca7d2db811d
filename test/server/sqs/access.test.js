import { once } from 'node:events';
import { connect as dial } from 'node:net';
import { describe, expect, test } from 'vitest';
import { ROOT, serveWithAccess, tokenOf } from '../../support/access.js';
import { signed } from '../../support/aws-signature.js';
import { connect, recordingLogger, serve, statsOf, untilStats } from '../../support/fixtures.js';
import { portOf } from '../../support/processes.js';
import { codeOf, createQueue, postForm, postJson, queueOn, redriveTo, sdkFor, stateOf } from '../../support/sqs.js';

const SEND = { QueueUrl: 'q', MessageBody: 'job' };
const MINUTE = 60_000;

describe('signatures', () => {
  async function setUp() {
    const logger = recordingLogger();
    const server = await serve({ sqs: true, token: ROOT, logger });
    await createQueue(sdkFor(server, { secret: ROOT }), 'q');
    return { server, logger, native: connect(`${server.url}/q`, { token: ROOT }) };
  }
  const keys = (more) => ({ id: 'any', secret: ROOT, ...more });
  const withHeader = (name, edit) => (request) => {
    request.headers[name] = edit(request.headers[name]);
  };

  test.each([
    ['no signature', {}, 'MissingAuthenticationToken'],
    ['a bearer token', { change: withHeader('authorization', () => `Bearer ${ROOT}`) }, 'IncompleteSignature'],
    ['another secret', { keys: keys({ secret: 'other' }) }, 'SignatureDoesNotMatch'],
    ['the token as the key id', { keys: { id: ROOT, secret: 'other' } }, 'SignatureDoesNotMatch'],
    ['a time 16 minutes ago', { keys: keys({ at: Date.now() - 16 * MINUTE }) }, 'SignatureDoesNotMatch'],
    ['a time an hour ahead', { keys: keys({ at: Date.now() + 60 * MINUTE }) }, 'SignatureDoesNotMatch'],
    ['no time', { keys: keys(), change: withHeader('x-amz-date', () => 'today') }, 'IncompleteSignature'],
    ['another service', { keys: keys({ service: 'sns' }) }, 'IncompleteSignature'],
    [
      'a changed body',
      { keys: keys(), change: (request) => Object.assign(request, { body: request.body.replace('job', 'bad') }) },
      'SignatureDoesNotMatch',
    ],
    [
      'a changed action',
      { keys: keys(), change: withHeader('x-amz-target', () => 'AmazonSQS.DeleteQueue') },
      'SignatureDoesNotMatch',
    ],
    [
      'a changed path',
      { keys: keys(), change: (request) => Object.assign(request, { path: '/1/q' }) },
      'SignatureDoesNotMatch',
    ],
    [
      'an action that is not signed',
      { keys: keys(), change: withHeader('authorization', (text) => text.replace(';x-amz-target', '')) },
      'IncompleteSignature',
    ],
    [
      'a signature that is cut short',
      { keys: keys(), change: withHeader('authorization', (text) => text.slice(0, -2)) },
      'IncompleteSignature',
    ],
  ])('%s is refused, changes nothing, and puts no token in the log', async (_name, options, code) => {
    const { server, logger, native } = await setUp();
    const response = await postJson(server, 'SendMessage', SEND, options);
    expect(response).toMatchObject({ code, headers: { connection: 'close' } });
    expect(await statsOf(native)).toMatchObject({ ready: 0, settings: expect.anything() });
    expect(logger.lines.filter(({ level }) => level === 'warn')).toHaveLength(1);
    expect(JSON.stringify(logger.lines) + response.text).not.toContain(ROOT);
  });

  test('a form is refused without one, and passes with one from ten minutes ago', async () => {
    const { server } = await setUp();
    const form = { Action: 'SendMessage', ...SEND };
    expect(await postForm(server, form)).toMatchObject({ status: 403, code: 'MissingAuthenticationToken' });
    expect((await postForm(server, form, { keys: keys({ at: Date.now() - 10 * MINUTE }) })).code).toBe('success');
  });

  test('the SDK signs for any region, and with a session token', async () => {
    const { server } = await setUp();
    const credentials = { accessKeyId: 'a/b, c', secretAccessKey: ROOT, sessionToken: 'two  spaces' };
    expect(await codeOf(sdkFor(server, { region: 'eu-north-1', credentials }).sendMessage(SEND))).toBe('success');
  });

  test.each([
    ['one that is too long', true, 7 * 2 ** 20, '400'],
    ['one with no signature', false, 1000, '403'],
  ])('%s is answered before its body is sent', async (_name, isSigned, length, status) => {
    const { server } = await setUp();
    const own = { host: 'localhost', 'x-amz-target': 'AmazonSQS.SendMessage', 'content-length': length };
    const head = Object.entries(isSigned ? signed({ headers: own }, keys({ secret: 'wrong' })) : own);
    const socket = dial(portOf(server.httpUrl), '127.0.0.1');
    socket.write(`POST / HTTP/1.1\r\n${head.map(([name, value]) => `${name}: ${value}\r\n`).join('')}\r\n`);
    const [answer] = await once(socket, 'data');
    socket.destroy();
    expect(`${answer}`.split(' ')[1]).toBe(status);
  });
});

describe('an access file', () => {
  const GRANTS = { read: 'read q', push: 'push q', work: 'work q', admin: 'admin q', outsider: 'admin other' };
  async function setUp(grants = GRANTS) {
    const server = await serveWithAccess(grants, { sqs: true });
    const root = sdkFor(server, { secret: ROOT });
    const as = (name) => sdkFor(server, { id: name, secret: tokenOf(name) });
    return { server, root, as, queue: await createQueue(root, 'q') };
  }

  const handled = ({ ReceiptHandle }) => ({ ReceiptHandle, VisibilityTimeout: 0 });
  const batchOf = (entryOf) => (message) => ({ Entries: [{ Id: 'a', ...entryOf(message) }] });
  test.each([
    ['sendMessage', 'push', () => SEND],
    ['sendMessageBatch', 'push', batchOf(() => ({ MessageBody: 'job' }))],
    ['receiveMessage', 'work'],
    ['deleteMessage', 'work', handled],
    ['deleteMessageBatch', 'work', batchOf(handled)],
    ['changeMessageVisibility', 'work', handled],
    ['changeMessageVisibilityBatch', 'work', batchOf(handled)],
    ['getQueueUrl', 'read push work', () => ({ QueueName: 'q' })],
    ['getQueueAttributes', 'read push work', () => ({ AttributeNames: ['QueueArn'] })],
    ['getQueueAttributes', 'read work', () => ({ AttributeNames: ['All'] })],
    ['listQueueTags', 'read'],
    ['listDeadLetterSourceQueues', 'read'],
    ['createQueue', '', () => ({ QueueName: 'q' })],
    ['setQueueAttributes', '', () => ({ Attributes: { DelaySeconds: '1' } })],
    ['tagQueue', '', () => ({ Tags: { a: 'b' } })],
    ['untagQueue', '', () => ({ TagKeys: ['a'] })],
    ['purgeQueue', ''],
    ['deleteQueue', ''],
  ])('%s is for admins and "%s", and changes nothing for others', async (method, rights, inputOf) => {
    const { server, as, queue } = await setUp();
    await server.root.queue('q').pushMany(['a', 'b']);
    const [message] = await queue.receive({ MaxNumberOfMessages: 1 });
    const client = connect(server.url, { token: ROOT, raw: true });
    const state = () => stateOf(client);
    const before = await state();
    const codeFor = (name) => codeOf(as(name)[method]({ QueueUrl: queue.url, ...inputOf?.(message) }));
    const allowed = [...rights.split(' ').filter(Boolean), 'admin'];
    for (const name of Object.keys(GRANTS).filter((each) => !allowed.includes(each)))
      expect(await codeFor(name), name).toBe('AccessDenied');
    expect(await state()).toBe(before);
    for (const name of allowed) expect(await codeFor(name), name).toBe('success');
  });

  test('a token learns nothing of other queues, and cannot send its dead letters there', async () => {
    const { root, as } = await setUp();
    await createQueue(root, 'other', redriveTo('q', 1));
    const sqs = as('admin');
    expect((await sqs.listQueues({})).QueueUrls).toEqual([expect.stringMatching(/\/q$/)]);
    expect((await sqs.listDeadLetterSourceQueues({ QueueUrl: 'q' })).queueUrls).toEqual([]);
    for (const name of ['other', 'none']) {
      expect(await codeOf(sqs.getQueueUrl({ QueueName: name })), name).toBe('AccessDenied');
      expect(await codeOf(queueOn(sqs, 'q').set(redriveTo(name, 1))), name).toBe('AccessDenied');
    }
  });

  test("the key id must be the token's own name", async () => {
    const server = await serveWithAccess(GRANTS, { sqs: true, token: undefined });
    const codeFor = (id) => codeOf(sdkFor(server, { id, secret: tokenOf('read') }).listQueues({}));
    expect(await Promise.all(['read', 'admin', 'nobody'].map(codeFor))).toEqual([
      'success',
      'SignatureDoesNotMatch',
      'InvalidClientTokenId',
    ]);
  });

  test('two tokens can share a name while one replaces the other', async () => {
    const { server } = await setUp();
    const codes = () =>
      Promise.all(['old', 'new'].map((secret) => codeOf(sdkFor(server, { id: 'a', secret }).listQueues({}))));
    await server.rewrite('a old read\na new read\n');
    expect(await codes()).toEqual(['success', 'success']);
    await server.rewrite('a new read\n');
    expect(await codes()).toEqual(['SignatureDoesNotMatch', 'success']);
  });

  test('a long poll whose token has been removed takes nothing', async () => {
    const { server, as } = await setUp();
    const native = server.root.queue('q');
    const polling = codeOf(queueOn(as('work'), 'q').receive({ WaitTimeSeconds: 20 }));
    await untilStats(native, { waiting: 1 });
    await server.rewrite({ read: 'read' });
    await native.push('job');
    expect(await polling).toBe('AccessDenied');
    expect((await native.reserve(1, { timeoutMs: 0 }))[0].attempt).toBe(1);
  });

  test("an admin's change is logged with the token's name", async () => {
    const { server, as } = await setUp();
    await as('admin').purgeQueue({ QueueUrl: 'q' });
    const line = { level: 'info', tokenName: 'admin', action: 'PurgeQueue', queue: 'q' };
    expect(server.logger.lines).toContainEqual(expect.objectContaining(line));
  });
});
