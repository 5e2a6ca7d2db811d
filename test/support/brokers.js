// Runs request lines through a broker as a connection would, on each kind of store.
import { afterAll, beforeAll } from 'vitest';
import { SILENT } from '../../dist/base/logger.js';
import { Broker } from '../../dist/broker/broker.js';
import { failure } from '../../dist/protocol/reply.js';
import { bind, readLine } from '../../dist/protocol/request.js';
import { Responder } from '../../dist/server/responder.js';
import { Budget } from '../../dist/store/budget.js';
import { DiskStore } from '../../dist/store/disk/disk-store.js';
import { MemoryStore } from '../../dist/store/memory/memory-store.js';
import { RedisStore } from '../../dist/store/redis/redis-store.js';
import { seeded } from './random.js';
import { startRedis } from './redis.js';
import { SimulatedDisk } from './simulated-disk.js';
import { lacks } from './tools.js';

export const STORES = ['memory', 'disk', ...(lacks('redis-server') ? [] : ['Redis'])];

const EMPTY_SHARDS = `for _, key in ipairs(redis.call('KEYS', 'fuzz:v2:{*')) do
  if not key:find('}:layout$') and not key:find('}:counter$') then redis.call('DEL', key) end
end`;

function brokerOn(store, budget) {
  const broker = new Broker(store, budget, { order: 'fifo', maxMessage: 100, maxRequest: 2 ** 20 });
  const responder = new Responder(broker);
  // So that nothing waits for a message.
  responder.endInput();
  /** Takes a line as bytes, or its parts. */
  const ask = (...parts) =>
    new Promise((resolve) => {
      const answer = ({ status, result }) =>
        resolve({ status, text: Buffer.concat(result.map((part) => Buffer.from(part))).toString() });
      try {
        responder.run(
          bind(readLine(Buffer.from(Buffer.isBuffer(parts[0]) ? parts[0] : JSON.stringify(parts)))),
          1,
          answer,
        );
      } catch (error) {
        answer(failure(error));
      }
    }).then(({ status, text }) => ({ status, result: JSON.parse(text) }));
  return { ask, close: () => broker.close() };
}

/** Call it inside `describe`. It returns a way to get a broker, whose store is empty unless it is given the `disk` of another. */
export function brokersOn(kind) {
  let redis;
  let shared;
  if (kind === 'Redis') {
    beforeAll(async () => {
      redis = await startRedis();
      const store = await RedisStore.open({ url: redis.url, prefix: 'fuzz', replicas: 0, logger: SILENT });
      shared = brokerOn(store, new Budget(2 ** 26));
    });
    afterAll(async () => {
      await shared?.close();
      await redis.close();
    });
  }
  return async (disk = new SimulatedDisk(seeded(1))) => {
    const budget = new Budget(2 ** 26);
    if (kind === 'memory') return brokerOn(new MemoryStore(budget), budget);
    const options = { directory: '', fsyncMs: 0, maxDisk: 2 ** 26, keepsLeases: true, budget, logger: SILENT };
    if (kind === 'disk') return { ...brokerOn(await DiskStore.open(options, disk), budget), disk };
    // Starting on an empty Redis takes long, so one broker serves every case.
    await redis.admin.eval(EMPTY_SHARDS, 0);
    return { ask: shared.ask, close() {} };
  };
}
