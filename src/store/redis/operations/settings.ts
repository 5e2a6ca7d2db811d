import { refusal } from '../../../base/errors.js';
import { MAX_CONFIGURED_QUEUES, type Settings, type SettingsChange, withChange } from '../../../protocol/settings.js';
import { shardOf } from '../keys.js';
import type { Scripts } from '../scripts/scripts.js';

/** As a script returns them, with 0 for what is not set. */
export type SettingsReply = [
  paused: number,
  concurrency: number,
  count: number,
  perMs: number,
  maxLength: number,
  retentionMs: number,
];

export function settingsOf([paused, concurrency, count, perMs, maxLength, retentionMs]: SettingsReply): Settings {
  return withChange(
    {},
    {
      paused: paused === 1,
      concurrency: concurrency || null,
      rate: count > 0 ? { count, perMs } : null,
      maxLength: maxLength || null,
      retentionMs: retentionMs || null,
    },
  );
}

export async function configure(scripts: Scripts, queue: string, change: SettingsChange): Promise<Settings> {
  const json = JSON.stringify(change, (_name, value) => (value === null ? false : value));
  const reply = await scripts.run<SettingsReply | []>('configure', shardOf(queue), [
    queue,
    json,
    MAX_CONFIGURED_QUEUES,
  ]);
  if (reply.length !== 0) return settingsOf(reply);
  const limit = `at most ${MAX_CONFIGURED_QUEUES} queues of a shard can have settings`;
  throw refusal('full', `${limit}; clear those of another first`);
}
