// Every action and route, with every role, on a queue that is allowed and on one that is not.
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ACTIONS } from '../../../dist/protocol/actions.js';
import { describeApi } from '../../../dist/server/http/openapi.js';
import { serveWithAccess } from '../../support/access.js';
import { tempDirectory } from '../../support/fixtures.js';

const ROLES = ['read', 'push', 'work', 'admin'];
const GRANTS = Object.fromEntries(ROLES.map((role) => [role, `${role} mine.*`]));

/**
 * Who may do what, written out by hand and not taken from the table of actions. An admin may do everything.
 * Each has the action, the other roles, and its arguments. `changes` if it changes a queue that `fill` has filled.
 */
const CASES = [
  ['push', ['push'], { args: [1], changes: true }],
  ['push_many', ['push'], { args: [1, 2], changes: true }],
  ['push_many', ['push'], { args: [1], kwargs: { end: 'front' }, changes: true }],
  ['push_each', ['push'], { args: [1, 2], changes: true }],
  ['pull', ['work'], { args: [0], changes: true }],
  ['pull_many', ['work'], { args: [2, 0], changes: true }],
  ['pull_many', ['work'], { args: [0] }],
  ['reserve', ['work'], { args: [1, 0], changes: true }],
  ['ack', ['work'], { hasReceipt: true, changes: true }],
  ['release', ['work'], { hasReceipt: true, kwargs: { pause: 60 }, changes: true }],
  ['extend', ['work'], { hasReceipt: true, kwargs: { lease: 9000 }, changes: true }],
  ['stats', ['read', 'work'], {}],
  ['peek', ['read'], {}],
  ['list', ['read'], {}],
  ['list', ['read'], { kwargs: { ids: ['1'], details: true } }],
  ['list', ['read'], { kwargs: { error: 'x' } }],
  ['causes', ['read'], {}],
  ['retry_dead', [], { changes: true }],
  ['remove_dead', [], { changes: true }],
  ['status', ['read', 'push'], { kwargs: { key: 'later' } }],
  ['schedules', ['read'], {}],
  ['export', ['read'], { kwargs: { part: 'line' } }],
  ['import', [], { args: [{}, 1], changes: true }],
  ['configure', ['read'], {}],
  ['configure', [], { kwargs: { paused: true }, changes: true }],
  ['configure', [], { kwargs: { pause: 60 }, changes: true }],
  ['configure', [], { kwargs: { max_length: null }, changes: true }],
  ['configure', [], { kwargs: { dead_retention: 60 }, changes: true }],
  ['purge', [], { changes: true }],
  ['redrive', [], { changes: true }],
  ['remove', [], { kwargs: { key: 'later' }, changes: true }],
  ['retry', [], { kwargs: { key: 'later' }, changes: true }],
  ['schedule', [], { args: [1], kwargs: { name: 'new', every: 3600 }, changes: true }],
  ['unschedule', [], { kwargs: { name: 'hourly' }, changes: true }],
];
/** They concern no queue, and any token may use them. */
const OF_A_CONNECTION = ['hello', 'ping', 'cancel'];
const HANG_UPS = ['quit', 'exit', 'shutdown'];
const OPEN_PAGES = ['/health', '/openapi.json', '/'];
/** The routes under `/queues/NAME` that are not named for their action. */
const SUFFIXES = { push: '' };

async function fill(queue) {
  await queue.pushMany(['dead', 'leased', 'ready', 'ready too']);
  const [dying, leased] = await queue.reserve(2, { leaseMs: 600_000 });
  await Promise.all([
    dying.release({ dead: true }),
    queue.push('delayed', { key: 'later', delayMs: 600_000 }),
    queue.configure({ maxLength: 100 }),
    queue.schedule('hourly', 1, { everyMs: 3_600_000 }),
  ]);
  return leased.receipt;
}

