import { NONE } from '../../../base/table.js';
import type { LeaseParams, TakeParams } from '../../store.js';
import type { MessageIndex } from '../index/message-index.js';
import type { QueueState } from '../index/queue-state.js';
import { HELD, type Run } from '../index/runs.js';
import type { States } from '../index/states.js';
import type { Configuration } from './configuration.js';
import type { FailureRoom } from './failure-room.js';
import type { GroupOrder } from './group-order.js';
import { type Rules, SLICE } from './rules.js';

/** With many more, the first would be back before the last had been put off. */
const MAX_POSTPONED = 10_000;

export interface Taken {
  readonly runs: Run[];
  count: number;
  bytes: number;
  capped: boolean;
  isBarred: boolean;
  /** The store has no room for the next message to fail. */
  isHeldBack: boolean;
  postponed: number;
}

export function nothingTaken(): Taken {
  return { runs: [], count: 0, bytes: 0, capped: false, isBarred: false, isHeldBack: false, postponed: 0 };
}

/** Takes as many messages out of a queue's line as its settings and the store's room allow. */
export class Taking {
  constructor(
    private readonly index: MessageIndex,
    private readonly states: States,
    private readonly groupOrder: GroupOrder,
    private readonly configuration: Configuration,
    private readonly room: FailureRoom,
    private readonly rules: Rules,
  ) {}

  /** Holds ready messages, and adds them to `taken`. False if it stopped for a slice's end. */
  take(queue: QueueState, params: TakeParams, taken: Taken, purpose: LeaseParams | 'pull' | 'move'): boolean {
    const { count, bytes, atLeastOne, end } = params;
    const { runs } = this.index;
    const lease = typeof purpose === 'string' ? undefined : purpose;
    const firstDeliveries = lease === undefined ? Infinity : this.room.firstDeliveries(queue.nameBytes);
    for (let left = SLICE; taken.count < count && !taken.capped; left--) {
      let run = this.states.lines.next(queue, end);
      if (run === NONE) {
        if (queue.isCrowded) this.#bar(queue, taken, params, purpose);
        break;
      }
      if (left === 0) return false;
      if (this.rules.fireIfOverdue(run)) continue;
      const permitted = purpose === 'move' ? Infinity : this.#permitted(queue, taken, lease);
      if (permitted === 0) {
        this.#bar(queue, taken, params, purpose);
        break;
      }
      if (lease?.postponeMs !== undefined && this.#isSuspect(run, queue, lease) && taken.postponed++ < MAX_POSTPONED) {
        this.states.makeHeld(run);
        this.rules.postpone(run, lease.postponeMs);
        continue;
      }
      const allowed = lease === undefined ? Infinity : this.#mostToLease(run, queue, taken.count, lease);
      const roomFor = runs.failure.get(run) === NONE ? firstDeliveries - taken.count : Infinity;
      taken.isHeldBack = roomFor <= 0;
      if (taken.isHeldBack) break;
      const most = Math.min(runs.count.get(run), count - taken.count, allowed, permitted, roomFor);
      let fitting = this.index.countThatFits(run, end, most, bytes - taken.bytes);
      taken.capped = fitting < most || allowed === 0;
      if (fitting === 0 && (taken.count > 0 || !atLeastOne || allowed === 0)) break;
      fitting ||= 1;
      if (fitting === runs.count.get(run)) this.states.makeHeld(run);
      else {
        run = this.index.split(run, fitting, end);
        runs.state.set(run, HELD);
        queue.ready -= fitting;
      }
      // So that one pull can have several of a group.
      if (lease === undefined) this.groupOrder.pass(run, end);
      taken.runs.push(run);
      taken.count += fitting;
      taken.bytes += runs.bytes.get(run);
    }
    return true;
  }

  /** Moves a slice of at most `count` dead letters, and returns how many. */
  redrive(dead: QueueState, name: string, count: number): number {
    const taken = nothingTaken();
    this.take(dead, { count, bytes: Infinity, atLeastOne: true, end: 'front' }, taken, 'move');
    for (const run of taken.runs) this.rules.revive(run, name, this.index.extras.keepMsOf(run) > 0);
    return taken.count;
  }

  /** What a pull has in hand is not kept waiting for a limit: it counts against that limit itself. */
  #bar(queue: QueueState, taken: Taken, { atLeastOne }: TakeParams, purpose: unknown): void {
    taken.isBarred = !queue.isPaused;
    taken.capped = taken.isBarred && (taken.count > 0 || (purpose === 'pull' && !atLeastOne));
  }

  /** How many more messages a queue's settings let a pull or a reserve have. */
  #permitted(queue: QueueState, taken: Taken, lease: LeaseParams | undefined): number {
    const { limits } = queue;
    if (limits === undefined) return Infinity;
    const { concurrency = Infinity } = limits.settings;
    const slots = lease === undefined ? Infinity : concurrency - queue.leased - taken.count;
    return queue.isPaused || slots <= 0
      ? 0
      : Math.min(slots, this.configuration.rateLeft(queue, limits, this.rules.now));
  }

  /**
   * How many of a run's messages a `reserve` may have after `before` others.
   * Under a limit nothing is fetched ahead, since that would take other workers' share and bunch the starts.
   */
  #mostToLease(run: Run, queue: QueueState, before: number, lease: LeaseParams): number {
    const { slots } = lease;
    if (slots === undefined) return Infinity;
    if (this.#isSuspect(run, queue, lease)) return 0;
    const isLimited = (queue.limits?.settings.rate ?? queue.limits?.settings.concurrency) !== undefined;
    return isLimited || this.#isLast(run, queue, lease) ? Math.max(slots - before, 0) : Infinity;
  }

  #isLast(run: Run, queue: QueueState, { maxAttempts }: LeaseParams): boolean {
    return this.index.runs.attempts.get(run) + 1 >= maxAttempts && !queue.isDead;
  }

  /** A suspect's leases keep running out. */
  #isSuspect(run: Run, queue: QueueState, lease: LeaseParams): boolean {
    const { hasLeaseExpired, attempts } = this.index.runs;
    return hasLeaseExpired.get(run) && attempts.get(run) >= (this.#isLast(run, queue, lease) ? 1 : 2);
  }
}
