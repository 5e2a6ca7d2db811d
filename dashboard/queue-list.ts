import { byId, element, holdsSelection, setChildren, setLiveText } from './dom.js';
import { type Figures, noFigures } from './figures.js';
import { compact, count, timeOrDate } from './format.js';
import { ALL, linkTo } from './route.js';

const MAX_ROWS = 100;

const list = byId('queues');
const filter = byId<HTMLInputElement>('filter');
let rows = new Map<string, HTMLElement>();

function createRow(name: string): HTMLElement {
  const label = element('bdi', 'name', name === ALL ? 'All queues' : name);
  const marks = ['paused', 'badge', 'depth'].map((className) => element('span', className));
  const link = element('a', name === ALL ? 'all' : '', label, ...marks);
  link.setAttribute('href', linkTo(name));
  link.title = name;
  return element('li', '', link);
}

function fillRow(row: HTMLElement, name: string, figures: Figures, isChosen: boolean): void {
  const { ready, leased, delayed, dead, paused, resumesAt } = figures;
  const link = row.children[0];
  link.setAttribute('aria-current', String(isChosen));
  const end = resumesAt === undefined ? '' : `\nuntil ${timeOrDate(resumesAt)}`;
  setLiveText(link.children[1], paused === 0 || name === ALL ? '' : `paused${end}`);
  setLiveText(link.children[2], dead === 0 ? '' : `${compact(dead)} dead`);
  setLiveText(link.children[3], count(ready + leased + delayed));
}

/** Returns the names that have a row. They go by name, so that traffic never moves a row from under the pointer. */
export function showQueues(queues: Map<string, Figures>, sum: Figures, chosen: string, isCut: boolean): string[] {
  const wanted = filter.value.toLowerCase();
  const matches = [...queues.keys()].filter((name) => name.toLowerCase().includes(wanted)).sort();
  const inUse = [...rows].filter(([, row]) => row.contains(document.activeElement) || holdsSelection(row));
  const names = [...new Set([ALL, ...matches.slice(0, MAX_ROWS), ...inUse.map(([name]) => name)])].sort();

  rows = new Map(names.map((name) => [name, rows.get(name) ?? createRow(name)]));
  for (const [name, row] of rows)
    fillRow(row, name, name === ALL ? sum : (queues.get(name) ?? noFigures()), name === chosen);
  setChildren(list, [...rows.values()]);

  const notes = [
    matches.length > MAX_ROWS ? `Showing ${MAX_ROWS} of ${count(matches.length)}. Filter to find the rest.` : '',
    matches.length === 0 ? 'No queue matches.' : '',
    isCut ? 'The server has more queues than it lists.' : '',
  ];
  setLiveText(byId('queues-note'), notes.join(' ').trim());
  return names;
}