async function stateOf(queue) {
  const pages = ['ready', 'delayed', 'leased', 'dead'].map((state) => queue.list({ state }));
  const [stats, ...rest] = await Promise.all([
    queue.stats(queue.name),
    queue.schedules(),
    queue.queue(`${queue.name}.dead`).configure(),
    ...pages,
  ]);
  // Times are converted from the monotonic clock at each reading.
  const coarse = (name, value) =>
    name === 'oldestAgeMs' || name === 'pushedAt' || name === 'failedAt'
      ? 0
      : name === 'dueAt'
        ? Math.round((value - Date.now()) / 600_000)
        : value;
  return JSON.stringify([stats, rest], coarse);
}

function routeOf(action, method) {
  const suffix = SUFFIXES[action] ?? `/${action}`;
  return describeApi().paths[`/queues/{name}${suffix}`]?.[method] && suffix;
}

/** Each gives a function that sends a request and resolves with its refusal, if it gets one. */
function overSocket(urlOf) {
  return async (server, role) => {
    const { ask } = await server.peerAs(role, {}, urlOf(server));
    return async (action, args, kwargs) => {
      const [status, result] = await ask([action, args, kwargs]);
      if (status === 'success') return undefined;
      expect(status).toBe('error:request');
      return result;
    };
  };
}

