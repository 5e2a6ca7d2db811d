import { randomUUID } from 'node:crypto';
import { formatSize } from '../../../base/units.js';
import { COMMA } from '../../../protocol/ascii.js';
import { copyBytes } from '../../../protocol/batch.js';
import { packTexts } from '../../../protocol/per-message.js';
import { HELD_BACK_PAUSE_MS, heldBack } from '../../headroom.js';
import { type Claim, type Leased, type LeaseParams, NO_CLAIM, ROOM_PER_LEASE, type TakeParams } from '../../store.js';
import { shardOf } from '../keys.js';
import { indexesFrom } from '../scripts/bodies.js';
import { isAgain, micros, type Scripts } from '../scripts/scripts.js';
import type { Wakeups } from '../wakeups.js';
import { receiptOf } from './leases.js';
import { type Fullness, NodeRoom } from './node-room.js';
import { readRuns, type TakenRuns, type TakeReply, takeRuns } from './take.js';

type Field = Buffer | number;
type Runs = TakenRuns<Field>['runs'];

const SKIPPED: TakeReply<Field> = [Buffer.from('skipped'), -1, []];
const SKIPPED_CLAIM = { ...NO_CLAIM, isSkipped: true };

/** Visits each message, in the order of the reply. */
function eachLease(
  runs: Runs,
  { end }: TakeParams,
  visit: (id: number, run: Runs[number], index: number) => void,
): void {
  for (const run of runs) {
    const firstId = Number(run.fields[0].toString());
    for (const index of indexesFrom(end, run.messages.count)) visit(firstId + index, run, index);
  }
}

function leasedOf(
  { runs, count, bytes }: TakenRuns<Field>,
  params: TakeParams,
  receiptFor: (id: number) => string,
): Leased {
  const [ids, attempts]: number[][] = [[], []];
  const offsets = [count * ROOM_PER_LEASE];
  const target = Buffer.allocUnsafe(offsets[0] + bytes);
  eachLease(runs, params, (id, { fields, messages }, index) => {
    const end = copyBytes(
      messages.bytes,
      messages.offsets[index],
      messages.offsets[index + 1],
      target,
      offsets[ids.length],
    );
    target[end - 1] = COMMA;
    offsets.push(end);
    ids.push(id);
    attempts.push(fields[1] as number);
  });
  return { ids, attempts, receipts: packTexts(ids.map(receiptFor)), messages: { bytes: target, offsets, count } };
}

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
    // Node draws the randomness of many UUIDs at once, and their last twelve digits are all random.
    const nonce = randomUUID().slice(-12);
    const taken: TakenRuns<Field> = { runs: [], count: 0, bytes: 0, capped: false, isBarred: false };
    const giveBack = (runs: Runs): void => {
      const receipts: string[] = [];
      eachLease(runs, params, (id) => receipts.push(receiptOf(shard, id, nonce)));
      this.giveBack(receipts);
    };
    // The leases of one request end together, and so go back in order.
    const options = { moment: {}, onLate: (late: TakeReply<Field>) => giveBack(readRuns(late)) };
    const run = async (count: number, bytes: number, atLeastOne: boolean): Promise<TakeReply<Field>> => {
      const follows = params.follows === true && taken.count === 0;
      const fields = [
        ...[params.end === 'front', count, bytes, atLeastOne, params.waits === true && taken.count === 0],
        ...[micros(leaseMs), maxAttempts, nonce, slots !== undefined && Math.max(slots - taken.count, 0)],
        ...[postponeMs !== undefined && micros(postponeMs), room.ceilingFor(queue)],
      ];
      for (; ; await this.scripts.untilReadable(shard)) {
        const reply = await this.scripts.runStep(shard, { kind: 'reserve', queue, follows, fields }, options);
        if (!isAgain(reply)) return reply;
        if (follows) return SKIPPED;
      }
    };
    const end = await takeRuns(this.wakeups, { script: 'reserve', shard, params, run }, taken).catch((error) => {
      // Leases that are not handed over would each cost an attempt.
      if (taken.count === 0) throw error;
    });
    if (end?.why === 'skipped') return SKIPPED_CLAIM;
    const fullness = end?.details.length ? (end.details as Fullness) : undefined;
    if (fullness === undefined) {
      if (end !== undefined && end.why !== 'paused') room.noteRoom();
    } else if (room.noteFull(queue, fullness) && taken.count === 0 && end?.why === 'full')
      return params.follows ? SKIPPED_CLAIM : this.reserve(queue, params, lease);
    const { runs, count, bytes, capped, isBarred } = taken;
    const deliver = (): Leased[] => (count === 0 ? [] : [leasedOf(taken, params, (id) => receiptOf(shard, id, nonce))]);
    const claim = { count, bytes, capped, isBarred, deliver, restore: () => giveBack(runs) };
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
