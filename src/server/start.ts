import { lookup } from 'node:dns/promises';
import type { AddressInfo } from 'node:net';
import { resolve } from 'node:path';
import { type Logger, SILENT } from '../base/logger.js';
import { plural } from '../base/units.js';
import { DEFAULT_HOST, VERSION } from '../protocol/names.js';
import type { Store } from '../store/store.js';
import { BrowserGuard, isLoopback } from './browser-guard.js';
// A bundled server holds every store, and cron.
import './embedded.js';
import { lineOfReply } from '../protocol/reply.js';
import { pollBriefly } from './busy-poll.js';
import type { Tokens } from './grant.js';
import { HttpProtocol } from './http/http-protocol.js';
import { Pages } from './http/pages.js';
import { Listeners, listenOnPort, type Protocol } from './listeners.js';
import { createLogger } from './log.js';
import { NativeConnection } from './native.js';
import { type ServerOptions, type ServerSettings, settingsOf } from './options.js';
import { readToken } from './secrets.js';
import { openService } from './service.js';
import { Sessions } from './sessions.js';
import type { TlsFiles } from './tls-files.js';
import { SingleToken } from './token.js';
import { listenOnSocket } from './unix-socket.js';

/** A running server. */
export interface Server extends AsyncDisposable {
  /** Where clients connect: the native listener, or the HTTP one if it runs alone. */
  readonly url: string;
  /** Undefined with `method: 'native'`. */
  readonly httpUrl: string | undefined;
  /** Ends waiting requests, sends the last replies and closes the store. */
  close(): Promise<void>;
}

const CLOSE_GRACE_MS = 2000;

function authorityOf({ address, family, port }: AddressInfo): string {
  if (address === '0.0.0.0' || address === '::') return `${DEFAULT_HOST}:${port}`;
  return family === 'IPv6' ? `[${address}]:${port}` : `${address}:${port}`;
}

async function openRedis(
  { redis, redisWait, redisPrefix }: ServerSettings,
  logger: Logger,
): Promise<Store | undefined> {
  if (redis === undefined) return undefined;
  const { RedisStore } = await import('../store/redis/redis-store.js');
  return RedisStore.open({ url: redis, replicas: redisWait, prefix: redisPrefix ?? 'zenqueue', logger });
}

async function openTokens(settings: ServerSettings, logger: Logger, closing: AbortSignal): Promise<Tokens | undefined> {
  const token = await readToken(settings);
  if (settings.accessFile === undefined) return token === undefined ? undefined : new SingleToken(token);
  const { AccessFile } = await import('./access/access-file.js');
  return AccessFile.open(settings.accessFile, token, logger, closing);
}

async function openTls(
  { tlsCert, tlsKey }: ServerSettings,
  logger: Logger,
  closing: AbortSignal,
): Promise<TlsFiles | undefined> {
  if (tlsCert === undefined || tlsKey === undefined) return undefined;
  return (await import('./tls-files.js')).openTlsFiles(tlsCert, tlsKey, logger, closing);
}

export async function startServer(options: ServerOptions): Promise<Server> {
  const settings = settingsOf(options);
  const logger = options.logger ?? (options.logLevel === undefined ? SILENT : await createLogger(options.logLevel));
  const closing = new AbortController();
  return start(settings, logger, closing).catch((error) => {
    closing.abort();
    throw error;
  });
}

/** Aborting `closing` ends the watching of files. */
async function start(settings: ServerSettings, logger: Logger, closing: AbortController): Promise<Server> {
  const tokens = await openTokens(settings, logger, closing.signal);
  const tls = await openTls(settings, logger, closing.signal);
  const { address: host } = await lookup(settings.interface).catch(() => ({ address: settings.interface }));
  const opened = await openService(settings, logger, {
    tokens,
    remoteStore: await openRedis(settings, logger),
  });
  const service = { ...opened, sessions: new Sessions(opened.broker.budget) };

  const listeners = new Listeners(settings.maxConnections, logger);
  const pages = new Pages(service.broker, () => listeners.connections);
  const guard = new BrowserGuard(isLoopback(host), settings.allowHosts);
  const sqs = settings.sqs ? new (await import('./sqs/endpoint.js')).SqsEndpoint(service, guard) : undefined;
  const http = new HttpProtocol(service, guard, pages, sqs);
  const native: Protocol = {
    scheme: 'zenq',
    sharesReads: true,
    // A request that goes on to Redis takes too long for this to pay, and Redis may need the core.
    afterRead: service.broker.store.kind === 'redis' ? undefined : pollBriefly,
    render: lineOfReply,
    serve(socket, onTrusted) {
      const connection = new NativeConnection(socket, service, (grant) => {
        onTrusted();
        grant?.closeOnRemoval(socket, () => connection.shutDown());
      });
      return () => connection.shutDown();
    },
  };
  const listen = async (protocol: Protocol, port: number | undefined, flag: string): Promise<string | undefined> => {
    if (port === undefined) return undefined;
    const address = await listenOnPort(listeners.create(protocol, tls), host, port, flag);
    return `${protocol.scheme}${tls === undefined ? '' : 's'}://${authorityOf(address)}`;
  };
  const stop = async (): Promise<number> => {
    closing.abort();
    await listeners.close(CLOSE_GRACE_MS);
    http.close();
    sqs?.close();
    service.sessions.close();
    return service.broker.close();
  };

  let url: string | undefined;
  let httpUrl: string | undefined;
  const socket = settings.socket && resolve(settings.socket);
  try {
    url = await listen(native, settings.nativePort, '--port');
    httpUrl = await listen(http, settings.httpPort, settings.httpPortFlag);
    if (settings.socket !== undefined) await listenOnSocket(listeners.create(native, undefined), settings.socket);
  } catch (error) {
    await stop();
    throw error;
  }

  const { kind } = service.broker.store;
  const places = [url, httpUrl, socket && `unix:${socket}`].filter(Boolean).join(' and ');
  const kept = { memory: 'in memory', disk: `in ${settings.data}`, redis: 'in Redis' }[kind];
  const scope = host === '0.0.0.0' || host === '::' ? ' (all interfaces)' : '';
  logger.info({ url, httpUrl, socket }, `ZenQueue ${VERSION} listening on ${places}${scope}, keeping messages ${kept}`);
  if (sqs !== undefined) logger.info({}, `answering Amazon SQS's API at ${httpUrl}`);
  if (!isLoopback(host) && tokens === undefined) {
    logger.warn({}, `anyone who can reach ${settings.interface} can use this server; set --token`);
  }

  let closed: Promise<void> | undefined;
  const close = (): Promise<void> => {
    closed ??= stop().then((left) => {
      logger.info(
        { left },
        kind === 'memory' ? `stopped with ${plural(left, 'message')} left in memory` : `stopped; messages stay ${kept}`,
      );
    });
    return closed;
  };
  return { url: (url ?? httpUrl) as string, httpUrl, close, [Symbol.asyncDispose]: close };
}
