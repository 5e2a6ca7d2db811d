import { enableActions } from './actions.js';
import { type Greeting, hello, stats } from './api.js';
import { enableLogin, showConnected, showFailure } from './connection.js';
import { byId } from './dom.js';
import type { Reading } from './figures.js';
import { refreshMessages, showChoice, showList, showReading } from './view.js';

const POLL_MS = 1000;
/** Listing thousands of queues costs the server time, so it is asked less often. */
const MS_PER_QUEUE = 0.4;

let greeting: Greeting | undefined;
let before: Reading | undefined;
let timer: number | undefined;
let latestPoll = 0;

/** Reads the server now, and then again and again. A newer call takes over from one still in flight. */
async function poll(): Promise<void> {
  const turn = ++latestPoll;
  clearTimeout(timer);
  try {
    greeting ??= await hello();
    const reading: Reading = { queues: await stats(), time: Date.now() / 1000 };
    if (turn !== latestPoll) return;
    showConnected(greeting);
    // A clock that was set back gives no rate.
    showReading(reading, before !== undefined && before.time < reading.time ? before : undefined);
    before = reading;
  } catch (error) {
    if (turn !== latestPoll) return;
    // The server that comes back may be another, with other totals.
    greeting = before = undefined;
    if (!showFailure(error as Error)) return;
  }
  timer = setTimeout(poll, Math.max(POLL_MS, (before?.queues.size ?? 0) * MS_PER_QUEUE));
}

enableLogin(poll);
enableActions(refreshMessages);
byId('filter').addEventListener('input', showList);
byId('skip').addEventListener('click', () => byId('main').focus());
addEventListener('hashchange', showChoice);
showChoice();
poll();
