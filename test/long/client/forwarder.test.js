import { expect, onTestFinished, test } from 'vitest';
import { forward } from '../../../dist/index.js';
import {
  closedAfter,
  connect,
  drain,
  http,
  proxyTo,
  serve,
  statsOf,
  stoppedAfter,
  untilStats,
} from '../../support/fixtures.js';
import { startLegacyServer } from '../../support/legacy-server.js';
import { freePort, until, zenqueue } from '../../support/processes.js';
import { range } from '../../support/random.js';

async function setUp(targetOptions) {
  const [near, far] = [await serve(), await serve(targetOptions)];
  return { near, far, source: connect(near.url, { raw: true }), target: connect(far.url, { raw: true }) };
}

function start(options) {
  const forwarder = forward(options);
  onTestFinished(() =>
    forwarder.stop().then(
      () => {},
      () => {},
    ),
  );
  return forwarder;
}

test.each(['url', 'httpUrl'])('over %s, it keeps order and bytes, in bounded batches', async (address) => {
  const { near, far, source, target } = await setUp();
  const proxy = await proxyTo(far[address]);
  proxy.record = true;
  const texts = range(1000).map((i) => `{"id": 9007199254740993, "n": ${i}.0}`);
  await source.pushMany(texts);
  const forwarder = start({ from: near[address], to: proxy.url, batchSize: 100 });
  expect(await target.pullMany(1000)).toEqual(texts);
  expect(await forwarder.stop()).toEqual({ forwarded: 1000, refused: 0 });
  expect([proxy.sent.match(/push_many/g).length, await source.stats()]).toEqual([10, {}]);
});

test.each(['url', 'httpUrl'])('over %s, it carries the bytes of each meta', async (address) => {
  const { near, far, source, target } = await setUp();
  const metas = '{"id": 9007199254740993, "x": 1.0},null,{"2":"\\u00e9","1":NaN},{}';
  await http(near.httpUrl, 'POST', '/push_many/', { body: `[[1,2,3,4],{"meta":[${metas}]}]` });
  start({ from: near[address], to: far[address] });
  await Promise.all([untilStats(target, { ready: 4 }), untilStats(source, { ready: 0, leased: 0 })]);
  const { text } = await http(far.httpUrl, 'GET', '/queues/default/list');
  expect(
    text
      .match(/"id":"\d+".*?"value":\d/g)
      .map((entry) => /"meta":(\{.*?\})/.exec(entry)?.[1] ?? 'null')
      .join(),
  ).toBe(metas);
});

test('meta counts towards the size of a batch', async () => {
  const { near, far, source, target } = await setUp();
  const proxy = Object.assign(await proxyTo(far.url), { record: true });
  await source.pushMany(['1', '2', '3'], { meta: { text: 'x'.repeat(1000) } });
  start({ from: near.url, to: proxy.url, batchBytes: 1000, lingerMs: 60_000 });
  await target.pullMany(3);
  expect(proxy.sent.match(/push_many/g)).toHaveLength(3);
});

test.each(['without meta', '0.5.2'])(
  'a target that is %s gets what comes before the first meta, and the rest stays',
  async (kind) => {
    const { near, far, source } = await setUp();
    const editReply = (text) => text.replace('"meta"', '"META"');
    const { url } =
      kind === '0.5.2' ? closedAfter(await startLegacyServer()) : Object.assign(await proxyTo(far.url), { editReply });
    await source.pushMany(['1', '2', '3', '4'], { meta: [null, null, { n: 3 }, null] });
    await expect(start({ from: near.url, to: url, onError() {} }).done).rejects.toThrow(
      /has meta, which the target refuses.*upgrade it/,
    );
    expect(await drain(connect(url))).toEqual([1, 2]);
    expect((await source.list()).messages).toMatchObject([
      { value: '3', meta: { n: 3 }, attempt: 0 },
      { value: '4', attempt: 0 },
    ]);
  },
);

test('while the target is away it holds one batch and keeps trying; a stop returns that batch', async () => {
  const { near, source } = await setUp();
  const port = await freePort();
  const texts = range(100, 100).map(String);
  await source.pushMany(texts);
  const errors = [];
  const options = {
    from: near.url,
    to: `zenq://127.0.0.1:${port}`,
    batchBytes: 40,
    onError: (error) => errors.push(error.code),
  };
  const first = start(options);
  await until(() => errors.length > 0);
  expect([errors, await statsOf(source)]).toMatchObject([['connection'], { leased: 10 }]);
  await first.stop();
  expect(await source.peek(1)).toMatchObject([{ value: '100', attempt: 0 }]);

  start(options);
  await until(() => errors.length > 1);
  expect(await connect((await serve({ port })).url, { raw: true }).pullMany(100)).toEqual(texts);
});

test.each([
  [{ maxMessage: 50 }, 'too_large'],
  [{ maxMemory: 9000 }, 'full'],
])('a message that a target with %j can never take is reported and kept, and blocks nothing', async (limit, code) => {
  const { near, far, source, target } = await setUp(limit);
  const large = `"${'x'.repeat(10_000)}"`;
  await source.pushMany(['1', '2', large, '3']);
  const refused = [];
  start({ from: near.url, to: far.url, onError: (_error, text) => refused.push(text) });
  expect(await target.pullMany(3)).toEqual(['1', '2', '3']);
  await untilStats(source, { leased: 0 });
  expect([refused, await source.queue('default.dead').peek()]).toMatchObject([
    [large],
    [{ value: large, error: expect.stringContaining(code) }],
  ]);
});

test('a target with less room than one batch is fed as it drains', async () => {
  const { near, far, source, target } = await setUp({ maxMemory: '64KiB' });
  const texts = range(200).map((i) => `"${`${i}`.padEnd(1000)}"`);
  await source.pushMany(texts);
  start({ from: near.url, to: far.url });
  for (const text of texts) expect(await target.pull()).toBe(text);
});

test('a wrong token stops it, with everything back in the source', async () => {
  const { near, far, source } = await setUp({ token: 'right' });
  await source.push('1');
  await expect(start({ from: near.url, to: { url: far.url, token: 'wrong' } }).done).rejects.toMatchObject({
    code: 'unauthorized',
  });
  expect(await drain(source)).toEqual(['1']);
  expect(() => forward({ from: near.url, to: near.url })).toThrow('same queue');
});

test('it drains a 0.5.2 server too, and returns what the target refused', async () => {
  const legacy = closedAfter(await startLegacyServer());
  const far = await serve({ maxMessage: 50 });
  legacy.queue.pushMany([1, 'x'.repeat(100), ...range(50, 2)]);
  const forwarder = start({ from: legacy.url, to: far.url });
  expect(await connect(far.url).pullMany(51)).toEqual(range(51, 1));
  await forwarder.stop();
  expect(await drain(legacy.queue)).toEqual(['x'.repeat(100)]);
});

test('killing the command loses nothing, and a signal ends it cleanly', async () => {
  const { near, far, source, target } = await setUp();
  const run = (to) => stoppedAfter(zenqueue(['forward', '--from', near.url, '--to', to, '--lease', '300ms']));
  await source.pushMany(['1', '2', '3']);
  const doomed = run(`zenq://127.0.0.1:${await freePort()}`);
  await untilStats(source, { leased: 3 });
  await doomed.stop('SIGKILL');
  const forwarder = run(far.url);
  expect(await target.pullMany(3)).toEqual(['1', '2', '3']);
  expect(await forwarder.stop('SIGTERM')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('forwarding 3 messages'),
  });
  expect(await source.stats()).toEqual({});
});
