// Reads the server every second, and gives what it says to the parts of the page.
import type { ServerInfo } from '../src/protocol/actions.js';
import type { Overview } from '../src/protocol/overview.js';
import { hello, overview } from './api/calls.js';
import { PacedReader } from './api/paced-reader.js';
import { enableLogin, isAnswer, isLocked, showGreeting } from './connection.js';
import { countsOfRow, type Figures, figuresOf, sumOf } from './overview/figures.js';
import { troubleFirst } from './overview/order.js';
import { plotHistory } from './overview/saved-history.js';
import { showSummary } from './overview/summary.js';
import { enableTable, redrawTable, showTable } from './overview/table.js';
import { enablePushForm, resetPushForm, showWelcome } from './push-form.js';
import { enableQueuePage, expireQueuePage, leaveQueue, refreshQueuePage } from './queue/page.js';
import { ALL, chosenQueue } from './route.js';
import { byId, setText } from './ui/dom.js';
import { compareNames } from './ui/format.js';
import { onChange, showOutcome } from './ui/outcome.js';

const POLL_MS = 1000;
/** Listing thousands of queues costs the server time, so it is asked less often. */
const REST_MS_PER_QUEUE = 0.2;

const app = byId('app');
const greetings = new PacedReader<ServerInfo>();
const overviews = new PacedReader<Overview>(({ queues }) => queues.length * REST_MS_PER_QUEUE);
/** In order of name. */
let queues = new Map<string, Figures>();
let isCut = false;
let sum: Figures | undefined;
let isGreeted = false;
let shownQueue: string | undefined;

function noteOverview({ queues: rows, is_cut }: Overview): void {
  const time = Date.now() / 1000;
  const newSince = isCut ? undefined : sum?.sample.time;
  rows.sort(([a], [b]) => compareNames(a, b));
  queues = new Map(rows.map((row) => [row[0], figuresOf(countsOfRow(row), time, queues.get(row[0]), newSince)]));
  isCut = is_cut;
  sum = sumOf(queues.values(), time);
  // The chosen queue is read more often, and records its own.
  const chosen = chosenQueue();
  if (queues.size > 0) plotHistory.record(ALL, sum);
  for (const [name, figures] of troubleFirst([...queues])) if (name !== chosen) plotHistory.record(name, figures);
}

async function refreshOverview(): Promise<void> {
  const result = await overviews.read(overview);
  setText(byId('queues-age'), overviews.asOf);
  if (result instanceof Error) plotHistory.interrupt();
  if (!isAnswer('overview', result)) return;
  noteOverview(result);
  app.hidden = false;
  // Once left, the welcome stays away: its return would take the controls from under the user.
  if (queues.size > 0) app.classList.remove('empty');
  else showWelcome();
  showTable(queues, isCut);
  if (chosenQueue() === ALL) showSummary(ALL, sum);
}

function refreshData(): void {
  if (!isGreeted || isLocked()) return;
  refreshOverview();
  if (chosenQueue() !== ALL) refreshQueuePage(chosenQueue(), () => (sum && !isCut ? queues : undefined));
}

/** The greeting is small, so it tells soonest that the server is silent. It also has the token's rights, which can change. */
async function refresh(): Promise<void> {
  if (isLocked()) return;
  const wasGreeted = isGreeted;
  refreshData();
  const result = await greetings.read(hello);
  if (!isAnswer('hello', result)) return;
  showGreeting(result);
  isGreeted = true;
  if (!wasGreeted) refreshData();
}

/** Sets what follows the user's choice of queue, and what a refresh must therefore leave alone. */
function showChoice(): void {
  const chosen = chosenQueue();
  if (chosen !== shownQueue) {
    const isNewLayout = chosen === ALL || shownQueue === ALL;
    shownQueue = chosen;
    app.dataset.page = chosen === ALL ? 'all' : 'queue';
    setText(byId('title'), chosen === ALL ? 'All queues' : chosen);
    document.title = chosen === ALL ? 'ZenQueue' : `${chosen} · ZenQueue`;
    showOutcome('');
    resetPushForm(chosen);
    leaveQueue();
    showSummary(chosen, chosen === ALL ? sum : queues.get(chosen));
    showTable(queues, isCut);
    if (isNewLayout) redrawTable();
    scrollTo(0, 0);
  }
  refreshData();
}

byId('unloaded').remove();
enableLogin(() => {
  // What is in flight was asked with the token before.
  isGreeted = false;
  for (const reader of [greetings, overviews]) reader.expire();
  expireQueuePage();
  refresh();
});
enableTable();
enableQueuePage();
enablePushForm();
onChange(() => {
  expireQueuePage();
  refreshData();
});
byId('skip').addEventListener('click', () => byId('main').focus());
byId('dismiss').addEventListener('click', () => showOutcome(''));
addEventListener('hashchange', showChoice);
showChoice();
refresh();
setInterval(refresh, POLL_MS);
