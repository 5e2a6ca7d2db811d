import { once } from 'node:events';
import { connect as dial } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import {
  connect,
  drain,
  heapUsed,
  http,
  peer,
  serve,
  statsOf,
  tempDirectory,
  untilStats,
} from '../support/fixtures.js';
import { portOf, until } from '../support/processes.js';
import { range } from '../support/random.js';

const OK = ['success', null];
const TIMEOUT = ['error:timeout', null];
const NOW = ['pull', [0]];
const refused = (code) => [
  ['full', 'busy'].includes(code) ? 'error:action' : 'error:request',
  expect.stringMatching(`^${code}: `),
];

async function setUp(options) {
  const server = await serve(options);
  return { server, a: await peer(server.url), client: connect(server.url) };
}

async function memoryOf(server) {
  return Number(/^zenqueue_memory_bytes (\S+)/m.exec((await http(server.httpUrl, 'GET', '/metrics')).text)[1]);
}

describe.each([
  ['memory', () => ({})],
  ['disk', () => ({ data: tempDirectory() })],
])('on the %s store', (_store, options) => {
  test('arguments go by position or by name', async () => {
    const { a } = await setUp(options());
    for (const request of [['push', [], { value: 1 }], ['push_many', [2, 3, 4]], ['push_many'], ['ping', null, null]])
      expect(await a.ask(request)).toEqual(OK);
    expect(await a.ask(['pull', [], { timeout: null }])).toEqual(['success', 1]);
    expect(await a.ask(['pull_many', [], { n: 2, timeout: 0 }])).toEqual(['success', [2, 3]]);
    expect(await a.ask(['pull_many', [-1]])).toEqual(['success', []]);
    expect(await a.ask(['pull_many', [null, 0]])).toEqual(['success', [4]]);
  });

  test('a message comes back as the bytes it was', async () => {
    const { a } = await setUp(options());
    const texts = [
      '9007199254740993',
      '12345678901234567890123',
      '1.0',
      '-0',
      'NaN',
      '-Infinity',
      '{"b": 1, "a":  "\\u00e9"}',
    ];
    await a.ask(`["push_many", [${texts.join(' , ')}]]`);
    a.send(['pull_many', [texts.length]]);
    expect(await a.next()).toBe(`["success",[${texts.join(',')}]]`);
  });

  test('requests without an id are answered in order; one with an id holds up nothing', async () => {
    const { a } = await setUp(options());
    a.send(['pull', [0.02]], ['push', [1]], NOW);
    for (const reply of [TIMEOUT, OK, ['success', 1]]) expect(await a.reply()).toEqual(reply);
    a.send(['pull', [], { queue: 'idle' }, 7]);
    expect(await a.ask(['push', ['x'], {}, 8])).toEqual([...OK, 8]);
    expect(await a.ask(['pull', [], { queue: 'idle' }, 7])).toEqual([...refused('invalid'), 7]);
    a.send(['cancel', [7]], ['cancel', [7]]);
    for (const reply of [[...TIMEOUT, 7], OK, OK]) expect(await a.reply()).toEqual(reply);
  });

  test('after a FIN, what can be answered is, and a wait takes nothing', async () => {
    const { a, client } = await setUp(options());
    a.socket.end('["push_many", [1, 2, 3]]\n["pull"]\n["pull_many", [5, 60]]\n["push", [4]]');
    for (const reply of [OK, ['success', 1], TIMEOUT, OK, null]) expect(await a.reply()).toEqual(reply);
    expect(await drain(client)).toEqual([2, 3, 4]);
  });

  test.each(['destroy', 'resetAndDestroy'])('after %s, what its waits had gathered is back in order', async (how) => {
    const { a, client } = await setUp(options());
    a.send(['pull_many', [9], {}, 1], ['pull_many', [9], {}, 2]);
    await untilStats(client, { waiting: 2 });
    for (const value of [1, 2, 3]) await client.push(value);
    a.socket[how]();
    await untilStats(client, { waiting: 0 });
    await client.push(4);
    expect(await drain(client)).toEqual([1, 2, 3, 4]);
  });

  test('a push that follows a pull in the same read does not overwrite its reply', async () => {
    const { a } = await setUp(options());
    const filled = (letter, count) => range(count).map((i) => `${i}${letter.repeat(1000)}`);
    // A queue with a backlog gets blocks of full size, which are the ones that are used again.
    for (const queue of ['other', 'default']) await a.ask(['push_many', filled('x', 300), { queue }]);
    await a.ask(['pull_many', [200]]);
    await a.ask(['push_many', filled('x', 300), { queue: 'other' }]);
    a.send(['pull_many', [100], {}, 1], ['push_many', filled('y', 55), { queue: 'other' }, 2]);
    expect(await a.reply()).toEqual(['success', filled('x', 300).slice(200), 1]);
  });

  test('reserves that one push wakes each get their own messages', async () => {
    const { a, client } = await setUp(options());
    const messages = range(300).map((i) => `${i}:`.repeat(2000));
    a.send(...range(150).map((id) => ['reserve', [2], {}, id]));
    await untilStats(client, { waiting: 150 });
    await client.pushMany(messages);
    for (const _ of range(150)) {
      const [, leases, id] = await a.reply();
      expect(leases.map(({ value }) => value)).toEqual(messages.slice(id * 2, id * 2 + 2));
    }
  });

  test('a reader that stalls is not fed further, and later gets every message intact', async () => {
    const { server, client } = await setUp(options());
    const messages = range(300).map((i) => `${i}:`.repeat(50_000));
    for (const message of messages) await client.push(message);
    const socket = dial(portOf(server.url), '127.0.0.1');
    onTestFinished(() => void socket.destroy());
    socket.end('["pull"]\n'.repeat(300));
    await once(socket, 'readable');
    await client.queue('churn').pushMany(messages.slice(0, 50));
    expect((await statsOf(client)).ready).toBeGreaterThan(150);
    const lines = Buffer.concat(await socket.toArray())
      .toString()
      .trim()
      .split('\r\n');
    expect(lines.every((line, i) => line === `["success","${messages[i]}"]`) && lines.length).toBe(300);
  });
});

