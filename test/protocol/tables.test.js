// Holds what is written out by hand to the tables of options, settings and actions. Each test names the entry that it is about.
import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { ACTIONS, NEWER } from '../../dist/protocol/actions.js';
import { listFormOf, PUSH_OPTION_NAMES, TICK_OPTION_NAMES } from '../../dist/protocol/push-options.js';
import { SETTING_NAMES } from '../../dist/protocol/settings.js';
import { toWire, wireName } from '../../dist/protocol/wire.js';
import { connect, drain, http, outcome, serve, statsOf, tempDirectory } from '../support/fixtures.js';
import { until, zenqueue } from '../support/processes.js';
import { startRedis } from '../support/redis.js';
import { lacks } from '../support/tools.js';

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');

/**
 * For each option of a push: a value, and how it shows once "x" has been pushed with it behind a message with the key "old".
 * `besides` has the options that it cannot go without. One that `isPulled` shows only after that.
 */
const OPTION_EXAMPLES = {
  end: { value: 'front', shows: ({ messages }) => messages[0]?.value === 'x' },
  delayMs: { value: 60_000, shows: ({ x }) => x?.state === 'delayed' && x.dueAt - x.pushedAt > 59_000 },
  priority: { value: 7, shows: ({ x }) => x?.priority === 7 },
  ttlMs: {
    value: 50,
    // Totals start again with a server.
    shows: ({ x, messages, totals }) => !x && (totals.expired > 0 || (totals.pushed === 0 && messages.length > 0)),
  },
  key: { value: 'k', shows: ({ x }) => x?.key === 'k' },
  replace: { value: true, besides: { key: 'old' }, shows: ({ x }) => x?.key === 'old' },
  group: { value: 'g', shows: ({ x }) => x?.group === 'g' },
  keepMs: { value: 60_000, besides: { key: 'k' }, isPulled: true, shows: ({ status }) => status?.state === 'done' },
  meta: { value: { a: 'b=c' }, inShell: 'a=b=c', shows: ({ x }) => x?.meta?.a === 'b=c' },
};

const leasesOf = async (queue) => (await outcome(queue.reserve(2, { timeoutMs: 0 }))).length ?? 0;

/** For each setting: a value, how the shell and a query spell it, and how it shows after a try to push two messages. */
const SETTING_EXAMPLES = {
  paused: { value: true, text: 'true', shows: async (queue) => (await leasesOf(queue)) === 0 },
  concurrency: { value: 1, text: '1', shows: async (queue) => (await leasesOf(queue)) === 1 },
  rate: { value: { count: 1, perMs: 90_500 }, text: '1/90.5', shows: async (queue) => (await leasesOf(queue)) === 1 },
  maxLength: { value: 1, text: '1', shows: async (queue) => (await statsOf(queue)).ready === 0 },
  retentionMs: {
    value: 20,
    text: '0.02',
    isLater: true,
    shows: async (queue) => (await statsOf(queue)).totals.expired === 2,
  },
  pausedUntil: { value: 4e12, text: '4000000000', shows: async (queue) => (await leasesOf(queue)) === 0 },
};

/** The others show in the reply, and not in the queue. */
const STORED_OPTION_NAMES = PUSH_OPTION_NAMES.filter((name) => name !== 'report');

const flagOf = (name) => `--${wireName(name).replaceAll('_', '-')}`;
const eachOption = (options, write) => Object.entries(toWire(options)).flatMap(([name, value]) => write(name, value));
const asLists = (options, write) =>
  Object.fromEntries(Object.entries(options).map(([name, value]) => [name, write(listFormOf(name), value)]));

const WAYS_TO_PUSH = {
  alone: ({ queue }, options) => queue.push('x', options),
  'merged with a plain push': ({ queue }, options) => Promise.all([queue.push('plain'), queue.push('x', options)]),
  'merged with a push to another queue': ({ queue }, options) =>
    Promise.all([queue.queue('other').push('other', options), queue.push('x', options)]),
  'in a list of pushMany': ({ queue }, options) =>
    queue.pushMany(
      ['x'],
      asLists(options, (form, value) => (form ? [value] : value)),
    ),
  'once for all of pushMany': ({ queue }, options) =>
    queue.pushMany(
      ['x'],
      asLists(options, (form, value) => (form === 'only' ? [value] : value)),
    ),
  'in a query': ({ httpUrl }, options) =>
    http(
      httpUrl,
      'POST',
      `/queues/default?${new URLSearchParams(eachOption(options, (name, value) => [[name, name === 'meta' ? JSON.stringify(value) : value]]))}`,
      { body: '"x"' },
    ),
  'in the shell': ({ url }, options) => {
    const flags = eachOption(options, (name, value) =>
      value === true ? [flagOf(name)] : [flagOf(name), `${OPTION_EXAMPLES[name]?.inShell ?? value}`],
    );
    return zenqueue(['push', '--url', url, 'x', ...flags]).exited;
  },
};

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

/** `reopened` gives a client of a new server on the same data, if that outlives a server. */
async function open(store = 'memory') {
  const options = STORES[store]();
  const server = await serve(options);
  const queue = connect(server.url);
  const reopened = async () => {
    if (store === 'memory') return queue;
    await queue.close();
    await server.close();
    return connect((await serve(options)).url);
  };
  return { ...server, queue, reopened };
}

