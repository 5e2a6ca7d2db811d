import { oneOf } from '../base/checks.js';
import { MODES } from '../queue/create-queue.js';
import { type Address, labelOf } from './address.js';
import { Client } from './client.js';
import { RAW, VALUES } from './codec.js';
import { type ClientOptions, connectionSettingsOf } from './options.js';
import { Dispatcher } from './requests/dispatcher.js';
import { Bridge } from './sync/bridge.js';
import { SyncClient } from './sync/sync-client.js';
import { Tracing } from './tracing.js';
import type { Mode } from './types.js';

type Urls = string | readonly string[];
type Async = ClientOptions;
type Sync = ClientOptions<'sync'> & { mode: 'sync' };
type Either = ClientOptions<Mode>;
type Raw = { raw: true };

let memoryStores = 0;

/** Each `memory:` is a store of its own. */
function storeNameOf(address: Address): string {
  const label = labelOf(address);
  return label === 'memory:' ? label + ++memoryStores : label;
}

/** Makes a client that takes and gives JSON text. */
export function createClient(url: Urls | undefined, options: Async & Raw): Client<string>;
/** Makes a client that takes and gives JSON text. */
export function createClient(url: Urls | undefined, options: Sync & Raw): SyncClient<string>;
/** Makes a client that takes and gives JSON text. */
export function createClient(options: Async & Raw): Client<string>;
/** Makes a client that takes and gives JSON text. */
export function createClient(options: Sync & Raw): SyncClient<string>;
/**
 * Makes a client, which connects on first use. With several addresses it moves to the next when one dies.
 *
 * @example
 * const jobs = createClient<Job>('zenq://127.0.0.1:3000/jobs');
 * const blocking = createClient({ mode: 'sync', method: 'http' });
 */
export function createClient<T = unknown>(url?: Urls, options?: Async): Client<T>;
/** Makes a client whose calls block the thread. */
export function createClient<T = unknown>(url: Urls | undefined, options: Sync): SyncClient<T>;
/** Makes a client from `method`, `host` and `port`. It connects on first use. */
export function createClient<T = unknown>(options: Async): Client<T>;
/** Makes a client whose calls block the thread. */
export function createClient<T = unknown>(options: Sync): SyncClient<T>;
export function createClient<T = unknown>(url?: Urls | Either, options?: Either): Client<T> | SyncClient<T>;
export function createClient(first?: Urls | Either | URL, second?: Either): Client | SyncClient {
  const hasUrl = typeof first !== 'object' || Array.isArray(first) || first instanceof URL;
  const options = (hasUrl ? second : (first as Either)) ?? {};
  const url = first instanceof URL ? first.href : (first as Urls | undefined);
  const settings = connectionSettingsOf(hasUrl ? url : undefined, options);
  const codec = options.raw ? RAW : VALUES;
  const api = options.openTelemetry ?? undefined;
  const tracing = api === undefined ? undefined : new Tracing(api);
  if (oneOf('mode', options.mode ?? 'async', MODES) === 'sync')
    return new SyncClient(new Bridge(settings), codec, settings.queue, tracing);
  const storeName = storeNameOf(settings.addresses[0]);
  return new Client(new Dispatcher(settings, codec), codec, settings.queue, { storeName, tracing });
}
