// Groups, replacement, settings, schedules and listing as a client with no library sees them.
import { expect, test } from 'vitest';
import { ACTIONS } from '../../dist/protocol/actions.js';
import { connect, drain, http, peer, serve, untilStats } from '../support/fixtures.js';
import { range } from '../support/random.js';

async function setUp(options) {
  const server = await serve(options);
  const call = async (method, path, body, headers) => {
    const { status, text } = await http(server.httpUrl, method, path, { body, headers });
    return [status, text && JSON.parse(text)];
  };
  return { server, call, client: connect(`${server.url}/q`) };
}

const refused = (words) => ['error:request', expect.stringContaining(words)];

test('on the wire, names are in snake_case and times in seconds', async () => {
  const { ask } = await peer((await serve()).url);
  const settings = { paused: true, concurrency: 2, rate: { count: 10, per: 1.1 }, max_length: 5, retention: 86_400 };
  const inSeconds = (from) => expect.closeTo(Date.now() / 1000 + from, -2);
  expect(await ask(['configure', [], settings])).toEqual(['success', settings]);
  expect((await ask(['stats']))[1].default.settings).toEqual(settings);
  const { rate: _, ...rest } = settings;
  expect(await ask(['configure', [], { rate: null }])).toEqual(['success', rest]);

  expect(await ask(['schedule', [], { value: 1, name: 's', every: 3600, ttl: 0.5 }])).toEqual(['success', null]);
  const schedule = { name: 's', every: 3600, next_at: inSeconds(3600), ttl: 0.5, value: 1 };
  expect(await ask(['schedules'])).toEqual(['success', [schedule]]);
  expect(await ask(['unschedule', ['s']])).toEqual(['success', true]);

  await ask(['push', ['a'], { key: 'k', group: 'g', replace: true, delay: 3600 }]);
  const [, page] = await ask(['list', [], { state: 'delayed' }]);
  const listed = { id: expect.any(String), state: 'delayed', attempt: 0, priority: 0, key: 'k', group: 'g' };
  const times = { pushed_at: inSeconds(0), due_at: inSeconds(3600) };
  expect(page).toEqual({ messages: [{ ...listed, ...times, value: 'a' }], next: null });
  expect(await ask(['retry', [page.messages[0].id]])).toEqual(['success', true]);
  expect(await ask(['remove', [], { message: page.messages[0].id }])).toEqual(['success', true]);
});

test('the server itself names what is wrong, and changes nothing', async () => {
  const { ask } = await peer((await serve({ maxMessage: 100 })).url);
  for (const [words, ...request] of [
    ['replace needs a key', 'push', [1], { replace: true }],
    ['a key for each message', 'push_many', [1, 2], { key: ['a', null], replace: true }],
    ['a key for each message', 'push_each', [1, 2], { key: ['a', null], replace: true }],
    ['group must be a string', 'push', [1], { group: 7 }],
    ['group must be a string', 'push', [1], { group: ['g'] }],
    ['group must be a string', 'push_many', [1, 2], { group: ['g', ''] }],
    ['group must list one entry', 'push_many', [1, 2], { group: ['g'] }],
    ['rate must be an object', 'configure', [], { paused: true, rate: [10, 1] }],
    ['rate.per must be', 'configure', [], { rate: { count: 10 } }],
    ['rate.count must be', 'configure', [], { rate: { count: { a: 1 }, per: 1 } }],
    ['rate has no member "perMs"', 'configure', [], { rate: { count: 10, perMs: 1000 } }],
    ['retention must be', 'configure', [], { retention: 0 }],
    ['schedule needs name', 'schedule', [1], { every: 1 }],
    ['schedule takes one value', 'schedule', ['s', 1], { every: 1 }],
    ['either cron or every', 'schedule', [1], { name: 's' }],
    ['every must be a number from 0.1', 'schedule', [1], { name: 's', every: 0.09 }],
    ['time_zone goes only with cron', 'schedule', [1], { name: 's', every: 1, time_zone: 'UTC' }],
    ['too_large', 'schedule', ['x'.repeat(100)], { name: 's', every: 1 }],
    ['unschedule needs name', 'unschedule'],
    ['limit must be', 'list', [], { limit: 1001 }],
    ["message must be a message's id", 'remove', [1]],
    ['retry needs either message', 'retry', ['1'], { key: 'k' }],
    ['remove needs either message', 'remove'],
  ])
    expect(await ask(request)).toEqual(refused(words));
  expect(await ask(['stats'])).toEqual(['success', {}]);
});

