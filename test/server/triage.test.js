// `list` by ids, with details and by error, and the actions on dead letters by cause.
import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { kill } from '../support/dead-letters.js';
import { connect, drain, http, peer, proxyTo, serve, statsOf, tempDirectory, untilStats } from '../support/fixtures.js';
import { range } from '../support/random.js';
import { startRedis } from '../support/redis.js';
import { lacks } from '../support/tools.js';

let redis;
beforeAll(async () => {
  if (!lacks('redis-server')) redis = await startRedis();
});
afterAll(() => redis?.close());

const STORES = {
  memory: () => ({}),
  disk: () => ({ data: tempDirectory() }),
  ...(!lacks('redis-server') && { Redis: () => ({ redis: redis.url, redisPrefix: randomUUID() }) }),
};

/** `ask` resolves with a result, and rejects with the text of a refusal. `pass` gives the results of a whole pass. */
async function open(options) {
  const server = await serve(options);
  const native = await peer(server.url);
  const ask = async (action, kwargs) => {
    const [status, result] = await native.ask([action, [], { queue: 'q', ...kwargs }]);
    if (status !== 'success') throw new Error(result);
    return result;
  };
  const pass = async (action, kwargs = {}) => {
    const pages = [await ask(action, kwargs)];
    while (pages.at(-1).next !== null) pages.push(await ask(action, { ...kwargs, after: pages.at(-1).next }));
    return pages;
  };
  const queue = connect(server.url, { queue: 'q' });
  return { server, ask, pass, queue, dead: queue.queue('q.dead') };
}

const sum = (pages, name) => pages.reduce((total, page) => total + page[name], 0);
const valuesOf = (...pages) => pages.flatMap(({ messages }) => messages.map(({ value }) => value));
const idsOf = (reports) => reports.map(({ id }) => id);

