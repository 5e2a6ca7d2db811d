import { integerIn, oneOf, onlyKnown, wrong } from '../base/checks.js';
import { refusal } from '../base/errors.js';
import { DEFAULT_HOST, DEFAULT_HTTP_PORT, DEFAULT_PORT, METHODS, type Method } from '../protocol/names.js';
import { FLAG } from '../protocol/value-types.js';
import { flagOf, STORE_OPTIONS, type StoreOptions, type StoreSettings, storeSettingsOf } from './store-options.js';

/** The flags of `zenqueue serve`, in camelCase. */
export interface ServerOptions extends StoreOptions {
  /** The address to listen on. Default 127.0.0.1. */
  interface?: string | undefined;
  /** The native port. Default 3000; 0 picks a free port. With `method`, the port of that listener. */
  port?: number | undefined;
  /** The port for HTTP and the dashboard. Default 3080; 0 picks a free port. */
  httpPort?: number | undefined;
  /** Also serve the native protocol on this Unix socket. */
  socket?: string | undefined;
  /** Run only this listener. */
  method?: Method | undefined;
  /** Further connections get `busy`. Default 10,000. */
  maxConnections?: number | undefined;
  /** Log to standard error at this level, unless there is a `logger`. */
  logLevel?: string | undefined;
  /** Keep messages in this directory. */
  data?: string | undefined;
  /** Keep messages in the Redis at this URL. */
  redis?: string | undefined;
  /** Confirm a push only once this many replicas have it. */
  redisWait?: number | undefined;
  /** Begins every key, which keeps deployments apart in one Redis. Default `'zenqueue'`. */
  redisPrefix?: string | undefined;
  /** Clients must present it. */
  token?: string | undefined;
  /** A file that holds the token. */
  tokenFile?: string | undefined;
  /** A file of tokens, each with a name, its rights and its queues. It is read again when it changes. */
  accessFile?: string | undefined;
  /** The path of a PEM certificate; both listeners then speak TLS. It and its key are read again when they change. */
  tlsCert?: string | undefined;
  /** The path of its key. */
  tlsKey?: string | undefined;
  /** `Host` names to accept besides loopback's own, for a proxy in front. */
  allowHost?: string | string[] | undefined;
  /** Also answer Amazon SQS's API on the HTTP port. */
  sqs?: boolean | undefined;
}

const TEXT_OPTIONS = [
  'interface',
  'socket',
  'data',
  'redis',
  'redisPrefix',
  'token',
  'tokenFile',
  'accessFile',
  'tlsCert',
  'tlsKey',
] as const;
const OTHER_OPTIONS = ['port', 'httpPort', 'method', 'maxConnections', 'logLevel', 'redisWait', 'allowHost', 'sqs'];

function checkCombinations(options: ServerOptions): void {
  const has = (name: keyof ServerOptions): boolean => options[name] !== undefined;
  const clashes = [
    ['redis', 'data'],
    ['token', 'tokenFile'],
  ] as const;
  const needs = [
    ['fsync', 'data'],
    ['maxDisk', 'data'],
    ['redisWait', 'redis'],
    ['redisPrefix', 'redis'],
    ['tlsCert', 'tlsKey'],
    ['tlsKey', 'tlsCert'],
  ] as const;
  for (const [one, other] of clashes) {
    if (has(one) && has(other)) throw refusal('invalid', `${flagOf(one)} and ${flagOf(other)} cannot be used together`);
  }
  for (const [one, other] of needs) {
    if (has(one) && !has(other)) throw refusal('invalid', `${flagOf(one)} needs ${flagOf(other)}`);
  }
}

/** The options of a server, checked and with every default filled in. */
export interface ServerSettings extends StoreSettings, Pick<ServerOptions, (typeof TEXT_OPTIONS)[number]> {
  interface: string;
  /** Undefined for a listener that is off. */
  nativePort: number | undefined;
  httpPort: number | undefined;
  httpPortFlag: string;
  maxConnections: number;
  redisWait: number;
  allowHosts: string[];
  sqs: boolean;
}

/** Checks the options and fills in every default. */
export function settingsOf(options: ServerOptions): ServerSettings {
  onlyKnown(options, [...STORE_OPTIONS, ...TEXT_OPTIONS, ...OTHER_OPTIONS]);
  checkCombinations(options);
  for (const name of TEXT_OPTIONS) {
    const value = options[name];
    // The value is left out of the message: it could be a secret.
    if (value !== undefined && (typeof value !== 'string' || value === '')) {
      throw refusal('invalid', `${flagOf(name)} must be a string, and not an empty one`);
    }
  }
  const method = options.method === undefined ? undefined : oneOf('--method', options.method, METHODS);
  const httpPortFlag =
    method === 'http' && (options.port !== undefined || options.httpPort === undefined) ? '--port' : '--http-port';
  const httpPort = (method === 'http' ? options.port : undefined) ?? options.httpPort ?? DEFAULT_HTTP_PORT;
  const allowHosts = [options.allowHost ?? []].flat();
  if (allowHosts.some((host) => typeof host !== 'string')) throw wrong('allowHost', 'host names', options.allowHost);
  const sqs = FLAG.check('--sqs', options.sqs ?? false);
  if (sqs && method === 'native')
    throw refusal('invalid', '--sqs needs the HTTP port, which --method native turns off');
  return {
    ...options,
    sqs,
    interface: options.interface ?? DEFAULT_HOST,
    nativePort: method === 'http' ? undefined : integerIn('--port', options.port ?? DEFAULT_PORT, 0, 65_535),
    httpPort: method === 'native' ? undefined : integerIn(httpPortFlag, httpPort, 0, 65_535),
    httpPortFlag,
    maxConnections: integerIn('--max-connections', options.maxConnections ?? 10_000, 1),
    ...storeSettingsOf(options),
    redisWait: integerIn('--redis-wait', options.redisWait ?? 0, 0),
    allowHosts,
  };
}
