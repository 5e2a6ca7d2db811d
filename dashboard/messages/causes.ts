// Counts the dead letters by cause, and lists the causes beside them.
import { type Cause, Causes } from '../../src/protocol/causes.js';
import { causes, type Filter } from '../api/calls.js';
import { PacedReader, REST } from '../api/paced-reader.js';
import type { Figures } from '../overview/figures.js';
import { chosenQueue, linkTo, parameter } from '../route.js';
import { byId, element, link, setLiveText } from '../ui/dom.js';
import { count, elide, plural, timeOfDay } from '../ui/format.js';
import { SteadyList } from '../ui/steady-list.js';

const SHOWN_LENGTH = 300;
const SLOW_MS = 500;

export interface Count {
  readonly causes: Causes;
  matched: number;
  scanned: number;
  /** Where a pass over the same letters begins. */
  start?: string;
}

/** Goes through the dead letters that are there now, until `signal` is aborted. */
export async function countDead(
  queue: string,
  filter: Filter,
  signal: AbortSignal,
  onStep: (soFar: Count) => void,
): Promise<Count> {
  const total: Count = { causes: new Causes(), matched: 0, scanned: 0 };
  let after: string | undefined;
  do {
    const stretch = await causes({ queue, ...filter, after });
    for (const each of stretch.causes) total.causes.add(each.error, each.count);
    total.matched += stretch.matched;
    total.scanned += stretch.scanned;
    total.start ??= stretch.start;
    after = stretch.next ?? undefined;
    if (after !== undefined && !signal.aborted) onStep(total);
  } while (after !== undefined && !signal.aborted);
  return total;
}

class CauseRow {
  readonly node: HTMLElement;
  readonly #count = element('span', 'count');
  readonly #link: HTMLAnchorElement;

  constructor(private readonly cause: Cause) {
    const text = cause.error === '' ? 'No error was recorded' : elide(cause.error, SHOWN_LENGTH);
    this.#link = Object.assign(link('', '', element('bdi', '', text), this.#count), { title: text });
    this.node = element('li', '', this.#link);
    this.update(cause);
  }

  update(current: Cause | undefined): void {
    const isChosen = parameter('cause') === this.cause.error;
    // A second click shows all causes again.
    const cause = isChosen ? undefined : this.cause.error;
    this.#link.href = linkTo(chosenQueue(), { tab: 'dead', error: parameter('error'), cause });
    this.#link.ariaCurrent = String(isChosen);
    this.node.classList.toggle('gone', current === undefined);
    setLiveText(this.#count, current ? count(current.count) : '–');
  }
}

const note = byId('causes-note');
const reader = new PacedReader<Count>((_count, tookMs) => tookMs * REST);
const list = new SteadyList('causes', {
  identityOf: ({ error }: Cause) => error,
  createRow: (each) => new CauseRow(each),
});
let shownError: string | undefined;
/** The queue's figures when it was last counted. While they stay the same, so do its dead letters. */
let countedAt: string | undefined;

function drawRows(): void {
  for (const [error, row] of list.rows) row.update(list.itemOf(error));
}

function draw({ causes, matched }: Count): string {
  const top = causes.top().causes;
  list.show(top);
  drawRows();
  const others = matched - top.reduce((sum, each) => sum + each.count, 0);
  return `${plural(matched, 'dead letter')}${others > 0 ? `, ${count(others)} of rarer causes` : ''}`;
}

export function resetCauses(): void {
  reader.expire();
  list.clear();
  countedAt = undefined;
  setLiveText(note, 'Counting…');
}

export async function showCauses(queue: string, { error }: Filter, { dead, failed }: Figures): Promise<void> {
  if (error !== shownError) resetCauses();
  shownError = error;
  drawRows();
  const figures = `${dead} ${failed}`;
  if (figures === countedAt) return;
  const onStep = (soFar: Count): void => {
    // A second count leaves the first in place until it is whole.
    if (countedAt === undefined) draw(soFar);
    setLiveText(note, `Counting… ${count(soFar.scanned)} of ${count(dead)}`);
  };
  const startedAt = performance.now();
  const result = await reader.read((signal) => countDead(queue, { error }, signal, onStep));
  if (result instanceof Error) setLiveText(note, result.message);
  else if (result !== undefined) {
    countedAt = figures;
    // The next count is then some way off.
    const isSlow = performance.now() - startedAt > SLOW_MS;
    setLiveText(note, draw(result) + (isSlow ? ` at ${timeOfDay(Date.now() / 1000)}` : ''));
  }
}
