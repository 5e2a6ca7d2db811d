import { formatSize } from '../../../base/units.js';
import { ERROR_CUTS, Headroom, heldBack, scaleOf } from '../../headroom.js';
import type { Backing } from '../backing.js';
import { EXTRAS_BYTES } from '../index/extras.js';
import { type MessageIndex, QUEUE_BYTES } from '../index/message-index.js';
import { RUN_BYTES } from '../index/runs.js';
import type { States } from '../index/states.js';

/** The most that a lease takes besides if it fails: a row, a short error, and what a dead letter needs. */
const FAILURE_BYTES = RUN_BYTES + ERROR_CUTS[1].length * 3 + EXTRAS_BYTES;
const FIRST_DELIVERY_BYTES = RUN_BYTES + FAILURE_BYTES;

interface Limit {
  readonly headroom: Headroom;
  readonly bytes: number;
  readonly name: string;
  readonly flag: string;
  /** With what the failed jobs can still grow by. */
  used(): number;
}

/** Applies the steps of `headroom.ts` to the limits on memory and on disk. */
export class FailureRoom {
  readonly #limits: Limit[];

  constructor(
    index: MessageIndex,
    private readonly states: States,
    private readonly backing: Backing,
  ) {
    const { budget } = index;
    const deadQueuesToCome = (): number => Math.min(states.leased + index.failures, index.liveQueues);
    const inMemory = (): number => budget.stored + index.failures * EXTRAS_BYTES + deadQueuesToCome() * QUEUE_BYTES;
    const onDisk = (): number => backing.storedBytes;
    this.#limits = [
      { headroom: new Headroom(), bytes: budget.limit, name: 'memory', flag: '--max-memory', used: inMemory },
      { headroom: new Headroom(), bytes: backing.maxBytes, name: 'disk', flag: '--max-disk', used: onDisk },
    ].filter(({ bytes }) => bytes !== Infinity);
  }

  /** How many more messages that have not failed yet may be leased from a queue with so long a name. */
  firstDeliveries(nameBytes: number): number {
    let least = Infinity;
    for (const limit of this.#limits) least = Math.min(least, this.#firstDeliveriesUnder(limit, nameBytes));
    return least;
  }

  /** Undefined if an error may be stored whole, with its stack. */
  errorLength(bytes: number, failing: number): number | undefined {
    let level = 0;
    for (const limit of this.#limits) level = Math.max(level, this.#levelOf(limit, bytes + failing * FAILURE_BYTES));
    const cut = ERROR_CUTS.find((each) => level > each.level);
    return cut?.length ?? (this.backing.isShortOfRoom ? ERROR_CUTS[1].length : undefined);
  }

  /** To be called when `firstDeliveries` has held a message back. Returns why. */
  holdBack(nameBytes: number): Error {
    const limit = this.#limits.find((each) => this.#firstDeliveriesUnder(each, nameBytes) === 0) ?? this.#limits[0];
    limit.headroom.noteHeldBack(this.#levelOf(limit, 0));
    this.backing.reclaim(Infinity);
    return heldBack(`the ${limit.name} limit of ${formatSize(limit.bytes)}`, limit.flag);
  }

  #firstDeliveriesUnder(limit: Limit, nameBytes: number): number {
    const level = this.#levelOf(limit, 0);
    limit.headroom.noteLevel(level, limit.bytes);
    const roomBytes = (limit.headroom.ceiling - level) * scaleOf(limit.bytes);
    // In a log, each run has its queue's name.
    return Math.max(Math.floor(roomBytes / (FIRST_DELIVERY_BYTES + nameBytes)), 0);
  }

  /** As it would be if every lease failed. */
  #levelOf(limit: Limit, moreBytes: number): number {
    return 1 + (limit.used() + this.states.leased * FAILURE_BYTES + moreBytes - limit.bytes) / scaleOf(limit.bytes);
  }
}
