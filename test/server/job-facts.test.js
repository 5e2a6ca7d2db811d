// Done keys, meta, reports, status, timed pauses and deaths as a client with no library, or an operator, sees them.
import { expect, onTestFinished, test, vi } from 'vitest';
import { DeathLog } from '../../dist/broker/death-log.js';
import { connect, drain, http, metricsOf, outcome, peer, recordingLogger, serve } from '../support/fixtures.js';
import { until } from '../support/processes.js';
import { range } from '../support/random.js';

const refused = (words) => ['error:request', expect.stringContaining(words)];
const inSeconds = (from) => expect.closeTo(Date.now() / 1000 + from, -2);
const NEW = { id: expect.stringMatching(/^\d+$/), is_duplicate: false };

function callsTo(server) {
  return async (method, path, body, headers) => {
    const { status, text } = await http(server.httpUrl, method, path, { body, headers });
    return [status, text && JSON.parse(text)];
  };
}

test('on the wire, the new names are in snake_case and their times in seconds', async () => {
  const { ask } = await peer((await serve()).url);
  const [, report] = await ask(['push', [1], { key: 'k', group: 'g', keep: 60, meta: { a: 1 }, report: true }]);
  expect(report).toEqual(NEW);
  const { id } = report;
  const [, [lease]] = await ask(['reserve', [], { details: true }]);
  const facts = { pushed_at: inSeconds(0), key: 'k', group: 'g', meta: { a: 1 } };
  expect(lease).toEqual({ id, receipt: expect.any(String), attempt: 1, ...facts, value: 1 });
  await ask(['ack', [lease.receipt]]);
  expect(await ask(['status', [], { key: 'k' }])).toEqual([
    'success',
    { id, state: 'done', attempt: 1, done_at: inSeconds(0) },
  ]);
  expect(await ask(['status', [], { key: 'other' }])).toEqual(['success', null]);
  expect(await ask(['configure', [], { pause: 600 }])).toEqual(['success', { paused_until: inSeconds(600) }]);
});

test('a reserve that does not ask for details gets the fields that it always got', async () => {
  const { ask } = await peer((await serve()).url);
  await ask(['push', [1], { key: 'k', group: 'g' }]);
  expect(Object.keys((await ask(['reserve']))[1][0])).toEqual(['id', 'receipt', 'attempt', 'value']);
});

test('meta is kept byte for byte', async () => {
  const { ask, send, next } = await peer((await serve()).url);
  const meta = '{"n": 9007199254740993, "f": 1.0, "x": NaN}';
  await ask(`["push", [1], {"meta": ${meta}}]`);
  await ask(`["push_many", [2, 3], {"meta": [ null , ${meta} ]}]`);
  for (const request of [['list'], ['reserve', [3]]]) {
    send(request);
    expect((await next()).match(/"meta":.*?"value":\d/g)).toEqual([1, 3].map((n) => `"meta":${meta},"value":${n}`));
  }
});

test('a wrong argument is named by its name on the wire, and stores nothing', async () => {
  const { ask } = await peer((await serve()).url);
  const large = { a: 'x'.repeat(100_000) };
  for (const [request, words] of [
    [['push', [1], { keep: 5 }], 'keep needs a key'],
    [['push_each', [1, 2], { key: ['k', null], keep: [null, 5] }], 'keep needs a key for each message'],
    [['push', [1], { key: 'k', keep: -1 }], 'keep must be'],
    [['push', [1], { meta: 'text' }], 'meta must be'],
    [['push', [1], { meta: [{}] }], 'meta must be'],
    [['push', [1], { meta: large }], 'too_large: meta of'],
    [['push_many', [1, 2], { meta: [{}, []] }], 'meta[1] must be'],
    [['push_many', [1, 2], { meta: [{}, large] }], 'too_large: meta[1] of'],
    [['push', [1], { report: 1 }], 'report must be'],
    [['push_many', range(100_001), { report: true }], 'with report, send at most 100000'],
    [['configure', [], { pause: true }], 'pause must be'],
    [['configure', [], { pause: 1, paused_until: 1 }], 'either pause or paused_until'],
    [['status'], 'status needs either message'],
  ])
    expect(await ask(request)).toEqual(refused(words));
  expect(await ask(['stats'])).toEqual(['success', {}]);
});

test('meta counts towards the limits on a message and on a request', async () => {
  const { ask } = await peer((await serve({ maxMessage: 100, maxRequest: 1000 })).url);
  const meta = { a: 'x'.repeat(91) };
  expect(await ask(['push', [10], { meta }])).toEqual(refused('a message of 101 bytes'));
  expect(await ask(['push_many', range(20).map(() => 1), { meta }])).toEqual(refused('with meta for each'));
  expect(await ask(['push', [1], { meta }])).toEqual(['success', null]);
  expect((await ask(['stats']))[1].default.ready).toBe(1);
});

test('a pullMany gets its whole count when meta fills the replies', async () => {
  const queue = connect((await serve({ maxMessage: 1000, maxRequest: 4000 })).url);
  for (const value of range(30)) await queue.push(value, { meta: { a: 'x'.repeat(900) } });
  expect(await queue.pullMany(20)).toEqual(range(20));
  expect(await drain(queue)).toEqual(range(10, 20));
});

test('a push_each with report has a report or a failure in the place of each message', async () => {
  const { ask } = await peer((await serve()).url);
  await ask(['configure', [], { queue: 'small', max_length: 1 }]);
  const lists = { queue: ['a', 'small', 'a', 'small'], key: ['k', null, 'k', null] };
  const [, reports] = await ask(['push_each', range(4), { ...lists, report: true }]);
  const full = { status: 'error:action', error: expect.stringMatching(/^full: /) };
  expect(reports).toEqual([NEW, NEW, { id: reports[0].id, is_duplicate: true }, full]);
  expect((await ask(['peek', [], { queue: 'small' }]))[1]).toMatchObject([{ id: reports[1].id }]);
});

