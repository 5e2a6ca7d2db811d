import { expect, test } from 'vitest';
import { connect, http, peer, serve } from '../support/fixtures.js';

async function setUp() {
  const server = await serve();
  const post = async (path, body) => {
    const { status, text } = await http(server.httpUrl, 'POST', `/queues/default${path}`, { body });
    return status === 204 ? undefined : JSON.parse(text);
  };
  return { server, post, client: connect(server.url) };
}

test('a query takes durations, rates and counts as people type them, and numbers as programs do', async () => {
  const { post } = await setUp();
  for (const text of ['1h30m', '1h+30m', '1.5%20hours', '90%C2%A0min', 'PT90M', '5400', '5.4e3'])
    expect(await post(`/configure?retention=${text}`), text).toEqual({ retention: 5400 });
  await post('/configure?retention=None');
  for (const text of ['1000/60', '1e3/6e1', '1000/1m', '1,000/min', '1000+per+minute'])
    expect(await post(`/configure?rate=${text}`), text).toEqual({ rate: { count: 1000, per: 60 } });
  expect(await post('/configure?max_length=10,000&paused=True')).toMatchObject({ max_length: 10_000, paused: true });
});

test.each([
  ['?delay=3M', 'capital M', '1'],
  ['?ttl=1d3M', 'capital M', '1'],
  ['/schedule?name=s&every=1h&ttl=3M', 'capital M', '1'],
  ['/configure?retention=3M', 'capital M'],
  ['/configure?retention=1+month', 'months and years'],
  ['/configure?paused_until=2099-01-01T09:00', 'time zone'],
  ['?at=2099-01-01', 'time zone', '1'],
  ['?at=1798794000000', 'seconds since 1970', '1'],
  ['?at=2099-01-01T09:00Z&delay=1', 'either at or delay', '1'],
  ['/pull?at=2099-01-01T09:00Z', 'no argument "at"'],
])('%s is refused with its cause, and changes nothing', async (path, cause, body) => {
  const { post, client } = await setUp();
  expect(await post(path, body)).toEqual(['error:request', expect.stringContaining(cause)]);
  expect(await client.stats()).toEqual({});
});

test('a time in a query has a zone, whose plus sign need not be encoded', async () => {
  const { post, client } = await setUp();
  const time = Date.UTC(2099, 0, 1, 9);
  for (const text of ['2099-01-01T09:00Z', '2099-01-01T10:00+01:00', '2099-01-01+10:00:00%2B01', time / 1000]) {
    await post(`?at=${text}`, '1');
    expect((await post(`/configure?paused_until=${text}`)).paused_until, text).toBeCloseTo(time / 1000, -1);
  }
  const { messages } = await client.list({ state: 'delayed' });
  expect(messages.map(({ dueAt }) => Math.round((dueAt - time) / 10_000) + 1)).toEqual([1, 1, 1, 1]);
});

test('a push at a time that has passed is ready at once', async () => {
  const { post } = await setUp();
  await post('?at=2020-01-01T09:00Z', '7');
  expect(await post('/pull?timeout=0ms')).toBe(7);
});

test('choices may be in any case in a query, but not in JSON', async () => {
  const { server, post } = await setUp();
  await post('?end=Front&delay=5m&key=KEY', '1');
  expect((await post('/list?state=DELAYED')).messages).toMatchObject([{ key: 'KEY' }]);
  expect((await (await peer(server.url)).ask(['list', [], { state: 'DELAYED' }]))[0]).toBe('error:request');
});

test('a cron with shorthands is stored written out, so that every server can read it', async () => {
  const { post, client } = await setUp();
  await post('/schedule?name=a&cron=@daily', '1');
  await client.schedule('b', 1, { cron: '0/15 * * * FRI-MON' });
  expect(await client.schedules()).toMatchObject([{ cron: '0 0 * * *' }, { cron: '*/15 * * * 5-6,0-1' }]);
});