test.each(['pull_many', 'reserve'])(
  'a flood of replies to %s is not copied, and stays intact while memory is used again',
  async (action) => {
    const { a, client } = await setUp();
    const batch = (round) => range(1000).map((i) => `${round}.${i}`.padEnd(1000));
    for (const round of range(30)) await client.queue('default.dead').pushMany(batch(round));
    a.send(['pull', [], { queue: 'plug' }, -1], ...range(300).map((id) => [action, [100], {}, id]));
    await untilStats(client, { waiting: 300 });
    a.socket.pause();
    // This fills the kernel's buffers, so that all that follows stays with the server.
    await client.queue('plug').push('x'.repeat(15e6));
    await heapUsed();
    const before = process.memoryUsage().arrayBuffers;
    await client.redrive();
    // Leases stay in the store, so there the replies come on top.
    if (action === 'pull_many') expect(process.memoryUsage().arrayBuffers).toBeLessThan(before + 10e6);
    const other = client.queue('other');
    for (const _ of range(30)) await other.pushMany(batch('other'));
    await other.reserve(500);
    a.socket.resume();
    await a.next();
    const values = [];
    while (values.length < 30_000) values.push(...(await a.reply())[1].map((each) => each.value ?? each));
    expect(values.join() === range(30).flatMap(batch).join()).toBe(true);
  },
);

test('a request with emoji and escapes arrives one byte at a time', async () => {
  const { a, client } = await setUp();
  for (const byte of Buffer.from('["push", ["😀 \\"\\u00e9\\\\"]]\r\n')) {
    a.socket.write(Buffer.of(byte));
    await client.stats();
  }
  expect([await a.reply(), await client.pull()]).toEqual([OK, '😀 "é\\']);
});