test('merged pushes with report each get their own report or error', async () => {
  const queue = connect((await serve()).url);
  const small = queue.queue('small');
  await small.configure({ maxLength: 1 });
  const results = await Promise.all([queue, small, small, queue].map((to, i) => outcome(to.push(i, { report: true }))));
  const [[first, last], [only]] = [await queue.peek(), await small.peek()];
  expect(results.map(({ id, code }) => id ?? code)).toEqual([first.id, only.id, 'full', last.id]);
});

test('a push that is sent again in a session gets the report that it had', async () => {
  const { url } = await serve();
  const [first, second] = [await peer(url), await peer(url)];
  const [, { session }] = await first.ask(['hello', [], { session: '' }]);
  const request = ['push', [1], { key: 'k', report: true }, 1];
  const reply = await first.ask(request);
  await second.ask(['hello', [], { session }]);
  expect(await second.ask(request)).toEqual(reply);
});

test('the reports that sessions remember do not fill a small store', async () => {
  const server = await serve({ maxMemory: '4MiB' });
  for (const _ of range(30)) {
    const queue = connect(server.url);
    await queue.pushMany(range(4000), { report: true });
    await queue.purge();
  }
  expect((await metricsOf(server)).memory_bytes).toBeLessThan(2 * 2 ** 20);
});

test('the routes of a queue take keep, meta and report, and tell a status', async () => {
  const server = await serve();
  const call = callsTo(server);
  const push = (query, ...rest) => call('POST', `/queues/q?${new URLSearchParams(query)}`, ...rest);
  const [status, report] = await push({ key: 'k', keep: 60, meta: '{"a":\n1}', report: true }, '1');
  expect([status, report]).toEqual([200, NEW]);
  const lines = { 'content-type': 'application/x-ndjson' };
  expect(await push('report=true&meta={"a":2}&meta={"a":3}', '2\n3', lines)).toEqual([200, [NEW, NEW]]);
  expect(await push({ meta: 'a=1' }, '1')).toEqual([400, refused('meta must be a JSON object')]);
  expect((await call('GET', '/queues/q/list'))[1].messages.map(({ meta }) => meta.a)).toEqual([1, 2, 3]);

  expect(await call('POST', '/queues/q/pull')).toEqual([200, 1]);
  expect(await call('GET', '/queues/q/status?key=k')).toMatchObject([200, { id: report.id, state: 'done' }]);
  expect(await call('POST', '/queues/q/remove?key=k&state=done')).toEqual([200, true]);
  expect(await call('GET', '/queues/q/status?key=k')).toEqual([200, null]);
});

test('/openapi.json describes meta, reports and every field of a status', async () => {
  const [, { paths }] = await callsTo(await serve())('GET', '/openapi.json');
  const resultOf = (route) => route.responses[200].content['application/json'].schema;
  const fieldsOf = (route) => Object.keys(resultOf(route).anyOf[0].properties);
  expect(fieldsOf(paths['/queues/{name}/status'].get)).toEqual([
    'id',
    'state',
    'attempt',
    'due_at',
    'error',
    'done_at',
  ]);
  expect(fieldsOf(paths['/queues/{name}'].post)).toEqual(['id', 'is_duplicate']);
  expect(resultOf(paths['/queues/{name}/list'].get).properties.messages.items.allOf).toMatchObject([
    { properties: { meta: { type: 'object' } } },
  ]);
});

test('a timed pause counts as a pause in the metrics', async () => {
  const server = await serve();
  await connect(server.url).configure({ pauseMs: 1e9 });
  expect(await metricsOf(server)).toMatchObject({ paused_queues: 1, 'queue_paused{queue="default"}': 1 });
});

test('the server logs a job whose last lease runs out', async () => {
  const logger = recordingLogger();
  const queue = connect((await serve({ logger })).url).queue('mail');
  await queue.push(1);
  await queue.reserve(1, { leaseMs: 1, maxAttempts: 1 });
  const line = await until(() => logger.lines.find(({ level }) => level === 'warn'));
  expect(line).toMatchObject({ queue: 'mail', count: 1, message: '1 job moved to the dead queue' });
});

function deathLog() {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const logger = recordingLogger();
  return {
    deaths: new DeathLog(logger),
    logged: () => logger.lines.splice(0).map(({ queue, count }) => [queue, count]),
  };
}

test("a queue's deaths are logged at most once a minute, and none is left out", () => {
  const { deaths, logged } = deathLog();
  for (const count of [1, 2, 3]) deaths.note('a', count);
  vi.advanceTimersByTime(59_000);
  deaths.note('b', 4);
  expect(logged()).toEqual([
    ['a', 1],
    ['b', 4],
  ]);
  vi.advanceTimersByTime(1000);
  expect(logged()).toEqual([['a', 5]]);
  vi.advanceTimersByTime(200_000);
  expect(logged()).toEqual([]);
  for (const count of [6, 7]) deaths.note('a', count);
  deaths.close();
  expect(logged()).toEqual([
    ['a', 6],
    ['a', 7],
  ]);
});

test('deaths in very many queues are summed', () => {
  const { deaths, logged } = deathLog();
  for (const i of range(5000)) deaths.note(`q${i}`, 1);
  expect(logged()).toHaveLength(1001);
  vi.advanceTimersByTime(60_000);
  expect(logged()).toEqual([[undefined, 3999]]);
});
