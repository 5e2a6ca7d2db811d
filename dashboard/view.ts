import { hasToken } from './api.js';
import { byId, setLiveText, setText } from './dom.js';
import { DEAD_SUFFIX, type Figures, figuresOf, MAX_LISTED_QUEUES, noFigures, type Reading, sumOf } from './figures.js';
import { age, count, size } from './format.js';
import { History } from './history.js';
import { MessageList } from './message-list.js';
import { createPlot } from './plot.js';
import { showQueues } from './queue-list.js';
import { ALL, chosenQueue } from './route.js';

const history = new History();
const messages = new MessageList('messages', 'No message is ready.');
const deadLetters = new MessageList('dead', 'No dead letters.');
const plots = [
  createPlot(byId('depth'), { ready: 'Ready', leased: 'Leased', delayed: 'Delayed' }),
  createPlot(byId('rates'), { in: 'In', out: 'Out', failed: 'Failed' }),
];
let queues = new Map<string, Figures>();
let sum = noFigures();
let isCut = false;

function figuresFor(name: string): Figures {
  return name === ALL ? sum : (queues.get(name) ?? noFigures());
}

function showWelcome(): void {
  const url = new URL('queues/default', location.href);
  const curl = hasToken() ? 'curl -H "Authorization: Bearer $TOKEN"' : 'curl';
  setText(byId('first-push'), `${curl} -d '{"hello": "world"}' ${url}`);
  setText(byId('first-pull'), `${curl} -X POST ${url}/pull`);
}

function showDetail(chosen: string): void {
  const figures = figuresFor(chosen);
  for (const field of ['ready', 'leased', 'delayed', 'dead', 'waiting'] as const) {
    setLiveText(byId(`${field}-figure`), count(figures[field]));
  }
  setLiveText(byId('age-figure'), figures.ready === 0 ? '–' : age(figures.age));
  setLiveText(byId('bytes-figure'), size(figures.bytes));
  byId('dead-figure').classList.toggle('failed', figures.dead > 0);
  for (const draw of plots) draw(history.of(chosen));
  if (chosen === ALL) return;
  messages.show(chosen);
  deadLetters.show(chosen + DEAD_SUFFIX);
}

export function showList(): string[] {
  return showQueues(queues, sum, chosenQueue(), isCut);
}

export function showReading(reading: Reading, before: Reading | undefined): void {
  queues = figuresOf(reading, before);
  sum = sumOf(queues.values());
  isCut = reading.queues.size >= MAX_LISTED_QUEUES;
  // Once left, the welcome stays away: its return would take the controls from under the user.
  if (queues.size > 0) byId('app').classList.remove('empty');
  else showWelcome();
  const inView = [chosenQueue(), ...showList()];
  history.record(reading.time, new Map(inView.map((name) => [name, figuresFor(name)])), before === undefined);
  showDetail(chosenQueue());
}

/** The figures wait for the next reading: one taken early would show a single push as a spike in the rate. */
export function refreshMessages(): void {
  messages.expire();
  deadLetters.expire();
  showDetail(chosenQueue());
}

/** Sets what follows the user's choice of queue, and what a refresh must therefore leave alone. */
export function showChoice(): void {
  const chosen = chosenQueue();
  setText(byId('title'), chosen === ALL ? 'All queues' : chosen);
  document.title = chosen === ALL ? 'ZenQueue' : `${chosen} · ZenQueue`;
  byId('contents').hidden = chosen === ALL;
  byId<HTMLInputElement>('push-queue').value = chosen === ALL ? 'default' : chosen;
  for (const id of ['messages', 'dead', 'push']) setText(byId(`${id}-outcome`), '');
  if (byId('app').hidden) return;
  showList();
  showDetail(chosen);
}
