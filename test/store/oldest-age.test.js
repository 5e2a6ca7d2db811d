// The age of a backlog is the time since its oldest message became ready.
import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { SILENT } from '../../dist/base/logger.js';
import { Budget } from '../../dist/store/budget.js';
import { DiskStore } from '../../dist/store/disk/disk-store.js';
import { MemoryStore } from '../../dist/store/memory/memory-store.js';
import { RedisStore } from '../../dist/store/redis/redis-store.js';
import { STORES } from '../support/brokers.js';
import { tempDirectory } from '../support/fixtures.js';
import { range } from '../support/random.js';
import { startRedis } from '../support/redis.js';
import { delivered, push, want } from '../support/stores.js';

const START_MS = 1_800_000_000_000;
const WEEK_MS = 7 * 86_400_000;
const LEASE = { leaseMs: WEEK_MS, maxAttempts: 5 };

describe.each(STORES)('%s', (kind) => {
  let redis;
  beforeAll(async () => {
    if (kind === 'Redis') redis = await startRedis();
  });
  afterAll(() => redis?.close());

  async function setUp() {
    let now = 0;
    const budget = new Budget(2 ** 26);
    const onDisk = { directory: tempDirectory(), fsyncMs: 1000, maxDisk: Infinity, budget, logger: SILENT };
    const inRedis = {
      url: redis?.url,
      prefix: randomUUID(),
      replicas: 0,
      logger: SILENT,
      clock: () => (START_MS + now) * 1000,
    };
    if (kind !== 'Redis') {
      vi.spyOn(performance, 'now').mockImplementation(() => now);
      vi.spyOn(Date, 'now').mockImplementation(() => START_MS + now);
    }
    const open = {
      memory: () => new MemoryStore(budget),
      disk: () => DiskStore.open(onDisk),
      Redis: () => RedisStore.open(inRedis),
    }[kind];
    const context = { store: await open(), pass: (ms) => (now += ms) };
    onTestFinished(async () => {
      await context.store.close();
      vi.restoreAllMocks();
    });
    const read = async (queue) => Math.round((await context.store.stats({ queue })).get(queue).oldestAgeMs / 1000);
    /** In seconds. On disk it must be the same after a restart. */
    context.age = async (queue = 'q') => {
      const age = await read(queue);
      if (kind !== 'disk') return age;
      await context.store.close();
      context.store = await open();
      expect(await read(queue)).toBe(age);
      return age;
    };
    context.fail = async (count, params) => {
      const leases = await delivered(context.store.reserve('q', want(count), LEASE));
      await context.store.release(
        leases.map(({ receipt }) => receipt),
        { delayMs: 0, error: 'no', outcome: 'retry', ...params },
      );
    };
    return context;
  }

  test('a delay does not count', async () => {
    const context = await setUp();
    await push(context.store, 'q', ['reminder'], { delayMs: WEEK_MS });
    context.pass(WEEK_MS + 3000);
    expect(await context.age()).toBe(3);
  });

  test('a retry counts from the end of its pause, and a dead letter from its death', async () => {
    const context = await setUp();
    await push(context.store, 'q', ['job']);
    await context.fail(1, { delayMs: 60_000 });
    context.pass(62_000);
    expect(await context.age()).toBe(2);
    await context.fail(1, { outcome: 'dead' });
    context.pass(4000);
    expect(await context.age('q.dead')).toBe(4);
  });

  test('retries at the head and new messages at the back do not hide an old backlog between them', async () => {
    const context = await setUp();
    await push(context.store, 'q', range(300));
    context.pass(100_000);
    await push(context.store, 'q', ['new']);
    await context.fail(200);
    expect(await context.age()).toBe(100);
  });

  test('a cancelled pull leaves the age as it was', async () => {
    const context = await setUp();
    await push(context.store, 'q', ['job']);
    context.pass(50_000);
    (await context.store.take('q', want(5, { waitsForMore: true }))).restore();
    expect(await context.age()).toBe(50);
  });
});
