import type { End } from '../../../base/ends.js';
import { formatSize } from '../../../base/units.js';
import { COMMA } from '../../../protocol/ascii.js';
import { copyBytes } from '../../../protocol/batch.js';
import { stringAt, type Texts } from '../../../protocol/per-message.js';
import { HELD_BACK_PAUSE_MS, heldBack } from '../../headroom.js';
import { type Claim, type Leased, type LeaseParams, roomForLeases, type TakeParams } from '../../store.js';
import { shardOf } from '../keys.js';
import type { Field } from '../scripts/batch.js';
import { micros, type Scripts, wholeMs } from '../scripts/scripts.js';
import type { Wakeups } from '../wakeups.js';
import { newNonce, receiptsOf } from './leases.js';
import { type Fullness, NodeRoom } from './node-room.js';
import { readRuns, SKIPPED_CLAIM, type TakenRuns, type TakeReply, takeRuns } from './take.js';

type Fields = [firstId: number, attempt: number, pushedAtMicros: number, key: Buffer | null, group: Buffer | null];
type Runs = TakenRuns<Fields>['runs'];

const [KEY, GROUP] = [3, 4] as const;

/** A message with a key or a group is a run by itself. */
function namesOf(runs: Runs, field: typeof KEY | typeof GROUP): Texts | undefined {
  let length = 0;
  for (const { fields } of runs) length += fields[field]?.length ?? 0;
  if (length === 0) return undefined;
  const bytes = Buffer.allocUnsafe(length);
  const offsets = [0];
  let at = 0;
  for (const { fields, messages } of runs) {
    const name = fields[field];
    if (name !== null) at = copyBytes(name, 0, name.length, bytes, at);
    for (let step = 0; step < messages.count; step++) offsets.push(at);
  }
  return { bytes, offsets, isShared: false };
}

function detailsOf(runs: Runs): Leased['details'] {
  const pushedAt: number[] = [];
  for (const { fields, messages } of runs)
    for (let step = 0; step < messages.count; step++) pushedAt.push(wholeMs(fields[2]));
  return { pushedAt, keys: namesOf(runs, KEY), groups: namesOf(runs, GROUP) };
}

function leasedOf(runs: Runs, end: End, shard: number, nonce: string, withDetails = false): Leased {
  let [count, size] = [0, 0];
  for (const { messages } of runs) {
    count += messages.count;
    size += messages.bytes.length;
  }
  const [ids, attempts]: number[][] = [[], []];
  const details = withDetails ? detailsOf(runs) : undefined;
  const offsets = [roomForLeases(count, details)];
  const bytes = Buffer.allocUnsafe(offsets[0] + size);
  for (const { fields, messages } of runs) {
    for (let step = 0; step < messages.count; step++) {
      const index = end === 'front' ? step : messages.count - 1 - step;
      const at = offsets[ids.length];
      const to = copyBytes(messages.bytes, messages.offsets[index], messages.offsets[index + 1], bytes, at);
      bytes[to - 1] = COMMA;
      offsets.push(to);
      ids.push(fields[0] + index);
      attempts.push(fields[1]);
    }
  }
  return { ids, attempts, receipts: receiptsOf(shard, ids, nonce), messages: { bytes, offsets, count }, details };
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
    const { raises } = room;
    const nonce = newNonce();
    const taken: TakenRuns<Fields> = { runs: [], count: 0, bytes: 0, capped: false, isBarred: false };
    const giveBack = (runs: Runs): void => {
      const { ids, receipts } = leasedOf(runs, params.end, shard, nonce);
      this.giveBack(Array.from(ids, (_, index) => stringAt(receipts, index) as string));
    };
    // The leases of one request end together, and so go back in order.
    const options = { moment: {}, onLate: (late: TakeReply) => giveBack(readRuns('reserve', late)) };
    const ownFields = (): Field[] => [
      micros(leaseMs),
      maxAttempts,
      nonce,
      slots !== undefined && Math.max(slots - taken.count, 0),
      postponeMs !== undefined && micros(postponeMs),
      room.ceilingFor(queue),
    ];
    const taking = { kind: 'reserve', queue, shard, params, options, ownFields } as const;
    let end: { why: string; details: number[] } | undefined;
    try {
      end = await takeRuns(this.scripts, this.wakeups, taking, taken);
    } catch (error) {
      // Leases that are not handed over would each cost an attempt.
      if (taken.count === 0) throw error;
    }
    if (end?.why === 'skipped') return SKIPPED_CLAIM;
    const fullness = end?.details.length ? (end.details as Fullness) : undefined;
    if (fullness !== undefined) room.noteFull(queue, fullness);
    else if (end !== undefined && end.why !== 'paused') room.noteRoom();
    if (room.raises > raises && taken.count === 0 && end?.why === 'full')
      return params.follows ? SKIPPED_CLAIM : this.reserve(queue, params, lease);
    const { runs, count, bytes, capped, isBarred } = taken;
    const deliver = (): Leased[] => (count === 0 ? [] : [leasedOf(runs, params.end, shard, nonce, lease.details)]);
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
