// Usage: npm run soak [-- --seconds 1200 --connections 10000 --seed 1] [STORE…]
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { seeded } from '../support/random.js';
import { startCluster, startRedis } from '../support/redis.js';
import { lacks } from '../support/tools.js';
import { clusterFaults, diskFaults, redisFaults } from './faults.js';
import { runPhase } from './phase.js';

const defaults = { seconds: '1200', connections: '10000', seed: '1' };
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: Object.fromEntries(
    Object.entries(defaults).map(([name, value]) => [name, { type: 'string', default: value }]),
  ),
});
const [seconds, connections, seed] = Object.keys(defaults).map((name) => Number(values[name]));
if (!(seconds > 0 && seconds <= 7200 && connections >= 0 && connections <= 10_000 && Number.isInteger(seed))) {
  throw new Error('--seconds goes up to 7200, --connections up to 10000, and --seed is an integer');
}
const STORES = ['memory', 'disk', 'redis', 'cluster'];
const chosen = positionals.length > 0 ? positionals : STORES;
if (chosen.some((store) => !STORES.includes(store))) throw new Error(`the stores are ${STORES.join(', ')}`);
/** A shorter phase ends before memory has settled. */
const MIN_SECONDS_TO_JUDGE = 120;

setTimeout(
  () => {
    console.error('The soak did not end by itself.');
    process.exit(1);
  },
  (seconds + 300) * chosen.length * 1000,
).unref();

const scratch = mkdtempSync(join(tmpdir(), 'zenqueue-soak-'));
const [data, clockFile] = [join(scratch, 'data'), join(scratch, 'clock')];
const closers = [];
const STORE_LIMIT = 64 * 2 ** 20;
const levelOfRedis = async ({ admin }) => {
  const info = await admin.info('memory');
  const field = (name) => Number(new RegExp(`${name}:(\\d+)`).exec(info)[1]);
  return (field('used_memory') - field('mem_not_counted_for_evict')) / STORE_LIMIT;
};
const stores = {
  memory: () => ({ flags: [], connections }),
  disk: () => ({
    flags: ['--data', data, '--max-disk', `${STORE_LIMIT}`],
    survivesKill: true,
    storeFaults: diskFaults(data),
  }),
};
if (lacks('redis-server', 'redis-cli')) console.error('Redis is not on PATH, so the Redis store is left out.');
else {
  stores.redis = async () => {
    const holder = { redis: await startRedis([`maxmemory ${STORE_LIMIT}`, 'appendonly yes', 'appendfsync no']) };
    closers.push(() => holder.redis.close());
    const levelOf = () => levelOfRedis(holder.redis);
    return {
      flags: ['--redis', holder.redis.url],
      survivesKill: true,
      isShared: true,
      levelOf,
      storeFaults: redisFaults(holder),
    };
  };
  stores.cluster = async () => {
    const cluster = await startCluster({ replicated: true, settings: [`maxmemory ${STORE_LIMIT}`] });
    closers.push(cluster.close);
    const [queue] = await cluster.queuesIn(1, (slot) => slot < 150);
    const storeFaults = clusterFaults(cluster, await cluster.slotOf(queue));
    const levelOf = async () => levelOfRedis(await cluster.ownerOf(await cluster.slotOf('filler')));
    return {
      flags: ['--redis', cluster.url, '--redis-wait', '1'],
      survivesKill: true,
      isShared: true,
      levelOf,
      queue,
      storeFaults,
    };
  };
}
try {
  for (const store of chosen.filter((name) => name in stores)) {
    const settings = await stores[store]();
    const result = await runPhase({ connections: 0, ...settings, seconds, clockFile, random: seeded(seed) });
    console.log(store, JSON.stringify(result));
    const grew = result.MiB[1] > result.MiB[0] * 1.15 + 16 || result.descriptors[1] > result.descriptors[0] + 8;
    const problem = [
      result.lost > 0 && 'lost messages',
      result.unexcused > 0 && 'ran jobs twice with no fault to excuse it',
      result.done === 0 && 'did no work',
      ...result.problems,
      grew && seconds >= MIN_SECONDS_TO_JUDGE && 'grew',
    ].find(Boolean);
    if (problem) {
      console.error(`The ${store} store ${problem}, with seed ${seed}.`);
      process.exitCode = 1;
    }
  }
} finally {
  for (const close of closers) await close();
  rmSync(scratch, { recursive: true, force: true });
}
