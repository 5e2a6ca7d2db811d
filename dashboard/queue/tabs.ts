import { LIST_STATES } from '../../src/protocol/listing.js';
import { purge, type Settings, stats } from '../api/calls.js';
import { resetCauses, showCauses } from '../messages/causes.js';
import { chosenFilter, enableDeadLetters, showDeadControls } from '../messages/dead-letters.js';
import { messageList } from '../messages/list.js';
import { explainQueue } from '../messages/reasons.js';
import type { Figures } from '../overview/figures.js';
import { chosenQueue, chosenTab, linkTo, parameter, replaceAddress, TABS, type Tab } from '../route.js';
import { confirm } from '../ui/dialogs.js';
import { byId, setLiveText } from '../ui/dom.js';
import { compact, count, plural } from '../ui/format.js';
import { reporting } from '../ui/outcome.js';
import { expireSchedules, resetSchedules, showSchedules } from './schedules.js';

type Panel = Tab | 'found';

const STEPS: Record<string, number> = { ArrowLeft: -1, ArrowRight: 1 };

const keyInput = byId<HTMLInputElement>('key');
let shownPanel: Panel | undefined;
let shownId: string | undefined;
let shownKey: string | undefined;

export function expireTabs(): void {
  messageList.expire();
  expireSchedules();
}

/** An element with `data-panels` is shown only with those. */
function switchTo(panel: Panel | undefined): void {
  shownPanel = panel;
  messageList.reset();
  resetCauses();
  resetSchedules();
  for (const each of document.querySelectorAll<HTMLElement>('[data-panels]'))
    each.hidden = !each.dataset.panels?.split(' ').includes(panel ?? '');
  for (const tab of TABS) {
    byId(`${tab}-tab`).setAttribute('href', linkTo(chosenQueue(), { tab }));
    byId(`${tab}-tab`).ariaSelected = String(tab === panel);
  }
}

export function showTabCounts(figures: Figures | undefined): void {
  for (const state of LIST_STATES)
    setLiveText(byId(`${state}-count`), figures ? (figures[state] < 10_000 ? count : compact)(figures[state]) : '');
  byId('dead-count').classList.toggle('failed', Boolean(figures?.dead));
}

export function leaveTabs(): void {
  switchTo(undefined);
  showTabCounts(undefined);
}

function firstTabOf({ dead, ready, delayed, failingSchedules }: Figures): Tab {
  if (dead > 0) return 'dead';
  if (failingSchedules > 0) return 'schedules';
  return ready === 0 && delayed > 0 ? 'delayed' : 'ready';
}

/** Until the queue has been read, it has no figures. */
export function showTabs(queue: string, figures: Figures | undefined, settings: Settings): void {
  if (figures === undefined) return;
  const [key, id] = [parameter('key') || undefined, parameter('id') || undefined];
  const tab = chosenTab() ?? firstTabOf(figures);
  // Once in the address, the tab no longer follows the figures.
  if (chosenTab() === undefined) replaceAddress(linkTo(queue, { tab, key, id, ...chosenFilter() }));
  const panel = (key ?? id) ? 'found' : tab;
  if (panel !== shownPanel) switchTo(panel);
  // The link that led here has gone with its row.
  if (id !== shownId && document.activeElement === document.body) byId('messages').focus({ preventScroll: true });
  shownId = id;
  if (key !== shownKey) keyInput.value = key ?? '';
  shownKey = key;

  const reason = explainQueue(figures, settings);
  if (panel === 'schedules') showSchedules(queue);
  else if (panel === 'found') messageList.show(id ? { queue, ids: [id] } : { queue, key }, reason);
  else if (panel === 'dead') {
    messageList.show({ queue, state: panel, ...chosenFilter() }, reason);
    showCauses(queue, chosenFilter(), figures);
    showDeadControls();
  } else if (panel !== 'settings') messageList.show({ queue, state: panel }, reason);
}

async function askAndPurge(queue: string): Promise<string> {
  // Asked afresh, since the figures on the page may be old.
  const { ready, delayed } = await stats(queue);
  if (ready + delayed === 0) return 'There is nothing to purge.';
  const scope = 'That is the ready and the delayed ones. Leased ones and dead letters stay.';
  const text = `${plural(ready + delayed, 'message')} will be deleted for good, with any that arrive meanwhile. ${scope}`;
  if (!(await confirm({ title: `Purge ${queue}?`, text, verb: 'Purge', deletes: true }))) return '';
  const purged = await purge(queue);
  messageList.reset();
  return `Purged ${plural(purged, 'message')}.`;
}

export function enableTabs(): void {
  byId('tabs').addEventListener('keydown', (event) => {
    // Alt and an arrow is the browser's Back or Forward.
    if (event.altKey || event.metaKey || !(event.key === ' ' || event.key in STEPS)) return;
    event.preventDefault();
    const at = TABS.findIndex((tab) => byId(`${tab}-tab`) === event.target);
    const link = byId(`${TABS.at((at + (STEPS[event.key] ?? 0)) % TABS.length)}-tab`);
    link.focus();
    link.click();
  });
  const lookUp = (): void => {
    location.hash = linkTo(chosenQueue(), { tab: chosenTab(), key: keyInput.value || undefined });
  };
  byId('lookup').addEventListener('submit', (event) => {
    event.preventDefault();
    lookUp();
  });
  keyInput.addEventListener('input', () => {
    if (keyInput.value === '') lookUp();
  });
  byId('purge').addEventListener('click', reporting(askAndPurge));
  enableDeadLetters();
}
