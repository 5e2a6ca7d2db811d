import { expect, test } from 'vitest';
import { serveApart, tempDirectory } from '../../support/fixtures.js';
import { range } from '../../support/random.js';
import { postForm, postJson } from '../../support/sqs.js';

test('a server with a small heap outlasts many of the largest sends and receives at once', async () => {
  const env = { NODE_OPTIONS: '--max-old-space-size=96', VIOLATION_FILE: '' };
  const server = await serveApart(['--sqs', '--data', tempDirectory()], { env });
  await postJson(server, 'CreateQueue', { QueueName: 'q' });
  // With one wide character, each takes two bytes of the heap.
  const send = JSON.stringify({ QueueUrl: 'q', MessageBody: `€${'"<'.repeat(520_000)}` });
  const codesOf = async (request) => new Set((await Promise.all(range(60).map(request))).map(({ code }) => code));
  const sendCodes = await codesOf(() => postJson(server, 'SendMessage', send));
  expect([...sendCodes.add('ServiceUnavailable')].sort()).toEqual(['ServiceUnavailable', 'success']);
  for (const _ of range(60)) expect((await postJson(server, 'SendMessage', send)).code).toBe('success');
  const receive = { Action: 'ReceiveMessage', QueueUrl: 'q' };
  expect([...(await codesOf(() => postForm(server, receive)))]).toEqual(['success']);
});
