import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Budget } from '../../dist/store/budget.js';
import { MemoryStore } from '../../dist/store/memory/memory-store.js';
import { connect, heapUsed, http, peer, serveApart, tempDirectory, untilStats } from '../support/fixtures.js';
import { range } from '../support/random.js';
import { push } from '../support/stores.js';

const MiB = 2 ** 20;

test('with a heap smaller than the input, whatever is past a limit is refused and the server lives on', async () => {
  const server = await serveApart(['--max-memory', '8MiB'], { env: { NODE_OPTIONS: '--max-old-space-size=32' } });
  const a = await peer(server.url);
  const long = '1'.repeat(40e6);
  const many = `${'1,'.repeat(15e6)}1`;
  const refusals = [
    [() => long + long, 'too_large'],
    [() => `["push",["${long}"]]`, 'too_large'],
    [() => `["push",[${'['.repeat(40e6)}`, 'too_large'],
    [() => `["push_many",[${many}]]`, 'full'],
    [() => `["push_many",[${many}],{"key":[${many}]}]`, 'too_large'],
    [() => `["ack",[${many}]]`, 'too_large'],
    [() => `["ack",["${long}"]]`, 'too_large'],
    [() => `["${long}"]`, 'action not found'],
    [() => `["ping",[],{"${long}":1}]`, 'invalid'],
    [() => `["ping",[],{${'"k":1,'.repeat(2e6)}"k":1}]`, 'invalid'],
    [() => `["ping",[],{},${long}]`, 'invalid'],
    [() => `["pull",[],{"queue":"${long}"}]`, 'invalid'],
    [() => `["pull",[[${many}]]]`, 'invalid'],
  ];
  for (const [line, start] of refusals) expect((await a.ask(line()))[1]).toMatch(new RegExp(`^${start}`));
  for (const body of [long, long + long]) {
    const headers = { 'content-type': 'text/plain', connection: 'keep-alive' };
    expect((await http(server.httpUrl, 'POST', '/queues/q', { body, headers })).status).toBe(413);
  }
  expect(await connect(server.url).stats()).toEqual({});
});

