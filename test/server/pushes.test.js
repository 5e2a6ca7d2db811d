import { expect, test } from 'vitest';
import { Pushes } from '../../dist/broker/pushes.js';
import { ActionError } from '../../dist/index.js';
import { bind, readLine } from '../../dist/protocol/request.js';
import { replyOfEach } from '../../dist/server/results.js';
import { Budget } from '../../dist/store/budget.js';
import { connect, drain, http, peer, serve, serveApart, statsOf } from '../support/fixtures.js';
import { range } from '../support/random.js';
import { PLAIN } from '../support/stores.js';

test('push_each says which messages failed and why, and says the same to a resend', async () => {
  const { url } = await serve({ maxMessage: 100 });
  const large = 'x'.repeat(200);
  const request = ['push_each', [1, large, 2, large, 3], { queue: ['a', 'b', 'b', 'a', 'a'] }, 1];
  const first = await peer(url);
  const [, { session }] = await first.ask(['hello', [], { session: '' }]);
  const [status, error] = await first.ask(['push', [large]]);
  const reply = ['success', [{ status, error, indexes: [1, 3] }], 1];
  expect(await first.ask(request)).toEqual(reply);
  const second = await peer(url);
  await second.ask(['hello', [], { session }]);
  expect(await second.ask(request)).toEqual(reply);
  expect(await second.ask(['push_each', []])).toEqual(['success', null]);
  expect([await drain(connect(`${url}/a`)), await drain(connect(`${url}/b`))]).toEqual([[1, 3], [2]]);
});

test("when a store fails later for one queue of a push_each, only that queue's messages fail", async () => {
  const full = new ActionError('full', 'full: no room');
  const store = { push: async (queue) => queue === 'b' && Promise.reject(full) };
  const request = bind(readLine(Buffer.from('["push_each",[1,2,3,4],{"queue":["a","b","a","b"]}]')));
  const pushes = new Pushes(store, new Budget(1e9), 100);
  const { result } = replyOfEach(await pushes.each(request.lists.queue, request.messages, PLAIN));
  expect(JSON.parse(result)).toEqual([{ status: 'error:action', error: full.message, indexes: [1, 3] }]);
});

test("the query of a queue's route gives an option once, or once for each message", async () => {
  const { url, httpUrl } = await serve();
  const headers = { 'content-type': 'application/x-ndjson' };
  const post = (query) => http(httpUrl, 'POST', `/queues/default?${query}`, { body: '1\n2\n3\n', headers });
  expect((await post('priority=1&priority=2')).text).toContain('give priority once for each message, or once for all');
  expect((await post('ttl=1&ttl=1e999&ttl=x')).text).toContain('ttl[1] must be');
  expect((await post('priority=1&priority=2&priority=3&delay=0&delay=0&delay=99&ttl=99')).status).toBe(204);
  expect([await drain(connect(url)), (await statsOf(connect(url))).delayed]).toEqual([[2, 1], 1]);
});

test('a request with a million keys and delays is read with next to no heap', async () => {
  const server = await serveApart(['--max-message', '100'], { env: { NODE_OPTIONS: '--max-old-space-size=64' } });
  const a = await peer(server.url);
  const numbers = range(1e6);
  const kwargs = { key: numbers.map((i) => `a key of some length${i % 2 ? ' ' : '\t'}${i}`), delay: numbers };
  // One message is too large, so the request is refused once it has been read, whatever the store.
  expect(await a.ask(['push_many', numbers.with(999_999, 'x'.repeat(200)), kwargs])).toEqual([
    'error:request',
    expect.stringContaining('too_large: a message'),
  ]);
  expect(await a.ask(['ping'])).toEqual(['success', null]);
});
