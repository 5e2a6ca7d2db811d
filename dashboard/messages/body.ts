// What an opened row shows.
import type { Message, Payload } from '../api/calls.js';
import { indent } from '../api/json.js';
import { copy } from '../ui/clipboard.js';
import { button, element, setText } from '../ui/dom.js';
import { count, dateAndTime, plural } from '../ui/format.js';

export const FOLDED_LENGTH = 2000;
const UNFOLDED_LENGTH = 50_000;

/** Empty if all of it is shown. */
export function describeCut(shown: number, length: number): string {
  return length > shown ? `first ${count(shown)} of ${plural(length, 'character')}` : '';
}

function textBox(className: string, text = ''): HTMLElement {
  const box = element('pre', className, text);
  // Not every browser lets the keyboard reach a box that scrolls.
  box.tabIndex = 0;
  return box;
}

function copyable(title: string, text: string, ...content: HTMLElement[]): HTMLElement {
  const status = element('span', 'facts');
  status.role = 'status';
  const copier = button('Copy', '', async () => {
    setText(status, (await copy(text)) ? 'Copied.' : 'The browser refused. Select the text to copy it.');
  });
  copier.ariaLabel = `Copy the ${title.toLowerCase()}`;
  return element('section', '', element('header', 'caption', element('h4', '', title), copier, status), ...content);
}

function valueSection({ value, length }: Payload): HTMLElement {
  const box = textBox('json');
  const note = element('span', 'facts');
  const show = (most: number): void => {
    setText(box, indent(value.slice(0, most)));
    const copied = describeCut(value.length, length) || 'whole message';
    setText(note, ` Showing the ${describeCut(most, length) || 'whole message'}. Copy takes the ${copied}.`);
    toggle.ariaExpanded = String(most > FOLDED_LENGTH);
    setText(toggle, most > FOLDED_LENGTH ? 'Show less' : 'Show more');
  };
  const toggle = button('', '', () => show(toggle.ariaExpanded === 'true' ? FOLDED_LENGTH : UNFOLDED_LENGTH));
  show(FOLDED_LENGTH);
  return copyable('Message', value, box, ...(length > FOLDED_LENGTH ? [element('p', 'note', toggle, note)] : []));
}

function fieldList({ id, key, group, priority, pushed_at, failed_at, done_at }: Message): HTMLElement {
  const timeOf = (time?: number): string | undefined => (time === undefined ? undefined : dateAndTime(time));
  const fields = {
    Id: id,
    Key: key,
    Group: group,
    Priority: priority === 0 ? undefined : String(priority),
    Pushed: timeOf(pushed_at),
    Failed: timeOf(failed_at),
    Done: timeOf(done_at),
  };
  const list = element('dl', '');
  for (const [name, text] of Object.entries(fields)) {
    if (text === undefined) continue;
    list.append(element('div', '', element('dt', '', name), element('dd', '', element('bdi', '', text))));
  }
  return list;
}

export function createBody(message: Message): HTMLElement {
  const { error, stack, meta } = message;
  const body = element('div', 'body');
  if (error) body.append(copyable('Error', error, textBox('error', error)));
  if (stack) body.append(copyable('Stack', stack, textBox('stack', stack)));
  if (message.state !== 'done') body.append(valueSection(message));
  if (meta) body.append(copyable('Meta', meta, textBox('meta', indent(meta))));
  body.append(fieldList(message));
  return body;
}
