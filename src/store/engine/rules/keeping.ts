import { Alarm } from '../../../base/alarm.js';
import { monotonicNow } from '../../../base/clock.js';
import { NONE } from '../../../base/table.js';
import { MAX_KEY_BYTES } from '../../../protocol/push-options.js';
import type { Backing } from '../backing.js';
import { type DoneKey, MARKS_PREFIX } from '../index/done-keys.js';
import type { MessageIndex } from '../index/message-index.js';
import type { Run } from '../index/runs.js';

/** Keys that have ended are removed this many at a time, and after a pause in which more can end. */
const SWEPT_AT_ONCE = 2000;
const SWEEP_PAUSE_MS = 50;

/** Copying a key here costs less than a view of it. */
const KEY = Buffer.alloc(MAX_KEY_BYTES);

/**
 * The rule of `keepMs`: a message that is done leaves its key taken.
 * A key is free from the moment that it ends, so removing it only wins back room, and no operation waits for that.
 */
export class Keeping {
  readonly #sweeper = new Alarm(() => this.sweep(), { holdsProcess: false });
  #sweepAt = Infinity;

  constructor(
    private readonly index: MessageIndex,
    private readonly backing: Backing,
  ) {}

  /** For a run with no successor that is about to be removed, having been delivered this often. */
  keep(run: Run, attempts: number, now: number): void {
    const { runs, extras, keys } = this.index;
    const keepMs = extras.keepMsOf(run);
    if (keepMs === 0 || runs.key.get(run) === NONE || runs.hasFormerKey.get(run)) return;
    this.add(this.index.queueOf(run).name, runs.id.get(run), attempts, now, keepMs, KEY, keys.texts.copy(run, KEY, 0));
  }

  /** The queue may have that key already only if it has ended. */
  add(queue: string, id: number, attempts: number, now: number, keepMs: number, key: Buffer, length?: number): void {
    const { done } = this.index;
    const endsAt = now + keepMs;
    if (done.nextEnd <= now) done.removeKey(queue, key, length);
    this.backing.keyKept(done.add(queue, { id, attempts, doneAt: now, endsAt }, key, length));
    this.#sweepBy(endsAt + SWEEP_PAUSE_MS);
  }

  /** Ends a done key before its time. */
  forget(row: DoneKey): void {
    this.backing.keyForgotten(row);
    this.index.done.remove(row);
  }

  /** An import into a queue that has been purged must begin again. */
  forgetMarks(queue: string): void {
    for (const row of [...this.index.done.after(MARKS_PREFIX + queue)]) this.forget(row);
  }

  /** Removes a slice of the keys that have ended. */
  sweep(): void {
    const { done } = this.index;
    const now = monotonicNow();
    done.removeEnded(now, SWEPT_AT_ONCE);
    this.#sweepAt = Infinity;
    this.#sweepBy(done.nextEnd <= now ? now : done.nextEnd + SWEEP_PAUSE_MS);
  }

  stop(): void {
    this.#sweepAt = -Infinity;
    this.#sweeper.clear();
  }

  #sweepBy(time: number): void {
    if (time >= this.#sweepAt) return;
    this.#sweepAt = time;
    this.#sweeper.setIn(time - monotonicNow());
  }
}
