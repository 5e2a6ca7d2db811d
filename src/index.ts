/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />

export type { End, Order } from './base/ends.js';
export {
  ActionError,
  ClosedError,
  ConnectionError,
  type ErrorCode,
  QueueError,
  RequestError,
  TimeoutError,
  UnknownError,
} from './base/errors.js';
export type { Logger } from './base/logger.js';
export type { Client } from './client/client.js';
export { PermanentError } from './client/consumer/permanent-error.js';
export { Pool } from './client/consumer/pool.js';
export { RetryLater } from './client/consumer/retry-later.js';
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
export type { OpenTelemetryApi } from './client/tracing.js';
export type {
  MessageTarget,
  Page,
  Peeked,
  PullOptions,
  ReleaseOptions,
  ReserveOptions,
  ScheduleOptions,
  TargetInState,
} from './client/types.js';
export type { Listed, ListOptions, ListState } from './protocol/listing.js';
export type { Meta } from './protocol/meta.js';
export type { PushManyOptions, PushOptions } from './protocol/push-options.js';
export type { Schedule } from './protocol/schedules.js';
export type { Settings, SettingsChange } from './protocol/settings.js';
export type { QueueStats, Totals } from './protocol/stats.js';
export type { MessageState, PushReport, Status } from './protocol/status.js';
export { createQueue } from './queue/create-queue.js';
export type { WaitOptions } from './queue/options.js';
export { Deque, type EndOptions, Queue, Stack } from './queue/queue.js';
export { SyncQueue, type SyncQueueHandle, type SyncQueueOptions } from './queue/threads/sync-queue.js';
export { createServer } from './server/create-server.js';
export type { ServerOptions } from './server/options.js';
export type { Server } from './server/start.js';
