import { describe, expect, test } from 'vitest';
import { serveWithAccess } from '../support/access.js';
import { connect, outcome, peer, statsOf, untilStats } from '../support/fixtures.js';
import { until } from '../support/processes.js';
import { range } from '../support/random.js';
import { exportOf, importInto, listAll, STORES, serversOnEachStore, valuesIn } from '../support/transfer.js';

const serveOn = serversOnEachStore();
const HOUR = 3_600_000;
const texts = (values) => values.map((value) => JSON.stringify(value));
const linesOf = (text) =>
  text
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
const valuesOf = (text) =>
  linesOf(text)
    .filter((line) => 'value' in line)
    .map(({ value }) => value);
const queuesOf = (text) =>
  linesOf(text)
    .filter((line) => 'messages' in line)
    .map(({ queue }) => queue);

/** Runs `act` once, when the file first has a message. */
function atFirstMessage(act) {
  let acting;
  return (text) => {
    if (text.includes('"value"')) acting ??= act();
    return acting;
  };
}

describe.each(STORES)('an export from %s', (store) => {
  test('takes nothing, and leaves a lease with its worker', async () => {
    const { client } = await serveOn(store);
    await client.pushMany(['1', '2']);
    const [lease] = await client.reserve();
    expect(valuesOf((await exportOf(client)).text)).toEqual([1, 2]);
    expect([await lease.ack(), await valuesIn(client)]).toEqual([true, [2]]);
  });

  test('has what a waiting pull has gathered, in its place', async () => {
    const { client, url } = await serveOn(store);
    await client.pushMany(['1', '2']);
    await client.push('3', { group: 'g' });
    outcome(connect(url).pullMany(100));
    await untilStats(client, { ready: 0, waiting: 1 });
    const { text, warnings } = await exportOf(client);
    expect([valuesOf(text), warnings]).toEqual([[1, 2, 3], []]);
  });

  test('has the push that replaces a running job, in place of that job, and says so', async () => {
    const [{ client }, target] = await Promise.all([serveOn(store), serveOn(store)]);
    await client.push('"old"', { key: 'k' });
    await client.reserve();
    await client.push('"new"', { key: 'k', replace: true });
    const { text, warnings } = await exportOf(client);
    expect(warnings).toEqual(['left out 1 leased message that a later push has replaced']);
    await importInto(target.client, text);
    expect(await listAll(target.client)).toMatchObject([{ value: '"new"', key: 'k' }]);
  });

  test('lists a queue that has only a done key, only settings or only a schedule, but no idle one', async () => {
    const { client } = await serveOn(store);
    await client.queue('done').push('1', { key: 'k', keepMs: HOUR });
    await client.queue('idle').push('1');
    await Promise.all(['done', 'idle'].map((name) => client.queue(name).pull()));
    await client.queue('paused').configure({ paused: true });
    await client.queue('scheduled').schedule('s', '1', { everyMs: HOUR });
    expect(queuesOf((await exportOf(client)).text)).toEqual(['done', 'paused', 'scheduled']);
  });

  test('of one queue has its dead letters, and no other queue', async () => {
    const { client } = await serveOn(store);
    await Promise.all(['jobs', 'jobs.dead', 'jobs2'].map((name) => client.queue(name).push(JSON.stringify(name))));
    expect(valuesOf((await exportOf(client, { only: 'jobs' })).text)).toEqual(['jobs', 'jobs.dead']);
  });

  test('goes through every part in several pages, and an import brings each back', async () => {
    const [{ client }, target] = await Promise.all([serveOn(store), serveOn(store)]);
    const count = 2100;
    const push = (part, options) => {
      const keys = range(count).map((n) => `${part}${n}`);
      return client.pushMany(texts(keys), { key: keys, ...options });
    };
    const reserve = async () => {
      const leases = [];
      while (leases.length < count) leases.push(...(await client.reserve(count - leases.length, { leaseMs: HOUR })));
      return leases;
    };
    await push('done', { keepMs: HOUR })
      .then(reserve)
      .then((leases) => client.ack(leases));
    await push('dead')
      .then(reserve)
      .then((leases) => client.release(leases, { dead: true, error: 'no' }));
    await push('ahead')
      .then(reserve)
      .then((leases) => client.release(leases, { delayMs: 2 * HOUR }));
    const leases = await push('taken').then(reserve);
    await push('behind', { group: 'g' });
    await push('delayed', { delayMs: HOUR });
    await client.pushMany(texts(range(25_000)));
    const { text, warnings } = await exportOf(client);
    await importInto(target.client, text);
    await client.release(leases);
    for (const state of ['ready', 'delayed', 'dead'])
      expect(await valuesIn(target.client, state)).toEqual(await valuesIn(client, state));
    const reports = await target.client.pushMany(texts(range(count)), {
      key: range(count).map((n) => `done${n}`),
      report: true,
    });
    expect([warnings, reports.filter(({ isDuplicate }) => !isDuplicate)]).toEqual([[], []]);
  });

  test('has each message once, with no warning, if delays end while it is read', async () => {
    const { client } = await serveOn(store);
    await client.pushMany(texts(range(30_000)));
    const later = range(1500, 30_000);
    await client.pushMany(texts(later), {
      delayMs: later.map((_, at) => 300 + (at % 100)),
      priority: later.map((n) => (n % 3) - 1),
    });
    const { text, warnings } = await exportOf(client, {
      onWrite: atFirstMessage(() => untilStats(client, { delayed: 0 })),
    });
    expect([valuesOf(text).toSorted((a, b) => a - b), warnings]).toEqual([range(31_500), []]);
  });

  test.each([undefined, 'g'])(
    'keeps the order if more comes due than it has read ahead, in the group %s',
    async (group) => {
      const [{ client }, target] = await Promise.all([serveOn(store), serveOn(store)]);
      const values = range(260).map((n) => [n, '.'.repeat(100_000)]);
      await client.pushMany(texts(values.slice(0, 40)), { group });
      await client.pushMany(texts(values.slice(40)), { group, delayMs: 1500 });
      const { text, warnings } = await exportOf(client, {
        onWrite: atFirstMessage(() => untilStats(client, { delayed: 0 })),
      });
      await importInto(target.client, text);
      expect([(await valuesIn(target.client)).map(([n]) => n), warnings]).toEqual([range(260), []]);
    },
  );

  test('keeps the order of a group whose delayed messages come due on both sides of where it has read to', async () => {
    const [{ client }, target] = await Promise.all([serveOn(store), serveOn(store)]);
    await client.pushMany(texts(range(2500)), { group: 'long' });
    const late = range(3000, 10_000);
    await client.pushMany(texts(late), { group: 'late', delayMs: 1500 });
    const { text, warnings } = await exportOf(client, {
      onWrite: (all) => all.includes('"turn"') && untilStats(client, { delayed: 0 }),
    });
    await importInto(target.client, text);
    await untilStats(target.client, { delayed: 0 });
    expect([(await valuesIn(target.client)).filter((n) => n >= 10_000), warnings]).toEqual([late, []]);
  });

  test('has each message once if its lease runs out or it dies meanwhile', async () => {
    const { client } = await serveOn(store);
    await client.pushMany(texts(range(5)));
    await client.reserve(2, { leaseMs: 300 });
    await client.reserve(2, { leaseMs: 300, maxAttempts: 1 });
    const { text } = await exportOf(client, { onWrite: atFirstMessage(() => untilStats(client, { leased: 0 })) });
    expect(valuesOf(text).toSorted()).toEqual(range(5));
  });

  test('finds a message that a worker has taken from where it was yet to read', async () => {
    const { client } = await serveOn(store);
    await client.pushMany(texts(range(4)));
    await client.reserve();
    const { text, warnings } = await exportOf(client, { onWrite: atFirstMessage(() => client.reserve()) });
    expect([valuesOf(text).toSorted(), warnings[0]]).toEqual([
      range(4),
      expect.stringContaining('(messages came due or were leased)'),
    ]);
  });

  test.each([
    ['a push', (client) => client.push('9'), /"default" changed while it was read \(1 pushed\)/],
    ['a pull', (client) => client.pull(), /\(1 pulled\)/],
    ['a purge', (client) => client.purge(), /\(from 2 to 0 messages\)/],
    ['a setting', (client) => client.configure({ paused: true }), /\(new settings\)/],
    ['a new queue', (client) => client.queue('new').push('9'), /"new" changed/],
  ])('warns of %s', async (_, act, warning) => {
    const { client } = await serveOn(store);
    await client.pushMany(['1', '2']);
    expect((await exportOf(client, { onWrite: atFirstMessage(() => act(client)) })).warnings[0]).toMatch(warning);
  });

  test('leaves a schedule due if it has ticked since its queue was read', async () => {
    const { client } = await serveOn(store);
    await client.push('1');
    await client.schedule('s', '2', { everyMs: 1500 });
    const [{ nextAt }] = await client.schedules();
    const untilTick = async () => {
      const { ready } = await statsOf(client);
      await until(async () => (await statsOf(client)).ready > ready);
    };
    const { text } = await exportOf(client, { onWrite: atFirstMessage(untilTick) });
    // The other two values are the first message and the schedule's own.
    const ticksInFile = valuesOf(text).length - 2;
    expect(linesOf(text).at(-2).next_at).toBeLessThanOrEqual((nextAt + ticksInFile * 1500) / 1000);
  });

  test('ends although a producer is faster than it', async () => {
    const { client } = await serveOn(store);
    const push = () => client.pushMany(texts(range(25_000)));
    await push();
    const { text } = await exportOf(client, {
      onWrite: (all) => all.includes('"value"') && !all.includes('end_of') && push(),
    });
    expect(valuesOf(text).length).toBeLessThan(200_000);
  });

  test('keeps a message of the greatest depth, and one of the greatest size', async () => {
    const [{ client }, target] = await Promise.all(range(2).map(() => serveOn(store, { maxMessage: 2 ** 21 })));
    const values = ['['.repeat(1000) + ']'.repeat(1000), JSON.stringify('é'.repeat(2 ** 20 - 1))];
    await client.pushMany(values);
    await importInto(target.client, (await exportOf(client)).text);
    expect(await target.client.pullMany(2)).toEqual(values);
  });

  test('refuses a cursor that it has not given', async () => {
    const { url } = await serveOn(store);
    const { ask } = await peer(url);
    for (const part of ['taken', 'ahead', 'line', 'behind', 'delayed', 'done'])
      for (const after of ['x', '1.x', '1,1e+,1,1', '1,,,'])
        expect(await ask(['export', [], { part, after }])).toEqual([
          'error:request',
          expect.stringMatching(/^invalid: after must be/),
        ]);
  });

  test('names more queues than stats does, in pages', async () => {
    const { client, url } = await serveOn(store);
    const all = range(10_600).map((n) => `q${n}`);
    await Promise.all(all.map((name) => client.queue(name).push('1')));
    const { ask } = await peer(url);
    const pages = [(await ask(['queue_names']))[1]];
    while (pages.at(-1).next !== null) pages.push((await ask(['queue_names', [], { after: pages.at(-1).next }]))[1]);
    expect([pages.length, pages.flatMap(({ names }) => names).toSorted()]).toEqual([2, all.toSorted()]);
  });
});

