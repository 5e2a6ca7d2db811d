import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ACTIONS, takesList } from '../../dist/protocol/actions.js';
import { PARAMETERS } from '../../dist/protocol/parameters.js';
import { listFormOf } from '../../dist/protocol/push-options.js';
import { wireName } from '../../dist/protocol/wire.js';
import { cases, FUZZ_TIMEOUT, mutated } from '../support/arbitraries.js';
import { brokersOn, STORES } from '../support/brokers.js';

const CENTURY = 100 * 365 * 86_400;
const INT32 = 2 ** 31 - 1;
const of = fc.constantFrom;
const mostly = (usual, rare) => fc.oneof({ arbitrary: usual, weight: 9 }, rare);

const text = of('k', 'dead', 'leased', '\0', '\n', '"\\', 'a:b', '😀'.repeat(256), '__proto__');
const seconds = of(3600, 0.1, 1e-9, 5e-324, 1234.5678, CENTURY);
const count = of(1, 2, 1000, INT32);
const cronField = of(...'* * * * 0 1 5 31 59 */7 1-3 1,2 L 5L 1#5 15W LW ? MON feb */0 9-1 +1 -'.split(' '));
/** Values that are right, or nearly. Words in capitals stand for what the store gave. */
const VALUES = {
  queue: of('default', 'default', 'default.dead', 'other', '__proto__', '{😀}'),
  end: of('front', 'back'),
  timeout: of(0, -1, 1e308),
  n: of(0, 1, 3, -1, 2 ** 53, 1e308),
  key: text,
  group: text,
  name: text,
  error: text,
  stack: text,
  delay: seconds,
  ttl: seconds,
  keep: seconds,
  pause: seconds,
  paused_until: of(0, 1e9, 4e9, 1e10),
  meta: of({}, { a: '\u001f' }, { a: 'x'.repeat(200) }),
  lease: seconds,
  postpone: seconds,
  every: seconds,
  retention: seconds,
  dead_retention: seconds,
  heartbeat: seconds,
  priority: of(0, 1, -INT32, INT32),
  max_length: of(1, 20, Number.MAX_SAFE_INTEGER),
  rate: fc.record({ count, per: seconds }),
  cron: fc.array(cronField, { minLength: 5, maxLength: 6 }).map((fields) => fields.join(' ')),
  time_zone: of('UTC', 'Europe/Paris', 'Pacific/Apia', 'utc', 'Mars/Olympus', '+01:00'),
  state: of('ready', 'delayed', 'leased', 'dead', 'done'),
  next_at: of(0, 4e9, 1e10),
  part: of('taken', 'ahead', 'line', 'behind', 'delayed', 'done'),
  message: of('ID', '0', '1', `${Number.MAX_SAFE_INTEGER}`),
  ids: fc.array(of('ID', '0', '1', `${Number.MAX_SAFE_INTEGER}`), { maxLength: 4 }),
  cause: of('', 'e', '*', '"*'),
};
const BY_TYPE = { boolean: fc.boolean(), integer: count, string: text };
const anything = fc.oneof(
  of(null, '', '\ud800', 'x'.repeat(257), -1, 0, 0.5, 2 ** 31, 2 ** 53, 1e308, [], [[]], {}, { count: 1 }, true),
  fc.jsonValue({ maxDepth: 1 }),
);
const valueFor = (parameter) =>
  mostly(VALUES[wireName(parameter)] ?? BY_TYPE[PARAMETERS[parameter].schema.type], anything);
const message = mostly(of(1, 'é', { a: [null] }), of('x'.repeat(200)));
const receipt = mostly(of('RECEIPT', 'RECEIPT1', '', '0'.repeat(19), '1:h'), anything);

const moment = of(0, 4e9, 7.2e9, 4e9 + 0.1234567, 1e10);
const FACTS = {
  ...Object.fromEntries(['due', 'pushed', 'entered', 'ready', 'expires'].map((name) => [`${name}_at`, moment])),
  ...Object.fromEntries(['end', 'priority', 'key', 'group', 'keep'].map((name) => [name, VALUES[name]])),
  ...{ is_returning: fc.boolean(), leads_group: fc.boolean(), former_key: text, turn: count, attempt: count },
  meta: of('{}', '{"a":\n"\\u001f"}', '[]'),
};
const factsOf = (facts, requiredKeys) =>
  fc.record(Object.fromEntries(Object.entries(facts).map(([name, each]) => [name, mostly(each, anything)])), {
    requiredKeys,
  });
const someFacts = fc
  .subarray(Object.entries(FACTS), { maxLength: 4 })
  .chain((facts) => factsOf(Object.fromEntries(facts)));
const imported = fc.oneof(
  fc.tuple(someFacts, message),
  fc.tuple(
    someFacts.map((facts) => ({ ...facts, count: 2 })),
    message,
    message,
  ),
  fc.tuple(factsOf({ error: text, failed_at: moment, stack: text }), message),
  fc.tuple(factsOf({ done_key: text, attempt: count, done_at: moment, ends_at: moment })),
);

