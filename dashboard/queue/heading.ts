// The line beside a queue's name, and the controls that pause and resume it.
import { period } from '../../src/protocol/value-types.js';
import { configure } from '../api/calls.js';
import { UNTIL_RESUMED } from '../overview/figures.js';
import { linkTo } from '../route.js';
import { byId, link } from '../ui/dom.js';
import { dateAndTime, elide } from '../ui/format.js';
import { reporting } from '../ui/outcome.js';
import { readField, readPeriod } from './fields.js';
import { nearestName } from './nearest-name.js';

const NAME_LENGTH = 32;

const notice = byId('notice');
const length = byId<HTMLInputElement>('pause-for');

export function showNotice(text: string, queue?: string): void {
  const parts =
    queue === undefined ? [text] : [`${text} Did you mean `, link(linkTo(queue), '', elide(queue, NAME_LENGTH)), '?'];
  const wanted = parts.map((part) => (typeof part === 'string' ? part : part.textContent)).join('');
  if (notice.textContent !== wanted) notice.replaceChildren(...parts);
}

export function showUnknown(queue: string, names: Iterable<string>): void {
  byId('resume').ariaDisabled = 'true';
  showNotice('No queue of this name is in use.', nearestName(queue, names));
}

/** Two buttons, since one that did both could change its meaning under the pointer. */
export function showPause(paused: number): void {
  byId('resume').ariaDisabled = String(paused === 0);
  const end = paused === UNTIL_RESUMED ? 'you resume' : dateAndTime(paused);
  showNotice(paused === 0 ? '' : `Paused until ${end}. Pushes and running jobs go on.`);
}

async function pause(queue: string): Promise<string> {
  const field = { label: 'The length of a pause', expected: 'like 10m or 2h', read: readPeriod, type: period(1) };
  const ms = readField(length, field);
  const { paused, paused_until = 0 } = await configure(queue, ms === null ? { paused: true } : { pause: ms / 1000 });
  length.value = '';
  if (!paused) return `Paused ${queue} until ${dateAndTime(paused_until)}.`;
  return ms === null ? `Paused ${queue}.` : `${queue} was already paused with no end, and stays so until you resume.`;
}

async function resume(queue: string): Promise<string> {
  if (byId('resume').ariaDisabled === 'true') return '';
  await configure(queue, { paused: false });
  return `Resumed ${queue}.`;
}

export function enableHeading(): void {
  byId('pause-form').addEventListener('submit', reporting(pause));
  byId('resume').addEventListener('click', reporting(resume));
}
