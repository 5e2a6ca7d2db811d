/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />

export type { Client } from './client/client.js';
export type {
  BatchContext,
  ConsumeManyOptions,
  ConsumeOptions,
  Consumer,
  JobContext,
} from './client/consumer/types.js';
export { createClient } from './client/create-client.js';
export {
  type Endpoint,
  type Forwarder,
  type ForwardOptions,
  type ForwardTotals,
  forward,
} from './client/forwarder/forward.js';
export type { Lease } from './client/lease.js';
export type { ClientOptions } from './client/options.js';
export type { SyncClient } from './client/sync/sync-client.js';
export type {
  Peeked,
  PullOptions,
  PushManyOptions,
  PushOptions,
  QueueStats,
  ReleaseOptions,
  ReserveOptions,
} from './client/types.js';
export type { Logger } from './protocol/logger.js';
export type { Totals } from './protocol/stats.js';
export type { End, Order, WaitOptions } from './queue/checks.js';
export { createQueue } from './queue/create-queue.js';
export {
  ActionError,
  ClosedError,
  ConnectionError,
  type ErrorCode,
  QueueError,
  RequestError,
  TimeoutError,
  UnknownError,
} from './queue/errors.js';
export { Deque, type EndOptions, Queue, Stack } from './queue/queue.js';
export { SyncQueue, type SyncQueueHandle, type SyncQueueOptions } from './queue/sync-queue.js';
export { createServer, type Server } from './server/create-server.js';
export type { ServerOptions } from './server/options.js';