test('a request does not overtake the first cron schedule, which has to load the calendar', async () => {
  const { send, reply } = await peer((await serve()).url);
  send(['schedule', [1], { name: 's', cron: '0 3 * * *' }, 1], ['unschedule', ['s'], {}, 2]);
  expect([await reply(), await reply()]).toEqual([
    ['success', null, 1],
    ['success', true, 2],
  ]);
});

test('a pullMany whose time runs out in a pause leaves what it had gathered in the queue', async () => {
  const { server, client } = await setUp();
  const { send, reply } = await peer(server.url);
  await client.push(1);
  send(['pull_many', [2, 0.2], { queue: 'q' }, 1], ['configure', [], { queue: 'q', paused: true }, 2]);
  expect([await reply(), await reply()]).toContainEqual(['error:timeout', null, 1]);
  await untilStats(client, { ready: 1 });
});

test('the routes under /queues/ take their arguments from the query, where names stay text', async () => {
  const { call, client } = await setUp();
  const lines = { 'content-type': 'application/x-ndjson' };
  expect(await call('POST', '/queues/q?group=007&group=null&key=1&key=true', '1\n2', lines)).toEqual([204, '']);
  expect(await call('POST', '/queues/q?key=true&replace=true&group=1e3&delay=3600', '3')).toEqual([204, '']);
  const [, first] = await call('GET', '/queues/q/list');
  expect(first).toMatchObject({ messages: [{ value: 1, key: '1', group: '007' }], next: null });
  expect((await call('GET', '/queues/q/list?key=true'))[1].messages).toMatchObject([{ value: 3, group: '1e3' }]);
  expect(await call('POST', '/queues/q/retry?key=true')).toEqual([200, true]);
  const [, { next }] = await call('GET', '/queues/q/list?limit=1');
  expect((await call('GET', `/queues/q/list?after=${next}`))[1].messages).toMatchObject([{ value: 3 }]);
  expect(await call('POST', `/queues/q/remove?message=${first.messages[0].id}`)).toEqual([200, true]);
  expect(await call('POST', '/queues/q/remove?key=1')).toEqual([200, false]);

  const rate = { count: 10, per: 0.5 };
  expect(await call('POST', '/queues/q/configure?paused=true&rate=10/0.5')).toEqual([200, { paused: true, rate }]);
  expect(await call('POST', '/queues/q/pull?timeout=0')).toEqual([204, '']);
  expect(await call('POST', '/queues/q/configure?paused=false&rate=null')).toEqual([200, {}]);

  expect(await call('POST', '/queues/q/schedule?name=007&cron=0+3+29+2+*&key=null', '{"a":1}')).toEqual([204, '']);
  const schedule = { name: '007', cron: '0 3 29 2 *', time_zone: 'UTC', key: 'null', value: { a: 1 } };
  expect(await call('GET', '/queues/q/schedules')).toMatchObject([200, [schedule]]);
  expect(await call('POST', '/queues/q/unschedule?name=007')).toEqual([200, true]);
  expect(await drain(client)).toEqual([3]);
});

