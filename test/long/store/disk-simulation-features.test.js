// Groups, replacement, limits, removal, done keys, timed pauses and schedules together, on a disk that fails and loses power.
import { expect, test } from 'vitest';
import { andThen } from '../../../dist/base/maybe-promise.js';
import { emptyReports } from '../../../dist/store/push-params.js';
import { throughPowerCuts } from '../../support/power-cuts.js';
import { range, seeded } from '../../support/random.js';
import { delivered, push, want } from '../../support/stores.js';

const GROUPS = ['a', 'b', 'c', 'd', 'e'];
const KEYS = ['k', 'l', 'm'];
const CONCURRENCY = 3;
const SCHEDULE = { queue: 'ticks', name: 'often', everyMs: 100, value: '"tick"', nextAt: 1000 };

async function simulate(seed, lies = false) {
  const random = seeded(seed);
  const wrong = [];
  /** Confirmed, and since then neither done nor named by a call that may have ended it. */
  const owed = new Set();
  const ended = new Set();
  const end = ({ serial }) => ended.add(serial);
  const deliveries = [];
  const latest = new Map();
  const done = new Set();
  const maxLengths = { asked: 1e6, confirmed: 1e6 };
  /** By kept key: the one message that may run. */
  const keptIds = new Map();
  const forgotten = new Set();
  let pausedUntil = 0;
  let serial = 0;
  let ticks = 0;

  const list = async (store, queue, params) =>
    (await store.list(queue, { count: 1000, bytes: 1e9, ...params })).messages;
  const checkLeases = async (store) => {
    const groups = (await list(store, 'grouped', { state: 'leased' })).map(({ group }) => group);
    if (groups.length > CONCURRENCY || new Set(groups).size < groups.length) wrong.push(`leases in ${groups}`);
  };
  const checkKey = async (store, key) => {
    const states = `${(await list(store, 'keyed', { key })).map(({ state }) => state)}`;
    if (!/^(ready|delayed|leased|leased,delayed|)$/.test(states)) wrong.push(`a key is ${states}`);
  };
  const reserve = async (store, queue, leaseMs) => {
    // A slow read can make replies come in another order than their calls.
    const call = deliveries.push([]) - 1;
    const leases = await delivered(store.reserve(queue, want(2), { leaseMs, maxAttempts: 1e9 }));
    deliveries[call] = leases.map(({ value }) => value);
    return leases;
  };
  const ack = (store, leases) => {
    for (const { value } of leases) {
      end(value);
      if (value.key) done.add(value.serial);
    }
    return store.ack(leases.map(({ receipt }) => receipt));
  };
  const padded = (fields) => ({ serial: serial++, ...fields, padding: '.'.repeat(random.pick([0, 500, 4000])) });

  const work = async (store) => {
    const leases = await reserve(store, random.pick(['grouped', 'grouped', 'keyed']), 30);
    const fate = random.pick(['ack', 'ack', 'ack', 'ack', 'retry', 'dead', 'hang']);
    if (fate === 'ack') await ack(store, leases);
    else if (fate !== 'hang') {
      const outcome = leases[0]?.value.group ? fate : 'retry';
      if (outcome === 'dead') for (const { value } of leases) end(value);
      const receipts = leases.map(({ receipt }) => receipt);
      await store.release(receipts, { outcome, delayMs: random.pick([0, 10]), error: 'failed' });
    }
  };
  const operations = [
    work,
    work,
    work,
    checkLeases,
    async (store) => {
      const key = `webhook ${Math.floor(serial++ / 200)} ${random.below(8)}`;
      const reports = emptyReports(1);
      await push(store, 'kept', [key], { keys: [key], keepMs: 1e9, reports });
      if ((keptIds.get(key) ?? reports.ids[0]) !== reports.ids[0]) wrong.push(`${key} was stored twice`);
      keptIds.set(key, reports.ids[0]);
    },
    async (store) => {
      if (random.chance(0.5)) return delivered(store.take('kept', want(2)));
      const leases = await delivered(store.reserve('kept', want(2), { leaseMs: 30, maxAttempts: 1e9 }));
      await store.ack(leases.map(({ receipt }) => receipt));
    },
    async (store) => {
      const key = `forgotten ${serial++}`;
      await push(store, 'forgotten', [1], { keys: [key], keepMs: 1e9 });
      await delivered(store.take('forgotten', want()));
      if (await store.remove('forgotten', { key, state: 'done' })) forgotten.add(key);
    },
    async (store) => {
      const settings = await store.configure('resting', { pauseMs: 1e9 });
      pausedUntil = Math.max(pausedUntil, settings.pausedUntil);
    },
    (store) => checkKey(store, random.pick(KEYS)),
    async (store) => {
      const value = padded({ group: random.pick(GROUPS) });
      await push(store, 'grouped', [value], { groups: value.group, priority: random.below(2) });
      owed.add(value.serial);
    },
    async (store) => {
      const value = padded({ key: random.pick(KEYS) });
      const pushes = latest.get(value.key) ?? [];
      latest.set(value.key, [...pushes, value.serial]);
      await push(store, 'keyed', [value], { keys: [value.key], replace: true, delayMs: random.pick([0, 20]) });
      latest.set(
        value.key,
        latest.get(value.key).filter((other) => other >= value.serial),
      );
    },
    async (store) => {
      if (random.chance(0.5)) return andThen(store.take('grouped', want(3)), (claim) => claim.restore());
      const { id, value } = random.pick(await list(store, 'grouped', { count: 5 }));
      if (random.chance(0.7)) return;
      end(JSON.parse(value));
      await store.remove('grouped', { id });
    },
    async (store) => {
      const maxLength = ++maxLengths.asked;
      await store.configure('grouped', { maxLength });
      maxLengths.confirmed = Math.max(maxLengths.confirmed, maxLength);
    },
    async (store) => {
      const [due] = await store.schedules('ticks');
      const results = await Promise.all([store.tick(due, due.nextAt + 1), store.tick(due, due.nextAt + 1)]);
      ticks += results.filter(Boolean).length;
    },
  ];
  const onOpen = async (store) => {
    const settings = await store.configure('grouped', { concurrency: CONCURRENCY });
    if ((settings.maxLength ?? 1e6) < maxLengths.confirmed) wrong.push('a setting was lost');
    if (((await store.configure('resting', {})).pausedUntil ?? 0) < pausedUntil) wrong.push('a pause was cut short');
    for (const [key, id] of keptIds)
      if ((await store.status('kept', { key }))?.id !== id) wrong.push(`${key} was freed`);
    for (const key of forgotten) if (await store.status('forgotten', { key })) wrong.push(`${key} came back`);
    await store.schedule(SCHEDULE);
    await checkLeases(store);
    for (const key of KEYS) await checkKey(store, key);
  };

  await throughPowerCuts(random, operations, { lies, onOpen, keepsLeases: seed % 2 === 0 }, async (store) => {
    for (const queue of ['grouped', 'keyed']) {
      for (let idle = 0; (await store.stats({ queue })).get(queue).bytes > 0; idle++) {
        if (idle === 100) return wrong.push(`${queue} is stuck`);
        const leases = await reserve(store, queue, 1e6);
        if (leases.length > 0) idle = 0;
        await Promise.all([ack(store, leases), new Promise((resolve) => setTimeout(resolve, 3))]);
      }
    }
    const [{ nextAt }] = await store.schedules('ticks');
    const { ready } = (await store.stats({ queue: 'ticks' })).get('ticks');
    if (ready !== nextAt - SCHEDULE.nextAt || ready < ticks)
      wrong.push(`${ready} messages for ${nextAt - SCHEDULE.nextAt} ticks, of which ${ticks} were confirmed`);
  });
  for (const group of GROUPS) {
    const serials = deliveries.flat().flatMap((value) => (value.group === group ? value.serial : []));
    if (serials.some((each, i) => each < serials[i - 1])) wrong.push(`${group} is out of order: ${serials}`);
  }
  for (const each of owed) if (!ended.has(each)) wrong.push(`${each} was lost`);
  for (const [key, serials] of latest)
    if (!serials.some((each) => done.has(each))) wrong.push(`${key} lost its latest push`);
  return { wrong, work: Math.min(owed.size, ticks, done.size, keptIds.size, forgotten.size) };
}

test.each(range(20))(
  'through power cuts, groups, keys, limits and schedules keep their rules (seed %i)',
  async (seed) => {
    const { wrong, work } = await simulate(seed);
    expect(wrong).toEqual([]);
    expect(work).toBeGreaterThan(10);
  },
);

test('without the fsync, the same simulation finds losses', async () => {
  expect((await simulate(1, true)).wrong).not.toEqual([]);
});
