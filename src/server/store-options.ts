import { integerIn, oneOf, wrong } from '../base/checks.js';
import { ORDERS, type Order } from '../base/ends.js';
import type { Logger } from '../base/logger.js';
import { durationOf } from '../base/readers/durations.js';
import { parseSize } from '../base/readers/sizes.js';
import { longNameOf } from '../protocol/wire.js';
import { defaultMemoryLimit } from '../store/budget.js';

/** A number of bytes, or text such as `'64MiB'`. */
type Size = number | string;

/** How messages are kept. `memory:` and `file:` clients take these too. */
export interface StoreOptions {
  /** The default end for pulls: `'lifo'` makes a stack. */
  order?: Order | undefined;
  /** A larger message gets `too_large`. Default 16 MiB. */
  maxMessage?: Size | undefined;
  /** Bounds a request, and the messages in a reply. Default 64 MiB, or enough for `maxMessage`. */
  maxRequest?: Size | undefined;
  /** Beyond it, pushes get `full`. Default: half of what the machine or container has. */
  maxMemory?: Size | undefined;
  /** `'always'` (the default), or how often to sync the disk: `'1s'`, or a number of milliseconds. */
  fsync?: string | number | undefined;
  /** Bounds the data directory. Beyond it, pushes get `full`. Default: none. */
  maxDisk?: Size | undefined;
  /** Without one, nothing is printed. */
  logger?: Logger | undefined;
}

export const STORE_OPTIONS = ['order', 'maxMessage', 'maxRequest', 'maxMemory', 'fsync', 'maxDisk', 'logger'] as const;

const MiB = 1024 * 1024;
/** A client must be able to hold a reply as one string, and Node's strings end at 512 MiB. */
const MAX_REQUEST = 480 * MiB;
const MIN_REQUEST = 256;
const MIN_DISK = MiB;

export function flagOf(option: string): string {
  return `--${longNameOf(option)}`;
}

function sizeIn(name: string, size: Size, least: number, most: number): number {
  return integerIn(`${flagOf(name)}, in bytes,`, parseSize(flagOf(name), size), least, most);
}

function fsyncMsOf(fsync: string | number = 'always'): number {
  if (fsync === 'always') return 0;
  const ms = typeof fsync === 'number' ? integerIn('fsync', fsync, 0) : durationOf(fsync);
  if (ms === undefined) throw wrong('--fsync, unless "always",', 'a duration such as 500ms, 30s or 2h', fsync);
  return ms;
}

export interface StoreSettings {
  data?: string | undefined;
  order: Order;
  maxMessage: number;
  maxRequest: number;
  maxMemory: number;
  maxDisk: number;
  /** 0 for always. */
  fsyncMs: number;
}

/** Checks the options and fills in every default. */
export function storeSettingsOf(options: StoreOptions): StoreSettings {
  const maxMessage = sizeIn('maxMessage', options.maxMessage ?? 16 * MiB, 1, MAX_REQUEST);
  const maxRequest = sizeIn(
    'maxRequest',
    options.maxRequest ?? Math.max(64 * MiB, maxMessage + 4096),
    MIN_REQUEST,
    MAX_REQUEST + 4096,
  );
  return {
    order: oneOf('--order', options.order ?? 'fifo', ORDERS),
    maxMessage: Math.min(maxMessage, maxRequest),
    maxRequest,
    maxMemory: parseSize('--max-memory', options.maxMemory ?? defaultMemoryLimit()),
    maxDisk:
      options.maxDisk === undefined ? Infinity : sizeIn('maxDisk', options.maxDisk, MIN_DISK, Number.MAX_SAFE_INTEGER),
    fsyncMs: fsyncMsOf(options.fsync),
  };
}
