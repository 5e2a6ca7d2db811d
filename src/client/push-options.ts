// The options of `push` and `pushMany`: how they are checked, and what they need of a server.
import { onlyKnown } from '../base/checks.js';
import { refusal } from '../base/errors.js';
import { NEWER } from '../protocol/actions.js';
import { checkElement, notAList, wrongLength } from '../protocol/lists.js';
import {
  LIST_OPTION_NAMES,
  type ListOptionName,
  listFormOf,
  PUSH_OPTION_NAMES,
  PUSH_OPTIONS,
  type PushManyOptions,
  type PushOptionName,
  type PushOptions,
} from '../protocol/push-options.js';
import type { ValueType } from '../protocol/value-types.js';
import { checkOptions, joinKwargs, kwargsOf } from './arguments.js';

/** Checked options have every field, in this order, so that they all have one shape. */
export const NO_OPTIONS: PushOptions = Object.fromEntries(PUSH_OPTION_NAMES.map((name) => [name, undefined]));

const NEWER_OPTIONS = NEWER.filter(([name]) => name in PUSH_OPTIONS) as [PushOptionName, string][];

/** False is left out, so that it asks nothing of the server. */
function checkReplace(checked: { replace?: boolean }, hasKeys: boolean, which = ''): void {
  checked.replace ||= undefined;
  if (checked.replace && !hasKeys) throw refusal('invalid', `replace needs a key${which}`);
}

export function checkPushOptions(options: PushOptions | undefined): PushOptions {
  if (options === undefined) return NO_OPTIONS;
  const checked = checkOptions('push', options, { ...NO_OPTIONS });
  checkReplace(checked, checked.key !== undefined);
  return checked;
}

function checkList(name: ListOptionName, given: unknown, count: number): unknown[] {
  const type: ValueType<unknown> = PUSH_OPTIONS[name];
  const takesOne = listFormOf(name) === 'also';
  if (!Array.isArray(given)) throw notAList(name, given);
  if (takesOne && given.length !== count) throw wrongLength(name, count);
  return Array.from(given, (each, index) => {
    if (each === undefined || each === null) return null;
    return takesOne ? checkElement(type, name, index, each) : type.check(name, each);
  });
}

export function checkPushManyOptions(options: PushManyOptions | undefined, count: number): PushManyOptions {
  if (options === undefined) return NO_OPTIONS as PushManyOptions;
  onlyKnown(options, PUSH_OPTION_NAMES);
  const single = { ...options };
  const lists: Record<string, unknown> = {};
  for (const name of LIST_OPTION_NAMES) {
    const given = single[name] ?? undefined;
    if (given === undefined || (!Array.isArray(given) && listFormOf(name) === 'also')) continue;
    lists[name] = checkList(name, given, count);
    single[name] = undefined;
  }
  const checked = checkOptions('push_many', single, { ...NO_OPTIONS, ...lists }) as PushManyOptions;
  checkReplace(checked, checked.key?.includes(null) === false, ' for each value');
  return checked;
}

/** The features that older servers lack. Any other list is as old as its option. */
export function needsOf(options: PushOptions | PushManyOptions): string[] | undefined {
  if (options === NO_OPTIONS) return undefined;
  const needs: string[] = [];
  for (const [name, feature] of NEWER_OPTIONS) if (options[name] !== undefined) needs.push(feature);
  if (Array.isArray(options.delayMs) || Array.isArray(options.priority) || Array.isArray(options.ttlMs))
    needs.push('push_lists');
  return needs.length > 0 ? needs : undefined;
}

export function withPushOptions(kwargs: string, options: PushOptions | PushManyOptions): string {
  return options === NO_OPTIONS ? kwargs : joinKwargs(kwargs, kwargsOf(options));
}
