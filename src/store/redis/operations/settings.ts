import { refusal } from '../../../base/errors.js';
import { type KeptSettings, MAX_CONFIGURED_QUEUES, SETTING_NAMES, SETTINGS } from '../../../protocol/settings.js';
import type { StoreChange } from '../../store.js';
import { shardOf } from '../keys.js';
import { type Scripts, wholeMs } from '../scripts/scripts.js';

/** A value that is not a number is JSON. */
export type SettingsReply = [name: Buffer, value: number | Buffer][];

/** Lua keeps no order of fields. The table and its checks give them theirs again. */
export function settingsOf(reply: SettingsReply): KeptSettings {
  const stored = new Map(reply.map(([name, value]) => [name.toString(), JSON.parse(value.toString())]));
  if (stored.has('pausedUntil')) stored.set('pausedUntil', wholeMs(stored.get('pausedUntil')));
  const known = SETTING_NAMES.filter((name) => stored.has(name));
  const settings = Object.fromEntries(known.map((name) => [name, SETTINGS[name].check(name, stored.get(name))]));
  return stored.has('sqs') ? { ...settings, sqs: stored.get('sqs') } : settings;
}

export async function configure(scripts: Scripts, queue: string, change: StoreChange): Promise<KeptSettings> {
  const json = JSON.stringify(change, (_name, value) => (value === null ? false : value));
  const args = [queue, json, MAX_CONFIGURED_QUEUES];
  const needsLatestLayout = Boolean(change.pauseMs || change.pausedUntil);
  const reply = await scripts.run<SettingsReply | 0>('configure', shardOf(queue), args, { needsLatestLayout });
  if (reply !== 0) return settingsOf(reply);
  const limit = `at most ${MAX_CONFIGURED_QUEUES} queues of a shard can have settings`;
  throw refusal('full', `${limit}; clear those of another first`);
}
