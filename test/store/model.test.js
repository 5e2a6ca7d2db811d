import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { SILENT } from '../../dist/base/logger.js';
import { andThen } from '../../dist/base/maybe-promise.js';
import { Budget } from '../../dist/store/budget.js';
import { DiskStore } from '../../dist/store/disk/disk-store.js';
import { MemoryStore } from '../../dist/store/memory/memory-store.js';
import { emptyReports } from '../../dist/store/push-params.js';
import { RedisStore } from '../../dist/store/redis/redis-store.js';
import { seeds } from '../support/arbitraries.js';
import { outcome, tempDirectory } from '../support/fixtures.js';
import { Model } from '../support/model.js';
import { until } from '../support/processes.js';
import { range, seeded } from '../support/random.js';
import { startRedis } from '../support/redis.js';
import { parseItems, push, want } from '../support/stores.js';
import { lacks } from '../support/tools.js';

const QUEUES = ['a', 'a', 'a', 'b', 'a.dead'];
const KEYS = ['k', 'l', 'é\0 {m}'];
const GROUPS = [null, 'g', 'g', 'h', 'é\0 {i}'];
const STATES = ['ready', 'delayed', 'leased', 'dead', 'done'];
const START_MS = 1_800_000_000_000;

/** Delivers a claim before any other operation can begin, if the store answers at once. */
const atOnce = async (claim) => parseItems(await andThen(claim, (taken) => taken.deliver()));

/**
 * Runs random operations on a store and on the model, and compares every result. A run that `isEveryday` is mostly of
 * single messages with a key and a priority, for which a store may have a shorter way.
 */
