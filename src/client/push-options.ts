// The options of `push` and `pushMany`: how they are checked and compared, and what they need of a server.
import { onlyKnown } from '../base/checks.js';
import { refusal } from '../base/errors.js';
import { checkElement, notAList, wrongLength } from '../protocol/lists.js';
import { PUSH_OPTION_NAMES, PUSH_OPTIONS, type PushOption } from '../protocol/push-options.js';
import type { ValueType } from '../protocol/value-types.js';
import { wireMember } from '../protocol/wire.js';
import { joinKwargs } from './arguments.js';

/**
 * The checked options of a call, in the order of the table, with undefined for one that is not given.
 * They are gone through for every push, and looking each up by its name would take several times as long.
 */
export type OptionValues = readonly unknown[];

export const OPTIONS: readonly (ValueType<unknown> & PushOption)[] = Object.values(PUSH_OPTIONS);
export const NO_OPTIONS: OptionValues = OPTIONS.map(() => undefined);

const PLACES = new Map<string, number>(PUSH_OPTION_NAMES.map((name, place) => [name, place]));
const [KEY, REPLACE, KEEP, META, REPORT] = ['key', 'replace', 'keepMs', 'meta', 'report'].map(
  (name) => PLACES.get(name) as number,
);
const FEATURES = OPTIONS.map(({ feature }) => feature);
const LIST_FORMS = OPTIONS.map(({ list }) => list);
const PLACES_WITHOUT_LISTS = LIST_FORMS.flatMap((form, place) => (form === undefined ? place : []));

function checkList(place: number, name: string, given: unknown, count: number): unknown[] {
  const option = OPTIONS[place];
  if (!Array.isArray(given)) throw notAList(name, given);
  if (option.list === 'also' && given.length !== count) throw wrongLength(name, count);
  return Array.from(given, (each, index) => {
    if (each === undefined || each === null) return null;
    return option.list === 'also' ? checkElement(option, name, index, each) : option.check(name, each);
  });
}

/** `count` is how many values a `pushMany` has. Only an object's own properties count as options. */
export function checkPushOptions(options: object | undefined, count?: number): OptionValues {
  if (options === undefined) return NO_OPTIONS;
  if (typeof options !== 'object' || options === null) onlyKnown(options, PUSH_OPTION_NAMES);
  const values = NO_OPTIONS.slice();
  for (const name of Object.keys(options)) {
    const place = PLACES.get(name) ?? -1;
    if (place < 0) onlyKnown(options, PUSH_OPTION_NAMES);
    const given: unknown = options[name as never];
    if (given === undefined || given === null) continue;
    const form = count === undefined ? undefined : LIST_FORMS[place];
    const isList = form === 'only' || (form === 'also' && Array.isArray(given));
    const value = isList ? checkList(place, name, given, count as number) : OPTIONS[place].check(name, given);
    // A newer option that has its default is left out, so that it asks nothing of the server.
    if (value || FEATURES[place] === undefined) values[place] = value;
  }
  const key = values[KEY];
  if (values[REPLACE] && (key === undefined || (Array.isArray(key) && key.includes(null))))
    throw refusal('invalid', `replace needs a key${count === undefined ? '' : ' for each value'}`);
  if (values[KEEP] !== undefined && lacksKeyToKeep(values[KEEP] as number | unknown[], key))
    throw refusal('invalid', `keepMs needs a key${count === undefined ? '' : ' for each value'}`);
  return values;
}

function lacksKeyToKeep(keepMs: number | unknown[], key: unknown): boolean {
  if (Array.isArray(keepMs)) return keepMs.some((each, index) => each && !(key as unknown[] | undefined)?.[index]);
  return key === undefined || (Array.isArray(key) && key.includes(null));
}

export function wantsReport(values: OptionValues): boolean {
  return values[REPORT] === true;
}

/** Of a single push. It counts towards the size of its message. */
export function metaLengthOf(values: OptionValues): number {
  return (values[META] as string | undefined)?.length ?? 0;
}

/** A checked meta is JSON already. */
function metaMember(meta: unknown): string {
  return `"meta":${Array.isArray(meta) ? `[${meta.map((each) => each ?? 'null')}]` : meta}`;
}

/** The features that older servers lack. The oldest options got their lists later, but for `key`. */
export function needsOf(values: OptionValues): string[] | undefined {
  if (values === NO_OPTIONS) return undefined;
  let needs: string[] | undefined;
  let hasLists = false;
  for (let place = 0; place < values.length; place++) {
    if (values[place] === undefined) continue;
    const feature = FEATURES[place];
    if (feature === undefined) hasLists ||= place !== KEY && Array.isArray(values[place]);
    else if (needs === undefined) needs = [feature];
    else needs.push(feature);
  }
  return hasLists ? [...(needs ?? []), 'push_lists'] : needs;
}

/** Whether two pushes can share a request that has one value for each option. */
export function haveSameOptions(a: OptionValues, b: OptionValues): boolean {
  return (
    a === b || a.every((value, place) => value === b[place] && (value === undefined || LIST_FORMS[place] !== 'only'))
  );
}

/** Whether two pushes agree in the options that take no list. */
export function canShareLists(a: OptionValues, b: OptionValues): boolean {
  for (let i = 0; i < PLACES_WITHOUT_LISTS.length; i++)
    if (a[PLACES_WITHOUT_LISTS[i]] !== b[PLACES_WITHOUT_LISTS[i]]) return false;
  return true;
}

export function withPushOptions(kwargs: string, values: OptionValues): string {
  if (values === NO_OPTIONS) return kwargs;
  let all = kwargs;
  for (let place = 0; place < values.length; place++)
    if (values[place] !== undefined)
      all = joinKwargs(
        all,
        place === META ? metaMember(values[place]) : wireMember(PUSH_OPTION_NAMES[place], values[place]),
      );
  return all;
}
