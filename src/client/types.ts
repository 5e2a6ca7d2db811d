import type { Listed } from '../protocol/listing.js';
import type { TickOptions } from '../protocol/push-options.js';
import type { MessageState } from '../protocol/status.js';
import type { WaitOptions } from '../queue/options.js';
import type { EndOptions } from '../queue/queue.js';

export type Mode = 'async' | 'sync';

/** What a call returns: a promise, or in sync mode the value itself. */
export type Outcome<M extends Mode, R> = M extends 'sync' ? R : Promise<R>;

/** The options of `pull` and `pullMany`. */
export interface PullOptions extends WaitOptions, EndOptions {}

/** The options of `reserve`. */
export interface ReserveOptions extends WaitOptions {
  /** How long until a message is delivered again, unless its lease is ended or extended. Default 30,000. */
  leaseMs?: number | undefined;
  /** Deliveries before a message moves to `QUEUE.dead`. Default 5. */
  maxAttempts?: number | undefined;
  /** Stop before the messages pass this size. The first is always returned. */
  maxBytes?: number | undefined;
}

/** The options of `release`. */
export interface ReleaseOptions {
  /** Not delivered again before this has passed. */
  delayMs?: number | undefined;
  /** Why it failed; shown by `peek` and `list`. Up to 4,096 characters. */
  error?: string | undefined;
  /** Do not count this delivery as an attempt. */
  refund?: boolean | undefined;
  /** Move it to `QUEUE.dead` now, whatever attempts are left. */
  dead?: boolean | undefined;
  /** The whole queue is paused for at least this long. */
  pauseMs?: number | undefined;
}

/** A message as `peek` shows it. */
export interface Peeked<T> {
  /** The same on every delivery. `remove` and `retry` take it. */
  id: string;
  /** How often it has been delivered. */
  attempt: number;
  /** Why its last attempt failed. */
  error: string | null;
  /** The message. */
  value: T;
}

interface CronOptions extends TickOptions {
  /** Five fields, or six with seconds first. */
  cron: string;
  /** A name such as `Europe/Paris`. Default UTC. */
  timeZone?: string | undefined;
  everyMs?: undefined;
}

interface IntervalOptions extends TickOptions {
  /** At least 100. The first tick comes this long after the schedule is set. */
  everyMs: number;
  cron?: undefined;
  timeZone?: undefined;
}

/** The options of `schedule`: either `cron` or `everyMs`, and those of its message. */
export type ScheduleOptions = CronOptions | IntervalOptions;

/** The result of `list`. */
export interface Page<T = unknown> {
  /** There can be fewer than `limit` even if more follow, when they are large. */
  messages: Listed<T>[];
  /** Pass it as `after` for the next page. Undefined at the end. */
  next: string | undefined;
}

/** Names a message for `status`, `remove` or `retry`: by its id or by its key, and not both. */
export type MessageTarget =
  | {
      /** As `list`, `peek`, a lease or a handler's context has it. */
      id: string;
      key?: undefined;
    }
  | {
      /** The key that it was pushed with. */
      key: string;
      id?: undefined;
    };

/** The same for `remove` and `retry`. */
export type TargetInState = MessageTarget & {
  /** Does nothing, and returns false, unless the message is in this state. */
  state?: MessageState | undefined;
};