async function compare(seed, open, { restarts = false, keepsLeases = false, isEveryday = false, steps = 600 } = {}) {
  const random = seeded(seed);
  const model = new Model();
  let store = await open(model);
  onTestFinished(() => store.close());
  const receipts = [];
  const ids = new Map();
  let serial = 0;
  // The fraction keeps unrelated timers from falling due together, where no order is promised across a restart.
  const someMs = () => 1 + random.below(40) + (restarts ? (++serial % 1024) / 1024 : 0);
  // Every third seed keeps to what a queue does with no group, replacement or setting.
  const isPlain = isEveryday || seed % 3 === 0;
  const isUnusual = (chance) => random.chance(isEveryday ? chance / 8 : chance);
  const someTarget = () => {
    const value = random.pick([...ids.keys()].slice(-20));
    return random.chance(0.5) || !value ? { key: random.pick(KEYS) } : { id: Number(ids.get(value)), value };
  };
  const someState = () => (random.chance(0.4) ? random.pick(STATES) : undefined);
  // Whole milliseconds, since that is how the end of a pause is kept.
  const somePauseMs = () => 1 + random.below(20);
  const someWant = () =>
    want(1 + random.below(6), { end: isUnusual(1 / 3) ? 'back' : 'front', bytes: isUnusual(1 / 3) ? 40 : 1e9 });
  const someValue = () => `${serial++}${'é'.repeat(random.pick([0, 0, 0, 5, 300, 12_000]))}`;
  const sameId = ({ id, value }) => {
    expect(`${id}`).toBe(ids.get(value) ?? `${id}`);
    ids.set(value, `${id}`);
  };
  const onLeases = async (once, inStore, inModel) => {
    const some = range(random.below(5)).map(() => receipts.at(-1 - random.below(12)) ?? 'invented');
    const isLive = (receipt, i) => model.leased(receipt) && !(once && some.indexOf(receipt) < i);
    const stale = some.filter((receipt, i) => !isLive(receipt, i));
    inModel(some.filter(isLive).map((receipt) => model.leased(receipt)));
    expect(await inStore(some)).toEqual(stale);
  };

  const operations = {
    async push(queue) {
      const values = range(isUnusual(0.8) ? 2 + random.below(4) : 1).map(someValue);
      const oneOrEach = (make) => (random.chance(0.2) ? values.map(make) : make());
      const terms = {
        end: isUnusual(0.2) ? 'front' : 'back',
        priority: oneOrEach(() => random.pick([0, 0, 0, 0, 1, -1, 5])),
        delayMs: oneOrEach(() => (isUnusual(0.2) ? someMs() : 0)),
        ttlMs: oneOrEach(() => (isUnusual(0.2) ? someMs() : Infinity)),
        keys: random.chance(0.3) ? values.map(() => random.pick([null, ...KEYS])) : undefined,
        groups: !isPlain && random.chance(0.5) ? oneOrEach(() => random.pick(GROUPS)) : undefined,
        replace: !isPlain && random.chance(0.5),
      };
      // When the firsts of several groups expire together, their next ones may move up in any order.
      if (terms.groups)
        terms.ttlMs = values.map(() =>
          random.chance(0.2) ? 1 + random.below(40) + ((++serial % 499) + 1) / 500 : Infinity,
        );
      terms.keepMs = terms.keys?.map((key) => (key && random.chance(0.6) ? 4 * someMs() : 0)) ?? 0;
      const reports = random.chance(0.5) ? emptyReports(values.length) : undefined;
      const holders = model.push(queue, values, terms);
      const refusal = await outcome(push(store, queue, values, { ...terms, reports }));
      expect(refusal?.code ?? refusal).toBe(holders ? undefined : 'full');
      if (!holders || !reports) return;
      expect([...reports.duplicates]).toEqual(holders.map((value, i) => Number(value !== values[i])));
      for (const [i, value] of holders.entries()) sameId({ id: reports.ids[i], value });
    },
    async pull(queue) {
      const wanted = someWant();
      const expected = model.take(queue, wanted).map(({ value }) => value);
      expect(await atOnce(store.take(queue, wanted))).toEqual(expected);
    },
    async cancelledPulls(queue) {
      const claims = [await store.take(queue, someWant()), await store.take(queue, someWant())];
      for (const claim of claims) claim.restore();
    },
    async reserve(queue) {
      const wanted = someWant();
      const terms = {
        leaseMs: someMs() * (isEveryday ? 10 : 1),
        maxAttempts: 1 + random.below(4),
        slots: random.pick([undefined, undefined, 0, 2]),
        details: random.chance(0.7),
      };
      const messages = model.reserve(queue, wanted, terms);
      const expected = messages.map(({ value, attempts, key, formerKey, group, pushedAt }) => ({
        value,
        attempt: attempts,
        // Neighbours that were pushed close together share one time.
        ...(terms.details && { key: key ?? formerKey, group, pushedAt: expect.closeTo(START_MS + pushedAt, -2.1) }),
      }));
      for (const message of messages) message.receipt = 'not known yet';
      const leases = await atOnce(store.reserve(queue, wanted, terms));
      expect(leases).toMatchObject(expected);
      leases.forEach(sameId);
      for (const [i, { receipt }] of leases.entries()) messages[i].receipt = receipt;
      receipts.push(...leases.map(({ receipt }) => receipt));
    },
    ack: () =>
      onLeases(
        true,
        (some) => store.ack(some),
        (messages) => model.ack(messages),
      ),
    /** As the requests of several connections arrive: each begins before the last has ended. */
    together(first) {
      const begin = () => {
        const queue = random.chance(0.8) ? first : random.pick(QUEUES);
        // A pull that holds its messages, while the disk is read or under a rate, ends after those that begin later.
        const isPullAtomic = store.kind !== 'disk' && model.rateLeft(queue) === Infinity;
        return operations[random.pick(['push', 'push', 'push', 'reserve', 'ack', isPullAtomic ? 'pull' : 'ack'])](
          queue,
        );
      };
      return Promise.all(range(2 + random.below(10)).map(begin));
    },
    release() {
      const outcome = random.pick(['retry', 'retry', 'refund', 'dead']);
      const terms = { outcome, delayMs: random.chance(0.3) ? someMs() : 0, error: random.pick([undefined, '', 'é!']) };
      if (!isPlain && random.chance(0.1)) terms.pauseMs = somePauseMs();
      // Messages put off together keep their order, but after a restart that is the order of their ids.
      if (restarts && terms.delayMs > 0) return releaseOne(terms);
      return onLeases(
        true,
        (some) => store.release(some, terms),
        (messages) => model.release(messages, terms),
      );
    },
    extend() {
      const leaseMs = someMs();
      return onLeases(
        false,
        (some) => store.extend(some, leaseMs),
        (messages) => model.extend(messages, leaseMs),
      );
    },
    async purge(queue) {
      if (random.chance(0.2)) expect(await store.purge(queue)).toBe(model.purge(queue));
    },
    async redrive(queue) {
      const count = random.pick([1, 3, Infinity]);
      expect(await store.redrive(queue, count)).toBe(model.redrive(queue, count));
    },
    async configure(queue) {
      if (isPlain) return;
      const settings = {
        paused: true,
        pauseMs: somePauseMs(),
        concurrency: 1 + random.below(4),
        rate: { count: 1 + random.below(8), perMs: random.pick([25, 75]) },
        maxLength: 5 + random.below(20),
        // Only where groups do not count, for the reason given above.
        retentionMs: queue.endsWith('.dead') ? 20 + random.below(80) : null,
      };
      const chosen = Object.entries(settings).filter(() => random.chance(0.5));
      const change = Object.fromEntries(chosen.map(([name, value]) => [name, random.chance(0.25) ? value : null]));
      const { pausedUntil, ...rest } = model.configure(queue, change);
      expect(await store.configure(queue, change)).toEqual({
        ...rest,
        pausedUntil: pausedUntil && START_MS + pausedUntil,
      });
    },
    async remove(queue) {
      const { value, ...target } = { ...someTarget(), state: someState() };
      expect(await store.remove(queue, target)).toBe(model.remove(queue, { value, ...target }));
    },
    async retry(queue) {
      const { value, ...target } = { ...someTarget(), state: someState() };
      expect(await store.retry(queue, target)).toBe(model.retry(queue, { value, ...target }));
    },
    async status(queue) {
      const { value, ...target } = someTarget();
      const expected = model.status(queue, { value, ...target });
      const found = await store.status(queue, target);
      if (expected && found) sameId({ id: found.id, value: expected.value });
      expect(
        found && { value: expected?.value, state: found.state, attempt: found.attempt, error: found.error ?? null },
      ).toEqual(expected);
    },
    async list(queue) {
      // Once leases have been listed, Redis keeps a list of them, which the shorter way does not.
      const state = random.pick(['ready', 'delayed', 'dead', ...(isEveryday ? [] : ['leased'])]);
      const key = random.chance(0.3) ? random.pick(KEYS) : undefined;
      const params = key
        ? { key, count: 1000, bytes: 1e9 }
        : { state, count: 1 + random.below(9), bytes: random.pick([1e9, 40]) };
      const listed = [];
      for (let page; page === undefined || page.next !== undefined; listed.push(...page.messages))
        page = await store.list(queue, { ...params, after: page?.next });
      const found = listed.map(({ id, value, attempt, priority, key, group, error }) => {
        sameId({ id, value: JSON.parse(value) });
        return { value: JSON.parse(value), attempt, priority, key, group, error: error ?? null };
      });
      const shown = ({ value, attempts, priority, key, formerKey, group, error }) => ({
        value,
        attempt: attempts,
        priority,
        key: key ?? formerKey,
        group,
        error,
      });
      const ordered = (all, field) => all.toSorted((a, b) => `${a[field]}`.localeCompare(`${b[field]}`));
      const expected = (key ? model.withKey(queue, key) : model.list(queue, state)).map(shown);
      if (key || state === 'dead') expect(found).toEqual(expected);
      else if (state === 'ready') {
        expect(found.slice(0, expected.length)).toEqual(expected);
        expect(ordered(found.slice(expected.length), 'group')).toEqual(
          ordered(model.behind(queue).map(shown), 'group'),
        );
      } else expect(ordered(found, 'value')).toEqual(ordered(expected, 'value'));
      if (!key && state === 'delayed')
        for (const [i, { dueAt }] of model.list(queue, state).entries())
          expect(Math.abs(listed[i].dueAt - START_MS - dueAt)).toBeLessThan(2);
    },
    wait: () => model.advance(random.below(15)),
    async restart() {
      if (!restarts || random.chance(0.6)) return;
      await store.close();
      model.restart(keepsLeases);
      store = await open(model);
    },
  };
  async function releaseOne(terms) {
    const receipt = receipts.at(-1) ?? 'invented';
    const message = model.leased(receipt);
    if (message) model.release([message], terms);
    expect(await store.release([receipt], terms)).toEqual(message ? [] : [receipt]);
  }

  const names = [...Object.keys(operations), 'push', 'push', 'push', 'reserve', 'reserve', 'wait'];
  if (isEveryday) names.push(...range(10).map(() => 'together'));
  for (let step = 0; step < steps; step++) {
    const name = random.pick(names);
    await operations[name](random.pick(QUEUES));
    model.advance(0);
    const queue = random.pick([...QUEUES, 'b.dead']);
    const wanted = want(30, { end: random.pick(['front', 'back']) });
    const context = `seed ${seed}, step ${step}, after ${name}`;
    expect((await store.stats({ queue })).get(queue), context).toMatchObject(model.counts(queue));
    const peeked = parseItems(await store.peek(queue, wanted));
    const line = model.line(queue, wanted.end).slice(0, 30);
    expect(peeked.slice(0, line.length), context).toMatchObject(
      line.map(({ value, attempts, error }) => ({ value, attempt: attempts, error })),
    );
    expect(peeked.length, context).toBe(Math.min(model.counts(queue).ready, 30));
    peeked.forEach(sameId);
  }
  return { store, model };
}

