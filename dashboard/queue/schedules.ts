import { push, type Schedule, schedules, unschedule } from '../api/calls.js';
import { PacedReader, restAfter } from '../api/paced-reader.js';
import { FOLDED_LENGTH } from '../messages/body.js';
import { confirm } from '../ui/dialogs.js';
import { button, byId, element, setLiveText } from '../ui/dom.js';
import { compareNames, count, duration, joinFacts, moment } from '../ui/format.js';
import { reporting } from '../ui/outcome.js';
import { SteadyList } from '../ui/steady-list.js';

const MAX_ROWS = 200;

/** All but what a tick changes. */
function identityOf({ next_at, last_at, last_outcome, last_error, ...terms }: Schedule): string {
  return JSON.stringify(terms);
}

function hasMissed({ last_outcome = 'pushed' }: Schedule): boolean {
  return last_outcome !== 'pushed';
}

function describeLastTick({ last_at, last_outcome, last_error, key }: Schedule): string {
  if (last_at === undefined) return 'No tick yet';
  const reason = last_outcome === 'skipped' ? `its key “${key}” was still taken` : last_error?.replace(/^\w+: /, '');
  return `Last tick ${last_outcome} ${moment(last_at)}${reason ? `: ${reason}` : ''}`;
}

/** An action is for the schedule as its row shows it. */
async function checkUnchanged(queue: string, shown: Schedule): Promise<void> {
  const current = (await schedules(queue)).find(({ name }) => name === shown.name);
  if (current !== undefined && identityOf(current) === identityOf(shown)) return;
  throw new Error(
    `Nothing was done: the schedule “${shown.name}” has been ${current ? 'changed' : 'removed'} meanwhile.`,
  );
}

async function runNow(queue: string, schedule: Schedule): Promise<string> {
  const { name, value, key } = schedule;
  await checkUnchanged(queue, schedule);
  if ((await push(queue, value, schedule)).is_duplicate)
    throw new Error(`Nothing was pushed for “${name}”: its key “${key}” is still taken.`);
  return `Pushed the message of “${name}”. Its next tick stays as it was.`;
}

async function askAndRemove(queue: string, schedule: Schedule): Promise<string> {
  const text = 'It will push no more, until a program sets it again. What it has pushed stays.';
  const { name } = schedule;
  if (!(await confirm({ title: 'Remove this schedule?', text, sample: name, verb: 'Remove', deletes: true })))
    return '';
  await checkUnchanged(queue, schedule);
  await unschedule(queue, name);
  return `Removed the schedule “${name}”.`;
}

class ScheduleRow {
  readonly node: HTMLElement;
  readonly #next = element('p', 'facts live');
  readonly #last = element('p', 'facts live last');

  constructor(schedule: Schedule) {
    const { name, cron, time_zone, every, key, group, value } = schedule;
    const timing = every === undefined ? `${cron} (${time_zone})` : `every ${duration(every)}`;
    const lines = [
      element('p', 'headline', name),
      element('pre', 'value', value.slice(0, FOLDED_LENGTH)),
      element('p', 'facts', joinFacts(timing, key && `key ${key}`, group && `group ${group}`)),
    ];
    const buttons = [
      button(
        'Run now',
        '',
        reporting((queue) => runNow(queue, schedule)),
      ),
      button(
        'Remove…',
        'delete',
        reporting((queue) => askAndRemove(queue, schedule)),
      ),
    ];
    for (const each of buttons) each.setAttribute('aria-description', name);
    const text = element('div', '', ...lines, this.#next, this.#last);
    this.node = element('li', '', text, element('div', 'buttons needs-admin', ...buttons));
    this.update(schedule);
  }

  update(current: Schedule | undefined): void {
    this.node.classList.toggle('gone', current === undefined);
    this.#last.classList.toggle('failed', current !== undefined && hasMissed(current));
    setLiveText(this.#next, current ? `Next tick ${moment(current.next_at)}` : 'It has been changed or removed.');
    this.#last.title = current ? describeLastTick(current) : '';
    setLiveText(this.#last, this.#last.title);
  }
}

const note = byId('schedules-note');
const filter = byId<HTMLInputElement>('schedule-filter');
const reader = new PacedReader<Schedule[]>(restAfter);
const list = new SteadyList('schedules', { identityOf, createRow: (each) => new ScheduleRow(each) });
let latest: Schedule[] = [];

function draw(): void {
  const wanted = filter.value.trim().toLowerCase();
  const matches = latest.filter(({ name }) => name.toLowerCase().includes(wanted));
  list.show(matches.slice(0, MAX_ROWS), matches.length > MAX_ROWS);
  const byIdentity = new Map(latest.map((each) => [identityOf(each), each]));
  for (const [identity, row] of list.rows) row.update(byIdentity.get(identity));
  const more =
    matches.length > MAX_ROWS ? `Showing ${MAX_ROWS} of ${count(matches.length)}. Filter to find the rest.` : '';
  const none = latest.length === 0 ? 'This queue has no schedules.' : 'No schedule matches.';
  setLiveText(note, matches.length === 0 ? none : more);
}

export async function showSchedules(queue: string): Promise<void> {
  const result = await reader.read(() => schedules(queue));
  setLiveText(byId('schedules-age'), reader.asOf);
  if (result instanceof Error) setLiveText(note, result.message);
  else if (result !== undefined) {
    latest = result.sort((a, b) => Number(hasMissed(b)) - Number(hasMissed(a)) || compareNames(a.name, b.name));
    draw();
  }
}

export function expireSchedules(): void {
  reader.expire();
}

export function resetSchedules(): void {
  reader.reset();
  list.clear();
  latest = [];
  filter.value = '';
  setLiveText(note, 'Loading…');
}

filter.addEventListener('input', () => {
  list.clear();
  draw();
});
