import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { cases, chunksOf, FUZZ_TIMEOUT, mutated } from '../support/arbitraries.js';
import { outcome, peer, statsOf } from '../support/fixtures.js';
import { read } from '../support/manual.js';
import { range } from '../support/random.js';
import { exportOf, importInto, listAll, STORES, serversOnEachStore, valuesIn } from '../support/transfer.js';

const serveOn = serversOnEachStore();
const FAR = 4e9;
const FIRST_LINE = { zenqueue_export: 1 };

/** A file with these lines of messages, done keys and schedules. */
function fileOf(lines, settings = {}) {
  const queues = [...new Set([...lines.map(({ queue }) => queue), ...Object.keys(settings)])];
  const count = (isCounted) => lines.filter(isCounted).length;
  const schedules = count((line) => 'schedule' in line);
  const counts = {
    queues: queues.length,
    messages: count((line) => 'value' in line) - schedules,
    done_keys: count((line) => 'done_key' in line),
    schedules,
  };
  const listed = queues.map((queue) => ({ queue, messages: 0, settings: settings[queue] }));
  return [FIRST_LINE, ...listed, ...lines, { end_of_export: counts }]
    .map((line) => `${JSON.stringify(line)}\n`)
    .join('');
}

const messagesOf = (values, queue = 'default') => values.map((value) => ({ queue, value }));
const firstLines = (file, count) => `${file.split('\n').slice(0, count).join('\n')}\n`;

const SMALL = fileOf([
  ...messagesOf(['é💌', 2], 'a'),
  { queue: 'a', key: 'k', value: 3 },
  { queue: 'a', done_key: 'd', attempt: 1, done_at: 1, ends_at: FAR },
  ...messagesOf([4, 5], 'b'),
  { queue: 'b', schedule: 's', every: 3600, next_at: FAR, value: 6 },
]);

async function expectSmall(client) {
  const [a, b] = [client.queue('a'), client.queue('b')];
  const found = [
    await valuesIn(a),
    (await a.status({ key: 'd' }))?.state,
    await valuesIn(b),
    (await b.schedules()).length,
  ];
  expect(found).toEqual([['é💌', 2, 3], 'done', [4, 5], 1]);
}

