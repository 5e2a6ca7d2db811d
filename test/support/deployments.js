// Servers as processes that can be stopped and started again at the same addresses.
import { onTestFinished } from 'vitest';
import { serveApart } from './fixtures.js';
import { portOf } from './processes.js';
import { startRedis } from './redis.js';

export async function restartable(flags, options) {
  const server = await serveApart(flags, options);
  const ports = ['-p', `${portOf(server.url)}`, '--http-port', `${portOf(server.httpUrl)}`];
  server.start = async () => Object.assign(server, await serveApart([...flags, ...ports], options));
  return server;
}

/** A Redis that keeps its data through `stop` and `start`. */
export async function durableRedis(settings = []) {
  const redis = await startRedis(['appendonly yes', 'appendfsync no', ...settings]);
  let current = redis;
  onTestFinished(() => current.close());
  return {
    url: redis.url,
    stop: () => current.kill(),
    async start() {
      current = await current.revive();
    },
  };
}
