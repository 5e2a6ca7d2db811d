// Durations, rates and counts as the shell reads and writes them. The build bundles the readers into this file.
import { readDuration } from '../src/base/readers/durations.js';
import { ambiguous, readInteger } from '../src/base/readers/numbers.js';
import { readRate } from '../src/base/readers/rates.js';

const SECONDS_PER_UNIT: Record<string, number> = { d: 86_400, h: 3600, m: 60, s: 1 };

/** In the largest unit that divides it. */
export function writeDuration(seconds: number): string {
  const unit = ['d', 'h', 'm'].find((each) => seconds % SECONDS_PER_UNIT[each] === 0) ?? 's';
  return `${seconds / SECONDS_PER_UNIT[unit]}${unit}`;
}

export function writeRate({ count, per }: { count: number; per: number }): string {
  return `${count}/${writeDuration(per)}`;
}

/** In seconds. It is for a retention, where a guess could delete messages, so a unit is needed and a capital M is refused. */
export function readRetention(label: string, text: string): number | undefined {
  if (!Number.isNaN(Number(text))) throw ambiguous(label, text, 'it has no unit; write one, as in 12h or 7d');
  const ms = readDuration(label, text);
  return ms ? ms / 1000 : undefined;
}

export function readWireRate(label: string, text: string): { count: number; per: number } | undefined {
  const rate = readRate(label, text);
  return rate?.count && rate.perMs ? { count: rate.count, per: rate.perMs / 1000 } : undefined;
}

export function readCount(_label: string, text: string): number | undefined {
  const count = readInteger(text) ?? 0;
  return Number.isSafeInteger(count) && count > 0 ? count : undefined;
}
