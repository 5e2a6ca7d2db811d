// Reads the records of format 1, which are no longer written. docs/internals/formats.md describes them.

import { DELAYED, LEASED, READY } from '../../engine/index/runs.js';
import { LEASE_EXPIRED } from '../../engine/rules/rules.js';
import { ensure, type Facts, type Placement, unknown } from './facts.js';
import { HEADER_BYTES, TYPE_AT } from './record.js';

const ADD = 2;
const PLACE = 3;
const REMOVE = 4;
const TEXTS_AT = 78;
const RANGE_BYTES = 12;
const STATES = [READY, DELAYED, LEASED];

/** The record is `segment[at]` up to `segment[end]`. */
export function readFormat1(segment: Buffer, at: number, end: number, facts: Facts): void {
  const type = segment[at + TYPE_AT];
  if (type === REMOVE) {
    ensure((end - at - HEADER_BYTES) % RANGE_BYTES === 0, 'it ends too soon');
    for (let range = at + HEADER_BYTES; range < end; range += RANGE_BYTES)
      facts.remove(segment.readDoubleLE(range), segment.readUInt32LE(range + 8));
    return;
  }
  if (type !== ADD && type !== PLACE) throw unknown('a kind of record');

  ensure(at + TEXTS_AT <= end, 'it ends too soon');
  const keyAt = at + TEXTS_AT + segment.readUInt16LE(at + 72);
  const errorAt = keyAt + segment.readUInt16LE(at + 74);
  const textsEnd = errorAt + segment.readUInt16LE(at + 76);
  ensure(textsEnd <= end, 'it ends too soon');
  const queue = segment.toString('utf8', at + TEXTS_AT, keyAt);
  const attempts = segment.readUInt32LE(at + 64);
  const pushedAt = segment.readDoubleLE(at + 32);
  const placement: Placement = {
    queue,
    id: segment.readDoubleLE(at + 16),
    count: segment.readUInt32LE(at + 56),
    position: segment.readDoubleLE(at + 24),
    state: STATES[segment[at + 14]],
    priority: segment.readInt32LE(at + 60),
    attempts,
    expiresAt: segment.readDoubleLE(at + 48),
    dueAt: segment.readDoubleLE(at + 40),
    leaseMs: 0,
    seed: 0,
    entersAtBack: (segment[at + 15] & 1) !== 0,
    isLastAttempt: attempts >= segment.readUInt32LE(at + 68) && !queue.endsWith('.dead'),
    hasLeaseExpired:
      textsEnd - errorAt === LEASE_EXPIRED.length && segment.toString('latin1', errorAt, textsEnd) === LEASE_EXPIRED,
    hasFailure: (segment[at + 15] & 2) !== 0,
    hasKey: errorAt > keyAt,
  };
  const { id, count } = placement;
  if (type === PLACE) facts.place(placement);
  else {
    const offsets = [textsEnd + count * 4];
    ensure(offsets[0] <= end, 'it ends too soon');
    for (let i = 0; i < count; i++) offsets.push(offsets[0] + segment.readUInt32LE(textsEnd + i * 4));
    ensure(offsets[count] <= end, 'it ends too soon');
    const names = { keyStart: keyAt, keyEnd: errorAt, groupStart: 0, groupEnd: 0 };
    facts.add(placement, pushedAt, { bytes: segment, offsets, count }, names);
  }
  // The time of a failure was not recorded, so the message's own stands in for it.
  if (placement.hasFailure)
    for (let i = 0; i < count; i++) facts.fail(id + i, pushedAt, errorAt, textsEnd - errorAt, textsEnd);
}
