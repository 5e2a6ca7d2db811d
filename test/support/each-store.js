// Servers on each kind of store.
import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll } from 'vitest';
import { connect, peer, serve, tempDirectory } from './fixtures.js';
import { startRedis } from './redis.js';

/**
 * Call it inside `describe`. It returns a way to start a server on an empty store. `ask` gives the result of a request,
 * or throws its refusal. `restart` starts another server on the same data, if that outlives one.
 */
export function serversOn(kind) {
  let redis;
  if (kind === 'Redis') {
    beforeAll(async () => {
      redis = await startRedis();
    });
    afterAll(() => redis?.close());
  }
  async function start(options) {
    const server = await serve(options);
    const [client, connection] = [connect(server.url), await peer(server.url)];
    const ask = async (action, kwargs = {}, args = []) => {
      const [status, result] = await connection.ask([action, args, kwargs]);
      if (status !== 'success') throw new Error(result);
      return result;
    };
    const restart = async () => {
      if (kind === 'memory') return started;
      await client.close();
      await server.close();
      return start(options);
    };
    const started = { server, client, ask, restart, redis };
    return started;
  }
  return (options) =>
    start({
      ...(kind === 'disk' && { data: tempDirectory() }),
      ...(kind === 'Redis' && { redis: redis.url, redisPrefix: randomUUID() }),
      ...options,
    });
}
