// Results as the library gives them: in camelCase, and in milliseconds.
import type { Listed } from '../protocol/listing.js';
import { PARAMETERS } from '../protocol/parameters.js';
import { LAST_TICK_NAMES, type Schedule } from '../protocol/schedules.js';
import { type Settings, withChange } from '../protocol/settings.js';
import type { QueueStats } from '../protocol/stats.js';
import type { PushReport, Status } from '../protocol/status.js';
import { isTime, SECOND, type Wire, wireName } from '../protocol/wire.js';
import { type Codec, parseJson } from './codec.js';
import type { Page } from './types.js';

/** By their names on the wire: the arguments, and some fields that only results have. */
const OWN_NAMES = new Map(
  [...Object.keys(PARAMETERS), 'oldestAgeMs', 'perMs', ...LAST_TICK_NAMES].map((name) => [wireName(name), name]),
);

function ownName(name: string): string {
  return OWN_NAMES.get(name) ?? name.replace(/_at$/, 'At');
}

/** The reverse of `toWire`. Times are rounded, since 1.1 × 1000 is not 1100. */
function fromWire<Fields>(wire: object): Fields {
  const fields = Object.entries(wire).map(([given, value]) => {
    const name = ownName(given);
    if (name === 'settings') return [name, withChange(fromWire(value))];
    if (name === 'rate') return [name, fromWire(value)];
    return [name, name !== given && isTime(name) ? Math.round(value * SECOND) : value];
  });
  return Object.fromEntries(fields);
}

/** Its times come last, where the shell prints them. */
function entryOf<Entry>(wire: unknown): Entry {
  const rank = ([name]: [string, unknown]): number => Number(ownName(name) !== name);
  return fromWire(Object.fromEntries(Object.entries(wire as object).sort((a, b) => rank(a) - rank(b))));
}

export function decodeStats(result: Buffer): Record<string, QueueStats> {
  return Object.fromEntries(Object.entries(parseJson<object>(result)).map(([name, stats]) => [name, fromWire(stats)]));
}

export function decodeSettings(result: Buffer): Settings {
  return withChange(fromWire(parseJson(result)));
}

export function decodeStatus(result: Buffer): Status | undefined {
  const status = parseJson<object | null>(result);
  return status === null ? undefined : fromWire(status);
}

export type WireReport = Wire<PushReport>;

export function reportOf({ id, is_duplicate }: WireReport): PushReport {
  return { id, isDuplicate: is_duplicate };
}

export function decodeReport(result: Buffer): PushReport {
  return reportOf(parseJson(result));
}

export function decodeReports(result: Buffer): PushReport[] {
  return parseJson<WireReport[]>(result).map(reportOf);
}

export function decodeSchedules(codec: Codec, result: Buffer): Schedule[] {
  return codec.decodeEntries(result).map(entryOf<Schedule>);
}

export function decodePage(codec: Codec, result: Buffer): Page {
  const { messages, next } = codec.decodePage(result) as { messages: object[]; next: string | null };
  return { messages: messages.map(entryOf<Listed>), next: next ?? undefined };
}
