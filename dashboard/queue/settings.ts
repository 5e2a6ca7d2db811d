// The form of a queue's settings. It saves only the fields that the user has changed, all in one request.
import { readInteger } from '../../src/base/readers/numbers.js';
import { readRate } from '../../src/base/readers/rates.js';
import { deadQueueOf } from '../../src/protocol/names.js';
import { type Settings as OwnSettings, SETTINGS } from '../../src/protocol/settings.js';
import { toWire, wireName } from '../../src/protocol/wire.js';
import { configure, type Settings } from '../api/calls.js';
import { chosenQueue } from '../route.js';
import { confirm } from '../ui/dialogs.js';
import { byId, element } from '../ui/dom.js';
import { duration, limit } from '../ui/format.js';
import { reporting, showOutcome } from '../ui/outcome.js';
import { type Field, parseField, readField, readPeriod } from './fields.js';

/** A pause has its own controls, so saving never touches it. */
type Name = Exclude<keyof OwnSettings, 'paused' | 'pausedUntil'> | 'deadRetentionMs';

interface Setting extends Field<unknown> {
  readonly hint: string;
  /** Takes a value as the wire has it. */
  write(value: never): string;
  /** What a retention deletes, and what it leaves. */
  deletes?(age: string): string;
}

const SAVED = 'Saved.';
const COUNT = { read: (_label: string, text: string) => readInteger(text), write: String };
const RETENTION = {
  read: readPeriod,
  write: duration,
  type: SETTINGS.retentionMs,
  expected: 'like 12h or 7d, up to 100 years',
};

const FIELDS: Record<Name, Setting> = {
  concurrency: {
    ...COUNT,
    type: SETTINGS.concurrency,
    label: 'Concurrency',
    hint: 'How many messages may be leased at once.',
    expected: 'a whole number from 1 to two billion',
  },
  rate: {
    read: readRate,
    write: limit,
    type: SETTINGS.rate,
    label: 'Rate',
    hint: 'Deliveries in a period, such as 10/s or 500/hour.',
    expected: 'like 10/1s, with a count from 1 to a million',
  },
  maxLength: {
    ...COUNT,
    type: SETTINGS.maxLength,
    label: 'Maximum length',
    hint: 'Beyond this many messages, pushes are refused.',
    expected: 'a whole number from 1, such as 10000',
  },
  retentionMs: {
    ...RETENTION,
    label: 'Retention',
    hint: 'Ready messages this old are deleted. Such as 12h.',
    deletes: (age) => `Ready jobs that are older than ${age} will be deleted for good, at once, without running.`,
  },
  deadRetentionMs: {
    ...RETENTION,
    label: 'Retention of dead letters',
    hint: 'Dead letters this old are deleted. Such as 7d.',
    deletes: (age) =>
      `Dead letters that died more than ${age} ago will be deleted for good, at once. This limit touches no live job.`,
  },
};

class SettingInput {
  readonly input = element('input', '') as HTMLInputElement;
  /** What the server had when the user began to edit. A field is changed only if it now means something else. */
  base = '';

  constructor(
    readonly name: Name,
    readonly field: Setting,
  ) {
    const id = wireName(name).replaceAll('_', '-');
    Object.assign(this.input, { id, placeholder: 'No limit', autocomplete: 'off', autocapitalize: 'off' });
    this.input.setAttribute('aria-describedby', `${id}-hint`);
    const caption = Object.assign(element('label', '', field.label), { htmlFor: id });
    const note = Object.assign(element('p', 'note', field.hint), { id: `${id}-hint` });
    byId('setting-fields').append(element('div', '', caption, this.input, note));
  }

  /** What has been typed, written as `base` is. Undefined if it cannot be read. */
  get wanted(): string | undefined {
    const value = parseField(this.input.value, this.field);
    return value instanceof Error ? undefined : this.textIn(toWire({ [this.name]: value }));
  }

  get isChanged(): boolean {
    return this.wanted !== this.base;
  }

  textIn(values: object): string {
    const value = (values as Record<string, unknown>)[wireName(this.name)] ?? null;
    return value === null ? '' : this.field.write(value as never);
  }

  follow(values: object): void {
    const text = this.textIn(values);
    if (text === this.base) return;
    if (!this.isChanged) {
      this.input.value = text;
      // The form no longer shows what was saved.
      if (outcome.textContent === SAVED) showOutcome('', outcome);
    }
    if (this.wanted === text) this.base = text;
  }
}

const outcome = byId('settings-outcome');
const inputs = Object.entries(FIELDS).map(([name, field]) => new SettingInput(name as Name, field));

function valuesOf(own: Settings, dead: Settings): object {
  return { ...own, dead_retention: dead.retention };
}

export function showSettings(own: Settings, dead: Settings): void {
  for (const each of inputs) each.follow(valuesOf(own, dead));
}

function describeEdits(): string {
  return inputs.some(({ isChanged }) => isChanged) ? 'Not saved yet.' : '';
}

/** Throws if someone else has changed one of these meanwhile. The user then knows, so the next save goes ahead. */
function checkUnchanged(changed: SettingInput[], values: object): void {
  const clashes = changed.filter((each) => ![each.base, each.wanted].includes(each.textIn(values)));
  if (clashes.length === 0) return;
  for (const each of clashes) each.base = each.textIn(values);
  const news = clashes.map(({ field, base }) => `${field.label} to ${base || 'no limit'}`).join(', and ');
  throw new Error(`Someone else has just set ${news}. Nothing was saved. Save again to replace that.`);
}

async function save(queue: string): Promise<string> {
  const changed = inputs.filter(({ isChanged }) => isChanged);
  if (changed.length === 0) return 'Nothing has been changed.';
  const changes = toWire(Object.fromEntries(changed.map(({ name, input, field }) => [name, readField(input, field)])));
  const text = changed.flatMap(({ field, wanted }) => (wanted && field.deletes?.(wanted)) || []).join(' ');
  const question = { title: `Delete old messages of ${queue}?`, text, verb: 'Save', deletes: true };
  if (!changed.some(({ name, wanted }) => name === 'retentionMs' && wanted))
    question.title = `Delete old dead letters of ${queue}?`;
  if (text !== '' && !(await confirm(question))) return describeEdits();
  const current = valuesOf(...(await Promise.all([configure(queue, {}), configure(deadQueueOf(queue), {})])));
  if (queue !== chosenQueue())
    throw new Error('You left the page before its settings were sent, so nothing was saved.');
  checkUnchanged(changed, current);
  await configure(queue, changes);
  if (queue !== chosenQueue()) return SAVED;
  for (const each of changed) each.base = each.textIn(changes);
  return describeEdits() || SAVED;
}

/** Drops what has been typed and not saved. */
export function resetSettings(): void {
  for (const each of inputs) each.input.value = each.base = '';
  showOutcome('', outcome);
}

export function enableSettings(): void {
  byId('settings').addEventListener('submit', reporting(save, outcome));
  byId('settings').addEventListener('input', () => showOutcome(describeEdits(), outcome));
}