describe.each(Object.keys(STORES))('on the %s store', (store) => {
  const setUp = (options) => open({ ...STORES[store](), ...options });

  test('ids gives those that exist, in any state and in the order asked, whatever the limit', async () => {
    const { ask, queue } = await setUp();
    const ids = idsOf(await queue.pushMany(['gone', 'dead', 'leased', 'a', 'b', 'c'], { report: true }));
    const later = await queue.push('later', { delayMs: 60_000, meta: { a: 1 }, report: true });
    const other = await queue.queue('other').push(1, { report: true });
    const [gone, dying] = await queue.reserve(3);
    await Promise.all([gone.ack(), dying.release({ dead: true, error: 'no' })]);
    const asked = [ids[4], later.id, other.id, '7', ...ids];
    expect(await ask('list', { ids: asked, limit: 1 })).toMatchObject({
      messages: [
        { id: ids[4], state: 'ready', value: 'b' },
        { id: later.id, state: 'delayed', value: 'later', meta: { a: 1 } },
        { id: ids[1], state: 'dead', error: 'no' },
        { id: ids[2], state: 'leased', due_at: expect.any(Number) },
        { value: 'a' },
        { value: 'c' },
      ],
      next: null,
    });
  });

  test('ids finds each of a thousand, and splits no run', async () => {
    const { ask, queue, server } = await setUp();
    const ids = idsOf(await queue.pushMany(range(2000), { report: true })).filter((_, at) => at % 2 === 0);
    await queue.pullMany(1000);
    const size = async () =>
      store === 'Redis'
        ? Promise.all((await redis.admin.keys('*meta')).sort().map((key) => redis.admin.hlen(key)))
        : /^zenqueue_memory_bytes.*/m.exec((await http(server.httpUrl, 'GET', '/metrics')).text)[0];
    const before = await size();
    expect(valuesOf(await ask('list', { ids: ids.toReversed() }))).toEqual(range(500).map((at) => 1998 - at * 2));
    expect(await size()).toEqual(before);
  });

  test('ids names the first that does not fit in the page', async () => {
    const { ask, queue } = await setUp({ maxRequest: 16_384, maxMessage: 8000 });
    const ids = [];
    for (const _ of range(3)) ids.push((await queue.push('x'.repeat(7000), { report: true })).id);
    const { messages, next } = await ask('list', { ids: [ids[2], ids[0], '7', ids[1]] });
    expect([idsOf(messages), next]).toEqual([[ids[2], ids[0]], ids[1]]);
  });

  test('ids shows a message that a waiting pull holds as leased', async () => {
    const { ask, queue } = await setUp();
    const { id } = await queue.push('held', { report: true });
    const pulled = queue.pullMany(2);
    await untilStats(queue, { ready: 0 });
    const { messages } = await ask('list', { ids: [id] });
    expect(messages).toMatchObject([{ state: 'leased', value: 'held' }]);
    expect(messages[0]).not.toHaveProperty('due_at');
    await queue.push('more');
    await pulled;
  });

  test('details names the first of a group and the holder of a key, and nothing else', async () => {
    const { ask, queue } = await setUp();
    const holder = await queue.push('holder', { key: 'k', report: true });
    await queue.reserve();
    await queue.push('successor', { key: 'k', replace: true });
    const [first, second] = await queue.pushMany(['first', 'second'], { group: 'g', report: true });
    await queue.push('later', { group: 'g', key: 'later', delayMs: 60_000 });
    await queue.push('plain');
    const blockers = async (kwargs) =>
      Object.fromEntries((await ask('list', kwargs)).messages.map(({ value, blocked_by }) => [value, blocked_by]));
    const none = undefined;
    expect(await blockers({ details: true })).toStrictEqual({
      first: none,
      plain: none,
      second: { id: first.id, state: 'ready' },
    });
    expect(await blockers({ state: 'delayed', details: true })).toStrictEqual({
      successor: { id: holder.id, state: 'leased', key: 'k' },
      later: none,
    });
    await (await queue.reserve())[0].release({ delayMs: 60_000 });
    expect(await blockers({ ids: [second.id], details: true })).toEqual({ second: { id: first.id, state: 'delayed' } });
    expect(await blockers({ ids: [second.id] })).toStrictEqual({ second: none });
  });

  test('causes counts the letters that pass both filters, largest first', async () => {
    const { ask, queue } = await setUp();
    await kill(queue, [...range(30).map((n) => `HTTP ${n % 3 ? 503 : 422} for order ${n}`), 'a/é"\n', undefined, '']);
    expect(await ask('causes')).toEqual({
      causes: [
        { error: 'HTTP 503 for order *', count: 20 },
        { error: 'HTTP 422 for order *', count: 10 },
        { error: '', count: 2 },
        { error: 'a/é"\n', count: 1 },
      ],
      others: 0,
      matched: 33,
      scanned: 33,
      start: expect.any(String),
      next: null,
    });
    const matched = async (filters) => (await ask('causes', filters)).matched;
    expect(await matched({ error: 'A/É' })).toBe(1);
    expect(await matched({ error: 'order .*' })).toBe(0);
    expect(await matched({ cause: '' })).toBe(2);
    expect(await matched({ cause: 'HTTP 422 for order *', error: 'ORDER 2' })).toBe(3);
  });

  test('retry_dead goes oldest first, in bounded requests, and leaves the others', async () => {
    const { pass, queue, dead } = await setUp();
    await kill(
      queue,
      range(2400).map((n) => (n % 3 ? 'other' : `timeout ${n}`)),
    );
    const pages = await pass('retry_dead', { error: 'Timeout', n: 350 });
    expect([sum(pages, 'count'), sum(pages, 'scanned')]).toEqual([800, 2400]);
    expect(Math.max(...pages.map(({ count }) => count))).toBeLessThanOrEqual(350);
    expect(await drain(queue)).toEqual(range(800).map((n) => n * 3));
    expect((await statsOf(dead)).ready).toBe(1600);
  });

  test('retry_dead does to a letter what redrive does', async () => {
    const { ask, queue } = await setUp();
    const twin = queue.queue('twin');
    const options = { key: ['kept', 'dropped', 'taken'], keepMs: [60_000, null, 60_000], group: 'g' };
    for (const each of [queue, twin]) {
      await kill(each, ['x', 'x', 'x'], options);
      await each.push('newer', { key: 'taken' });
    }
    expect([(await ask('retry_dead')).count, await twin.redrive()]).toEqual([3, 3]);
    const facts = async (each) => (await each.list()).messages.map(({ id: _id, pushedAt: _at, ...rest }) => rest);
    expect(await facts(queue)).toEqual(await facts(twin));
    expect((await facts(queue)).map(({ key }) => key)).toEqual(['taken', 'kept', undefined, undefined]);
  });

  test('remove_dead touches no live job and no leased letter', async () => {
    const { pass, queue, dead } = await setUp();
    await kill(queue, ['boom', 'boom', 'other']);
    const [leased] = await dead.reserve();
    await queue.push('live');
    await (await queue.reserve())[0].release({ error: 'boom' });
    expect(sum(await pass('remove_dead', { error: 'boom' }), 'count')).toBe(1);
    expect([await leased.ack(), await drain(queue), await drain(dead)]).toEqual([true, ['live'], [2]]);
  });

  test('letters that share a run are counted, listed and changed one by one', async () => {
    const { ask, pass, queue, dead } = await setUp();
    await dead.pushMany(range(2500));
    await dead.push(-1, { end: 'front' });
    expect(sum(await pass('causes'), 'matched')).toBe(2501);
    expect(valuesOf(...(await pass('list', { cause: '', limit: 700 })))).toEqual(range(2501, -1).reverse());
    const { next } = await ask('remove_dead', { n: 11 });
    expect(sum(await pass('retry_dead', { n: 333, after: next }), 'count')).toBe(2490);
    expect([await drain(queue), await drain(dead)]).toEqual([range(2490, 10), []]);
  });

  test('a job that dies again is not retried twice in a pass', async () => {
    const { ask, pass, queue } = await setUp();
    await kill(queue, ['x', 'x']);
    const { next } = await ask('retry_dead', { n: 1 });
    await (await queue.reserve())[0].release({ dead: true, error: 'x' });
    expect(sum(await pass('retry_dead', { after: next }), 'count')).toBe(1);
    expect(await drain(queue)).toEqual([1]);
  });

  test.each([
    ['was empty', 0, async () => {}],
    ['has kept its letters', 2, async () => {}, 2],
    ['has emptied', 2, ({ dead }) => dead.purge()],
    [
      'has emptied and been forgotten',
      2,
      async ({ dead }) => {
        await dead.purge();
        const others = range(store === 'Redis' ? 0 : 2100).map((name) => dead.queue(`${name}`));
        await Promise.all(others.flatMap((other) => [other.push(1), other.purge()]));
      },
    ],
  ])('start takes in no later letter if the dead queue %s', async (_, before, meanwhile, removed = 0) => {
    const opened = await setUp();
    const { ask, pass, queue, dead } = opened;
    await kill(queue, Array(before).fill('x'));
    const { start } = await ask('causes');
    await meanwhile(opened);
    await kill(queue, ['x', 'x', 'x']);
    await dead.push('front', { end: 'front' });
    expect(sum(await pass('remove_dead', { after: start }), 'count')).toBe(removed);
    expect((await statsOf(dead)).ready).toBe(4);
  });

  test('start takes in no later letter after a restart', async () => {
    const options = STORES[store]();
    const first = await open(options);
    await kill(first.queue, ['x', 'x']);
    const { start } = await first.ask('causes');
    await first.ask('remove_dead');
    await first.server.close();
    const { ask, queue, dead } = await open(options);
    await kill(queue, ['x', 'x']);
    const outcome = await ask('remove_dead', { after: start }).catch(({ message }) => message);
    expect(outcome).toEqual(
      store === 'Redis' ? { count: 0, scanned: 0, next: null } : expect.stringMatching(/restarted/),
    );
    expect((await statsOf(dead)).ready).toBe(2);
  });

  test('two passes at once change each letter once', async () => {
    const { server, queue } = await setUp();
    await kill(queue, Array(900).fill('x'));
    const change = async (action) => {
      let [count, next] = [0, ''];
      while (next !== null) {
        const page = JSON.parse(
          (await http(server.httpUrl, 'POST', `/queues/q/${action}?${next && `after=${next}`}`)).text,
        );
        [count, next] = [count + page.count, page.next];
      }
      return count;
    };
    const [retried, removed] = await Promise.all([change('retry_dead'), change('remove_dead')]);
    expect([retried + removed, (await statsOf(queue)).ready]).toEqual([900, retried]);
  });

  test('list with error gives the matching letters newest first, also where errors fill its pages', async () => {
    const { pass, queue } = await setUp({ maxRequest: 32_768, maxMessage: 8000 });
    await kill(
      queue,
      range(120).map((n) => `${'x'.repeat(4000)} ${n % 4 ? 'other' : 'wanted'}`),
    );
    const pages = await pass('list', { error: 'WANTED' });
    expect(valuesOf(...pages)).toEqual(range(30).map((n) => 116 - n * 4));
    expect(pages.length).toBeGreaterThan(3);
  });

  test("the library's list takes error, also with a key", async () => {
    const { queue } = await setUp();
    await kill(queue, ['ΟΔΟΣΑ', 'other', 'οδος'], { key: ['a', 'b', 'c'] });
    const first = await queue.list({ error: 'ΟΔΟΣ', limit: 1 });
    const second = await queue.list({ error: 'ΟΔΟΣ', after: first.next });
    expect([valuesOf(first), valuesOf(second), second.next]).toEqual([[2], [0], undefined]);
    expect(valuesOf(await queue.list({ error: 'οδ', key: 'a' }), await queue.list({ error: 'οδ', key: 'b' }))).toEqual([
      0,
    ]);
  });
});

