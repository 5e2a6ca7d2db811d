// Usage: npm run soak [-- --seconds 1200 --connections 10000 --seed 1]
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { seeded } from '../support/random.js';
import { startRedis } from '../support/redis.js';
import { lacks } from '../support/tools.js';
import { runPhase } from './phase.js';

const defaults = { seconds: '1200', connections: '10000', seed: '1' };
const { values } = parseArgs({
  options: Object.fromEntries(
    Object.entries(defaults).map(([name, value]) => [name, { type: 'string', default: value }]),
  ),
});
const [seconds, connections, seed] = Object.keys(defaults).map((name) => Number(values[name]));
if (!(seconds > 0 && seconds <= 7200 && connections >= 0 && connections <= 10_000 && Number.isInteger(seed))) {
  throw new Error('--seconds goes up to 7200, --connections up to 10000, and --seed is an integer');
}
/** A shorter phase ends before memory has settled. */
const MIN_SECONDS_TO_JUDGE = 120;

setTimeout(
  () => {
    console.error('The soak did not end by itself.');
    process.exit(1);
  },
  (seconds + 300) * 1000,
).unref();

const data = mkdtempSync(join(tmpdir(), 'zenqueue-soak-'));
const redis = lacks('redis-server') ? undefined : await startRedis(['maxmemory 64mb']);
if (redis === undefined) console.error('redis-server is not on PATH, so the Redis store is left out.');
const stores = {
  memory: { flags: [], connections },
  disk: { flags: ['--data', data, '--max-disk', '64MiB'], survivesKill: true },
  ...(redis && { redis: { flags: ['--redis', redis.url], survivesKill: true } }),
};
try {
  for (const [store, settings] of Object.entries(stores)) {
    const phaseSeconds = seconds / Object.keys(stores).length;
    const result = await runPhase({ connections: 0, ...settings, seconds: phaseSeconds, random: seeded(seed) });
    console.log(store, JSON.stringify(result));
    const grew = result.MiB[1] > result.MiB[0] * 1.15 + 16 || result.descriptors[1] > result.descriptors[0] + 8;
    const problem =
      result.lost > 0
        ? 'lost messages'
        : result.done === 0
          ? 'did no work'
          : grew && phaseSeconds >= MIN_SECONDS_TO_JUDGE && 'grew';
    if (problem) {
      console.error(`The ${store} store ${problem}, with seed ${seed}.`);
      process.exitCode = 1;
    }
  }
} finally {
  await redis?.close();
  rmSync(data, { recursive: true, force: true });
}
