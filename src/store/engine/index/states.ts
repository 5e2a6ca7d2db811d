// Puts a run into the list, count and timer of a state, and takes it out again. The rules say when.
import type { End } from '../../../base/ends.js';
import { NONE } from '../../../base/table.js';
import { Trees } from '../../../base/tree.js';
import type { Totals } from '../../../protocol/stats.js';
import { Leases } from './leases.js';
import { Lines } from './lines.js';
import type { MessageIndex } from './message-index.js';
import type { QueueState } from './queue-state.js';
import { BEHIND, DELAYED, HELD, LEASED, READY, type Run, type Runs } from './runs.js';
import type { Timers } from './timers.js';

export class States {
  readonly leases: Leases;
  readonly lines: Lines;
  /** The orders of `QueueState`'s trees. */
  readonly soonestFirst: Trees;
  readonly byTurn: Trees;
  readonly newestFirst: Trees;
  /** Queues that may have something to deliver now, for the engine to announce. */
  readonly woken: QueueState[] = [];
  /** How many messages of each queue have died, for the same. */
  readonly deaths = new Map<string, number>();
  /** What waiting pulls have gathered, with its queue. */
  readonly gathering = new Map<Run[], QueueState>();
  /** Of all queues. */
  leased = 0;
  readonly #runs: Runs;

  constructor(
    private readonly index: MessageIndex,
    readonly timers: Timers,
    private readonly totals: Totals,
  ) {
    const { runs, extras } = index;
    const lastIdOf = (run: Run): number => runs.id.get(run) + runs.count.get(run) - 1;
    this.#runs = runs;
    this.leases = new Leases(runs, index.ids);
    this.lines = new Lines(runs, index.budget);
    this.soonestFirst = new Trees(runs.left, runs.right, (run) => runs.dueAt.get(run), lastIdOf);
    this.byTurn = new Trees(runs.left, runs.right, (run) => extras.turnOf(run), lastIdOf);
    this.newestFirst = new Trees(runs.left, runs.right, (run) => -runs.position.get(run), lastIdOf);
  }

  /** At the outermost position of one end. */
  makeReady(run: Run, end: End): void {
    const queue = this.index.queueOf(run);
    const count = this.#runs.count.get(run);
    if (end === 'front') queue.front -= count;
    this.#runs.position.set(run, end === 'front' ? queue.front : queue.back);
    if (end === 'back') queue.back += count;
    this.makeReadyInPlace(run);
  }

  /** At the position that it has. */
  makeReadyInPlace(run: Run): void {
    const queue = this.index.queueOf(run);
    this.lines.add(queue, run);
    if (queue.isDead) queue.deadRuns = this.newestFirst.add(queue.deadRuns, run);
    this.#runs.state.set(run, READY);
    queue.ready += this.#runs.count.get(run);
    this.setExpiry(run);
    this.wake(queue);
  }

  /** Right beside a ready run of one, which it is about to replace. */
  makeReadyBeside(old: Run, run: Run): void {
    const runs = this.#runs;
    const { extras, groups } = this.index;
    const queue = this.index.queueOf(run);
    runs.position.set(run, runs.position.get(old));
    runs.readyAt.set(run, runs.readyAt.get(old));
    runs.state.set(run, runs.state.get(old));
    if (runs.state.get(old) === BEHIND) {
      groups.behind.insertAfter(extras.groupOf(run), old, run);
      queue.behindRuns = this.byTurn.add(queue.behindRuns, run);
    } else {
      this.lines.addBefore(queue, old, run);
      if (queue.isDead) queue.deadRuns = this.newestFirst.add(queue.deadRuns, run);
    }
    queue.ready++;
    this.setExpiry(run);
    this.wake(queue);
  }

  /** At the place in its group that its turn gives it. */
  makeBehind(run: Run): void {
    const { extras, groups } = this.index;
    const queue = this.index.queueOf(run);
    const group = extras.groupOf(run);
    const previous = this.#runs.inQueue.lastUpTo(groups.behind.of(group), extras.turnOf(run), this.#groupOrder);
    groups.behind.insertAfter(group, previous, run);
    queue.behindRuns = this.byTurn.add(queue.behindRuns, run);
    this.#runs.state.set(run, BEHIND);
    queue.ready++;
    this.setExpiry(run);
  }

  /** Until its `dueAt`. A `returning` run will go to the head of its queue. */
  makeDelayed(run: Run, returning: boolean): void {
    const runs = this.#runs;
    const queue = this.index.queueOf(run);
    const dueAt = runs.isSuccessor.get(run) ? Infinity : runs.dueAt.get(run);
    runs.state.set(run, DELAYED);
    queue.delayedRuns = this.soonestFirst.add(queue.delayedRuns, run);
    queue.delayed += runs.count.get(run);
    this.timers.set(run, Math.min(dueAt, this.expiryOf(run)), returning, runs.count.get(run));
  }

