import { configure, type SettingChanges, type Settings } from './api.js';
import { confirm } from './confirm.js';
import { byId, element } from './dom.js';
import { readCount, readRetention, readWireRate, writeDuration, writeRate } from './durations.js';
import { DEAD_SUFFIX } from './figures.js';
import { reporting } from './outcome.js';
import { chosenQueue } from './route.js';

const form = byId<HTMLFormElement>('settings');

interface Field<T> {
  readonly label: string;
  readonly hint: string;
  readonly example: string;
  /** Throws if the text is ambiguous. */
  read(label: string, text: string): T | undefined;
  write(value: T): string;
}

const COUNT = { read: readCount, write: String };
const PERIOD = { read: readRetention, write: writeDuration };

/** A pause has a button of its own, so saving never touches it. */
type Name = Exclude<keyof Settings, 'paused' | 'paused_until'>;

const FIELDS: { [Each in Name]: Field<Required<Settings>[Each]> } = {
  concurrency: { ...COUNT, label: 'Concurrency', hint: 'How many messages may be leased at once.', example: '5' },
  rate: {
    read: readWireRate,
    write: writeRate,
    label: 'Rate',
    hint: 'Deliveries in a period, such as 10/s or 500/hour.',
    example: '10/1s',
  },
  max_length: {
    ...COUNT,
    label: 'Maximum length',
    hint: 'Beyond this many messages, pushes are refused.',
    example: '10000',
  },
  retention: {
    ...PERIOD,
    label: 'Retention',
    hint: 'Ready messages this old are deleted. Such as 12h.',
    example: '12h',
  },
};
const NAMES = Object.keys(FIELDS) as Name[];
const DEAD_RETENTION = {
  ...PERIOD,
  label: 'Retention of dead letters',
  hint: 'Dead letters this old are deleted. Such as 7d.',
  example: '7d',
};

function idOf(name: string): string {
  return name.replaceAll('_', '-');
}

function addField(name: string, { label, hint }: Field<unknown>): void {
  const id = idOf(name);
  const input = Object.assign(element('input', ''), {
    id,
    placeholder: 'No limit',
    autocomplete: 'off',
    autocapitalize: 'off',
  });
  input.setAttribute('aria-describedby', `${id}-hint`);
  const caption = Object.assign(element('label', '', label), { htmlFor: id });
  const note = Object.assign(element('p', 'note', hint), { id: `${id}-hint` });
  byId('setting-fields').append(element('div', '', caption, input, note));
}

/** Undefined for a field left alone, so that saving never undoes someone else's change. Null clears a setting. */
function changeIn<T>(name: string, { label, example, read }: Field<T>): T | null | undefined {
  const input = byId<HTMLInputElement>(idOf(name));
  const text = input.value.trim();
  if (text === input.defaultValue) return undefined;
  let problem = `${label} must be like ${example}, or empty`;
  try {
    const value = text === '' ? null : read(label, text);
    if (value !== undefined) return value;
  } catch (error) {
    problem = (error as Error).message.replace(/^invalid: (.)/, (_, first) => first.toUpperCase());
  }
  input.focus();
  throw new Error(`${problem}.`);
}

/** Sets the field's default, which the browser shows only if it has not been edited. */
function show<T>(name: string, { write }: Field<T>, value: T | undefined): void {
  const [input, text] = [byId<HTMLInputElement>(idOf(name)), value === undefined ? '' : write(value)];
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
  for (const name of NAMES) addField(name, FIELDS[name]);
  addField('dead_retention', DEAD_RETENTION);
  form.addEventListener('submit', reporting(byId('settings-outcome'), save));
}
