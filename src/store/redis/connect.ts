import { isIP } from 'node:net';
import { Cluster, Redis, type RedisOptions } from 'ioredis';
import type { RedisTarget } from './url.js';

export type RedisClient = Redis | Cluster;

function retryMs(failures: number): number {
  return Math.min(failures * 50, 500);
}

/**
 * By default ioredis holds commands while it is disconnected and sends unanswered ones again. Both
 * are turned off: no script may run twice, and a caller should hear at once that Redis is away.
 */
export function connect({
  topology,
  nodes,
  tls,
  username,
  password,
  db,
  group,
  sentinelPassword,
}: RedisTarget): RedisClient {
  const [{ host }] = nodes;
  const tlsOptions = tls ? { servername: topology === 'standalone' && !isIP(host) ? host : undefined } : undefined;
  const node = {
    username,
    password,
    tls: tlsOptions,
    autoResendUnfulfilledCommands: false,
    maxRetriesPerRequest: 0,
    connectTimeout: 2000,
    socketTimeout: 10_000,
  };
  if (topology === 'cluster') {
    // `retryDelayOnFailover` is what would resend a command whose connection has closed.
    const retries = { retryDelayOnFailover: 0, clusterRetryStrategy: retryMs, slotsRefreshInterval: 2000 };
    return new Cluster(nodes, { ...retries, enableOfflineQueue: false, redisOptions: node });
  }
  const options = {
    ...node,
    db,
    enableOfflineQueue: false,
    retryStrategy: retryMs,
    // A primary that has been demoted keeps its connections open.
    reconnectOnError: (error: Error) => error.message.includes('READONLY'),
  } satisfies RedisOptions;
  if (topology === 'standalone') return new Redis({ ...options, ...nodes[0] });
  const sentinel = {
    sentinelRetryStrategy: retryMs,
    failoverDetector: true,
    sentinelCommandTimeout: 1000,
    sentinelPassword,
  };
  return new Redis({
    ...options,
    ...sentinel,
    sentinels: nodes,
    name: group,
    enableTLSForSentinelMode: tls,
    sentinelTLS: tlsOptions,
  });
}

export function primariesOf(client: RedisClient): Redis[] {
  return client instanceof Cluster ? client.nodes('master') : [client];
}