describe.each(STORES)('an import into %s', (store) => {
  test('takes a backup of format 1 whole', async () => {
    const { client } = await serveOn(store);
    const jobs = client.queue('jobs');
    await importInto(client, read('test/fixtures/export-1/queues.jsonl'));
    expect(await Promise.all(['ready', 'delayed', 'dead'].map((state) => listAll(jobs, state)))).toMatchObject([
      [
        { value: '"urgent"', priority: 5, meta: { request: 'r1' } },
        { value: '"leased"', attempt: 1 },
        { value: '"a"' },
        { value: '"b"' },
        { value: '"behind"', group: 'g' },
      ],
      [
        { value: '"retry"', group: 'g', error: 'try later' },
        { value: '"later"', key: 'later' },
      ],
      [{ value: '"dead"', key: 'dead', error: 'no such user' }],
    ]);
    expect([await jobs.status({ key: 'done' }), await jobs.configure(), await jobs.schedules()]).toMatchObject([
      { state: 'done' },
      { concurrency: 4, rate: { count: 10, perMs: 1000 } },
      [{ name: 'digest', value: '"send"' }],
    ]);
    expect((await jobs.reserve(9)).map(({ value }) => JSON.parse(value))).toEqual(['urgent', 'leased', 'a', 'b']);
  });

  test('refuses a queue that has messages, before it changes any queue', async () => {
    const { client } = await serveOn(store);
    await client.queue('b').push('0', { delayMs: 60_000 });
    await expect(
      importInto(client, fileOf(messagesOf([1], 'a'), { a: { paused: true }, b: { retention: 1 } })),
    ).rejects.toThrow('the queue "b" already has 1 message; give --append');
    const stats = await client.stats();
    expect([Object.keys(stats), stats.b.settings]).toEqual([['b'], undefined]);
  });

  test('that is complete is refused a second time, and is added again with --append', async () => {
    const { client } = await serveOn(store);
    const file = fileOf(messagesOf([1, 2]));
    await importInto(client, file);
    await expect(importInto(client, file)).rejects.toThrow(/already has 2 messages/);
    await importInto(client, file, { appends: true });
    expect(await valuesIn(client)).toEqual([1, 2, 1, 2]);
  });

  test('with --append leaves out a message whose key is taken or done, and keeps each group in order', async () => {
    const { client } = await serveOn(store);
    await client.push('"done"', { key: 'done', keepMs: 60_000 });
    await client.pull();
    await client.push('"live"', { key: 'live', group: 'g' });
    const lines = [
      { key: 'done', value: 1 },
      { key: 'live', value: 2 },
      { due_at: 1, group: 'g', leads_group: true, value: 3 },
      { done_key: 'live', attempt: 1, done_at: 1, ends_at: FAR },
    ];
    const { duplicates } = await importInto(client, fileOf(lines.map((line) => ({ queue: 'default', ...line }))), {
      appends: true,
    });
    const leases = await client.reserve(9);
    expect([duplicates, leases.map(({ value }) => value)]).toEqual([2, ['"live"']]);
    await client.ack(leases);
    expect([await valuesIn(client), await client.status({ key: 'live' })]).toEqual([[3], undefined]);
  });

  test('of a file that is cut at any line fails, and the whole file then goes on with no doubles', async () => {
    for (let count = 1; count < SMALL.split('\n').length - 1; count++) {
      const server = await serveOn(store);
      await expect(importInto(server.client, firstLines(SMALL, count))).rejects.toThrow(/was cut short/);
      const { client, close } = await server.reopened();
      await importInto(client, SMALL, { appends: count % 2 === 0 });
      await expectSmall(client);
      await close();
    }
  });

  test('goes on where it was, although workers have taken what it had stored', async () => {
    const { client } = await serveOn(store);
    const file = fileOf(messagesOf(range(5)));
    await outcome(importInto(client, firstLines(file, 5)));
    expect(await client.pullMany(3)).toEqual(['0', '1', '2']);
    await importInto(client, file);
    expect(await valuesIn(client)).toEqual([3, 4]);
  });

  test('goes on from a new export of the same queues, as when a pipe has broken', async () => {
    const [source, { client }] = await Promise.all([serveOn(store), serveOn(store)]);
    await source.client.pushMany(range(6).map(String), { group: 'g' });
    await outcome(importInto(client, firstLines((await exportOf(source.client)).text, 5)));
    await importInto(client, (await exportOf(source.client)).text);
    expect(await valuesIn(client)).toEqual(range(6));
  });

  test('begins again in a queue that has been purged', async () => {
    const server = await serveOn(store);
    const file = fileOf(messagesOf(range(5)));
    await outcome(importInto(server.client, firstLines(file, 5)));
    await server.client.purge();
    const { client } = await server.reopened();
    await importInto(client, file);
    expect(await valuesIn(client)).toEqual(range(5));
  });

  test.each([
    ['other lines', [0, 9, 2, 3]],
    ['fewer lines', [0, 1]],
    ['another first line', [9, 1, 2, 3]],
  ])('does not go on with a file that has %s, but adds all of it with --restart', async (_, values) => {
    const { client } = await serveOn(store);
    const file = fileOf(messagesOf(values));
    await outcome(importInto(client, firstLines(fileOf(messagesOf(range(5))), 5)));
    await expect(importInto(client, file, { appends: true })).rejects.toThrow(/has part of another file.*--restart/);
    await expect(importInto(client, file, { restarts: true })).rejects.toThrow(/already has 3 messages/);
    await importInto(client, file, { appends: true, restarts: true });
    await importInto(client, fileOf(messagesOf([7])), { appends: true });
    expect(await valuesIn(client)).toEqual([0, 1, 2, ...values, 7]);
  });

  test('with --append keeps the settings that a queue has, and gives it the others', async () => {
    const { client } = await serveOn(store);
    await client.configure({ concurrency: 9, maxLength: 50 });
    await importInto(client, fileOf(messagesOf([1]), { default: { concurrency: 1, max_length: 1, retention: 60 } }), {
      appends: true,
    });
    expect(await client.configure()).toEqual({ concurrency: 9, maxLength: 50, retentionMs: 60_000 });
  });

  test('that is run again does not repeat the tick of an overdue schedule', async () => {
    const { client } = await serveOn(store);
    const file = fileOf([
      { queue: 'default', schedule: 's', every: 86_400, next_at: Math.floor(Date.now() / 1000) - 60, value: 1 },
    ]);
    await outcome(importInto(client, firstLines(file, 3)));
    await client.pull();
    await importInto(client, file);
    expect([(await client.schedules())[0].nextAt > Date.now(), await valuesIn(client)]).toEqual([true, []]);
  });

  test('fills a queue to its max length, names the line that did not fit, and goes on once there is room', async () => {
    const { client } = await serveOn(store);
    const file = fileOf(messagesOf(range(100)));
    await client.configure({ maxLength: 60 });
    await expect(importInto(client, file)).rejects.toThrow(/"default" refused line 63: full: .* max length of 60/);
    const taken = await client.pullMany(60);
    await importInto(client, file);
    expect([...taken.map(Number), ...(await valuesIn(client))]).toEqual(range(100));
  });

  test('takes a queue that is longer than the max length in the file', async () => {
    const { client } = await serveOn(store);
    await importInto(client, fileOf(messagesOf(range(3)), { default: { max_length: 1 } }));
    expect(await statsOf(client)).toMatchObject({ ready: 3, settings: { maxLength: 1 } });
  });

  test('does not succeed if its first queue is purged while it is at the second', async () => {
    const { client } = await serveOn(store);
    const a = client.queue('a');
    const file = async function* () {
      yield Buffer.from(firstLines(SMALL, 8));
      while ((await statsOf(client.queue('b'))).ready === 0);
      await a.purge();
      yield Buffer.from(SMALL.slice(firstLines(SMALL, 8).length));
    };
    await expect(importInto(client, file())).rejects.toThrow(/"a" has been purged or has lost data/);
    await importInto(client, SMALL);
    await expectSmall(client);
  });

  test('stores each line once if two run together', async () => {
    const { client } = await serveOn(store);
    const file = fileOf(messagesOf(range(30_000)));
    const outcomes = await Promise.all(range(2).map(() => outcome(importInto(client, file))));
    expect(outcomes.filter((each) => each instanceof Error).map(String)).toEqual([
      expect.stringMatching(/another import/),
    ]);
    expect(await valuesIn(client)).toEqual(range(30_000));
  });

  test('drops what has expired since the export, and ticks once for a schedule that is overdue', async () => {
    const { client } = await serveOn(store);
    const lines = [
      { expires_at: 1, value: 'expired' },
      { done_key: 'd', attempt: 1, done_at: 1, ends_at: 2 },
      { schedule: 's', cron: '0 0 29 2 *', time_zone: 'BST', next_at: 1, value: 'tick' },
    ];
    await importInto(client, fileOf(lines.map((line) => ({ queue: 'default', ...line }))));
    expect([await client.pull(), await valuesIn(client), await client.status({ key: 'd' })]).toEqual([
      '"tick"',
      [],
      undefined,
    ]);
  });

  test('stores a batch and its mark only if the mark is as given, and bounds the marks', async () => {
    const { url, client } = await serveOn(store);
    const { ask } = await peer(url);
    const send = (kwargs) => ask(['import', [{}, 1], kwargs]);
    expect(await send({ name: 'n', mark: '1' })).toEqual(['success', { duplicates: 0, marks: { n: '1' } }]);
    for (const after of [undefined, '2'])
      expect(await send({ name: 'n', after, mark: '3' })).toEqual([
        'error:action',
        expect.stringMatching(/^busy: .*mark/),
      ]);
    expect((await statsOf(client)).ready).toBe(1);
    for (const name of range(99)) await ask(['import', [], { name: `${name}`, mark: '1' }]);
    expect(await send({ name: 'one-more', mark: '1' })).toEqual([
      'error:action',
      expect.stringMatching(/^full: .*100 unfinished/),
    ]);
  });
});

