import { NONE, type RowList } from '../../../base/table.js';
import { isDeadQueue } from '../../../protocol/names.js';
import { isPaused } from '../../../protocol/settings.js';
import { noTotals } from '../../../protocol/stats.js';
import type { QueueLimits } from './queue-limits.js';
import type { Chunk } from './runs.js';

/** One queue's counts, and where its lists and trees begin. */
export class QueueState {
  /** By which runs refer to it. */
  number = -1;
  readonly isDead: boolean;
  readonly nameBytes: number;
  readonly totals = noTotals();
  /** Messages in any state, and their bytes with commas. */
  size = 0;
  bytes = 0;
  /** Those behind the first of their group count too. */
  ready = 0;
  delayed = 0;
  leased = 0;
  /** A push has been refused, so a pull that is gathering must make do with what it has. */
  isCrowded = false;
  /** For a backing: the chunk that this queue's pushes are added to. */
  openChunk: Chunk | undefined = undefined;
  /** Ids set aside for this queue, so that its runs stay whole while others are pushed to. */
  nextId = 0;
  idLimit = 0;
  /** All positions in use are from `front` up to `back`. */
  front = 0;
  back = 0;
  /** The highest turn that has moved up from behind in a group. */
  turn = 0;

  /** The tree of the priorities in its line, and the highest of them. */
  priorities = NONE;
  topPriority = NONE;
  /** Trees of runs. Only a dead queue has the last, which is its line again, newest first. */
  delayedRuns = NONE;
  behindRuns = NONE;
  deadRuns = NONE;
  readonly leasedRuns: RowList = { first: NONE, last: NONE };

  constructor(
    readonly name: string,
    public limits: QueueLimits | undefined,
  ) {
    this.isDead = isDeadQueue(name);
    this.nameBytes = Buffer.byteLength(name);
  }

  get isPaused(): boolean {
    return this.limits !== undefined && isPaused(this.limits.settings);
  }

  get held(): number {
    return this.size - this.ready - this.delayed - this.leased;
  }
}
