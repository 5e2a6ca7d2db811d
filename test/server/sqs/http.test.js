// The Query protocol, and how SQS shares the HTTP port.
import { hash } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { createServer } from '../../../dist/index.js';
import { connect, http, serve, serveApart, statsOf, stoppedAfter } from '../../support/fixtures.js';
import { script, zenqueue } from '../../support/processes.js';
import { createQueue, FORM, postForm, postJson, sdkFor, textsOf } from '../../support/sqs.js';

const MARKUP = '</Body><a b="c">&amp; ]]> \r\n\t+% é😀';

async function setUp() {
  const server = await serve({ sqs: true });
  const queue = await createQueue(sdkFor(server), 'q');
  const ask = async (parameters, path = '/000000000000/q') => (await postForm(server, parameters, { path })).text;
  return { server, queue, ask, native: connect(`${server.url}/q`) };
}

describe('the Query protocol', () => {
  test('a body and an attribute stay text, there and back', async () => {
    const { ask } = await setUp();
    const attribute = { Name: '__proto__', 'Value.DataType': 'String', 'Value.StringValue': MARKUP };
    const parameters = Object.entries(attribute).map(([name, value]) => [`MessageAttribute.1.${name}`, value]);
    const sent = await ask([['Action', 'SendMessage'], ['MessageBody', MARKUP], ...parameters]);
    expect(textsOf(sent, 'MD5OfMessageBody')).toEqual([hash('md5', MARKUP)]);
    const xml = await ask({ Action: 'ReceiveMessage', 'MessageAttributeName.1': 'All' });
    expect(xml).toMatch(/^<\?xml.*?><ReceiveMessageResponse xmlns=".*?"><ReceiveMessageResult><Message><MessageId>/);
    expect(xml).not.toContain('\r');
    expect(['Body', 'Name', 'StringValue'].flatMap((name) => textsOf(xml, name))).toEqual([
      MARKUP,
      '__proto__',
      MARKUP,
    ]);
  });

  test('native text that XML cannot hold comes as its JSON, with the MD5 of that', async () => {
    const { ask, native } = await setUp();
    await native.push('a\0', { meta: { '<b>': '\x1b', 'c\0': 'left out' }, group: '\x01<' });
    await native.push({ a: '\uffff' });
    const all = { 'MessageAttributeName.1': 'All', 'AttributeName.1': 'MessageGroupId' };
    const xml = await ask({ Action: 'ReceiveMessage', MaxNumberOfMessages: 2, ...all });
    const bodies = ['"a\\u0000"', '{"a":"\\uffff"}'];
    expect(textsOf(xml, 'Body')).toEqual(bodies);
    expect(textsOf(xml, 'MD5OfBody')).toEqual(bodies.map((body) => hash('md5', body)));
    expect(textsOf(xml, 'Name')).toEqual(['MessageGroupId', '<b>']);
    expect([...textsOf(xml, 'Value'), ...textsOf(xml, 'StringValue')]).toEqual(['\ufffd<', '"\\u001b"']);
  });

  test('what an error quotes stays text', async () => {
    const xml = await (await setUp()).ask({ Action: 'GetQueueUrl', QueueName: '<a>&\ufffe' });
    expect(xml).toMatch(/<ErrorResponse .*?><Error><Type>Sender<\/Type><Code>AWS.SimpleQueueService.NonExistentQueue</);
    expect(textsOf(xml, 'Message')[0]).toContain('<a>&\ufffd');
  });

  test('the entries of a batch go in the order of their numbers', async () => {
    const { ask, queue } = await setUp();
    const entries = [10, 2, 1].flatMap((n) =>
      ['Id', 'MessageBody'].map((name) => [
        `SendMessageBatchRequestEntry.${n}.${name}`,
        n === 2 && name !== 'Id' ? '\0' : n,
      ]),
    );
    const xml = await ask([['Action', 'SendMessageBatch'], ...entries]);
    expect(xml.match(/<\w+Entry>/g).join('')).toBe(
      `${'<SendMessageBatchResultEntry>'.repeat(2)}<BatchResultErrorEntry>`,
    );
    expect(await queue.bodies()).toEqual(['1', '10']);
  });

  test('a GET works, and a single item needs no number', async () => {
    const { server, ask } = await setUp();
    await ask({ Action: 'SetQueueAttributes', 'Attribute.Name': 'DelaySeconds', 'Attribute.Value': '5' });
    const { text } = await http(server.httpUrl, 'GET', '/any/q?Action=GetQueueAttributes&AttributeName=DelaySeconds');
    expect(text).toContain('<Attribute><Name>DelaySeconds</Name><Value>5</Value></Attribute>');
  });
});

