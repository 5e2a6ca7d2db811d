// Brings back the settings and schedules that a log has given. Only the disk store needs this, so a bundled client lacks it.
import { monotonicNow } from '../../base/clock.js';
import { KEPT_NAMES, withChange } from '../../protocol/settings.js';
import type { Components } from './components.js';
import type { Definition, FoundDefinition, StoredSettings } from './index/definitions.js';
import { QueueLimits } from './index/queue-limits.js';

/** If damage has taken the record that ended a definition, a later one can have the same name. The earlier is then ended again. */
function adopt(
  { index, backing: { definitions } }: Components,
  found: FoundDefinition[],
): Iterable<[id: number, definition: Definition]> {
  const { id: ids } = index.runs;
  const byName = new Map<string, [number, Definition]>();
  for (const { row, text } of found.toSorted((a, b) => ids.get(a.row) - ids.get(b.row))) {
    const definition: Definition = JSON.parse(text);
    const name = 'settings' in definition ? definition.queue : `${definition.queue}\n${definition.name}`;
    const earlier = byName.get(name);
    if (earlier !== undefined) definitions?.remove(earlier[0]);
    definitions?.adopt(ids.get(row), row);
    byName.set(name, [ids.get(row), definition]);
  }
  return byName.values();
}

function restoreSettings({ configuration, wall }: Components, id: number, stored: StoredSettings): void {
  const { queue, settings, deliveries, pauseMs = Infinity } = stored;
  const limits = new QueueLimits(id, withChange(settings, {}, KEPT_NAMES));
  if (settings.pausedUntil !== undefined) {
    const wallNow = Math.floor(monotonicNow() + wall.value);
    limits.settings.pausedUntil = Math.min(settings.pausedUntil, wallNow + pauseMs);
    configuration.pauses.set(queue, limits.settings.pausedUntil - wallNow);
  }
  for (let i = 0, at = -wall.value; i < deliveries.length; i += 2) {
    at += deliveries[i];
    // The wall clock may have been set back.
    limits.buckets.push({ at: Math.min(at, monotonicNow()), count: deliveries[i + 1] });
  }
  configuration.assign(queue, limits);
}

export function restoreDefinitions(components: Components, found: FoundDefinition[]): void {
  for (const [id, definition] of adopt(components, found)) {
    if ('settings' in definition) restoreSettings(components, id, definition);
    else components.schedules.add(id, definition);
  }
}
