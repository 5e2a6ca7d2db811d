import { configure, type SettingChanges, type Settings } from './api.js';
import { confirm } from './confirm.js';
import { byId } from './dom.js';
import { readDuration, writeDuration, writeRate } from './durations.js';
import { DEAD_SUFFIX } from './figures.js';
import { reporting } from './outcome.js';
import { chosenQueue } from './route.js';

const form = byId<HTMLFormElement>('settings');

function readCount(text: string): number | undefined {
  return /^[1-9]\d{0,14}$/.test(text) ? Number(text) : undefined;
}

function readPeriod(text: string): number | undefined {
  return readDuration(text) || undefined;
}

function readRate(text: string): Settings['rate'] {
  const [, countText = '', periodText = ''] = /^(\d+) *\/ *(.+)$/.exec(text) ?? [];
  const [count, per] = [readCount(countText), readPeriod(periodText)];
  return count === undefined || per === undefined ? undefined : { count, per };
}

interface Field<T> {
  read(text: string): T | undefined;
  write(value: T): string;
  readonly example: string;
}

/** `paused` has a button of its own. */
type Name = Exclude<keyof Settings, 'paused'>;

/** Each has an input in index.html, whose id is its name with hyphens. */
const FIELDS: { [Each in Name]: Field<Required<Settings>[Each]> } = {
  concurrency: { read: readCount, write: String, example: '5' },
  rate: { read: readRate, write: writeRate, example: '10/1s' },
  max_length: { read: readCount, write: String, example: '10000' },
  retention: { read: readPeriod, write: writeDuration, example: '12h' },
};
const NAMES = Object.keys(FIELDS) as Name[];
const DEAD_RETENTION = { ...FIELDS.retention, example: '7d' };

function inputOf(name: string): HTMLInputElement {
  return byId(name.replaceAll('_', '-'));
}

/** Undefined for a field left alone, so that saving never undoes someone else's change. Null clears a setting. */
function changeIn<T>(name: string, { read, example }: Field<T>): T | null | undefined {
  const input = inputOf(name);
  const text = input.value.trim();
  if (text === input.defaultValue) return undefined;
  const value = text === '' ? null : read(text);
  if (value !== undefined) return value;
  input.focus();
  throw new Error(`${input.labels?.[0].textContent} must be like ${example}, or empty.`);
}

/** Sets the field's default, which the browser shows only if it has not been edited. */
function show<T>(name: string, { write }: Field<T>, value: T | undefined): void {
  const [input, text] = [inputOf(name), value === undefined ? '' : write(value)];
  if (input.defaultValue !== text) input.defaultValue = text;
}

async function save(): Promise<string> {
  const queue = chosenQueue();
  const changes: SettingChanges = Object.fromEntries(
    NAMES.map((name) => [name, changeIn<unknown>(name, FIELDS[name])]),
  );
  const deadRetention = changeIn('dead_retention', DEAD_RETENTION);
  if (changes.retention || deadRetention) {
    const text = 'Messages that are already older than that will be deleted for good, at once.';
    if (!(await confirm({ title: `Set a retention on ${queue}?`, text, verb: 'Save', deletes: true }))) return '';
  }
  const own = await configure(queue, changes);
  const dead = await configure(queue + DEAD_SUFFIX, { retention: deadRetention });
  if (queue === chosenQueue()) {
    showSettings(own, dead);
    resetSettings();
  }
  return 'Saved.';
}

export function showSettings(own: Settings, dead: Settings): void {
  for (const name of NAMES) show<unknown>(name, FIELDS[name], own[name]);
  show('dead_retention', DEAD_RETENTION, dead.retention);
}

/** Drops what has been typed and not saved. */
export function resetSettings(): void {
  form.reset();
}

export function enableSettings(): void {
  form.addEventListener('submit', reporting(byId('settings-outcome'), save));
}
