import { describe, expect, test } from 'vitest';
import { STORES } from '../support/brokers.js';
import { serversOn } from '../support/each-store.js';
import { closedAfter, connect, http, metricsOf, outcome, proxyTo, serve, tempDirectory } from '../support/fixtures.js';
import { until } from '../support/processes.js';
import { range } from '../support/random.js';
import { startRedis } from '../support/redis.js';
import { NEIGHBOURS, openStore, QUEUE, START_MS } from '../support/redis-stores.js';
import { push } from '../support/stores.js';
import { lacks } from '../support/tools.js';

const HOUR = 3_600_000;

/** Its first tick is now, and its second is an hour later. */
const tickOnce = (ask, kwargs) =>
  ask('schedule', { name: 's', every: 3600, next_at: Date.now() / 1000, ...kwargs }, [1]);

async function untilLast(client, isWanted) {
  let schedule;
  await until(async () => {
    [schedule] = await client.schedules();
    return typeof isWanted === 'string' ? schedule.lastOutcome === isWanted : isWanted(schedule);
  });
  return schedule;
}

const countsOf = async (ask) => (await ask('overview')).queues.find(([name]) => name === 'default').slice(-2);

describe.each(STORES)('the last tick on the %s store', (kind) => {
  const open = serversOn(kind);

  async function skipped() {
    const started = await open();
    await started.client.push('holder', { key: 'k' });
    await tickOnce(started.ask, { key: 'k' });
    return { ...started, schedule: await untilLast(started.client, 'skipped') };
  }

  test('has its time, and is on the wire only with details', async () => {
    const { server, client, ask } = await open();
    const before = Date.now();
    await tickOnce(ask);
    const { lastAt, ...rest } = await untilLast(client, 'pushed');
    expect(lastAt).toSatisfy((at) => Number.isInteger(at) && at >= before && at <= Date.now());
    expect(rest).not.toHaveProperty('lastError');
    const [plain] = await ask('schedules');
    expect(Object.keys(plain)).toEqual(['name', 'every', 'next_at', 'value']);
    const { text } = await http(server.httpUrl, 'GET', '/queues/default/schedules?details=true');
    expect(JSON.parse(text)).toEqual([{ ...plain, last_at: lastAt / 1000, last_outcome: 'pushed' }]);
    expect(await countsOf(ask)).toEqual([1, 0]);
  });

  test('is skipped for a done key', async () => {
    const { client, ask } = await open();
    await client.push(1, { key: 'k', keepMs: HOUR });
    await client.pull();
    await tickOnce(ask, { key: 'k' });
    expect(await untilLast(client, 'skipped')).not.toHaveProperty('lastError');
  });

  test('is refused with a reason and the time of the latest try, until there is room', async () => {
    const { client, ask } = await open();
    await client.push(1);
    await client.configure({ maxLength: 1 });
    await tickOnce(ask);
    const first = await untilLast(client, 'refused');
    expect(first.lastError).toMatch(/^full: .*max length of 1/);
    await untilLast(client, ({ lastAt }) => lastAt > first.lastAt);
    expect(await countsOf(ask)).toEqual([1, 1]);
    await client.pull();
    expect(await untilLast(client, 'pushed')).not.toHaveProperty('lastError');
    expect(await countsOf(ask)).toEqual([1, 0]);
  });

  test('outlasts a restart', async () => {
    const { schedule, restart } = await skipped();
    const { client, ask } = await restart();
    expect([await client.schedules(), await countsOf(ask)]).toEqual([[schedule], [1, 1]]);
  });

  test('stays when the rest of an entry is passed back, even with another message', async () => {
    const { client, ask, schedule } = await skipped();
    const { name, value, nextAt: _, ...options } = schedule;
    for (const each of [value, 'other']) {
      await client.schedule(name, each, options);
      expect([await client.schedules(), await countsOf(ask)]).toEqual([[{ ...schedule, value: each }], [1, 1]]);
    }
  });

  test('is forgotten with a new timing', async () => {
    const { client, ask } = await skipped();
    await client.schedule('s', 1, { everyMs: 2 * HOUR });
    expect(Object.keys((await client.schedules())[0]).sort()).toEqual(['everyMs', 'name', 'nextAt', 'value']);
    expect(await countsOf(ask)).toEqual([1, 0]);
  });

  test('is no longer counted once its schedule is removed', async () => {
    const { client, ask } = await skipped();
    await client.schedule('other', 1, { everyMs: HOUR });
    expect(await countsOf(ask)).toEqual([2, 1]);
    await client.unschedule('s');
    expect(await countsOf(ask)).toEqual([1, 0]);
  });
});