  /** Gives each message of a run a lease and a run of its own, and adds those to `leased`. */
  makeLeased(run: Run, now: number, leased: Run[]): void {
    const runs = this.#runs;
    const end = runs.endOf(run);
    const queue = this.index.queueOf(run);
    const list = queue.leasedRuns;
    runs.state.set(run, LEASED);
    queue.leased += runs.count.get(run);
    this.leased += runs.count.get(run);
    for (let left = runs.count.get(run); left > 0; left--) {
      const single = left === 1 ? run : this.index.split(run, 1, end);
      runs.leaseNumber.set(single, list.last === NONE ? 0 : (runs.leaseNumber.get(list.last) + 1) | 0);
      runs.inQueue.insertAfter(list, list.last, single);
      this.restartLease(single, now);
      leased.push(single);
    }
  }

  restartLease(run: Run, now: number): void {
    this.timers.set(run, now + this.#runs.leaseMs.get(run), !this.#runs.isLastAttempt.get(run));
  }

  makeHeld(run: Run): void {
    const runs = this.#runs;
    const queue = this.index.queueOf(run);
    const state = runs.state.get(run);
    this.timers.cancel(run);
    if (state === READY) {
      this.lines.remove(queue, run);
      if (queue.isDead) queue.deadRuns = this.newestFirst.remove(queue.deadRuns, run);
      queue.ready -= runs.count.get(run);
    } else if (state === LEASED) {
      runs.inQueue.remove(queue.leasedRuns, run);
      queue.leased--;
      this.leased--;
      if (queue.limits?.settings.concurrency !== undefined) this.wake(queue);
    } else if (state === DELAYED) {
      queue.delayedRuns = this.soonestFirst.remove(queue.delayedRuns, run);
      queue.delayed -= runs.count.get(run);
    } else if (state === BEHIND) {
      this.index.groups.behind.remove(this.index.extras.groupOf(run), run);
      queue.behindRuns = this.byTurn.remove(queue.behindRuns, run);
      queue.ready--;
    }
    runs.state.set(run, HELD);
  }

  /** Its line as pulls from this end would take it, and then those that are behind in their groups. */
  *readyRuns(queue: QueueState, end: End): Generator<Run> {
    yield* this.lines.runsOf(queue, end);
    yield* this.byTurn.after(queue.behindRuns);
  }

  /** Gives `count` messages of a ready or delayed run a run of their own, and returns that. Every part keeps its place. */
  isolate(run: Run, id: number, count = 1): Run {
    const before = id - this.#runs.id.get(run);
    if (before > 0) this.#splitInPlace(run, before);
    return this.#runs.count.get(run) === count ? run : this.#splitInPlace(run, count);
  }

  /** When a run that is not leased is dropped: for its time to live, or if it is ready, for its queue's retention. */
  expiryOf(run: Run): number {
    const runs = this.#runs;
    const expiresAt = runs.attempts.get(run) === 0 ? runs.expiresAt.get(run) : Infinity;
    const retentionMs = this.index.queueOf(run).limits?.settings.retentionMs;
    if (retentionMs === undefined || runs.state.get(run) === DELAYED) return expiresAt;
    return Math.min(expiresAt, this.index.extras.enteredAtOf(run) + retentionMs);
  }

  /** For a ready run. */
  setExpiry(run: Run): void {
    this.timers.set(run, this.expiryOf(run), false);
  }

  /** A push has found no room in a queue, or in the whole store. */
  crowd(only?: QueueState): void {
    for (const queue of this.gathering.values()) {
      if (queue.isCrowded || (only !== undefined && queue !== only)) continue;
      queue.isCrowded = true;
      this.wake(queue);
    }
  }

  endGathering(held: Run[]): void {
    const queue = this.gathering.size === 0 ? undefined : this.gathering.get(held);
    if (queue === undefined) return;
    this.gathering.delete(held);
    queue.isCrowded = false;
  }

  wake(queue: QueueState): void {
    if (this.woken.length === 0 || this.woken[this.woken.length - 1] !== queue) this.woken.push(queue);
  }

  count(queue: QueueState, total: keyof Totals, count: number): void {
    queue.totals[total] += count;
    this.totals[total] += count;
    if (total === 'dead') this.deaths.set(queue.name, (this.deaths.get(queue.name) ?? 0) + count);
  }

  readonly #groupOrder = { get: (run: Run): number => this.index.extras.turnOf(run) };

  #splitInPlace(run: Run, count: number): Run {
    const queue = this.index.queueOf(run);
    const part = this.index.split(run, count, 'front');
    // Of those that enter at the front, the last to do so is the first in line.
    const [first, second] = this.#runs.entersAtBack.get(run) ? [part, run] : [run, part];
    this.timers.share(first, second, this.#runs.count.get(second));
    if (this.#runs.state.get(run) === DELAYED) queue.delayedRuns = this.soonestFirst.add(queue.delayedRuns, part);
    else {
      this.lines.addBefore(queue, run, part);
      if (queue.isDead) queue.deadRuns = this.newestFirst.add(queue.deadRuns, part);
    }
    return part;
  }
}
