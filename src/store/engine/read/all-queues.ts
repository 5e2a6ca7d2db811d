// Goes through all the queues in slices, for metrics and `overview`. A bundled client needs neither.
import { monotonicNow } from '../../../base/clock.js';
import { nextTurn } from '../../../base/event-loop.js';
import { isPaused } from '../../../protocol/settings.js';
import type { Census } from '../../census.js';
import type { QueueFigures, SurveyVisitor } from '../../store.js';
import type { Components } from '../components.js';
import type { Operations } from '../operations.js';

const QUEUES_PER_TURN = 500;

export class AllQueues {
  constructor(
    private readonly components: Components,
    private readonly operations: Operations,
    private readonly waiting: Map<string, number>,
  ) {}

  async census(census: Census): Promise<Census> {
    const { index, counts } = this.components;
    for (const [name, count] of this.waiting) census.addWaiters(name, count, Boolean(index.queues.get(name)?.size));
    for (const [name, { settings }] of index.limits) if (isPaused(settings)) census.addPaused(name);
    await this.#inSlices([...index.queues.values()], (queues, now) => {
      for (const queue of queues) if (queue.size > 0) census.add(queue.name, counts.ofMessages(queue, now));
    });
    return census;
  }

  async survey(visit: SurveyVisitor): Promise<void> {
    const { index, schedules } = this.components;
    const sources = [index.queues, this.waiting, index.limits, schedules.queues];
    for (const all of sources.map((named) => [...named.keys()]))
      await this.#inSlices(all, (names, now) => visit(names, (name) => this.#figuresOf(name, now)));
  }

  #figuresOf(name: string, now: number): QueueFigures {
    const { counts, schedules } = this.components;
    const own = schedules.queues.get(name);
    const more = { schedules: own?.entries.size ?? 0, failingSchedules: own?.failing ?? 0 };
    return Object.assign(counts.of(name, this.waiting, now), more);
  }

  async #inSlices<T>(all: T[], visit: (slice: T[], now: number) => void): Promise<void> {
    for (let at = 0; at < all.length; at += QUEUES_PER_TURN) {
      if (at > 0) await nextTurn();
      this.operations.begin();
      this.operations.commitUnwatched();
      visit(all.slice(at, at + QUEUES_PER_TURN), monotonicNow());
    }
  }
}
