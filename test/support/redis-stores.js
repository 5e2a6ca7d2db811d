// Opens Redis stores directly, and calls them in few words.
import { SILENT } from '../../dist/base/logger.js';
import { KeyNames, shardOf } from '../../dist/store/redis/keys.js';
import { RedisStore } from '../../dist/store/redis/redis-store.js';
import { closedAfter } from './fixtures.js';
import { range } from './random.js';
import { WRITTEN_AT } from './redis-layouts.js';
import { delivered, push, want } from './stores.js';

export const START_MS = WRITTEN_AT / 1000;
/** Names of queues that share a shard. */
export const NEIGHBOURS = range(40_000)
  .map((i) => `q${i}`)
  .filter((name) => shardOf(name) === 0);
export const [QUEUE] = NEIGHBOURS;

let prefixes = 0;

/** Its clock stands at `time.passedMs`. Given another store's `prefix` and `time`, it is a second server of that service. */
export async function openStore(url, { prefix = `s${prefixes++}`, time = { passedMs: 0 }, replicas = 0 } = {}) {
  const clock = () => WRITTEN_AT + time.passedMs * 1000;
  const store = closedAfter(await RedisStore.open({ url, prefix, replicas, logger: SILENT, clock }));
  const deaths = [];
  store.attach({ wake() {}, waiting: () => new Map(), died: (queue, count) => deaths.push([queue, count]) });
  const reserve = (count = 1, terms = {}) =>
    delivered(store.reserve(QUEUE, want(count), { leaseMs: 60_000, maxAttempts: 3, ...terms }));
  return {
    store,
    prefix,
    time,
    deaths,
    shard: new KeyNames(prefix).shard(0),
    reserve,
    receipts: async (count, terms) => (await reserve(count, terms)).map(({ receipt }) => receipt),
    take: (queue = QUEUE) => delivered(store.take(queue, want())),
    /** Leaves these keys done. */
    async finish(keys, keepMs, queue = QUEUE) {
      await push(store, queue, range(keys.length), { keys, keepMs });
      await delivered(store.take(queue, want()));
    },
    /** For each value its id and whether it was a duplicate, or the code with which `pushEach` refused it. */
    async report(values, terms, method = 'push') {
      const reports = { ids: new Float64Array(values.length), duplicates: new Uint8Array(values.length) };
      const reporting = { push: (queue, messages, params) => store[method](queue, messages, params, reports) };
      const failed = await push(reporting, QUEUE, values, terms);
      return values.map((_, i) =>
        failed?.indexes.includes(i)
          ? failed.error.code
          : { id: reports.ids[i], isDuplicate: reports.duplicates[i] === 1 },
      );
    },
  };
}