test('a bad request names its cause and changes nothing', async () => {
  const { ask, queue, dead } = await open();
  await kill(queue, ['x', 'x']);
  const { start } = await ask('causes');
  const { next } = await ask('list', { error: 'x', limit: 1 });
  for (const [action, kwargs, text] of [
    ['list', { ids: [] }, 'ids must be a list of 1 to 1000 ids'],
    ['list', { ids: '1' }, 'ids must be a list'],
    ['list', { ids: range(1001).map(String) }, 'ids must be a list'],
    ['list', { ids: [1] }, "each of ids must be a message's id"],
    ...Object.entries({ state: 'dead', key: 'k', after: next, error: 'x', cause: '' }).map(([name, value]) => [
      'list',
      { ids: ['1'], [name]: value },
      `ids cannot go with ${name}`,
    ]),
    ['list', { error: 'x', state: 'ready' }, 'error goes only with the state dead'],
    ['list', { error: 'x', after: start }, 'after must be a cursor'],
    ['remove_dead', { error: '' }, 'error must be a string of 1 to'],
    ['remove_dead', { after: next }, 'after must be a cursor'],
    ['remove_dead', { after: start.replace('.0.', '.1.') }, 'after must be a cursor'],
    ['remove_dead', { after: start, queue: 'other' }, 'gave for this queue'],
  ])
    await expect(ask(action, kwargs)).rejects.toThrow(text);
  expect((await statsOf(dead)).ready).toBe(2);
});

