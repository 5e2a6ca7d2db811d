// Tells a person which queues changed while they were being exported.
import { plural } from '../../base/units.js';
import { type QueueStats, TOTALS } from '../../protocol/stats.js';
import { number } from '../output/text.js';
import { lengthOf } from './counts.js';

const MAX_NAMED_QUEUES = 20;

/** What has happened between two counts. The end of a delay or of a timed pause is no change. */
export function changesBetween(before: QueueStats, after: QueueStats): string[] {
  // The totals of an empty queue can be forgotten, so only their growth tells.
  const grown = TOTALS.filter((total) => after.totals[total] > before.totals[total]);
  const changes = grown.map((total) => `${number(after.totals[total] - before.totals[total])} ${total}`);
  if (changes.length === 0 && (lengthOf(before) !== lengthOf(after) || before.bytes !== after.bytes))
    changes.push(`from ${number(lengthOf(before))} to ${plural(lengthOf(after), 'message')}`);
  const [old, now] = [before, after].map(({ settings }) => ({ ...settings }));
  if (now.pausedUntil === undefined) old.pausedUntil = undefined;
  return JSON.stringify(old) === JSON.stringify(now) ? changes : [...changes, 'new settings'];
}

export function warningsOf(queues: [name: string, changes: string[]][]): string[] {
  const changed = queues.filter(([, changes]) => changes.length > 0);
  if (changed.length === 0) return [];
  const warnings = changed
    .slice(0, MAX_NAMED_QUEUES)
    .map(([name, changes]) => `the queue ${JSON.stringify(name)} changed while it was read (${changes.join(', ')})`);
  if (changed.length > MAX_NAMED_QUEUES)
    warnings.push(`so did ${plural(changed.length - MAX_NAMED_QUEUES, 'more queue')}`);
  return [...warnings, 'for an exact copy, export while nothing pushes to the queues or takes from them'];
}