async function contentsOf(queue, isPulled) {
  if (isPulled) await drain(queue);
  const status = await queue.status({ key: 'k' });
  const pages = await Promise.all(['ready', 'delayed'].map((state) => queue.list({ state })));
  const messages = pages.flatMap((page) => page.messages);
  return { messages, status, x: messages.find(({ value }) => value === 'x'), totals: (await statsOf(queue)).totals };
}

test('each option and each setting has an example here', () => {
  expect(Object.keys(OPTION_EXAMPLES)).toEqual(STORED_OPTION_NAMES);
  expect(Object.keys(SETTING_EXAMPLES)).toEqual(SETTING_NAMES);
});

describe.each(Object.entries(OPTION_EXAMPLES))('the option %s', (name, { value, besides, isPulled, shows }) => {
  const options = { ...besides, [name]: value };
  const withOld = async (store) => {
    const server = await open(store);
    await server.queue.push('old', { key: 'old' });
    return server;
  };
  const comesToShow = (queue) => until(async () => shows(await contentsOf(queue, isPulled)), { timeoutMs: 10_000 });

  test('does not show when it is left out', async () => {
    const { queue } = await withOld();
    await queue.push('x', besides);
    expect(shows(await contentsOf(queue, isPulled))).toBe(false);
  });

  test.each(Object.keys(WAYS_TO_PUSH))('takes effect %s', async (way) => {
    const server = await withOld();
    await WAYS_TO_PUSH[way](server, options);
    expect(await comesToShow(server.queue)).toBe(true);
  });

  test.each(Object.keys(STORES))('is kept by the %s store', async (store) => {
    const { queue, reopened } = await withOld(store);
    // A time to live should outlast the first server.
    await queue.push('x', name === 'ttlMs' && store !== 'memory' ? { ttlMs: 1000 } : options);
    expect(await comesToShow(await reopened())).toBe(true);
  });

  if (TICK_OPTION_NAMES.includes(name))
    test.each(Object.keys(STORES))('takes effect in a schedule that the %s store has kept', async (store) => {
      const { queue, reopened } = await open(store);
      await queue.schedule('s', 'x', { everyMs: 100, ...options });
      const again = await reopened();
      expect(await again.schedules()).toMatchObject([options]);
      expect(await comesToShow(again)).toBe(true);
    });
});

describe.each(Object.entries(SETTING_EXAMPLES))('the setting %s', (name, { value, text, shows, isLater }) => {
  test('does not show when it is not set', async () => {
    const { queue } = await open();
    await queue.pushMany([1, 2]);
    expect(await shows(queue)).toBe(false);
  });

  test.each(Object.keys(STORES))('takes effect on the %s store', async (store) => {
    const { queue } = await open(store);
    await queue.configure({ [name]: value });
    await outcome(queue.pushMany([1, 2]));
    expect(await (isLater ? until(() => shows(queue), { timeoutMs: 10_000 }) : shows(queue))).toBe(true);
  });

  test.each(Object.keys(STORES))('is kept by the %s store, until it is cleared', async (store) => {
    const { queue, reopened } = await open(store);
    await queue.configure({ [name]: value });
    const again = await reopened();
    expect((await statsOf(again)).settings).toEqual({ [name]: value });
    expect(await again.configure({ [name]: null })).toEqual({});
  });

  test('can be set in a query', async () => {
    const { queue, httpUrl } = await open();
    await http(httpUrl, 'POST', `/queues/default/configure?${wireName(name)}=${text}`);
    expect(await queue.configure()).toEqual({ [name]: value });
  });

  // The shell sets this one with a duration: `pause --for`.
  if (name !== 'pausedUntil')
    test('can be set in the shell', async () => {
      const { queue, url } = await open();
      await zenqueue([...(name === 'paused' ? ['pause'] : ['configure', flagOf(name), text]), '--url', url]).exited;
      expect(await queue.configure()).toEqual({ [name]: value });
    });
});

/** The client sends the first three by itself. The others are for the dashboard, and the shell's `export` and `import`. */
const WITHOUT_METHODS = [
  'push_each',
  'hello',
  'ping',
  'overview',
  'queue_names',
  'export',
  'import',
  'causes',
  'retry_dead',
  'remove_dead',
];

describe.each(Object.keys(ACTIONS))('the action %s', (action) => {
  if (!ACTIONS[action].nativeOnly && !WITHOUT_METHODS.includes(action))
    test('has a method in the client', () => {
      expect(connect('memory:')[action.replace(/_(.)/g, (_, letter) => letter.toUpperCase())]).toBeTypeOf('function');
    });

  test("has a row on the protocol's page, with each of its arguments", () => {
    const rows = read('docs/protocol.md').match(/^\| `.*/gm);
    const rowOf = (name) => {
      const row = rows.find((each) => each.split('|')[1].includes(`\`${name}\``));
      const [, other] = /as for `(\w+)`/.exec(row) ?? [];
      return other ? rowOf(other) : row;
    };
    const { positional, byName } = ACTIONS[action];
    const named = [...positional, ...byName].filter((name) => name !== 'queue');
    expect(rowOf(action)?.match(/\w+/g)).toEqual(expect.arrayContaining(named.length > 0 ? named : [action]));
  });
});

test.each(NEWER)("the feature of %s has a row on the protocol's page", (name, feature) => {
  expect(read('docs/protocol.md')).toMatch(new RegExp(`^\\| \`${feature}\` \\| .*\`${wireName(name)}\``, 'm'));
});
