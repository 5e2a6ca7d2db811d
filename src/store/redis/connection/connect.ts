// The options of every connection to Redis, whatever the topology.
import { isIP } from 'node:net';
import { type ConnectionOptions, checkServerIdentity } from 'node:tls';
import { Redis, type RedisOptions } from 'ioredis';
import type { Address, RedisTarget } from './url.js';

const ASK_MS = 1000;

function retryMs(failures: number): number {
  return Math.min(failures * 50, 500);
}

/** Clusters and sentinels often name a node by its IP address, so a certificate may instead be for a host in the URL. */
function tlsOptions({ tls, nodes }: RedisTarget, host: string | undefined): ConnectionOptions | undefined {
  if (!tls) return undefined;
  const names = nodes.map((node) => node.host).filter((name) => !isIP(name));
  return {
    servername: host === undefined || isIP(host) ? undefined : host,
    checkServerIdentity: (name, certificate) =>
      names.some((known) => checkServerIdentity(known, certificate) === undefined)
        ? undefined
        : checkServerIdentity(name, certificate),
  };
}

/**
 * By default ioredis holds commands while it is disconnected, sends unanswered ones again, and moves
 * between sockets when asked to. All are turned off: no script may run twice or out of order, and a
 * caller should hear at once that Redis is away. So is its ready check, which prints to the console.
 */
function optionsOf(target: RedisTarget, address: Address | undefined) {
  return {
    ...address,
    username: target.username,
    password: target.password,
    db: target.db,
    tls: tlsOptions(target, address?.host),
    autoResendUnfulfilledCommands: false,
    enableOfflineQueue: false,
    enableReadyCheck: false,
    maintNotifications: 'disabled',
    maxRetriesPerRequest: 0,
    connectTimeout: 2000,
    disconnectTimeout: 200,
    socketTimeout: 10_000,
    retryStrategy: retryMs,
    // A primary that has been demoted keeps its connections open.
    reconnectOnError: (error: Error) => error.message.includes('READONLY'),
  } satisfies RedisOptions;
}

/** Only the message of an error may be passed on: ioredis adds its command, which may hold the password. */
export function watchErrors(node: Redis, onError: (message: string) => void): Redis {
  return node.on('error', ({ message }: Error) => {
    // After a SELECT that failed, ioredis would carry on in database 0.
    if (/DB index|SELECT/i.test(message)) node.disconnect(true);
    onError(message);
  });
}

export function connectToNode(target: RedisTarget, address: Address): Redis {
  return new Redis(optionsOf(target, address));
}

export function connectThroughSentinels(target: RedisTarget): Redis {
  return new Redis({
    ...optionsOf(target, undefined),
    sentinels: target.nodes.map((node) => ({ ...node })),
    name: target.group,
    sentinelUsername: target.sentinelUsername,
    sentinelPassword: target.sentinelPassword,
    sentinelRetryStrategy: retryMs,
    sentinelReconnectStrategy: retryMs,
    sentinelCommandTimeout: ASK_MS,
    failoverDetector: true,
    enableTLSForSentinelMode: target.tls,
    sentinelTLS: tlsOptions(target, undefined),
  });
}

/** Asks a node one question on a connection of its own. It rejects with the real cause, which ioredis tells only as an event. */
export async function askOnce<R>(target: RedisTarget, address: Address, ask: (node: Redis) => Promise<R>): Promise<R> {
  const once = { enableOfflineQueue: true, retryStrategy: null, connectTimeout: ASK_MS, socketTimeout: ASK_MS };
  const node = new Redis({ ...optionsOf(target, address), ...once });
  let cause: string | undefined;
  watchErrors(node, (message) => {
    cause ??= message;
  });
  try {
    return await ask(node);
  } catch (error) {
    throw new Error(`${address.host}:${address.port}: ${cause ?? (error as Error).message}`);
  } finally {
    if (node.status !== 'end') node.disconnect();
  }
}
