// Groups, replacement, settings, schedules and listing on their way to a server that may lack them, or whose reply is lost.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { describe, expect, onTestFinished, test } from 'vitest';
import { closedAfter, connect, drain, http, outcome, proxyTo, serve } from '../support/fixtures.js';
import { startLegacyServer } from '../support/legacy-server.js';
import { onThreads } from '../support/on-threads.js';

/** Each with the word that its error must have. */
const CALLS = [
  ['replace', (client) => client.push(1, { key: 'k', replace: true })],
  ['replace', (client) => client.pushMany([1], { key: ['k'], replace: true })],
  ['group', (client) => client.push(1, { group: 'g' })],
  ['group', (client) => client.pushMany([1], { group: ['g'] })],
  ['configure', (client) => client.configure()],
  ['configure', (client) => client.configure({ paused: true })],
  ['schedule', (client) => client.schedule('s', 1, { everyMs: 100 })],
  ['schedules', (client) => client.schedules()],
  ['unschedule', (client) => client.unschedule('s')],
  ['list', (client) => client.list()],
  ['remove', (client) => client.remove({ key: 'k' })],
  ['retry', (client) => client.retry({ id: '1' })],
  ['keepMs', (client) => client.push(1, { key: 'k', keepMs: 5 })],
  ['meta', (client) => client.pushMany([1], { meta: [{}] })],
  ['report', (client) => client.push(1, { report: true })],
  ['status', (client) => client.status({ key: 'k' })],
];

/** The length stays the same, as HTTP needs. */
const withoutFeatures = (text) =>
  text.replace(/"(replace|groups|settings|schedules|listing|keep|meta|report|status)"/g, (name) => name.toUpperCase());

/** Two neighbours that are alike, and several that are not, so that both ways of sharing a request are tried. */
async function pushInOneTick(client) {
  const alike = await Promise.all([1, 2].map((value) => outcome(client.push(value, { group: 'g' }))));
  const options = [
    undefined,
    { group: 'g' },
    { replace: false },
    { key: 'k', replace: true },
    { key: 'j', replace: true },
  ];
  const mixed = await Promise.all(options.map((each, index) => outcome(client.push(index, each))));
  return [...alike, ...mixed].map((error) => error?.code);
}

const ONLY_PLAIN_STORED = [
  ['invalid', 'invalid', undefined, 'invalid', undefined, 'invalid', 'invalid'],
  [0, 2],
];

describe.each(['url', 'httpUrl'])('over %s', (address) => {
  test('a 0.5.2 server is named as the reason, and gets only the pushes that it can take', async () => {
    const client = connect(closedAfter(await startLegacyServer())[address]);
    for (const [, call] of CALLS) await expect(call(client)).rejects.toThrow('invalid: this is a 0.5.2 server');
    expect([await pushInOneTick(client), await drain(client)]).toEqual(ONLY_PLAIN_STORED);
  });

  test('a feature that the server lacks is named, in both modes, and nothing is sent without it', async () => {
    const proxy = Object.assign(await proxyTo((await serve())[address]), { editReply: withoutFeatures });
    const client = connect(proxy.url);
    for (const each of [client, closedAfter(onThreads({ url: proxy.url }))]) {
      for (const [word, call] of CALLS)
        expect((await outcome(call(each))).message).toMatch(new RegExp(`this server does not take .*${word}.*upgrade`));
    }
    expect([await pushInOneTick(client), await drain(client)]).toEqual(ONLY_PLAIN_STORED);
    expect(await client.stats()).toEqual({});
  });

  test('a newer argument of an older action is named, and a lease does without its details', async () => {
    const editReply = (text) => text.replace(/"(timed_pause|status|details)"/g, (name) => name.toUpperCase());
    const client = connect(Object.assign(await proxyTo((await serve())[address]), { editReply }).url);
    await client.push(1, { key: 'k' });
    const [lease] = await client.reserve();
    expect(lease).toMatchObject({ value: 1, key: undefined, pushedAt: undefined });
    await expect(client.configure({ pauseMs: 5 })).rejects.toThrow('this server does not take pauseMs');
    await expect(lease.release({ pauseMs: 5 })).rejects.toThrow('this server does not take pauseMs');
    await expect(client.remove({ key: 'k', state: 'leased' })).rejects.toThrow(/this server does not take .*state/);
    expect(await lease.ack()).toBe(true);
  });

  test('pushes that share a request keep their own group, and replace only if they say so', async () => {
    const proxy = Object.assign(await proxyTo((await serve())[address]), { record: true });
    const client = connect(proxy.url);
    await Promise.all([
      client.push('old', { key: 'k', group: 'a' }),
      client.push('plain'),
      client.push('kept', { key: 'j', group: 'b' }),
      client.push('new', { key: 'k', replace: true, group: 'c' }),
      client.push('newest', { key: 'k', replace: true, group: 'd' }),
      client.push('duplicate', { key: 'j' }),
    ]);
    const { messages } = await client.list();
    expect(messages.map(({ value, group }) => `${value} ${group}`)).toEqual(['plain undefined', 'kept b', 'newest d']);
    expect(proxy.sent.match(/push\w*/g)).toEqual(['push_each', 'push_each', 'push']);
  });
});

test('over HTTP, a server that has been replaced by an older one since its hello is still named as the reason', async () => {
  const { httpUrl } = await serve();
  const front = createServer(async (request, response) => {
    const body = `${Buffer.concat(await request.toArray())}`.replace('"group"', '"unknown"');
    const { status, text } = await http(httpUrl, 'POST', request.url.replace('list', 'unknown'), { body });
    response.writeHead(status, { connection: 'close' }).end(text);
  });
  onTestFinished(() => void front.close());
  await once(front.listen(0, '127.0.0.1'), 'listening');
  const client = connect(`http://127.0.0.1:${front.address().port}`);
  await expect(client.push(1, { group: 'g' })).rejects.toThrow('this server does not take group');
  await expect(client.list()).rejects.toThrow('this server does not take list');
  expect(await client.stats()).toEqual({});
});

test('a call whose reply is lost runs once, and gets the answer that it had', async () => {
  const proxy = await proxyTo((await serve()).url);
  const client = connect(proxy.url);
  await client.push(1, { key: 'k', delayMs: 1e9 });
  for (const [action, args, expected] of [
    ['configure', [{ concurrency: 2 }], { concurrency: 2 }],
    ['schedule', ['s', 1, { cron: '0 3 29 2 *' }], undefined],
    ['schedules', [], [expect.objectContaining({ name: 's' })]],
    ['unschedule', ['s'], true],
    ['unschedule', ['s'], false],
    ['retry', [{ key: 'k' }], true],
    ['remove', [{ key: 'k' }], true],
    ['list', [], { messages: [], next: undefined }],
  ]) {
    proxy.cutBeforeReplyTo = `"${action}"`;
    expect(await client[action](...args)).toEqual(expected);
  }
  expect(proxy.connections).toBe(9);
});
