import { FLAG, integer, MAX_INT32, namesOf, period, RATE, TIME, type ValueType } from './value-types.js';

/** A queue's settings. One that is not set is absent. */
export interface Settings {
  /** Nothing is delivered. Pushes, running jobs, delays and waits go on. */
  paused?: boolean | undefined;
  /** At most this many messages are leased at once, over all workers. */
  concurrency?: number | undefined;
  /** In no window of `perMs` are more than `count` messages delivered. */
  rate?: { count: number; perMs: number } | undefined;
  /** Beyond this many messages, pushes get `full`. A dead letter is never refused. */
  maxLength?: number | undefined;
  /** A ready message that has been in the queue this long is dropped. */
  retentionMs?: number | undefined;
  /** The end of a timed pause, in milliseconds since 1970. Until then the queue is as if `paused`. */
  pausedUntil?: number | undefined;
}

/** Null clears a setting, as `paused: false` does. Those that are left out stay as they are. */
export type SettingsChange = { [Name in keyof Settings]?: Settings[Name] | null | undefined } & {
  /** Sets `pausedUntil` to this long from now, by the store's clock. `paused: false` lifts a timed pause too. */
  pauseMs?: number | null | undefined;
};

/** Checks, flags, queries, OpenAPI and what the stores keep all follow from this table. */
export const SETTINGS: { [Name in keyof Settings]-?: ValueType<Required<Settings>[Name]> } = {
  paused: FLAG,
  concurrency: integer(1, MAX_INT32),
  rate: RATE,
  maxLength: integer(1),
  retentionMs: period(1),
  pausedUntil: TIME,
};

export const SETTING_NAMES = namesOf(SETTINGS);

/** What `configure` takes. */
export const CHANGE_NAMES = [...SETTING_NAMES, 'pauseMs'] as const;

/** The wire can also set the retention of the dead queue. */
export const WIRE_CHANGE_NAMES = [...CHANGE_NAMES, 'deadRetentionMs'] as const;

/** The most queues that have settings: in a store, or on Redis in a shard. */
export const MAX_CONFIGURED_QUEUES = 10_000;

/** A store also keeps what the queue has over SQS, as text that it does not read. No reply has that among the settings. */
export type KeptSettings = Settings & { sqs?: string };
export const KEPT_NAMES = [...SETTING_NAMES, 'sqs'] as const;
export const MAX_SQS_BYTES = 8 * 1024;

/** The result has only those of the `names` that are set, in their order. */
export function withChange(
  settings: KeptSettings,
  change: SettingsChange & { sqs?: string | null } = {},
  names: readonly (keyof KeptSettings)[] = SETTING_NAMES,
): KeptSettings {
  const all = names.map((name) => [name, change[name] === undefined ? settings[name] : change[name]]);
  return Object.fromEntries(all.filter(([, value]) => (value ?? false) !== false));
}

export function isPaused({ paused, pausedUntil }: Settings): boolean {
  return paused === true || pausedUntil !== undefined;
}

/** How long from `now` a change makes the timed pause last: 0 if it ends it, and undefined if it leaves it alone. */
export function pauseMsOf({ paused, pauseMs, pausedUntil }: SettingsChange, now: number): number | undefined {
  if (typeof pauseMs === 'number') return pauseMs;
  if (typeof pausedUntil === 'number') return Math.max(pausedUntil - now, 0);
  return pauseMs === null || pausedUntil === null || paused === null || paused === false ? 0 : undefined;
}