test('a bad request gets its error, stores nothing and leaves the connection usable', async () => {
  const { a } = await setUp({ maxMessage: 3000 });
  const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth);
  for (const line of [
    'nope',
    '{}',
    '[]',
    '["push_many", [1, tru]]',
    '["push_many", [1,]]',
    '["push", [1]] x',
    '["push", {}]',
  ]) {
    expect(await a.ask(line)).toEqual(['error:request', 'malformed request']);
  }
  a.socket.write(Buffer.from('["push", ["\xff"]]\n', 'latin1'));
  expect(await a.reply()).toEqual(['error:request', 'malformed request']);
  for (const action of ['zap', 'constructor'])
    expect(await a.ask([action, [], {}, 1])).toEqual(['error:request', 'action not found', 1]);
  const wrongOptions = [
    { zap: 1 },
    { value: 2 },
    { queue: '' },
    { queue: 'a\n' },
    { queue: 'q'.repeat(201) },
    { queue: '\ud800' },
    { delay: -1 },
    { priority: 0.5 },
  ];
  const wrong = [
    ['push', []],
    ['push', [1, 2]],
    ['pull', ['1']],
    ['pull_many'],
    ['pull_many', [1.5]],
    ['pull', [0], { timeout: 0 }],
    ['ack', [1]],
    ['ping', [], {}, 'x'],
  ];
  for (const request of [...wrong, ...wrongOptions.map((kwargs) => ['push', [1], kwargs])])
    expect(await a.ask(request)).toEqual(refused('invalid'));
  expect(await a.ask(['push_many', [1, 'x'.repeat(2999)]])).toEqual(refused('too_large'));
  expect(await a.ask(`["push_many", [1, ${nested(1001)}], {}, 5]`)).toEqual([...refused('too_large'), 5]);
  expect(await a.ask(NOW)).toEqual(TIMEOUT);
  expect(await a.ask(`["push_many", ["${'x'.repeat(2998)}", ${nested(1000)}]]`)).toEqual(OK);
});

test('a line that never ends is refused at once and not kept', async () => {
  const { a } = await setUp({ maxRequest: '64KiB' });
  const before = await heapUsed();
  const chunk = Buffer.alloc(2 ** 20, 'x');
  for (let i = 0; i < 100; i++) await new Promise((resolve) => a.socket.write(chunk, resolve));
  expect(await a.reply()).toEqual(refused('too_large'));
  expect((await heapUsed()) - before).toBeLessThan(1e7);
  expect(await a.ask('\n["ping"]')).toEqual(OK);
});

test('many unfinished lines together are bounded too', async () => {
  const { server, a } = await setUp({ maxRequest: '8MiB' });
  const peers = await Promise.all(range(12).map(() => peer(server.url)));
  for (const { socket } of peers) socket.on('error', () => {}).write(Buffer.alloc(7 * 2 ** 20, '['));
  expect(await Promise.race(peers.map(({ reply }) => reply()))).toEqual(refused('busy'));
  expect(await a.ask(['push', [1]])).toEqual(OK);
});

test.each(['quit', 'exit', 'shutdown'])('%s closes that connection alone, with no reply', async (action) => {
  const { a, client } = await setUp();
  a.send(['push', [1]], [action], ['push', [2]]);
  expect([await a.reply(), await a.next(), await drain(client)]).toEqual([OK, null, [1]]);
});

test('a line that looks like HTTP closes the connection before its body can run', async () => {
  const { a, client } = await setUp();
  a.send('POST / HTTP/1.1', 'Host: localhost', '', ['push', [1]]);
  expect([await a.next(), await drain(client)]).toEqual([null, []]);
});

test('hello gives the version, the limits and the features; --order lifo makes a stack', async () => {
  const { a, client } = await setUp({ order: 'lifo', maxMessage: '1KiB' });
  expect((await a.ask(['hello']))[1]).toMatchObject({
    version: '1.1.0',
    limits: { max_message: 1024 },
    // Programs look for these names, so none may change.
    features: expect.arrayContaining([
      ...['ids', 'queues', 'ends', 'leases', 'push_options', 'sessions', 'heartbeats', 'slots', 'stacks'],
      ...['push_lists', 'push_each', 'replace', 'groups', 'settings', 'schedules', 'listing', 'postpone'],
    ]),
  });
  await client.pushMany([1, 2, 3]);
  await client.release(await client.reserve(2));
  expect(await drain(client)).toEqual([3, 2, 1]);
});

test('a full server refuses pushes, serves pulls, and counts the overhead of queues and keys', async () => {
  const { server, a, client } = await setUp({ maxMemory: '256KiB' });
  const fill = async (kwargsOf) => {
    let count = 0;
    while ((await a.ask(['push', [0], kwargsOf(count)]))[0] === 'success') count++;
    return count;
  };
  const queues = await fill((i) => ({ queue: `q${i}` }));
  expect(queues).toBeLessThan(256);
  expect(await a.ask(['push', [0], { queue: 'new' }])).toEqual(refused('full'));
  for (const i of range(queues)) expect(await client.queue(`q${i}`).pull()).toBe(0);
  expect(await fill((i) => ({ key: `${i}`.padEnd(200) }))).toBeLessThan(500);
  await client.purge();
  await client.close();
  await until(async () => (await memoryOf(server)) === 0);
});

