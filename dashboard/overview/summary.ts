// The figures and plots at the top of the page, of one queue or of all.
import { byId, setLiveText } from '../ui/dom.js';
import { age, count, size } from '../ui/format.js';
import type { Figures } from './figures.js';
import { createPlot } from './plot.js';
import { plotHistory } from './saved-history.js';

const plots = [
  createPlot(byId('depth'), { ready: 'Ready', leased: 'Leased', delayed: 'Delayed' }),
  createPlot(byId('rates'), { in: 'In', out: 'Out', failures: 'Failed' }),
];

/** With no figures, they are not known yet. */
export function showSummary(name: string, figures: Figures | undefined): void {
  for (const field of ['ready', 'leased', 'delayed', 'dead', 'waiting'] as const)
    setLiveText(byId(`${field}-figure`), figures ? count(figures[field]) : '–');
  setLiveText(byId('age-figure'), figures?.ready ? age(figures.oldestAge) : '–');
  setLiveText(byId('bytes-figure'), figures ? size(figures.bytes) : '–');
  byId('dead-figure').classList.toggle('failed', Boolean(figures?.dead));
  for (const draw of plots) draw(plotHistory.view(name));
}