async function clear(store) {
  for (const queue of [...QUEUES, 'b.dead']) {
    await store.configure(queue, { paused: null, concurrency: null, rate: null, maxLength: null, retentionMs: null });
    await store.purge(queue);
  }
}

function followModelClock(model) {
  const spies = [vi.spyOn(performance, 'now'), vi.spyOn(Date, 'now')];
  spies[0].mockImplementation(() => model.now);
  spies[1].mockImplementation(() => START_MS + model.now);
  onTestFinished(() => vi.restoreAllMocks());
}

test.each(seeds(6, 0))('the memory store follows the model, and gives back all its memory (seed %i)', async (seed) => {
  const budget = new Budget(2 ** 30);
  const { store, model } = await compare(seed, (clock) => {
    followModelClock(clock);
    return new MemoryStore(budget);
  });
  model.advance(1000);
  await clear(store);
  // Done keys that have ended are removed by a timer, which is real here.
  await until(() => budget.used === 0);
  expect(store.stats({}).size).toBe(0);
});

test.each(seeds(3, 100))(
  'the disk store follows the model, through restarts and compaction (seed %i)',
  async (seed) => {
    const directory = tempDirectory();
    const keepsLeases = seed % 2 === 1;
    // A small limit makes small segments, and a small budget keeps few recent writes.
    const options = { directory, fsyncMs: 1000, maxDisk: 8 * 2 ** 20, budget: new Budget(2 ** 20), logger: SILENT };
    const open = (clock) => {
      followModelClock(clock);
      return DiskStore.open({ ...options, keepsLeases });
    };
    await compare(seed, open, { restarts: true, keepsLeases });
  },
);

describe.skipIf(lacks('redis-server'))('on Redis', () => {
  let redis;
  beforeAll(async () => {
    redis = await startRedis();
  });
  afterAll(() => redis.close());

  test.each(seeds(5, 200))(
    'the Redis store follows the model, and leaves no message data behind (seed %i)',
    async (seed) => {
      const open = (clock) =>
        RedisStore.open({
          url: redis.url,
          prefix: `s${seed}`,
          replicas: 0,
          logger: SILENT,
          clock: () => (START_MS + clock.now) * 1000,
        });
      const { store, model } = await compare(seed, open, { isEveryday: seed % 5 > 2 });
      model.advance(10_000);
      await clear(store);
      const left = async () =>
        (await redis.admin.keys(`s${seed}:v2:*`)).filter(
          (key) => !/:(layout|counter|listing|queues|waiters|counts:.*|watched:.*|restored:.*)$/.test(key),
        );
      await expect.poll(left, { timeout: 20_000 }).toEqual([]);
    },
  );
});