function requestFor(action, size) {
  const {
    takes,
    positional: { length },
    parameters,
  } = ACTIONS[action];
  const [positional, byName] = [parameters.slice(0, length), parameters.slice(length)];
  const sized = (each) => fc.array(each, { minLength: size, maxLength: size });
  const args = {
    message: mostly(fc.tuple(message), sized(message)),
    messages: action === 'import' ? sized(imported).map((entries) => entries.flat()) : sized(message),
    receipts: sized(receipt),
    undefined: fc.tuple(...positional.slice(0, size).map(valueFor)),
  }[takes];
  const named = (parameter) => {
    const one = valueFor(parameter);
    const list = mostly(sized(fc.option(one)), fc.array(one, { maxLength: 4 }));
    const value = !takesList(action, parameter) ? one : listFormOf(parameter) === 'only' ? list : fc.oneof(one, list);
    return fc.tuple(fc.constant(wireName(parameter)), value);
  };
  const stray = of(...Object.keys(PARAMETERS).map(wireName), 'value').chain((name) =>
    fc.tuple(fc.constant(name), anything),
  );
  const members = fc.array(byName.length > 0 ? mostly(fc.oneof(...byName.map(named)), stray) : stray, { maxLength: 3 });
  const needed =
    {
      schedule: () => fc.tuple(named('name'), fc.oneof(named('cron'), named('everyMs'))),
      export: () => fc.tuple(named('part')),
    }[action]?.() ?? fc.constant([]);
  return fc
    .tuple(args, needed, members)
    .map(([list, ...kwargs]) => JSON.stringify([action, list, Object.fromEntries(kwargs.flat())]));
}

const often = ['push_many', 'push_each', 'configure', 'schedule', 'list', 'remove', 'retry', 'export', 'import'];
const request = fc.oneof(
  ...[...Object.keys(ACTIONS), ...often, ...often].flatMap((action) =>
    [0, 1, 3].map((size) => requestFor(action, size)),
  ),
);
/** Its bytes as Latin-1, which a failure shows legibly. */
const line = fc
  .oneof({ arbitrary: request, weight: 4 }, mutated(request))
  .map((each) => Buffer.from(each).toString('latin1'));

/** Puts a message in each state. */
async function prepare(ask) {
  await ask('push_many', ['dead', 'leased', 'k', 2, 3], { key: ['dead', 'leased', 'k', null, null] });
  await ask('push_many', [4, 5], { group: 'k', delay: [0, 3600] });
  const [dead, leased] = (await ask('reserve', [2], { lease: 3600 })).result;
  await ask('release', [dead.receipt], { dead: true, error: 'e' });
  await ask('schedule', [1], { name: 'k', every: 3600 });
  return { ID: dead.id, RECEIPT: leased.receipt };
}

/** `named` lists the queues to look at, where looking at all is slow. */
async function contentsIn(ask, named = [undefined]) {
  const counts = await Promise.all(named.map((queue) => ask('stats', [], { queue })));
  const queues = counts.flatMap(({ result }) => Object.entries(result)).sort();
  const asks = [...new Set(['default', ...queues.map(([name]) => name)])].flatMap((queue) => [
    ask('schedules', [], { queue }),
    ...['ready', 'delayed', 'leased'].map((state) => ask('list', [], { queue, state })),
  ]);
  const replies = await Promise.all(asks);
  expect(replies.filter(({ status }) => status !== 'success')).toEqual([]);
  return JSON.stringify([queues, replies], (name, value) => (name === 'oldest_age' ? undefined : value));
}

const REFUSAL = /^((invalid|too_large|full|busy): .|malformed request$|action not found$)/;
/** Those that act on a queue. A heartbeat belongs to a connection. */
const DURATIONS = Object.keys(VALUES).filter((name) => VALUES[name] === seconds && name !== 'heartbeat');
/** Once one of these has been accepted, the contents may change by themselves. */
const STARTS_TIMER = new RegExp(`"(${DURATIONS.join('|')}|cron|reserve|extend|due_at|expires_at)"`);

describe.each(STORES)('on the %s store', (kind) => {
  const start = brokersOn(kind);
  const contentsOf = (ask) => contentsIn(ask, kind === 'Redis' ? ['default', 'default.dead', 'other'] : undefined);

  test('any request is served, or is refused with one of our errors and changes nothing', FUZZ_TIMEOUT, async () => {
    const served = new Set();
    const property = fc.asyncProperty(fc.array(line, { minLength: 12, maxLength: 12 }), async (lines) => {
      const { ask, close, disk } = await start();
      try {
        const given = await prepare(ask);
        const filledIn = (bytes) => bytes.replace(/ID|RECEIPT/g, (word) => given[word]);
        const startsTimer = (bytes) => Number(STARTS_TIMER.test(bytes));
        let isStill = true;
        let before;
        for (const bytes of lines.toSorted((a, b) => startsTimer(a) - startsTimer(b))) {
          if (isStill) before ??= await contentsOf(ask);
          const { status, result } = await ask(Buffer.from(filledIn(bytes), 'latin1'));
          expect(status, `${bytes}: ${result}`).not.toBe('error:unknown');
          if (status === 'success') {
            served.add(/\w+/.exec(bytes)[0]);
            if (/^\["push_each"/.test(bytes))
              for (const { id, error } of result ?? []) if (id === undefined) expect(error).toMatch(REFUSAL);
            isStill &&= !startsTimer(bytes);
            before = undefined;
          } else if (status === 'error:timeout') {
            // It was not refused: a `pull_many` with no count and no timeout discards as it waits.
            before = undefined;
          } else {
            expect(result, `${bytes}`).toMatch(REFUSAL);
            if (isStill) expect(await contentsOf(ask), `${bytes}`).toBe(before);
          }
        }
        await contentsOf(ask);
      } finally {
        await close();
      }
      // Whatever was accepted must not make the log look like nonsense.
      if (disk) await (await start(disk)).close();
    });
    await fc.assert(property, cases(kind === 'memory' ? 100 : 30));
    expect([...served]).toEqual(expect.arrayContaining(often));
  });
});