test('a query separates ids by commas, and can ask for the empty cause', async () => {
  const { server, queue } = await open();
  const ids = await kill(queue, ['x', undefined]);
  const get = async (path) => JSON.parse((await http(server.httpUrl, 'GET', `/queues/q/${path}`)).text);
  expect(valuesOf(await get(`list?ids=${ids}&details=true`), await get('list?cause='))).toEqual([0, 1, 1]);
});

test('a request looks at a bounded stretch', async () => {
  const { pass, dead } = await open();
  await dead.pushMany(range(60_000));
  for (const [action, name] of [
    ['causes', 'matched'],
    ['remove_dead', 'count'],
  ]) {
    const pages = await pass(action);
    expect([pages.length > 1, sum(pages, name)]).toEqual([true, 60_000]);
  }
});

test('a resend in a session gets its first answer, and changes nothing more', async () => {
  const { server, queue, dead } = await open();
  await kill(queue, ['x', 'x', 'x']);
  const [first, second] = [await peer(server.url), await peer(server.url)];
  const [, { session }] = await first.ask(['hello', [], { session: '' }]);
  const request = ['remove_dead', [], { queue: 'q', n: 1 }, 1];
  const answer = await first.ask(request);
  await second.ask(['hello', [], { session }]);
  expect([await second.ask(request), answer[1].count, (await statsOf(dead)).ready]).toEqual([answer, 1, 2]);
});

test('the library says that a server lacks error in list', async () => {
  const proxy = await proxyTo((await serve()).url);
  proxy.editReply = (text) => text.replace('"causes"', '"other"');
  await expect(connect(proxy.url).list({ error: 'x' })).rejects.toThrow('does not take error in list; upgrade it');
});
