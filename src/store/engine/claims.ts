import { Alarm } from '../../base/alarm.js';
import { monotonicNow } from '../../base/clock.js';
import type { End } from '../../base/ends.js';
import { nextTurn } from '../../base/event-loop.js';
import { andThen, ignore, type MaybePromise } from '../../base/maybe-promise.js';
import { HELD_BACK_PAUSE_MS } from '../headroom.js';
import { type Claim, type Leased, type LeaseParams, NO_CLAIM, REFUND, type TakeParams } from '../store.js';
import type { Components } from './components.js';
import type { Run } from './index/runs.js';
import type { Operations } from './operations.js';
import { SLICE } from './rules/rules.js';
import { nothingTaken, type Taken } from './rules/taking.js';

const BARRED: Claim = { ...NO_CLAIM, isBarred: true };

/** Takes messages for pulls and reserves, and delivers or restores them. */
export class Claims {
  /** The queues on which a `reserve` waits for room. */
  readonly #heldBack = new Set<string>();
  readonly #alarm = new Alarm(() => this.#wakeHeldBack(), { holdsProcess: false });

  constructor(
    private readonly components: Components,
    private readonly operations: Operations,
  ) {}

  take(queue: string, params: TakeParams, gathered: Claim | undefined): MaybePromise<Claim> {
    const { index, states } = this.components;
    return this.#take(queue, params, 'pull', nothingTaken(), (taken) => {
      this.operations.commitUnwatched();
      const { runs, count, bytes, capped, isBarred } = taken;
      if (count === 0 && !capped) return gathered ?? (isBarred ? BARRED : NO_CLAIM);
      if (gathered !== undefined) {
        const sum = gathered as Claim & Taken;
        for (const run of runs) sum.runs.push(run);
        return Object.assign(sum, { count: sum.count + count, bytes: sum.bytes + bytes, capped, isBarred });
      }
      const isGathering = params.waitsForMore === true && count > 0 && count < params.count;
      if (isGathering) states.gathering.set(runs, index.queueOf(runs[0]));
      return {
        runs,
        count,
        bytes,
        capped,
        isBarred,
        isBounded: isGathering && index.queueOf(runs[0]).limits?.settings.maxLength !== undefined,
        deliver: () => this.#deliver(runs, params.end),
        restore: () => this.#restore(runs),
      };
    });
  }

  reserve(queue: string, params: TakeParams, lease: LeaseParams): MaybePromise<Claim<Leased>> {
    const { states, rules, reader } = this.components;
    const { leases } = states;
    return this.#take(queue, params, lease, nothingTaken(), ({ runs, count, bytes, capped, isBarred, isHeldBack }) => {
      if (count === 0 || this.#isPaused(runs)) {
        this.#restore(runs);
        if (count > 0) return NO_CLAIM;
        if (isHeldBack) return this.#holdBack(queue);
        return capped || isBarred ? { ...NO_CLAIM, capped, isBarred } : NO_CLAIM;
      }
      const leased = rules.lease(runs, params.end, lease);
      // By the time of a restore a lease may have ended, and its row have gone to another run.
      const receipts: number[] = [];
      for (const run of leased) receipts.push(leases.nonceOf(run), leases.serialOf(run));
      const items = this.operations.commit(reader.leased(leased, bytes, lease.details === true));
      const restore = (): void => {
        if (items instanceof Promise) items.catch(ignore);
        const stillLeased = leased.filter((run, i) => leases.findBy(receipts[i * 2], receipts[i * 2 + 1]) === run);
        rules.release(stillLeased, REFUND);
        this.operations.commitUnwatched();
      };
      return { count, bytes, capped, deliver: () => items, restore };
    });
  }

  #holdBack(queue: string): Claim<never> {
    const { index, room } = this.components;
    this.#heldBack.add(queue);
    this.#alarm.setWithin(HELD_BACK_PAUSE_MS);
    const state = index.queues.get(queue);
    return { ...NO_CLAIM, shortage: room.holdBack(state?.nameBytes ?? 0), isBarred: Boolean(state?.leased) };
  }

  #wakeHeldBack(): void {
    const queues = [...this.#heldBack];
    this.#heldBack.clear();
    for (const queue of queues) this.operations.host?.wake(queue);
  }

  /** `finish` is called in the same turn as the last of the taking, and must commit. */
  #take<T>(
    name: string,
    params: TakeParams,
    purpose: LeaseParams | 'pull',
    taken: Taken,
    finish: (taken: Taken) => Claim<T>,
  ): MaybePromise<Claim<T>> {
    const { index, rules, taking, backing } = this.components;
    let pause = this.operations.lockOn(name) ?? (purpose === 'pull' ? undefined : backing.congestion);
    if (pause === undefined) {
      this.operations.begin();
      const queue = index.queues.get(name);
      if (queue === undefined) return finish(taken);
      const isDone = taking.take(queue, params, taken, purpose);
      // A queue is not called empty while timers are overdue that could fill it.
      const mayGain =
        rules.isBehind && taken.count === 0 && !taken.capped && !taken.isBarred && queue.delayed + queue.leased > 0;
      if (isDone && !mayGain) return finish(taken);
      this.operations.commitUnwatched();
      pause = nextTurn();
    }
    return pause.then(() => this.#take(name, params, purpose, taken, finish));
  }

  #isPaused(held: Run[]): boolean {
    return this.components.index.queueOf(held[0]).isPaused;
  }

  #restore(held: Run[]): void {
    this.components.states.endGathering(held);
    this.components.rules.restore(held);
    this.operations.commitUnwatched();
  }

  /** A message is removed only once it has been read. */
  #deliver(held: Run[], end: End): MaybePromise<Buffer[]> {
    if (held.length === 0 || this.#isPaused(held)) {
      this.#restore(held);
      return [];
    }
    this.components.states.endGathering(held);
    if (held.length > SLICE) return this.#deliverInSlices(held, end);
    return andThen(this.components.reader.values(held, end, false), (items) => {
      this.#remove(held);
      return this.operations.commit(items);
    });
  }

  async #deliverInSlices(held: Run[], end: End): Promise<Buffer[]> {
    const items: Buffer[] = [];
    for (let from = 0; from < held.length; from += SLICE) {
      items.push(...(await this.components.reader.values(held.slice(from, from + SLICE), end, true)));
      await nextTurn();
    }
    for (let from = 0; from < held.length; from += SLICE) {
      this.operations.begin();
      this.#remove(held.slice(from, from + SLICE));
      await Promise.all([this.operations.commit(undefined), nextTurn()]);
    }
    return items;
  }

  #remove(pulled: Run[]): void {
    const { index, rules } = this.components;
    const queue = index.queueOf(pulled[0]);
    const before = queue.size;
    // A pull may have waited since its last look, and a kept key counts from now.
    if (index.keys.texts.bytes > 0) rules.now = monotonicNow();
    for (const run of pulled) rules.finish(run, 'pulled');
    rules.noteDeliveries(queue, before - queue.size);
  }
}
