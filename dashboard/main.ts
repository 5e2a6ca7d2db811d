import { enableActions } from './actions.js';
import { type Greeting, hello, type Stats, stats } from './api.js';
import { askForToken, enableLogin, showConnected, showFailure } from './connection.js';
import { byId } from './dom.js';
import { DEAD_SUFFIX, MAX_LISTED_QUEUES, type Reading } from './figures.js';
import { onChange } from './outcome.js';
import { may } from './rights.js';
import { ALL, chosenQueue } from './route.js';
import { enableSettings } from './settings.js';
import { enableTabs, expirePanels } from './tabs.js';
import { showChoice, showList, showReading } from './view.js';

const POLL_MS = 1000;
/** Listing thousands of queues costs the server time, so it is asked less often. */
const MS_PER_QUEUE = 0.4;
/** Over a shorter time, a single push would show as a spike in the rate. */
const MIN_SAMPLE_SECONDS = 0.9;

let greeting: Greeting | undefined;
let before: Reading | undefined;
let timer: number | undefined;
let latestPoll = 0;

/** The chosen queue is asked for by name if the server's list may be too short to hold it. */
async function readQueues(): Promise<Map<string, Stats>> {
  const queues = await stats({ idle: true });
  const chosen = chosenQueue();
  if (queues.size < MAX_LISTED_QUEUES || chosen === ALL) return queues;
  return new Map([...queues, ...(await stats({ queue: chosen })), ...(await stats({ queue: chosen + DEAD_SUFFIX }))]);
}

/** Reads the server now, and then again and again. A newer call takes over from one still in flight. */
async function poll(): Promise<void> {
  const turn = ++latestPoll;
  clearTimeout(timer);
  try {
    // The rights that an access file gives can change at any time.
    if (greeting === undefined || greeting.access !== undefined) greeting = await hello();
    if (turn !== latestPoll) return;
    if (!may(greeting, 'read')) {
      before = undefined;
      return askForToken(`The token "${greeting.access?.name}" may not read, and the dashboard needs that right.`);
    }
    const reading: Reading = { queues: await readQueues(), time: Date.now() / 1000 };
    if (turn !== latestPoll) return;
    showConnected(greeting);
    // A clock that was set back gives no rate.
    if (before !== undefined && before.time >= reading.time) before = undefined;
    const isSample = before === undefined || reading.time - before.time >= MIN_SAMPLE_SECONDS;
    showReading(reading, before, isSample);
    if (isSample) before = reading;
  } catch (error) {
    if (turn !== latestPoll) return;
    // The server that comes back may be another, with other totals.
    greeting = before = undefined;
    if (!showFailure(error as Error)) return;
  }
  timer = setTimeout(poll, Math.max(POLL_MS, (before?.queues.size ?? 0) * MS_PER_QUEUE));
}

enableLogin(poll);
enableActions();
enableSettings();
enableTabs();
onChange(() => {
  expirePanels();
  poll();
});
byId('filter').addEventListener('input', showList);
byId('skip').addEventListener('click', () => byId('main').focus());
addEventListener('hashchange', showChoice);
showChoice();
poll();