test('over HTTP, an argument in the wrong place or form is refused, not ignored', async () => {
  const { call, client } = await setUp();
  for (const [words, path, body] of [
    ['in the body', '/push/?group=g', '[[1]]'],
    ['in the body', '/push/?delay=3600&key=k', '[[1]]'],
    ['in the body', '/push_many/?_=1&priority=2', '[[1]]'],
    ['in the body', '/push/?ttlMs=5', '[[1]]'],
    ['in the body', '/push/?%6Bey=k', '[[1]]'],
    ['in the body', '/reserve/?max_attempts=1', '[[1, 0]]'],
    ['in the body', '/release/?dead=true', '[[]]'],
    ['in the body', '/push/?replace=true', '[[1], {"key": "k"}]'],
    ['in the body', '/configure/?paused=true'],
    ['in the query', '/queues/q/configure', '{"paused": true}'],
    ['rate must be COUNT/SECONDS', '/queues/q/configure?rate=10'],
    ['rate.per must be', '/queues/q/configure?rate=10/0s'],
    ['paused must be true or false', '/queues/q/configure?paused'],
    ['replace needs a key', '/queues/q?replace=true', '1'],
    ['no argument "id"', '/queues/q/remove?id=1'],
    ['not one JSON value', '/queues/q/schedule?name=s&every=1'],
  ])
    expect(await call('POST', path, body)).toEqual([400, refused(words)]);
  for (const path of ['configure?paused=true', 'remove?key=k', 'retry?key=k', 'unschedule?name=s'])
    expect((await call('GET', `/queues/q/${path}`))[0]).toBe(405);
  expect(await client.stats()).toEqual({});
});

test('/openapi.json describes each of those routes, with its arguments and every field of its result', async () => {
  const { call, client } = await setUp();
  const [, { paths }] = await call('GET', '/openapi.json');
  const namesIn = ({ parameters }) => parameters.filter((each) => each.in === 'query').map(({ name }) => name);
  expect(namesIn(paths['/queues/{name}'].post)).toEqual(expect.arrayContaining(['replace', 'group']));
  for (const action of ['configure', 'schedule', 'schedules', 'unschedule', 'list', 'remove', 'retry']) {
    const { positional, byName } = ACTIONS[action];
    expect(['queue', ...namesIn(paths[`/queues/{name}/${action}`].post)].sort()).toEqual(
      [...positional, ...byName].sort(),
    );
  }

  await client.push(1, { key: 'k', group: 'g' });
  client.consume(() => Promise.reject(new Error('no')), { backoffMs: 1e9 });
  await untilStats(client, { delayed: 1 });
  const [, { messages }] = await call('GET', '/queues/q/list?state=delayed');
  const { schema } = paths['/queues/{name}/list'].get.responses[200].content['application/json'];
  expect(Object.keys(messages[0]).sort()).toEqual(Object.keys(schema.properties.messages.items.properties).sort());
});

test('list and schedules give messages byte for byte, and a page stops at the size of a request', async () => {
  const client = connect((await serve({ maxRequest: 16_384, maxMessage: 8000 })).url, { raw: true });
  const text = `{"id": 9007199254740993, "n": NaN, "pad": "${'é'.repeat(3000)}"}`;
  for (const _ of range(3)) await client.push(text);
  await client.schedule('s', text, { everyMs: 1e9 });
  const { messages, next } = await client.list();
  const rest = await client.list({ after: next });
  expect([messages, rest.messages, await client.schedules()]).toMatchObject([
    [{ value: text }, { value: text }],
    [{ value: text }],
    [{ value: text }],
  ]);
});

test('10,000 queues can have settings', async () => {
  const { client } = await setUp();
  const pause = (name, paused = true) => client.queue(`${name}`).configure({ paused });
  await Promise.all(range(10_000).map((name) => pause(name)));
  await expect(pause('one more')).rejects.toThrow('full: at most 10000 queues');
  await pause(0, false);
  expect(await pause('one more')).toEqual({ paused: true });
});

test('there can be 50,000 schedules, and 16 MiB of their messages on one queue', async () => {
  const { client } = await setUp();
  const add = (queue, name, value) => client.queue(queue).schedule(`${name}`, value, { everyMs: 1e9 });
  await Promise.all(range(256).map((name) => add('large', name, 'x'.repeat(64 * 1024 - 2))));
  await expect(add('large', 'one more', 1)).rejects.toThrow(/^full: .*16 MiB/);
  await Promise.all(range(50_000 - 256).map((name) => add('q', name, 1)));
  await expect(add('other', 'one more', 1)).rejects.toThrow(/^full: .*50000 schedules/);
  await add('q', 0, 'changed');
  expect([(await client.schedules()).length, (await client.queue('large').schedules()).length]).toEqual([49_744, 256]);
});