test('a queue URL has the scheme that a proxy reports', async () => {
  const server = await serve({ sqs: true, allowHost: 'queues.example' });
  const change = ({ headers }) => Object.assign(headers, { host: 'queues.example', 'x-forwarded-proto': 'https' });
  const { text } = await postJson(server, 'CreateQueue', { QueueName: 'q' }, { change });
  expect(JSON.parse(text).QueueUrl).toBe('https://queues.example/000000000000/q');
});

test.each([
  ['a form on another site', 'POST', { origin: 'https://evil.example', 'content-type': FORM }],
  ['an image on another site', 'GET', { 'sec-fetch-site': 'cross-site' }],
  ['an image with no referrer', 'GET', { 'user-agent': 'Mozilla/5.0 (X11) AppleWebKit/537.36' }],
  ['a name that is rebound to loopback', 'POST', { host: 'evil.example', 'content-type': FORM }],
])('%s is kept out', async (_name, method, headers) => {
  const { server, native } = await setUp();
  const form = 'Action=SendMessage&MessageBody=x';
  const [path, body] = method === 'GET' ? [`/1/q?${form}`] : ['/1/q', form];
  const { status, text } = await http(server.httpUrl, method, path, { headers, body });
  expect({ status, codes: textsOf(text, 'Code') }).toEqual({ status: 403, codes: ['AccessDenied'] });
  expect((await statsOf(native)).ready).toBe(0);
});

test.each([undefined, 'secret'])('the other routes answer as they do without --sqs, with token %s', async (token) => {
  const form = { 'content-type': FORM };
  const requests = [
    ['POST', '/queues/q', { headers: form, body: '"&Action=ListQueues"' }],
    ['POST', '/queues/q/pull?timeout=0&Action=ListQueues'],
    ['POST', '/pull/', { headers: form, body: '[[0], {"queue": "q"}]' }],
    ['GET', '/ping/?Action=ListQueues'],
    ['GET', '/'],
    ['POST', '/', { headers: form, body: 'a=b' }],
    ['POST', '/nowhere/q', { headers: form, body: '[]' }],
    ['POST', '/health', { headers: form, body: 'a' }],
    ['GET', '/health?Action=ListQueues'],
    ['GET', '/openapi.json?Action=ListQueues'],
    ['OPTIONS', '/'],
  ];
  const answersOf = async ({ httpUrl }) => {
    const answers = [];
    for (const bearer of [{}, { authorization: 'Bearer secret' }]) {
      for (const [method, path, { headers, body } = {}] of requests) {
        const { status, text } = await http(httpUrl, method, path, { headers: { ...headers, ...bearer }, body });
        answers.push({ method, path, status, text });
      }
    }
    return answers;
  };
  expect(await answersOf(await serve({ sqs: true, token }))).toEqual(await answersOf(await serve({ token })));
});

test('without the flag, its requests get the answers of any unknown one', async () => {
  const server = await serve();
  expect((await postJson(server, 'ListQueues', {})).status).toBe(405);
  expect((await postForm(server, { Action: 'ListQueues' }, { path: '/1/q' })).status).toBe(404);
});

test.each([false, true])('with sqs %s, its code is loaded just then', async (sqs) => {
  const { stdout } = await stoppedAfter(
    script(`
      import { Session } from 'node:inspector';
      const server = await zq.createServer({ port: 0, httpPort: 0, sqs: ${sqs} });
      await fetch(server.httpUrl + '/?Action=ListQueues');
      const [session, urls] = [new Session(), []];
      session.connect();
      session.on('Debugger.scriptParsed', ({ params }) => urls.push(params.url));
      session.post('Debugger.enable');
      console.log(urls.some((url) => url.includes('/dist/server/sqs/')));
      await server.close();`),
  ).exited;
  expect(stdout).toBe(`${sqs}\n`);
});

describe('the flag', () => {
  test.each([
    [['--sqs'], {}, 200],
    [[], { ZENQUEUE_SQS: 'true' }, 200],
    [[], { ZENQUEUE_SQS: '0' }, 405],
  ])('%j with %j gives %i', async (args, env, status) => {
    expect((await postJson(await serveApart(args, { env }), 'ListQueues', {})).status).toBe(status);
  });

  test('a variable that is neither true nor false is named', async () => {
    const { code, stderr } = await zenqueue(['serve'], { env: { ZENQUEUE_SQS: 'maybe' } }).exited;
    expect({ code, stderr }).toEqual({
      code: 2,
      stderr: expect.stringContaining('ZENQUEUE_SQS must be true or false'),
    });
  });

  test('it needs the HTTP port', async () => {
    await expect(createServer({ port: 0, method: 'native', sqs: true })).rejects.toThrow('--sqs needs the HTTP port');
  });
});
