// The columns of the table of queues, and the orders that it can have.
import { age, count, rate } from '../ui/format.js';
import { depthOf, type Figures, UNTIL_RESUMED } from './figures.js';

export type Queue = [name: string, figures: Figures];

export interface Column {
  readonly label: string;
  /** The largest is first. Zero is nothing to show. */
  valueOf(figures: Figures): number;
  textOf(figures: Figures): string;
  isTrouble?(figures: Figures): boolean;
}

const OLD_SECONDS = 60;
/** Beyond every time, and every count of schedules. */
const LARGE = 1e12;

function rateColumn(label: string, field: 'in' | 'out' | 'failures'): Column {
  return { label, valueOf: (figures) => figures[field] || 0, textOf: (figures) => rate(figures[field]) };
}

export const COLUMNS = {
  dead: {
    label: 'Dead',
    valueOf: ({ dead }) => dead,
    textOf: ({ dead }) => count(dead),
    isTrouble: ({ dead }) => dead > 0,
  },
  age: {
    label: 'Oldest',
    valueOf: ({ ready, since }) => (ready > 0 ? LARGE - since : 0),
    textOf: ({ oldestAge }) => age(oldestAge),
    isTrouble: ({ oldestAge }) => oldestAge >= OLD_SECONDS,
  },
  depth: { label: 'Depth', valueOf: depthOf, textOf: (figures) => count(depthOf(figures)) },
  paused: {
    label: 'Pause',
    valueOf: ({ paused }) => (paused === UNTIL_RESUMED ? LARGE : paused),
    textOf: ({ paused }) =>
      paused === UNTIL_RESUMED ? 'paused' : `${age(Math.max(paused - Date.now() / 1000, 0))} left`,
    isTrouble: ({ paused }) => paused !== 0,
  },
  schedules: {
    label: 'Schedules',
    valueOf: ({ schedules, failingSchedules }) => failingSchedules * 1e6 + schedules,
    textOf: ({ schedules, failingSchedules: failing }) =>
      failing > 0 ? `${count(failing)} of ${count(schedules)} missed` : count(schedules),
    isTrouble: ({ failingSchedules }) => failingSchedules > 0,
  },
  in: rateColumn('In/s', 'in'),
  out: rateColumn('Out/s', 'out'),
  failures: { ...rateColumn('Failed/s', 'failures'), isTrouble: ({ failures }) => failures > 0 },
} satisfies Record<string, Column>;

/** Equal ones keep their order, whichever way it goes. */
export function sortedBy(column: Column, queues: Queue[], direction = 1): Queue[] {
  return queues.toSorted(([, a], [, b]) => direction * (column.valueOf(b) - column.valueOf(a)));
}

/**
 * The worst queue for each kind of trouble, then the second worst for each, and so on. So a hundred queues with a dead
 * letter do not hide the one that is paused. The oldest backlog counts even while it is young. The rest keep their order.
 */
export function troubleFirst(queues: Queue[]): Queue[] {
  const kinds = Object.values<Column>(COLUMNS).map((column) => {
    const troubled = queues.filter(([, figures]) => column.isTrouble?.(figures));
    if (column !== COLUMNS.age || troubled.length > 0) return sortedBy(column, troubled);
    return sortedBy(
      column,
      queues.filter(([, { oldestAge }]) => oldestAge > 1),
    ).slice(0, 1);
  });
  const ranked = kinds.flatMap((kind) => [...kind.entries()]).sort(([a], [b]) => a - b);
  return [...new Set([...ranked.map(([, queue]) => queue), ...queues])];
}
