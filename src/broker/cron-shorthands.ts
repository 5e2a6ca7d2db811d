// Writes out the forms of cron that croner does not take: `@daily`, `0/15`, `FRI-MON` and `Monday`.
import { show, wrong } from '../base/checks.js';
import { refusal } from '../base/errors.js';

const NICKNAMES = new Map([
  ['@hourly', '0 * * * *'],
  ['@daily', '0 0 * * *'],
  ['@midnight', '0 0 * * *'],
  ['@weekly', '0 0 * * 0'],
  ['@monthly', '0 0 1 * *'],
  ['@yearly', '0 0 1 1 *'],
  ['@annually', '0 0 1 1 *'],
]);

interface Field {
  readonly first: number;
  readonly last: number;
  readonly names?: readonly string[];
}

const SIXTY: Field = { first: 0, last: 59 };
const MONTH: Field = {
  first: 1,
  last: 12,
  names: 'january february march april may june july august september october november december'.split(' '),
};
const WEEKDAY: Field = {
  first: 0,
  last: 6,
  names: 'sunday monday tuesday wednesday thursday friday saturday'.split(' '),
};
const FIELDS: Field[] = [SIXTY, SIXTY, { first: 0, last: 23 }, { first: 1, last: 31 }, MONTH, WEEKDAY];

export function fieldsOf(cron: string): string[] {
  return cron.trim().split(/\s+/);
}

/** NaN for what is no value of the field. */
function numberIn(field: Field, word: string): number {
  const index = field.names?.findIndex((name) => name.slice(0, 3) === word.toLowerCase()) ?? -1;
  const value = index >= 0 ? field.first + index : /^\d+$/.test(word) ? Number(word) : Number.NaN;
  if (field === WEEKDAY && value === 7) return 0;
  return value >= field.first && value <= field.last ? value : Number.NaN;
}

function rangeText(from: number, to: number): string {
  return from === to ? `${from}` : `${from}-${to}`;
}

/** One item of a field's list. What is wrong is left for croner to refuse. */
function expandItem(field: Field, item: string): string {
  const [, start, end, stepText] = /^(\w+)(?:-(\w+))?(?:\/(\d+))?$/.exec(item) ?? [];
  const { first, last } = field;
  const from = numberIn(field, start ?? '');
  if (Number.isNaN(from)) return item;
  if (end === undefined) return stepText === undefined ? item : `${from === 0 ? '*' : `${from}-${last}`}/${stepText}`;

  const [to, step, size] = [numberIn(field, end), Number(stepText ?? 1), last - first + 1];
  // croner knows that a week may end on Sunday, unless that is written as 0.
  const wraps = from > to && !(field === WEEKDAY && /^(0*7|sun)$/i.test(end));
  if (field === WEEKDAY && Number(start) === 7 && to > 0) return item.replace(start, '0');
  if (!wraps || step < 1 || step > size) return item;
  if (step === 1) return `${rangeText(from, last)},${rangeText(first, to)}`;
  const count = Math.floor((to + size - from) / step) + 1;
  return Array.from({ length: count }, (_, index) => first + ((from - first + index * step) % size)).join(',');
}

function expandField(field: Field, text: string): string {
  return text
    .replace(/[a-z]{4,}/gi, (word) => (field.names?.includes(word.toLowerCase()) ? word.slice(0, 3) : word))
    .replace(/[^,+]+/g, (item) => expandItem(field, item));
}

function expandNickname(cron: string): string {
  const name = cron.trim().toLowerCase();
  const fields = NICKNAMES.get(name);
  if (fields !== undefined) return fields;
  if (name === '@reboot')
    throw refusal(
      'invalid',
      'cron "@reboot" is not a time, and a schedule outlasts restarts; push as your program starts',
    );
  if (name.startsWith('@every'))
    throw refusal('invalid', `cron ${show(cron)} is an interval; give it as every, in place of cron`);
  throw wrong('cron', `five fields, or one of ${[...NICKNAMES.keys()].join(', ')}`, cron);
}

/** The same text, if it has no shorthand. */
export function expandShorthands(cron: string): string {
  const fields = fieldsOf(cron);
  if (fields[0].startsWith('@')) return expandNickname(cron);
  if (fields.length < 5 || fields.length > 6) return cron;
  const expanded = fields.map((text, index) => expandField(FIELDS[FIELDS.length - fields.length + index], text));
  return expanded.every((text, index) => text === fields[index]) ? cron : expanded.join(' ');
}
