// Each way to a store. `npm test` runs the contract on three that have every store and both protocols between them.
import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe } from 'vitest';
import { connect, serve, tempDirectory } from '../support/fixtures.js';
import { lacks } from '../support/tools.js';
import { clientContract } from './clients.js';

const ADDRESSES = { native: 'url', HTTP: 'httpUrl' };

function onServer(method, store, optionsOf) {
  clientContract(`${method} client, ${store}`, async () => connect((await serve(optionsOf()))[ADDRESSES[method]]));
}

export function onMemory(method) {
  onServer(method, 'memory store', () => ({}));
}

export function onDisk(method) {
  onServer(method, 'disk store', () => ({ data: tempDirectory() }));
}

export function onRedis(method, topology, start) {
  describe.skipIf(lacks('redis-server'))(topology, () => {
    let redis;
    beforeAll(async () => {
      redis = await start();
    });
    afterAll(() => redis.close());
    onServer(method, 'Redis store', () => ({ redis: redis.url, redisPrefix: randomUUID() }));
  });
}
