// Reads the messages of runs, for a pull, a reserve or a peek. Each function notes all it needs of the runs before it
// waits for their bytes, because by the time a disk has answered they may have moved or gone.
import type { End } from '../../../base/ends.js';
import { andThen, type MaybePromise } from '../../../base/maybe-promise.js';
import { NONE } from '../../../base/table.js';
import type { WallOffset } from '../../../base/wall-offset.js';
import { reversed } from '../../../protocol/batch.js';
import { type LeaseDetails, type Leased, type Peeked, roomForLeases } from '../../store.js';
import { type Backing, readCopy } from '../backing.js';
import { type Leases, MAX_RECEIPT_LENGTH } from '../index/leases.js';
import type { MessageIndex } from '../index/message-index.js';
import type { Run } from '../index/runs.js';

/** Below this size, copying a run costs less than pointing at it. */
const MIN_UNCOPIED_BYTES = 512;

export class MessageReader {
  constructor(
    private readonly index: MessageIndex,
    private readonly backing: Backing,
    private readonly leases: Leases,
    private readonly wall: WallOffset,
  ) {}

  /** The messages in the order that a pull from `end` meets them. Unless `mustLast`, they may be valid only for this turn. */
  values(held: Run[], end: End, mustLast: boolean): MaybePromise<Buffer[]> {
    const { runs } = this.index;
    let size = 0;
    for (const run of held) size += runs.bytes.get(run);
    if (
      this.backing.keepsBytesInMemory &&
      !mustLast &&
      (held.length === 1 || size / held.length > MIN_UNCOPIED_BYTES)
    ) {
      return held.map((run) => {
        const start = runs.start.get(run);
        const bytes = (runs.chunkOf(run).bytes as Buffer).subarray(start, start + runs.bytes.get(run));
        return end === 'back' && runs.count.get(run) > 1 ? this.#reverser(run)(bytes) : bytes;
      });
    }
    const target = mustLast ? Buffer.allocUnsafe(size) : this.backing.lend(size);
    const reversals: (() => void)[] = [];
    let at = 0;
    for (const run of held) {
      const length = runs.bytes.get(run);
      this.backing.read(run, 0, length, target, at);
      if (end === 'back' && runs.count.get(run) > 1) {
        const [part, reverse] = [target.subarray(at, at + length), this.#reverser(run)];
        reversals.push(() => part.set(reverse(part)));
      }
      at += length;
    }
    return andThen(this.backing.finishReads(), () => {
      for (const reversal of reversals) reversal();
      return [target];
    });
  }

  /** Each run is one leased message. The columns stay off the heap, since many reserves may wait for one sync. */
  leased(leased: Run[], bytes: number, hasDetails: boolean): MaybePromise<Leased[]> {
    const { runs } = this.index;
    const count = leased.length;
    const [ids, attempts] = [new Float64Array(count), new Uint32Array(count)];
    const details = hasDetails ? this.#detailsOf(leased) : undefined;
    const room = roomForLeases(count, details);
    const messages = {
      bytes: this.backing.lend(room + bytes),
      offsets: new Uint32Array(count + 1),
      count,
    };
    const receipts = {
      bytes: Buffer.allocUnsafe(count * MAX_RECEIPT_LENGTH),
      offsets: new Uint32Array(count + 1),
      isShared: false,
    };
    messages.offsets[0] = room;
    for (let i = 0; i < count; i++) {
      const run = leased[i];
      ids[i] = runs.id.get(run);
      attempts[i] = runs.attempts.get(run);
      receipts.offsets[i + 1] = this.leases.writeReceipt(run, receipts.bytes, receipts.offsets[i]);
      messages.offsets[i + 1] = messages.offsets[i] + runs.bytes.get(run);
      this.backing.read(run, 0, runs.bytes.get(run), messages.bytes, messages.offsets[i]);
    }
    return andThen(this.backing.finishReads(), () => [{ ids, attempts, receipts, messages, details }]);
  }

  /** The first messages of the runs, within `count` and `room` bytes, but at least one. */
  peeked(ready: Iterable<Run>, end: End, count: number, room: number): MaybePromise<Peeked[]> {
    const { runs } = this.index;
    const entries: Peeked[] = [];
    let bytes = 0;
    gather: for (const run of ready) {
      const failure = runs.failure.get(run);
      const errorBytes = failure === NONE ? 0 : runs.errorBytes.get(failure);
      for (let step = 0, total = runs.count.get(run); step < total; step++) {
        const index = end === 'front' ? step : total - 1 - step;
        const length = this.index.bytesBetween(run, index, index + 1);
        bytes += length + errorBytes;
        if (entries.length === count || (entries.length > 0 && bytes > room)) break gather;
        const value = readCopy(this.backing, run, this.index.bytesBetween(run, 0, index), length - 1);
        const error = failure === NONE ? undefined : readCopy(this.backing, failure, 0, errorBytes);
        entries.push({ id: runs.id.get(run) + index, attempt: runs.attempts.get(run), error, value });
      }
    }
    return andThen(this.backing.finishReads(), () => entries);
  }

  #detailsOf(leased: Run[]): LeaseDetails {
    const { runs, extras, keys, groups } = this.index;
    const toWall = this.wall.value;
    const pushedAt: number[] = [];
    for (const run of leased) pushedAt.push(Math.floor(runs.pushedAt.get(run) + toWall));
    return {
      pushedAt,
      keys: keys.texts.bytes === 0 ? undefined : keys.texts.copyOfAll(leased),
      groups: groups.nameBytes === 0 ? undefined : groups.names.copyOfAll(leased.map((run) => extras.groupOf(run))),
    };
  }

  /** A function that gives a copy of the run's bytes with its messages last first. */
  #reverser(run: Run): (bytes: Buffer) => Buffer {
    const { runs, storage } = this.index;
    const [all, first, count] = [storage.offsetsOf(run), storage.firstOffsetOf(run), runs.count.get(run)];
    const offsets = new Uint32Array(count + 1);
    for (let i = 1; i <= count; i++) offsets[i] = all[first + i] - all[first];
    return (bytes) => reversed(bytes, offsets, 0, count).bytes;
  }
}
