import { oneOf } from '../queue/checks.js';
import { MODES } from '../queue/create-queue.js';
import { Client } from './client.js';
import { RAW, VALUES } from './codec.js';
import { Dispatcher } from './dispatcher.js';
import { type ClientOptions, connectionSettingsOf } from './options.js';
import { Bridge } from './sync/bridge.js';
import { SyncClient } from './sync/sync-client.js';

type Urls = string | readonly string[];
type Async = ClientOptions & { mode?: 'async' };
type Sync = ClientOptions & { mode: 'sync' };
type Raw = { raw: true };

/**
 * Makes a client, which connects on first use. With several addresses it moves to the next when one dies.
 *
 * @example
 * const jobs = createClient<Job>('zenq://127.0.0.1:3000/jobs');
 * const blocking = createClient({ mode: 'sync', method: 'http' });
 */
export function createClient(url: Urls | undefined, options: Async & Raw): Client<string>;
export function createClient(url: Urls | undefined, options: Sync & Raw): SyncClient<string>;
export function createClient(options: Async & Raw): Client<string>;
export function createClient(options: Sync & Raw): SyncClient<string>;
export function createClient<T = unknown>(url?: Urls, options?: Async): Client<T>;
export function createClient<T = unknown>(url: Urls | undefined, options: Sync): SyncClient<T>;
export function createClient<T = unknown>(options: Async): Client<T>;
export function createClient<T = unknown>(options: Sync): SyncClient<T>;
export function createClient<T = unknown>(
  url?: Urls | ClientOptions,
  options?: ClientOptions,
): Client<T> | SyncClient<T>;
export function createClient(first?: Urls | ClientOptions | URL, second?: ClientOptions): Client | SyncClient {
  const hasUrl = typeof first !== 'object' || Array.isArray(first) || first instanceof URL;
  const options = (hasUrl ? second : (first as ClientOptions)) ?? {};
  const url = first instanceof URL ? first.href : (first as Urls | undefined);
  const settings = connectionSettingsOf(hasUrl ? url : undefined, options);
  const codec = options.raw ? RAW : VALUES;
  if (oneOf('mode', options.mode ?? 'async', MODES) === 'sync')
    return new SyncClient(new Bridge(settings), codec, settings.queue);
  return new Client(new Dispatcher(settings, codec), codec, settings.queue);
}
