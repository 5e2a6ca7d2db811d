import { integerIn, onlyKnown } from '../base/checks.js';
import { refusal } from '../base/errors.js';
import type { Logger } from '../base/logger.js';
import { checkQueueName, checkToken, DEFAULT_QUEUE, type Method } from '../protocol/names.js';
import { DURATION } from '../protocol/value-types.js';
import { STORE_OPTIONS, type StoreOptions, storeSettingsOf } from '../server/store-options.js';
import { type Address, doubtAbout, targetOfParts, targetOfUrls } from './address.js';
import { guardedLogger } from './guarded-logger.js';
import type { OpenTelemetryApi } from './tracing.js';
import type { Mode } from './types.js';

/** How to reach a server. The options of a store apply only to `memory:` and `file:`. */
export interface ClientOptions<M extends Mode = 'async'> extends StoreOptions {
  /** `'sync'` blocks the thread and returns values. Default `'async'`. */
  mode?: M | undefined;
  /** With `host` and `port`, in place of a URL. */
  method?: Method | undefined;
  /** The server's name or address, in place of a URL. Default 127.0.0.1. */
  host?: string | undefined;
  /** Goes with `host`. Default 3000, or 3080 for HTTP. */
  port?: number | undefined;
  /** Overrides the queue in the URL. */
  queue?: string | undefined;
  /** Take and give JSON text, untouched. */
  raw?: boolean | undefined;
  /** The server's token. */
  token?: string | undefined;
  /** PEM certificates to trust in place of the usual ones. */
  ca?: string | Buffer | undefined;
  /** How long a call waits for a connection before it fails. Default 5,000. */
  offlineTimeoutMs?: number | undefined;
  /** A server that is silent for three of these is taken to be gone. Default 10,000; 0 turns it off. */
  heartbeatMs?: number | undefined;
  /** Beyond this much in unanswered calls, new ones get `busy`. Default 256 MiB. */
  maxPendingBytes?: number | undefined;
  /** Hears of lost connections and of failures that no call is there to receive. Also of each job's start and end, at debug level, and of its death. */
  logger?: Logger | undefined;
  /** The module `@opentelemetry/api`. Each push and each attempt is then a span, in one trace. */
  openTelemetry?: OpenTelemetryApi | undefined;
}

/** Plain data but for the store's logger, so that it can cross to another thread. */
export interface ConnectionSettings {
  readonly addresses: Address[];
  readonly queue: string;
  readonly token: string | undefined;
  readonly ca: string | Buffer | undefined;
  readonly offlineTimeoutMs: number;
  readonly heartbeatMs: number;
  /** Shortens the time that an address has to answer. */
  readonly connectWithinMs?: number;
  /** The timeout for loops that wait for ever. Over HTTP, only a wait that should have ended shows a stall. */
  readonly pollMs: number | undefined;
  readonly maxPendingBytes: number;
  readonly store: StoreOptions;
}

const OWN_OPTIONS = [
  'mode',
  'method',
  'host',
  'port',
  'queue',
  'raw',
  'token',
  'ca',
  'offlineTimeoutMs',
  'heartbeatMs',
  'maxPendingBytes',
  'openTelemetry',
];

function checkLocalStore(options: StoreOptions, directory: string | undefined): void {
  if (directory === undefined && (options.fsync ?? options.maxDisk) !== undefined) {
    throw refusal('invalid', 'fsync and maxDisk are for file:DIR; memory: has no disk');
  }
  storeSettingsOf(options);
}

/** Checks the arguments of `createClient`, and fills in every default. */
export function connectionSettingsOf(
  urls: string | readonly string[] | undefined,
  options: ClientOptions<Mode>,
): ConnectionSettings {
  onlyKnown(options, [...OWN_OPTIONS, ...STORE_OPTIONS]);
  if (urls !== undefined && (options.method ?? options.host ?? options.port) !== undefined) {
    throw refusal('invalid', 'give either a URL or method, host and port');
  }
  const { addresses, queue } = urls === undefined ? targetOfParts(options) : targetOfUrls(urls);
  const logger = options.logger && guardedLogger(options.logger);
  const doubt = doubtAbout({ addresses, queue: options.queue === undefined ? queue : undefined });
  if (doubt !== undefined) logger?.warn({}, `the URL ${doubt}`);
  const given = STORE_OPTIONS.filter((name) => options[name] !== undefined);
  const store: StoreOptions = Object.fromEntries(given.map((name) => [name, options[name]]));
  const misplaced = given.find((name) => name !== 'logger');
  if (addresses[0].kind === 'local') checkLocalStore(store, addresses[0].directory);
  else if (misplaced !== undefined)
    throw refusal('invalid', `${misplaced} is for memory: and file:; a server has its own flags`);
  const heartbeatMs =
    options.heartbeatMs === 0 ? 0 : integerIn('heartbeatMs', options.heartbeatMs ?? 10_000, 10, 3_600_000);
  return {
    addresses,
    queue: checkQueueName(options.queue ?? queue ?? DEFAULT_QUEUE),
    token: options.token === undefined ? undefined : checkToken(options.token),
    ca: options.ca,
    offlineTimeoutMs: DURATION.check('offlineTimeoutMs', options.offlineTimeoutMs ?? 5000),
    heartbeatMs,
    pollMs: (addresses.some(({ kind }) => kind === 'http') && heartbeatMs * 2) || undefined,
    maxPendingBytes: integerIn('maxPendingBytes', options.maxPendingBytes ?? 256 * 1024 * 1024, 1),
    store: logger ? { ...store, logger } : store,
  };
}