test('a client does not ask a server without the feature for last ticks', async () => {
  const { url } = await serve();
  const editReply = (text) => text.replace('"last_tick"', '"LAST_TICK"');
  const proxy = Object.assign(await proxyTo(url), { editReply });
  await connect(url).schedule('s', 1, { everyMs: 100 });
  await untilLast(connect(url), 'pushed');
  expect((await connect(proxy.url).schedules())[0]).not.toHaveProperty('lastAt');
});

test('a tick that a full disk refuses shows, and its further tries write nothing', async () => {
  const server = await serve({ data: tempDirectory(), maxDisk: 2 ** 20 });
  const client = connect(server.url);
  const large = 'x'.repeat(20_000);
  await client.schedule('s', large, { everyMs: 100 });
  while (!(await outcome(client.push(large))));
  const first = await untilLast(client, 'refused');
  expect(first.lastError).toMatch(/^full: .*disk/);
  const second = await untilLast(client, ({ lastAt }) => lastAt > first.lastAt);
  const { disk_bytes: bytes } = await metricsOf(server);
  await untilLast(client, ({ lastAt }) => lastAt > second.lastAt);
  expect((await metricsOf(server)).disk_bytes).toBeLessThanOrEqual(bytes);
});

describe.skipIf(lacks('redis-server'))('on Redis', () => {
  const scheduleOf = (queue, name) => ({ queue, name, everyMs: HOUR, nextAt: START_MS, key: 'k', value: '1' });

  async function failingOf(store) {
    const failing = {};
    await store.survey((names, figuresOf) => {
      for (const name of names) failing[name] = figuresOf(name).failingSchedules;
    });
    return failing;
  }

  async function setUp() {
    const redis = closedAfter(await startRedis());
    const opened = await openStore(redis.url);
    const skip = async (queue, name) => {
      await push(opened.store, queue, [1], { keys: ['k'] });
      await opened.store.schedule(scheduleOf(queue, name));
      await opened.store.tick(scheduleOf(queue, name), START_MS + HOUR);
    };
    return { ...opened, redis, skip };
  }

  test('a tick that a full Redis refuses shows on another server', async () => {
    const { redis, store, prefix } = await setUp();
    const other = await openStore(redis.url, { prefix });
    await store.schedule(scheduleOf(QUEUE, 's'));
    await redis.admin.config('SET', 'maxmemory', '1');
    const { message } = await outcome(store.tick(scheduleOf(QUEUE, 's'), START_MS + HOUR));
    expect(await other.store.schedules(QUEUE)).toMatchObject([
      { lastAt: START_MS, lastOutcome: 'refused', lastError: message },
    ]);
    expect(await failingOf(other.store)).toEqual({ [QUEUE]: 1 });
  });

  test('queues whose names begin alike count only their own failing schedules', async () => {
    const { store, skip } = await setUp();
    await Promise.all([skip(QUEUE, 'a'), skip(QUEUE, 'é'), skip(`${QUEUE}.dead`, 'a'), skip(NEIGHBOURS[1], 'a')]);
    await store.schedule(scheduleOf(QUEUE, 'new'));
    expect(await failingOf(store)).toEqual({ [QUEUE]: 2, [`${QUEUE}.dead`]: 1, [NEIGHBOURS[1]]: 1 });
  });

  test('a last tick is hidden once an older server has had the next refused', async () => {
    const { redis, store, shard, skip } = await setUp();
    await skip(QUEUE, 's');
    await redis.admin.zadd(`${shard}ticks`, START_MS + HOUR + 500, `${QUEUE}\ns`);
    expect((await store.schedules(QUEUE))[0]).not.toHaveProperty('lastOutcome');
  });

  test('the count comes right after an older server has removed many failing schedules', async () => {
    const { redis, store, shard, skip } = await setUp();
    await Promise.all(range(300).map((name) => skip(QUEUE, `${name}`)));
    await Promise.all(range(9).map((name) => store.schedule(scheduleOf(QUEUE, `new ${name}`))));
    await redis.admin.hdel(`${shard}schedules:${QUEUE}`, ...range(298));
    await until(async () => (await failingOf(store))[QUEUE] === 2);
    expect(await redis.admin.zcard(`${shard}failing`)).toBe(2);
  });
});