test('a token that may read some queues exports those, and one that may not read exports none', async () => {
  const server = await serveWithAccess({ support: 'read mail', partner: 'push mail' });
  await Promise.all(['mail', 'mail.dead', 'secret'].map((name) => server.root.queue(name).push(name)));
  const { text, warnings } = await exportOf(connect(server.url, { raw: true, token: 'secret-of-support' }));
  expect([queuesOf(text), valuesOf(text)]).toEqual([
    ['mail', 'mail.dead'],
    ['mail', 'mail.dead'],
  ]);
  expect(warnings).toEqual(['the file has only the queues that the token may read: mail']);
  await expect(exportOf(server.as('partner'))).rejects.toThrow(/lacks the right "read"/);
});

test('a leased message arrives on top of a stack', async () => {
  const [source, target] = await Promise.all(range(2).map(() => serveOn('memory', { order: 'lifo' })));
  await source.client.pushMany(texts(range(4)));
  await source.client.reserve(2);
  await importInto(target.client, (await exportOf(source.client)).text);
  expect([await target.client.pullMany(4), (await statsOf(target.client)).ready]).toEqual([texts([3, 2, 1, 0]), 0]);
});

test('an import warns if its server delivers from the other end than the source did', async () => {
  const [source, target] = await Promise.all([serveOn('memory'), serveOn('memory', { order: 'lifo' })]);
  await source.client.push('1');
  const { warnings } = await importInto(target.client, (await exportOf(source.client)).text);
  expect(warnings).toEqual([expect.stringMatching(/--order lifo/)]);
});

test('an export of a queue that has nothing warns, since its name may be mistyped', async () => {
  const { warnings } = await exportOf((await serveOn('memory')).client, { only: 'typo' });
  expect(warnings).toEqual(['there was nothing to export in the queue "typo"']);
});
