// The entries of a CHANGES record, in formats 2 and 3. docs/internals/formats.md describes the same layout;
// changing it needs a new version.

import { DELAYED, LEASED } from '../../engine/index/runs.js';
import { ensure, type Facts, type Placement, unknown } from './facts.js';
import { HEADER_BYTES } from './record.js';

export const QUEUE = 1;
export const ADD = 2;
export const PLACE = 3;
export const REMOVE = 4;
export const FAILURE = 5;
export const DEFINE = 6;
export const DONE = 7;

/** The flags of a placement. The state is in the two bits below them, and has the engine's numbers. */
const STATE_MASK = 3;
export const HAS_MORE_FLAGS = 1 << 2;
export const AT_BACK = 1 << 3;
export const HAS_PRIORITY = 1 << 4;
export const HAS_ATTEMPTS = 1 << 5;
export const HAS_EXPIRY = 1 << 6;
export const HAS_KEY = 1 << 7;
export const HAS_FAILURE = 1 << 8;
export const LAST_ATTEMPT = 1 << 9;
export const LEASE_EXPIRED = 1 << 10;
export const HAS_GROUP = 1 << 11;
export const FIRST_OF_GROUP = 1 << 12;
export const SUCCESSOR = 1 << 13;
export const FORMER_KEY = 1 << 14;
export const HAS_MOVED = 1 << 15;

/** The flags that follow those, if any is set. */
export const HAS_KEEP = 1;

/** The most messages in an ADD, and the most that an entry takes besides texts and messages. */
export const MAX_RUN_COUNT = 4095;
export const MAX_ENTRY_BYTES = 92;

/** What a DONE takes besides its key. */
export const DONE_BYTES = 31;

const offsets = new Uint32Array(MAX_RUN_COUNT + 1);

/** The record is `segment[start]` up to `segment[end]`, and `view` is of the whole segment. */
export function readChanges(segment: Buffer, view: DataView, start: number, end: number, facts: Facts): void {
  let at = start + HEADER_BYTES;
  const skip = (bytes: number): number => {
    ensure(bytes >= 0 && at + bytes <= end, 'it ends too soon');
    at += bytes;
    return at - bytes;
  };
  const u16 = (): number => view.getUint16(skip(2), true);
  const i32 = (): number => view.getInt32(skip(4), true);
  const f64 = (): number => view.getFloat64(skip(8), true);

  for (let queue = ''; at < end; ) {
    const type = segment[at++];
    if (type === QUEUE) queue = segment.toString('utf8', skip(u16()), at);
    else if (type === REMOVE) facts.remove(f64(), i32());
    else if (type === FAILURE) {
      const [id, failedAt, errorBytes, stackBytes] = [f64(), f64(), u16(), u16()];
      facts.fail(id, failedAt, skip(errorBytes + stackBytes), errorBytes, at);
    } else if (type === DEFINE) {
      const [id, from] = [f64(), skip(i32())];
      facts.define(id, from, at, segment.toString('utf8', from, at));
    } else if (type === DONE) {
      const done = { id: f64(), attempts: i32(), doneAt: f64(), endsAt: f64() };
      facts.keep(queue, segment.subarray(skip(u16()), at), done);
    } else if (type === ADD || type === PLACE) {
      const flags = u16();
      const state = flags & STATE_MASK;
      const moreFlags = flags & HAS_MORE_FLAGS ? u16() : undefined;
      if (moreFlags !== undefined && moreFlags !== HAS_KEEP) throw unknown('a kind of message');
      const placement: Placement = {
        queue,
        id: f64(),
        count: u16(),
        position: f64(),
        state,
        priority: flags & HAS_PRIORITY ? i32() : 0,
        attempts: flags & HAS_ATTEMPTS ? i32() : 0,
        expiresAt: flags & HAS_EXPIRY ? f64() : Infinity,
        dueAt: state === DELAYED ? f64() : 0,
        leaseMs: state === LEASED ? f64() : 0,
        seed: state === LEASED ? i32() : 0,
        turn: flags & HAS_GROUP ? f64() : undefined,
        enteredAt: flags & HAS_MOVED ? f64() : undefined,
        keepMs: moreFlags === undefined ? undefined : f64(),
        hasKey: (flags & HAS_KEY) !== 0,
        isSuccessor: (flags & SUCCESSOR) !== 0,
        hasFormerKey: (flags & FORMER_KEY) !== 0,
        isFirstOfGroup: (flags & FIRST_OF_GROUP) !== 0,
        entersAtBack: (flags & AT_BACK) !== 0,
        isLastAttempt: (flags & LAST_ATTEMPT) !== 0,
        hasLeaseExpired: (flags & LEASE_EXPIRED) !== 0,
        hasFailure: (flags & HAS_FAILURE) !== 0,
      };
      if (type === PLACE) {
        facts.place(placement);
        continue;
      }
      const { count } = placement;
      ensure(count <= MAX_RUN_COUNT, 'a count of messages is out of range');
      const pushedAt = f64();
      const keyStart = skip(flags & HAS_KEY ? u16() : 0);
      const keyEnd = at;
      const groupStart = skip(flags & HAS_GROUP ? u16() : 0);
      const names = { keyStart, keyEnd, groupStart, groupEnd: at };
      const bytes = i32();
      offsets[0] = at + (count - 1) * 2;
      for (let i = 1; i < count; i++) offsets[i] = offsets[0] + u16();
      offsets[count] = skip(bytes) + bytes;
      facts.add(placement, pushedAt, { bytes: segment, offsets, count }, names);
    } else throw unknown('a kind of record');
  }
}