function refusalIn({ status, text, headers }) {
  if (status === 200 || status === 204) return void expect(text).not.toMatch(/^\["error/);
  expect([status, headers['www-authenticate']]).toEqual([403, undefined]);
  return JSON.parse(text)[1];
}

function overQueueRoute(method) {
  return (server, role) =>
    async (action, args, { queue, ...kwargs }) => {
      const query = new URLSearchParams(action === 'pull' ? { timeout: 0 } : kwargs);
      const path = `/queues/${queue}${routeOf(action, method)}?${query}`;
      const body = action === 'pull' || args.length === 0 ? undefined : JSON.stringify(args[0]);
      return refusalIn(await server.httpAs(role, method.toUpperCase(), path, body));
    };
}

const WAYS = [
  ['the native port', overSocket(({ url }) => url), CASES],
  ['a Unix socket', overSocket(({ socket }) => `unix:${socket}`), CASES],
  [
    'POST /ACTION/',
    (server, role) => async (action, args, kwargs) =>
      refusalIn(await server.httpAs(role, 'POST', `/${action}/`, JSON.stringify([args, kwargs]))),
    CASES,
  ],
  ...['post', 'get'].map((method) => [
    `${method.toUpperCase()} /queues/NAME`,
    overQueueRoute(method),
    CASES.filter(([action]) => routeOf(action, method) !== undefined),
  ]),
];

test('no action or route is left out of these tests', () => {
  const actions = [...CASES.map(([action]) => action), 'queue_names', 'overview', ...OF_A_CONNECTION, ...HANG_UPS];
  expect(new Set(actions)).toEqual(new Set(Object.keys(ACTIONS)));
  const tried = actions.flatMap((action) => [`/${action}/`, `/queues/{name}${routeOf(action, 'post')}`]);
  expect([...tried, ...OPEN_PAGES, '/metrics']).toEqual(expect.arrayContaining(Object.keys(describeApi().paths)));
});

describe.each(ROLES)('a token that may %s', (role) => {
  test.each(WAYS)('gets that and no more over %s, and a refusal changes nothing', async (_, open, cases) => {
    const socket = join(tempDirectory(), 'socket');
    const server = { ...(await serveWithAccess(GRANTS, { socket })), socket };
    const send = await open(server, role);
    for (const [at, [action, roles, { args = [], kwargs, hasReceipt, changes = false }]] of cases.entries()) {
      for (const name of [`mine.${at}`, `other.${at}`]) {
        const queue = server.root.queue(name);
        const receipt = await fill(queue);
        const before = await stateOf(queue);
        const refusal = await send(action, hasReceipt ? [receipt] : args, { ...kwargs, queue: name });
        const isAllowed = name.startsWith('mine') && [...roles, 'admin'].includes(role);
        const text = `^unauthorized: the token "${role}" lacks the right .*"${roles[0] ?? 'admin'}".* on the queue "${name}"`;
        expect({ action, name, refusal, hasChanged: (await stateOf(queue)) !== before }).toEqual({
          action,
          name,
          refusal: isAllowed ? undefined : expect.stringMatching(text),
          hasChanged: isAllowed && changes,
        });
      }
    }
  });

  test('is refused the default queue when it names none', async () => {
    const server = await serveWithAccess(GRANTS);
    await fill(server.root);
    const before = await stateOf(server.root);
    const { ask } = await server.peerAs(role);
    for (const [action, , { args = [], kwargs, hasReceipt }] of CASES) {
      if (hasReceipt || action === 'stats') continue;
      expect(await ask([action, args, kwargs ?? {}])).toEqual([
        'error:request',
        expect.stringContaining('on the queue "default"'),
      ]);
    }
    expect(await stateOf(server.root)).toBe(before);
  });

  test('gets the names of its own queues, and only if it may read', async () => {
    const server = await serveWithAccess(GRANTS);
    await Promise.all(['mine.1', 'other.1'].map((name) => server.root.queue(name).push(1)));
    const [, result] = await (await server.peerAs(role)).ask(['queue_names']);
    const mayRead = role === 'read' || role === 'admin';
    expect(result).toEqual(
      mayRead ? { names: ['mine.1'], next: null } : expect.stringContaining('lacks the right "read"'),
    );
  });

  test('gets an overview of its own queues, and only if it may read', async () => {
    const server = await serveWithAccess(GRANTS);
    await Promise.all(['mine.1', 'other.1', 'other.2.dead'].map((name) => server.root.queue(name).push(1)));
    const replies = [
      await (await server.peerAs(role)).ask(['overview']),
      JSON.parse((await server.httpAs(role, 'POST', '/overview/')).text),
    ];
    const mayRead = role === 'read' || role === 'admin';
    for (const [, result] of replies)
      expect(mayRead ? result.queues.map(([name]) => name) : result).toEqual(
        mayRead ? ['mine.1'] : expect.stringContaining('lacks the right "read"'),
      );
  });

  test('may greet, ping, cancel and hang up', async () => {
    const server = await serveWithAccess(GRANTS);
    const access = { name: role, may: [role], queues: ['mine.*'] };
    expect(JSON.parse((await server.httpAs(role, 'POST', '/hello/')).text)[1].access).toEqual(access);
    expect((await server.httpAs(role, 'POST', '/ping/')).status).toBe(200);
    for (const hangUp of HANG_UPS) {
      const { greeting, ask, send, next } = await server.peerAs(role);
      expect(greeting.access).toEqual(access);
      for (const action of OF_A_CONNECTION)
        expect((await ask([action, action === 'cancel' ? [1] : []]))[0]).toBe('success');
      send([hangUp]);
      expect(await next()).toBe(null);
    }
  });

  test('gets the open pages, and metrics and the list of queues only if it may read', async () => {
    const server = await serveWithAccess(GRANTS);
    const statusOf = async (path) => (await server.httpAs(role, 'GET', path)).status;
    const status = role === 'read' || role === 'admin' ? 200 : 403;
    expect(await Promise.all([...OPEN_PAGES, '/metrics', '/stats'].map(statusOf))).toEqual([
      200,
      200,
      200,
      status,
      status,
    ]);
  });
});

test('an action that has no rule is refused, even to an admin', async () => {
  const { needs } = ACTIONS.peek;
  onTestFinished(() => void Object.assign(ACTIONS.peek, { needs }));
  ACTIONS.peek.needs = undefined;
  const { root } = await serveWithAccess(GRANTS);
  await expect(root.peek()).rejects.toMatchObject({
    code: 'unauthorized',
    message: expect.stringContaining('no rule'),
  });
});
