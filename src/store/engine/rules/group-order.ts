// The rule of groups: one message of a group is in the line, leased or waiting for a retry, and the rest wait behind it.
// In a dead queue, a group is only a label.
import type { End } from '../../../base/ends.js';
import { NONE } from '../../../base/table.js';
import type { Backing } from '../backing.js';
import type { Group } from '../index/group-index.js';
import type { MessageIndex } from '../index/message-index.js';
import { READY, type Run } from '../index/runs.js';
import type { States } from '../index/states.js';

export class GroupOrder {
  constructor(
    private readonly index: MessageIndex,
    private readonly states: States,
    private readonly backing: Backing,
  ) {}

  /** The group that a run must find its place in before it can be in the line, or none. */
  groupToJoin(run: Run): Group {
    const group = this.index.extras.groupOf(run);
    return group === NONE || this.index.runs.isFirstOfGroup.get(run) || this.index.queueOf(run).isDead ? NONE : group;
  }

  /** Puts a held run at one end of the line, or at the back of its group. */
  enqueue(run: Run, end: End): void {
    const group = this.groupToJoin(run);
    if (group !== NONE) {
      const { extras, groups } = this.index;
      const turn = Math.max(groups.lastTurn.get(group), this.index.queueOf(run).turn) + 1;
      groups.lastTurn.set(group, turn);
      extras.turn.set(extras.of(run), turn);
    }
    if (group === NONE || this.tryToLead(run)) this.states.makeReady(run, end);
    else this.states.makeBehind(run);
  }

  /** Makes a run the first of its group, unless that has one. */
  tryToLead(run: Run): boolean {
    const { runs, extras, groups } = this.index;
    const isFree = groups.first.get(extras.groupOf(run)) === NONE;
    if (isFree) groups.first.set(extras.groupOf(run), run);
    runs.isFirstOfGroup.set(run, isFree);
    return isFree;
  }

  /** Puts a held run in the place of a ready one of the same priority and group, which is about to be removed. */
  standIn(old: Run, run: Run): void {
    const { runs, extras } = this.index;
    const group = extras.groupOf(old);
    if (group !== NONE) extras.turn.set(extras.of(run), extras.turnOf(old));
    if (runs.isFirstOfGroup.get(old)) {
      this.#stepDown(old);
      this.tryToLead(run);
    }
    this.states.makeReadyBeside(old, run);
  }

  /** If a run was the first of its group, the next joins the line, at the other end than it was taken from. */
  pass(run: Run, takenFrom?: End): void {
    const { runs, extras } = this.index;
    if (!runs.isFirstOfGroup.get(run)) return;
    const from = takenFrom ?? (runs.attempts.get(run) > 0 ? runs.endOf(run) : 'front');
    this.#stepDown(run);
    this.moveUp(extras.groupOf(run), from === 'front' ? 'back' : 'front');
  }

  /** For a group with no first. */
  moveUp(group: Group, end: End): void {
    const next = this.index.groups.behind.first.get(group);
    if (next === NONE) return;
    const queue = this.index.queueOf(next);
    queue.turn = Math.max(queue.turn, this.index.extras.turnOf(next));
    this.states.makeHeld(next);
    this.tryToLead(next);
    this.states.makeReady(next, end);
    this.backing.changed(next);
  }

  /** Puts back a run that a pull had taken. A later one that has moved up since makes way, unless it has been delivered. */
  restore(run: Run): void {
    const group = this.groupToJoin(run);
    if (group === NONE) {
      this.states.makeReadyInPlace(run);
      return;
    }
    const { runs, extras, groups } = this.index;
    const first = groups.first.get(group);
    if (first !== NONE && runs.state.get(first) === READY && extras.turnOf(first) > extras.turnOf(run)) {
      this.states.makeHeld(first);
      this.#stepDown(first);
      this.states.makeBehind(first);
      this.backing.changed(first);
    }
    if (this.tryToLead(run)) this.states.makeReadyInPlace(run);
    else this.states.makeBehind(run);
    this.backing.changed(run);
  }

  #stepDown(first: Run): void {
    this.index.runs.isFirstOfGroup.set(first, false);
    this.index.groups.first.set(this.index.extras.groupOf(first), NONE);
  }
}