describe('the file', () => {
  const utf16 = (text) => Buffer.from(text, 'utf16le');
  test.each([
    ['CRLF', SMALL.replaceAll('\n', '\r\n')],
    ['CR', SMALL.replaceAll('\n', '\r')],
    ['a byte-order mark', `\ufeff${SMALL}`],
    ['no last line end', SMALL.trimEnd()],
    ['blank lines and spaces', `\n${SMALL.replaceAll('\n', ' \t\n\n  ')}`],
    ['UTF-16, as PowerShell writes it', utf16(`\ufeff${SMALL.replaceAll('\n', '\r\n')}`)],
    ['big-endian UTF-16', utf16(`\ufeff${SMALL}`).swap16()],
  ])('may have %s, and goes on from a copy that has not', async (_, file) => {
    const { client } = await serveOn('memory');
    await outcome(importInto(client, firstLines(SMALL, 5)));
    await importInto(client, chunksOf(Buffer.from(file), [0, 6, 40]));
    await expectSmall(client);
  });

  test('of the manual is imported', async () => {
    const { client } = await serveOn('memory');
    const [example] = /^\{"zenqueue_export".*?(?=^```)/ms.exec(read('docs/internals/formats.md'));
    expect((await importInto(client, example)).counts).toEqual({ queues: 1, messages: 1, doneKeys: 1, schedules: 1 });
  });

  test('may have its members in any order, with spaces between them', async () => {
    const { client } = await serveOn('memory');
    const file = fileOf(messagesOf([1, 2])).replace(
      /\{"queue":"default","value":(\d)\}/g,
      '{ "value": $1 , "queue": "default" }',
    );
    await importInto(client, file);
    expect(await valuesIn(client)).toEqual([1, 2]);
  });

  test('that is cut at any byte says so', async () => {
    const { client } = await serveOn('memory');
    const bytes = Buffer.from(SMALL.trimEnd());
    for (let length = 1; length < bytes.length; length++)
      await expect(importInto(client, bytes.subarray(0, length)), `${length}`).rejects.toThrow(/cut short/);
    await importInto(client, bytes);
    await expectSmall(client);
  });

  const withLine = (line) => fileOf(messagesOf([1, 2])).replace('{"queue":"default","value":2}', line);
  test.each([
    ['nothing', '', /is empty/],
    ['plain messages', '{"a":1}\n2\n', /not written by zenqueue export; .* push --json/],
    ['gzip', gzipSync(SMALL), /pipe it through gunzip/],
    ['spread-out JSON', JSON.stringify(FIRST_LINE, null, 2), /jq -c/],
    ['a later format', '{"zenqueue_export":2}\n', /format 2.*upgrade/],
    ['a missing line', withLine(''), /not whole: it was written with 2 messages in 1 queue, but has 1 message/],
    ['a damaged line', withLine('{"queue":"default","value":2]}'), /^line 4 is not a JSON object/],
    [
      'a line that would add to the request',
      withLine('{"queue":"default","value":2],{"queue":"x"}}'),
      /^line 4 is not/,
    ],
    ['zeros', withLine('\0\0\0'), /^line 4 holds a NUL.*damaged/],
    ['an unknown fact', withLine('{"queue":"default","colour":1,"value":2}'), /^line 4 .*"colour" is not known/],
    ['a fact twice', withLine('{"queue":"default","value":2,"value":3}'), /^line 4 .*"value"/],
    ['a wrong fact', withLine('{"queue":"default","priority":"high","value":2}'), /^line 4 .*priority must be/],
    ['half a failure', withLine('{"queue":"default","error":"e","value":2}'), /^line 4 .*error needs failed_at/],
    [
      'a queue that it has not listed',
      withLine('{"queue":"other","value":2}'),
      /^line 4 is for the queue "other", which/,
    ],
    ['a second export', SMALL + SMALL, /^line 12 begins another export/],
    ['a line after its last', `${SMALL}{"queue":"a","value":1}\n`, /^line 12 comes after the last/],
  ])('is refused with the cause if it has %s', async (_, file, error) => {
    const { client } = await serveOn('memory');
    await expect(importInto(client, file)).rejects.toThrow(error);
  });

  test('names the line of a message that is too large, and of a schedule that is refused', async () => {
    const { client } = await serveOn('memory', { maxMessage: 10 });
    await expect(importInto(client, fileOf(messagesOf([1, 'x'.repeat(20)])))).rejects.toThrow(
      /line 4: too_large: .*--max-message/,
    );
    await expect(importInto(client, fileOf([{ queue: 'b', schedule: 's', cron: 'never', value: 1 }]))).rejects.toThrow(
      /line 3: invalid/,
    );
  });

  test('is cut into requests that a server with a small limit takes', async () => {
    const { client } = await serveOn('memory', { maxRequest: 400 });
    await importInto(client, fileOf(range(50).map((value) => ({ queue: 'default', meta: { '"': '""' }, value }))));
    expect((await listAll(client)).map(({ value, meta }) => [value, meta])).toEqual(
      range(50).map((n) => [`${n}`, { '"': '""' }]),
    );
  });

  test('gives one of its queues with -q, and takes another name if it has only one', async () => {
    const { client } = await serveOn('memory');
    await importInto(client, SMALL, { only: 'a' });
    await importInto(client, fileOf([...messagesOf([1], 'x'), ...messagesOf([2], 'x.dead')]), { only: 'copy' });
    await importInto(client, fileOf(messagesOf([3], 'x.dead')), { only: 'more.dead' });
    expect(Object.keys(await client.stats())).toEqual(['a', 'copy', 'copy.dead', 'more.dead']);
    await expect(importInto(client, SMALL, { only: 'c' })).rejects.toThrow(/has no queue "c"/);
  });

  test('is imported, or refused in our own words, whatever is done to it', FUZZ_TIMEOUT, async () => {
    const { client } = await serveOn('memory');
    const property = fc.asyncProperty(mutated(fc.constant(SMALL)), async (bytes) => {
      const result = await outcome(importInto(client, bytes, { appends: true }));
      if (result instanceof Error) expect(result.message).toMatch(/^(line \d+|the file|the queue|invalid:) /);
      await Promise.all(['a', 'b'].map((name) => client.queue(name).purge()));
    });
    await fc.assert(property, cases(300));
  });
});
