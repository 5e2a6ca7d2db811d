// The table of queues. Beside one queue's page it is the same table, with fewer columns.
import { chosenQueue, linkTo } from '../route.js';
import { button, byId, element, link, setLiveText } from '../ui/dom.js';
import { count } from '../ui/format.js';
import { SteadyList } from '../ui/steady-list.js';
import type { Figures } from './figures.js';
import { COLUMNS, type Column, type Queue, sortedBy, troubleFirst } from './order.js';

type Order = 'trouble' | 'name' | keyof typeof COLUMNS;

const ROWS_AT_ONCE = 100;
const MAX_ROWS = 1000;

class QueueRow {
  readonly node: HTMLElement;

  constructor([name, figures]: Queue) {
    const heading = element(
      'th',
      '',
      Object.assign(link(linkTo(name), '', element('bdi', 'name', name)), { title: name }),
    );
    heading.setAttribute('scope', 'row');
    this.node = element('tr', '', heading, ...Object.keys(COLUMNS).map((column) => element('td', column)));
    this.update(name, figures);
  }

  /** With no figures, the server has forgotten the queue. */
  update(name: string, figures: Figures | undefined): void {
    this.node.ariaCurrent = String(name === chosenQueue());
    this.node.classList.toggle('gone', figures === undefined);
    this.node.classList.toggle('is-paused', Boolean(figures?.paused));
    for (const [i, column] of Object.values<Column>(COLUMNS).entries()) {
      const cell = this.node.children[i + 1];
      setLiveText(cell, figures && column.valueOf(figures) !== 0 ? column.textOf(figures) : '');
      cell.classList.toggle('trouble', Boolean(figures && column.isTrouble?.(figures)));
    }
  }
}

const filter = byId<HTMLInputElement>('filter');
const table = new SteadyList('queues', {
  identityOf: ([name]: Queue) => name,
  createRow: (each) => new QueueRow(each),
});
/** In order of name. */
let queues = new Map<string, Figures>();
let isCut = false;
let order: Order = 'trouble';
let direction = 1;
let rowCount = ROWS_AT_ONCE;

function inOrder(matches: Queue[]): Queue[] {
  if (order === 'trouble') return troubleFirst(matches);
  if (order === 'name') return direction > 0 ? matches : matches.toReversed();
  return sortedBy(COLUMNS[order], matches, direction);
}

function draw(): void {
  const wanted = filter.value.trim().toLowerCase();
  const matches = [...queues].filter(([name]) => name.toLowerCase().includes(wanted));
  const hasMore = matches.length > rowCount;
  table.show(inOrder(matches).slice(0, rowCount), hasMore);
  for (const [name, row] of table.rows) row.update(name, queues.get(name));
  byId('more-queues').classList.toggle('unseen', !hasMore || rowCount >= MAX_ROWS);
  const shown = hasMore ? `Showing ${count(rowCount)} of ${count(matches.length)}.` : '';
  const note = matches.length === 0 ? 'No queue matches.' : shown;
  setLiveText(byId('queues-note'), isCut ? `${note} The server has more queues than it lists.` : note);
}

/** For a change that the user has asked for. */
export function redrawTable(): void {
  draw();
  table.catchUp();
}

/** The queues are in order of name. */
export function showTable(latest: Map<string, Figures>, hasOthers: boolean): void {
  [queues, isCut] = [latest, hasOthers];
  draw();
}

function sortBy(wanted: Order): void {
  direction = wanted === order ? -direction : 1;
  order = wanted;
  byId('trouble-first').ariaPressed = String(order === 'trouble');
  const isAscending = direction > 0 === (order === 'name');
  for (const heading of byId('columns').children)
    heading.ariaSort = heading.className !== order ? null : isAscending ? 'ascending' : 'descending';
  redrawTable();
}

export function enableTable(): void {
  for (const [name, { label }] of Object.entries({ name: { label: 'Queue' }, ...COLUMNS }))
    byId('columns').append(
      element(
        'th',
        name,
        button(label, '', () => sortBy(name as Order)),
      ),
    );
  byId('trouble-first').addEventListener('click', () => sortBy('trouble'));
  filter.addEventListener('input', redrawTable);
  byId('more-queues').addEventListener('click', () => {
    rowCount += ROWS_AT_ONCE;
    redrawTable();
  });
}
