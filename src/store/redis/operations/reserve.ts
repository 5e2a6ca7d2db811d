import { randomBytes } from 'node:crypto';
import { formatSize } from '../../../base/units.js';
import { messageAt } from '../../../protocol/batch.js';
import { HELD_BACK_PAUSE_MS, heldBack } from '../../headroom.js';
import type { Claim, Leased, LeaseParams, TakeParams } from '../../store.js';
import { shardOf } from '../keys.js';
import { indexesFrom } from '../scripts/bodies.js';
import { type Argument, micros, type Scripts } from '../scripts/scripts.js';
import type { Wakeups } from '../wakeups.js';
import { receiptOf } from './leases.js';
import { type Fullness, NodeRoom } from './node-room.js';
import { type TakenRuns, takeRuns } from './take.js';

type Runs = TakenRuns<Buffer | number>['runs'];

/** The leases begin in Redis at once, so delivering a claim needs no further script. */
export class Reserves {
  readonly #rooms = new WeakMap<object, NodeRoom>();

  constructor(
    private readonly scripts: Scripts,
    private readonly wakeups: Wakeups,
    private readonly primaryOf: (shard: number) => object | undefined,
    /** Ends leases that nobody has been given, with no attempt counted. */
    private readonly giveBack: (receipts: string[]) => void,
  ) {}

  async reserve(queue: string, params: TakeParams, lease: LeaseParams): Promise<Claim<Leased>> {
    const { leaseMs, maxAttempts, slots, postponeMs } = lease;
    const shard = shardOf(queue);
    const room = this.#roomOf(shard);
    const nonce = randomBytes(6).toString('hex');
    const taken: TakenRuns<Buffer | number> = { runs: [], count: 0, bytes: 0, capped: false, isBarred: false };
    const slotsLeft = (): Argument => (slots === undefined ? '' : Math.max(slots - taken.count, 0));
    const postpone = postponeMs === undefined ? '' : micros(postponeMs);
    const extra = (): Argument[] => [
      micros(leaseMs),
      maxAttempts,
      nonce,
      slotsLeft(),
      postpone,
      room.ceilingFor(queue),
    ];
    const leasesIn = (runs: Runs): Leased[] =>
      runs.flatMap(({ fields: [firstId, attempt], messages }) => {
        const first = Number(firstId.toString());
        return indexesFrom(params.end, messages.count).map((index) => ({
          id: first + index,
          receipt: receiptOf(shard, first + index, nonce),
          attempt: attempt as number,
          value: messageAt(messages, index),
        }));
      });
    const giveBack = (runs: Runs): void => this.giveBack(leasesIn(runs).map(({ receipt }) => receipt));
    const taking = { script: 'reserve', queue, params, extra, onLate: giveBack } as const;
    const end = await takeRuns(this.scripts, this.wakeups, taking, taken).catch((error) => {
      // Leases that are not handed over would each cost an attempt.
      if (taken.count === 0) throw error;
    });
    const fullness = end?.details.length ? (end.details as Fullness) : undefined;
    if (fullness === undefined) {
      if (end !== undefined && end.why !== 'paused') room.noteRoom();
    } else if (room.noteFull(queue, fullness) && taken.count === 0 && end?.why === 'full')
      return this.reserve(queue, params, lease);
    const { runs, count, bytes, capped, isBarred } = taken;
    const claim = { count, bytes, capped, isBarred, deliver: () => leasesIn(runs), restore: () => giveBack(runs) };
    if (count > 0 || end?.why !== 'full') return claim;
    const [, maxmemory, leased] = fullness as Fullness;
    room.noteHeldBack();
    this.wakeups.wakeIn(shard, HELD_BACK_PAUSE_MS);
    const shortage = heldBack(`Redis's maxmemory of ${formatSize(maxmemory)}`, 'maxmemory');
    return { ...claim, shortage, isBarred: leased > 0 };
  }

  #roomOf(shard: number): NodeRoom {
    const primary = this.primaryOf(shard) ?? this;
    if (!this.#rooms.has(primary)) this.#rooms.set(primary, new NodeRoom());
    return this.#rooms.get(primary) as NodeRoom;
  }
}