describe('with a small heap', () => {
  async function start(heapMiB) {
    const env = { NODE_OPTIONS: `--max-old-space-size=${heapMiB}` };
    const server = await serveApart(['--max-memory', '512MiB'], { env });
    return peer(server.url);
  }

  /** Sends requests, 250 at a time, until one is refused. Returns how many were served, and the refusal. */
  async function untilRefused({ send, reply }, most, requestOf) {
    for (let sent = 0; sent <= most; sent += 250) {
      send(...range(250, sent).map(requestOf));
      const replies = [];
      while (replies.length < 250) replies.push(await reply());
      expect(replies, 'the server has gone').not.toContain(null);
      const refused = replies.findIndex(([status]) => status !== 'success');
      if (refused >= 0) return [sent + refused, replies[refused][1]];
    }
    return [Infinity, undefined];
  }

  const longest = (i, length = 256) => `${i}`.padEnd(6, '-') + '😀'.repeat(length - 6);

  test('an argument or a list past its limit is refused with the cause, and changes nothing', async () => {
    const { ask } = await start(32);
    const text = (length) => `"${'x'.repeat(length)}"`;
    const list = (each, count) => `[${`${each},`.repeat(count - 1)}${each}]`;
    const texts = [
      ['["push",[1],{"group":$}]', 256, 'group must be a string of 1 to 256'],
      ['["push_many",[1],{"group":[$]}]', 256, 'group must be a string of 1 to 256'],
      ['["push_each",[1],{"queue":[$]}]', 200, 'queue must be 1 to 200'],
      ['["release",[],{"stack":$}]', 8192, 'stack must be a string of 0 to 8192'],
      ['["schedule",[1],{"every":9,"name":$}]', 256, 'name must be a string of 1 to 256'],
      ['["schedule",[1],{"name":"s","cron":$}]', 1024, 'cron must be a string of 1 to 1024'],
      ['["schedule",[1],{"name":"s","time_zone":$}]', 64, 'time_zone must be a string of 1 to 64'],
      ['["list",[],{"after":$}]', 200, 'after must be a string of 1 to 200'],
      ['["remove",[$]]', 16, "message must be a message's id"],
    ];
    for (const [line, most, cause] of texts) {
      expect((await ask(line.replace('$', text(most + 1))))[1]).toContain(`invalid: ${cause}`);
      const [, refusal] = await ask(line.replace('$', text(100_000)));
      expect(refusal).toContain(`invalid: ${cause.split(' ')[0]} has 100002 bytes`);
    }
    const tooMany = list(1, 1_000_001);
    const refusals = [
      ...['delay', 'priority', 'ttl', 'group'].map((name) => [
        `["push_many",${tooMany},{"${name}":${tooMany}}]`,
        `too_large: send at most 1000000 entries of ${name}`,
      ]),
      [`["push_each",${list(1, 10_001)}]`, 'too_large: send at most 10000 messages'],
      [`["push_each",[1],{"queue":${list('"q"', 1e7)}}]`, 'too_large: send at most 1000000 entries of queue'],
      [`["push_many",[1],{"group":[${text(40e6)}]}]`, 'invalid: group has 40000002 bytes'],
      [`["push_many",[1,2],{"ttl":[1,1e10]}]`, 'invalid: ttl[1] must be a number above 0, up to 100 years'],
      [`["schedule",[${text(65_535)}],{"name":"s","every":9}]`, "too_large: a schedule's message of 65537 bytes"],
      [`["schedule",[${text(40e6)}],{"name":"s","every":9}]`, "too_large: a schedule's message of 40000002 bytes"],
      ['["schedule",[1],{"name":"s","every":0.099}]', 'invalid: every must be a number from 0.1'],
      [
        '["configure",[],{"rate":{"count":1000001,"per":1}}]',
        'invalid: rate.count must be an integer from 1 to 1000000',
      ],
      [`["configure",[],{"rate":{${'"k":1,'.repeat(1e6)}"k":1}}]`, 'invalid: rate has no member "k"'],
      ['["configure",[],{"retention":1e10}]', 'invalid: retention must be a number from 0.001, up to 100 years'],
      ['["list",[],{"limit":1001}]', 'invalid: limit must be an integer from 1 to 1000'],
    ];
    for (const [line, cause] of refusals) expect((await ask(line))[1]).toContain(cause);
    expect([await ask(['stats']), await ask(['schedules'])]).toEqual([
      ['success', {}],
      ['success', []],
    ]);
  });

  test('queues with settings stop at their limit', async () => {
    const a = await start(32);
    const settings = (i) => ['configure', [], { queue: longest(i, 200), rate: { count: 1, per: 1 }, paused: true }];
    expect(await untilRefused(a, 10_000, settings)).toEqual([
      10_000,
      expect.stringMatching(/^full: at most 10000 queues/),
    ]);
    expect((await a.ask(['ping']))[0]).toBe('success');
  });

  test('schedules stop at their limits of number and of size', async () => {
    const a = await start(256);
    const limits = expect.stringMatching(/^full: there can be at most 50000 schedules, and 16 MiB/);
    const large = (i) => ['schedule', ['x'.repeat(65_534)], { queue: 'large', name: `${i}`, every: 3600 }];
    expect(await untilRefused(a, 256, large)).toEqual([256, limits]);
    const small = (i) => ['schedule', [1], { name: `${i}`, every: 3600 }];
    expect(await untilRefused(a, 50_000, small)).toEqual([50_000 - 256, limits]);
    expect((await a.ask(['schedules', [], { queue: 'large' }]))[1]).toHaveLength(256);
  });

  test('schedules with the longest names are refused before they fill the heap', async () => {
    const a = await start(48);
    const queue = longest(0, 200);
    const named = (i) => ({ queue, name: longest(i), key: longest(i), group: longest(i) });
    const [count, refusal] = await untilRefused(a, 50_000, (i) => ['schedule', [1], { ...named(i), every: 3600 }]);
    expect(refusal).toMatch(/^full: Node's heap is full/);
    expect((await a.ask(['schedules', [], { queue }]))[1]).toHaveLength(count);
  });

  test('the largest page of the longest errors and stacks is listed', async () => {
    const { ask } = await start(32);
    await ask(['push_many', range(1000)]);
    const receipts = (await ask(['reserve', [1000]]))[1].map(({ receipt }) => receipt);
    const failure = { error: '😀'.repeat(4096), stack: '\n😀'.repeat(4096) };
    await ask(['release', receipts, { ...failure, dead: true }]);
    let count = 0;
    for (let after; after !== null; ) {
      const [, { messages, next }] = await ask(['list', [], { state: 'dead', limit: 1000, after }]);
      expect(messages.at(-1)).toMatchObject(failure);
      count += messages.length;
      after = next;
    }
    expect(count).toBe(1000);
  });
});

test('of the memory that a backlog leaves, an eighth of the limit is kept, and only for a while', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
  onTestFinished(() => void vi.useRealTimers());
  const store = new MemoryStore(new Budget(64 * MiB));
  const before = await heapUsed();
  for (let i = 0; i < 40; i++) await push(store, 'q', new Array(1000).fill('x'.repeat(1000)));
  expect(store.purge('q')).toBe(40_000);
  expect(Math.round(((await heapUsed()) - before) / MiB / 4) * 4).toBe(8);
  vi.advanceTimersByTime(20_001);
  expect((await heapUsed()) - before).toBeLessThan(2 * MiB);
  expect(store.close()).toBe(0);
});

test('a closed store keeps no memory', async () => {
  const before = await heapUsed();
  const client = connect('memory:');
  for (let i = 0; i < 32; i++) await client.pushMany(new Array(1000).fill('x'.repeat(1000)));
  await client.purge();
  await client.close();
  expect((await heapUsed()) - before).toBeLessThan(12 * MiB);
});

test.each(['memory', 'disk'])(
  'large reserves that are all served at once fit in a small heap, on the %s store',
  async (store) => {
    const flags = store === 'disk' ? ['--data', tempDirectory()] : [];
    const { url } = await serveApart(flags, { env: { NODE_OPTIONS: '--max-old-space-size=32' } });
    const queue = connect(url);
    const workers = await Promise.all(range(40).map(() => peer(url)));
    await queue.configure({ paused: true });
    for (const _ of workers) await queue.pushMany(Array(10_000).fill(1));
    const replies = Promise.all(workers.map((worker) => worker.ask(['reserve', [10_000]])));
    await untilStats(queue, { waiting: workers.length });
    await queue.configure({ paused: false });
    expect((await replies).map((reply) => reply?.[1].length)).toEqual(workers.map(() => 10_000));
  },
);
