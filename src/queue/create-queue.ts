import { oneOf, onlyKnown } from '../base/checks.js';
import { ORDERS, type Order } from '../base/ends.js';
import { Queue, Stack } from './queue.js';
import { SyncQueue, type SyncQueueOptions } from './threads/sync-queue.js';

export const MODES = ['async', 'sync'] as const;

/** Makes a `SyncQueue`. */
export function createQueue<T = unknown>(options: { mode: 'sync' } & SyncQueueOptions): SyncQueue<T>;
/** Makes a `Stack`. */
export function createQueue<T = unknown>(options: { mode?: 'async' | undefined; order: 'lifo' }): Stack<T>;
/** Makes a `Queue`; with `order: 'lifo'` a `Stack`, and with `mode: 'sync'` a `SyncQueue`. */
export function createQueue<T = unknown>(options?: {
  mode?: 'async' | undefined;
  order?: 'fifo' | undefined;
}): Queue<T>;
export function createQueue<T = unknown>(options: {
  mode?: 'async' | undefined;
  order?: Order | undefined;
}): Queue<T> | Stack<T>;
export function createQueue<T = unknown>(options: {
  mode?: 'async' | 'sync' | undefined;
  order?: Order | undefined;
}): Queue<T> | Stack<T> | SyncQueue<T>;
export function createQueue(
  options: { mode?: 'async' | 'sync' | undefined } & SyncQueueOptions = {},
): Queue | Stack | SyncQueue {
  onlyKnown(options, options?.mode === 'sync' ? ['mode', 'order', 'maxBytes'] : ['mode', 'order']);
  const { mode = 'async', order = 'fifo', maxBytes } = options;
  if (oneOf('mode', mode, MODES) === 'sync') return new SyncQueue({ order, maxBytes });
  return oneOf('order', order, ORDERS) === 'lifo' ? new Stack() : new Queue();
}
