// Checks the options of a method, and writes them as the kwargs of its request.
import { onlyKnown, wrong } from '../base/checks.js';
import { refusal } from '../base/errors.js';
import { pick } from '../base/pick.js';
import { ACTIONS, type ActionName, typeOf } from '../protocol/actions.js';
import { PARAMETERS, type ParameterName, type ParameterValues } from '../protocol/parameters.js';
import { LAST_TICK_NAMES } from '../protocol/schedules.js';
import { CHANGE_NAMES, type SettingsChange } from '../protocol/settings.js';
import { wireMembers } from '../protocol/wire.js';
import type { MessageTarget, ScheduleOptions } from './types.js';

/** A user gives these in another way, or not at all. */
const NO_OPTIONS_OF_METHODS = ['queue', 'name', 'slots', 'postponeMs', 'stack', 'details', 'nextAt', 'ids', 'cause'];
/** The options of a wait that do not become kwargs. */
const OF_WAITS = ['timeoutMs', 'signal'];

const OPTIONS = Object.fromEntries(
  Object.entries(ACTIONS).map(([action, { positional, parameters, waits }]) => {
    const byName = parameters.slice(positional.length).filter((name) => !NO_OPTIONS_OF_METHODS.includes(name));
    return [action, waits ? [...OF_WAITS, ...byName] : byName];
  }),
) as Record<ActionName, ParameterName[]>;

/** Adds the options that are given to `checked`. Only an object's own properties count. */
function checkOptions(action: ActionName, options: object, checked: ParameterValues = {}): ParameterValues {
  onlyKnown(options, OPTIONS[action]);
  for (const name of Object.keys(options) as ParameterName[]) {
    const given = (options as ParameterValues)[name];
    if (given !== undefined && given !== null && !OF_WAITS.includes(name))
      (checked as Record<string, unknown>)[name] = typeOf(action, name).check(name, given);
  }
  return checked;
}

export function joinKwargs(first: string, second: string): string {
  return first === '' || second === '' ? first + second : `${first},${second}`;
}

/** The key under which our own code gives a method the kwargs of its options, if it uses the same ones again and again. */
export const AS_KWARGS = Symbol('asKwargs');

export function withOptions(kwargs: string, action: ActionName, options: object | undefined): string {
  if (options === undefined) return kwargs;
  return joinKwargs(
    kwargs,
    (options as { [AS_KWARGS]?: string } | null)?.[AS_KWARGS] ?? wireMembers(checkOptions(action, options)),
  );
}

/** A null stays, since it clears a setting. */
export function kwargsOfChange(change: SettingsChange): string {
  if (Array.isArray(change)) throw wrong('settings', 'an object', change);
  onlyKnown(change, CHANGE_NAMES);
  const given = pick(change, CHANGE_NAMES);
  if (typeof given.pauseMs === 'number' && typeof given.pausedUntil === 'number')
    throw refusal('invalid', 'configure takes either pauseMs or pausedUntil, and not both');
  return wireMembers({ ...given, ...checkOptions('configure', given) });
}

export function kwargsOfSchedule(name: string, options: ScheduleOptions): string {
  // A program may pass back the rest of an entry of `schedules`.
  onlyKnown(options, OPTIONS.schedule, LAST_TICK_NAMES);
  const named = { name: PARAMETERS.name.check('name', name) };
  const checked = checkOptions('schedule', pick(options as ParameterValues, OPTIONS.schedule), named);
  const { cron, timeZone, everyMs } = checked;
  if ((cron === undefined) === (everyMs === undefined))
    throw refusal('invalid', 'schedule needs either cron or everyMs, and not both');
  if (cron === undefined && timeZone !== undefined) throw refusal('invalid', 'timeZone goes only with cron');
  return wireMembers(checked);
}

export function kwargsOfTarget(action: 'remove' | 'retry' | 'status', target: MessageTarget): string {
  if (typeof target === 'object') {
    onlyKnown(target, ['id', ...OPTIONS[action]]);
    const { id = null, ...rest } = { ...target };
    const message = id === null ? undefined : PARAMETERS.message.check('id', id);
    const { key, state } = checkOptions(action, rest);
    if ((message === undefined) !== (key === undefined)) return wireMembers({ message, key, state });
  }
  throw refusal('invalid', `${action} needs either { id } or { key }, and not both`);
}

/** Arguments that are left out for a server without the feature, since the call means the same without them. */
export interface OptionalKwargs {
  readonly feature: string;
  readonly kwargs: string;
}

/** The key under which our own code adds a list of those to a method's options. */
export const IF_SUPPORTED = Symbol('ifSupported');

export function optionalKwargsOf(options: object | undefined): readonly OptionalKwargs[] | undefined {
  return (options as { [IF_SUPPORTED]?: OptionalKwargs[] } | undefined)?.[IF_SUPPORTED];
}
