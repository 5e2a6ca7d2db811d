// The page of one queue. It reads that queue by name, so it keeps its pace however many others there are.
import { deadQueueOf } from '../../src/protocol/names.js';
import { type Settings, type Stats, stats } from '../api/calls.js';
import { PacedReader } from '../api/paced-reader.js';
import { ApiError } from '../api/request.js';
import { forgetFailure, isAnswer } from '../connection.js';
import { countsOfStats, depthOf, type Figures, figuresOf } from '../overview/figures.js';
import { plotHistory } from '../overview/saved-history.js';
import { showSummary } from '../overview/summary.js';
import { enableHeading, showNotice, showPause, showUnknown } from './heading.js';
import { enableSettings, resetSettings, showSettings } from './settings.js';
import { enableTabs, expireTabs, leaveTabs, showTabCounts, showTabs } from './tabs.js';

const reader = new PacedReader<[own: Stats, dead: Stats]>();
let figures: Figures | undefined;
let settings: Settings = {};

/** `allQueues` gives those of the overview, if it has them all. */
export async function refreshQueuePage(
  queue: string,
  allQueues: () => Map<string, Figures> | undefined,
): Promise<void> {
  showTabs(queue, figures, settings);
  const result = await reader.read(() => Promise.all([stats(queue), stats(deadQueueOf(queue))]));
  // The name is not valid, or the token is not for that queue.
  if (result instanceof ApiError && result.kind === 'refused') return showNotice(result.message);
  if (!isAnswer('queue', result)) return;
  const [own, dead] = result;
  const others = allQueues();
  const isFirst = figures === undefined;
  figures = figuresOf(countsOfStats(own, dead, others?.get(queue)), Date.now() / 1000, figures ?? others?.get(queue));
  settings = own.settings ?? {};
  plotHistory.record(queue, figures);
  showSummary(queue, figures);
  showTabCounts(figures);
  showSettings(settings, dead.settings ?? {});
  const isUnused = depthOf(figures) + figures.dead + figures.waiting + figures.pushed === 0;
  if (isUnused && !own.settings && !dead.settings && others?.has(queue) === false) showUnknown(queue, others.keys());
  else showPause(figures.paused);
  if (isFirst) showTabs(queue, figures, settings);
}

/** After a change made on this page, the next refresh does not wait its turn. */
export function expireQueuePage(): void {
  reader.expire();
  expireTabs();
}

export function leaveQueue(): void {
  reader.expire();
  forgetFailure('queue');
  [figures, settings] = [undefined, {}];
  showPause(0);
  resetSettings();
  leaveTabs();
}

export function enableQueuePage(): void {
  enableHeading();
  enableSettings();
  enableTabs();
}
