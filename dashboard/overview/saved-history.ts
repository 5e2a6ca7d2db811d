import { byId } from '../ui/dom.js';
import { History } from './history.js';

/** Servers behind one proxy share an origin, and so their storage. */
const HISTORY_KEY = `zenqueue-history:${location.pathname}`;

/** It begins with what this browser tab had before a reload, unless the user had signed out. */
export const plotHistory = new History();

try {
  plotHistory.restore(sessionStorage.getItem(HISTORY_KEY) ?? '[]', Date.now() / 1000);
} catch {
  // What cannot be read only leaves the plots empty.
}
addEventListener('pagehide', () => {
  try {
    if (byId('app').hidden) sessionStorage.removeItem(HISTORY_KEY);
    else sessionStorage.setItem(HISTORY_KEY, plotHistory.serialize());
  } catch {
    // So does storage that is full.
  }
});