test('a few stragglers do not pin the blocks they arrived in', async () => {
  const { server, client } = await setUp();
  for (const round of range(20)) await client.pushMany(range(300).map((i) => `${round}:${i}`.padEnd(200)));
  const leases = await client.reserve(6000);
  await client.ack(leases.filter((_, i) => i % 300 !== 7));
  await until(async () => (await memoryOf(server)) < 50_000, { everyMs: 100 });
  await client.release(leases);
  expect(await drain(client)).toEqual(range(20).map((round) => `${round}:7`.padEnd(200)));
});

test('waits on one connection, and connections, are bounded', async () => {
  const { server, a, client } = await setUp({ maxConnections: 2 });
  a.send(...range(10_001).map((id) => ['pull', [], {}, id]));
  expect(await a.reply()).toEqual([...refused('busy'), 10_000]);
  await untilStats(client, { waiting: 10_000 });
  const extra = await peer(server.url);
  expect([await extra.reply(), await extra.next()]).toEqual([refused('busy'), null]);
  expect((await http(server.httpUrl, 'GET', '/health')).status).toBe(503);
  await expect(connect(server.url).push(1)).rejects.toMatchObject({ code: 'busy' });
});

test('a reply holds at most --max-request bytes, and the clients ask again for the rest', async () => {
  const { server, a, client } = await setUp({ maxRequest: 1000, maxMessage: 200 });
  const messages = range(60).map((i) => `${i}`.padEnd(98));
  const fill = () => Promise.all(messages.map((message) => client.push(message)));
  await fill();
  expect((await a.ask(['pull_many', [60]]))[1]).toEqual(messages.slice(0, 9));
  expect(await client.pullMany(51)).toEqual(messages.slice(9));
  for (const reader of [client, connect(server.httpUrl)]) {
    for (const pull of [
      () => drain(reader),
      () => reader.pullMany(99, { timeoutMs: 10 }),
      () => Promise.all(messages.map(() => reader.pull({ timeoutMs: 0 }))),
    ]) {
      await fill();
      expect(await pull()).toEqual(messages);
    }
  }
  await expect(client.pushMany(messages)).rejects.toMatchObject({ code: 'too_large' });
});

test('in a session, a resent push gets the answer it got the first time', async () => {
  const { server, a, client } = await setUp({ maxMemory: '64KiB' });
  const [, { session }] = await a.ask(['hello', [], { session: '' }]);
  const pushes = [
    ['push', ['x'.repeat(70_000)], {}, 1],
    ['push', ['small'], {}, 2],
  ];
  const replies = [await a.ask(pushes[0]), await a.ask(pushes[1])];
  expect(replies).toEqual([
    [...refused('full'), 1],
    [...OK, 2],
  ]);
  const b = await peer(server.url);
  expect((await b.ask(['hello', [], { session }]))[1].session).toBe(session);
  expect([await b.ask(pushes[0]), await b.ask(pushes[1])]).toEqual(replies);
  expect([await a.next(), await drain(client)]).toEqual([null, ['small']]);
});

test('the memory of a session is bounded, and it says what it has forgotten', async () => {
  const { server, a } = await setUp();
  const [, { session }] = await a.ask(['hello', [], { session: '' }]);
  for (const id of range(100, 1)) await a.ask(['ack', ['x'.repeat(10_000)], {}, id]);
  expect(await memoryOf(server)).toBeLessThan(300_000);
  const b = await peer(server.url);
  expect((await b.ask(['hello', [], { session }]))[1].forgotten).toBeGreaterThan(50);
  expect((await b.ask(['ack', ['x'], {}, 1]))[0]).toBe('error:unknown');
});

test('a dead waiter is noticed behind megabytes of pipelined requests', async () => {
  const { a, client } = await setUp();
  await new Promise((resolve) => a.socket.write(`["pull"]\n${'["ping"]\n'.repeat(200_000)}`, resolve));
  await untilStats(client, { waiting: 1 });
  a.socket.destroy();
  await untilStats(client, { waiting: 0 });
  await client.pushMany(['kept', 'too']);
  expect(await drain(client)).toEqual(['kept', 'too']);
});

test('max_bytes bounds a reserve, but never below one message', async () => {
  const { a, client } = await setUp();
  await client.pushMany(range(9).map(() => 'x'.repeat(98)));
  expect((await a.ask(['reserve', [9], { max_bytes: 1 }]))[1]).toHaveLength(1);
  expect((await a.ask(['reserve', [9], { max_bytes: 350 }]))[1]).toHaveLength(3);
});
