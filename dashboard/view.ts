import { hasToken, type Stats } from './api.js';
import { byId, setLiveText, setText } from './dom.js';
import { DEAD_SUFFIX, type Figures, figuresOf, MAX_LISTED_QUEUES, noFigures, type Reading, sumOf } from './figures.js';
import { age, count, dateAndTime, size } from './format.js';
import { createPlot } from './plot.js';
import { showQueues } from './queue-list.js';
import { explainReady } from './ready-hint.js';
import { ALL, chosenQueue } from './route.js';
import { loadHistory } from './saved-history.js';
import { resetSettings, showSettings } from './settings.js';
import { showTabs } from './tabs.js';

const history = loadHistory();
const plots = [
  createPlot(byId('depth'), { ready: 'Ready', leased: 'Leased', delayed: 'Delayed' }),
  createPlot(byId('rates'), { in: 'In', out: 'Out', failed: 'Failed' }),
];
let queues = new Map<string, Figures>();
let sum = noFigures();
let isCut = false;
let stats = new Map<string, Stats>();
let shownQueue: string | undefined;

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
  const isPaused = chosen !== ALL && figures.paused > 0;
  byId('paused-note').hidden = !isPaused;
  const { resumesAt } = figures;
  setLiveText(
    byId('pause-end'),
    resumesAt === undefined ? 'you resume' : `${dateAndTime(resumesAt)}, unless you resume`,
  );
  byId('pause').dataset.paused = String(isPaused);
  setText(byId('pause'), isPaused ? 'Resume' : 'Pause');
  if (chosen === ALL) return;
  const settings = stats.get(chosen)?.settings ?? {};
  setLiveText(byId('ready-hint'), explainReady(figures, settings));
  showSettings(settings, stats.get(chosen + DEAD_SUFFIX)?.settings ?? {});
  showTabs(chosen, figures);
}

export function showList(): string[] {
  return showQueues(queues, sum, chosenQueue(), isCut);
}

/** Only a reading that `isSample` goes into the plots. */
export function showReading(reading: Reading, before: Reading | undefined, isSample: boolean): void {
  stats = reading.queues;
  queues = figuresOf(reading, before);
  sum = sumOf(queues.values());
  isCut = reading.queues.size >= MAX_LISTED_QUEUES;
  // Once left, the welcome stays away: its return would take the controls from under the user.
  if (queues.size > 0) byId('app').classList.remove('empty');
  else showWelcome();
  const inView = [chosenQueue(), ...showList()];
  const isPlotted = isSample && !byId('app').classList.contains('empty');
  if (isPlotted)
    history.record(reading.time, new Map(inView.map((name) => [name, figuresFor(name)])), before === undefined);
  showDetail(chosenQueue());
}

/** Sets what follows the user's choice of queue, and what a refresh must therefore leave alone. */
function showQueue(chosen: string): void {
  setText(byId('title'), chosen === ALL ? 'All queues' : chosen);
  document.title = chosen === ALL ? 'ZenQueue' : `${chosen} · ZenQueue`;
  for (const id of ['contents', 'pause']) byId(id).hidden = chosen === ALL;
  byId('overview-hint').hidden = chosen !== ALL;
  byId<HTMLInputElement>('push-queue').value = chosen === ALL ? 'default' : chosen;
  for (const outcome of document.querySelectorAll('#app .outcome')) setText(outcome, '');
  resetSettings();
}

export function showChoice(): void {
  const chosen = chosenQueue();
  if (chosen !== shownQueue) showQueue(chosen);
  shownQueue = chosen;
  if (byId('app').hidden) return;
  showList();
  showDetail(chosen);
}
