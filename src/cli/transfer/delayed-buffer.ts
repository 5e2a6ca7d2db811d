// The first delayed messages of a queue, read before its ready ones and written after them.
//
// One that comes due meanwhile may or may not be met among the ready ones. If it is, that is its place. But a later
// message of a group can be met although an earlier one was not, and must then wait here for it.
import type { PageRun } from './pages.js';

interface Buffered {
  readonly run: PageRun;
  readonly group: string | undefined;
  /** The one before it in its group. */
  readonly earlier: Buffered | undefined;
  isWritten: boolean;
}

export class DelayedBuffer {
  readonly #byId = new Map<number, Buffered>();

  /** The runs are in the order in which they come due. */
  constructor(runs: PageRun[]) {
    const lastOfGroup = new Map<string | undefined, Buffered>();
    for (const run of runs) {
      const { group } = JSON.parse(run.facts);
      const buffered = { run, group, earlier: lastOfGroup.get(group), isWritten: false };
      if (group !== undefined) lastOfGroup.set(group, buffered);
      this.#byId.set(run.id, buffered);
    }
  }

  /** For a run that has been met among the ready ones. Returns whether it is to be written there. */
  meet({ id, values }: PageRun): boolean {
    const buffered = this.#byId.get(id);
    if (buffered === undefined) return true;
    if (buffered.earlier?.isWritten === false) return false;
    buffered.isWritten = values.length === buffered.run.values.length;
    return true;
  }

  /** Those that are yet to be written. */
  rest(): PageRun[] {
    return this.#unwritten().map(({ run }) => run);
  }

  /** Whether one of those has come due and is in a group, so that a message which was never here may have overtaken it. */
  hasOverdueInGroup(now: number): boolean {
    return this.#unwritten().some(({ group, run }) => group !== undefined && (run.order as number[])[0] <= now);
  }

  #unwritten(): Buffered[] {
    return [...this.#byId.values()].filter(({ isWritten }) => !isWritten);
  }
}
