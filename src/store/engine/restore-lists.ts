// Puts the runs that a log has given into their lists. Each has its state and flags, but nothing refers to it yet.
import { monotonicNow } from '../../base/clock.js';
import type { End } from '../../base/ends.js';
import { sortedBy } from '../../base/sort.js';
import { NONE } from '../../base/table.js';
import type { Components } from './components.js';
import type { FoundDefinition } from './index/definitions.js';
import { DELAYED, LEASED, READY, type Run } from './index/runs.js';
import { restoreDefinitions } from './restore-definitions.js';
import { EXPIRY } from './rules/rules.js';

/** Returns the successors that have no holder, which only damage brings about. */
function listKeys({ index }: Components, byPosition: Int32Array): Run[] {
  const { runs, keys, extras } = index;
  const isLater = (run: Run): boolean => runs.hasFormerKey.get(run) || runs.isSuccessor.get(run);
  for (const run of byPosition) if (runs.key.get(run) !== NONE && !isLater(run)) keys.list(run);
  const orphans: Run[] = [];
  for (const run of sortedBy(filtered(byPosition, isLater), (each) => extras.enteredAtOf(each)))
    if (!keys.list(run)) orphans.push(run);
  return orphans;
}

/** If the wall clock has been set back, a done key that had ended can be there again, beside a later message with that key. */
function forgetKeysInUse({ index, keeping }: Components, all: Int32Array): void {
  const { runs, keys, done } = index;
  for (const run of done.size === 0 ? [] : all) {
    if (runs.key.get(run) === NONE || runs.hasFormerKey.get(run)) continue;
    const doneKey = done.find(index.queueOf(run).name, -Infinity, keys.texts.viewOf(run));
    if (doneKey !== NONE) keeping.forget(doneKey);
  }
}

/** Unlike `filter`, it puts nothing on the heap. */
function filtered(all: Int32Array, isWanted: (run: Run) => boolean): Int32Array {
  const wanted = new Int32Array(all.length);
  let count = 0;
  for (const run of all) if (isWanted(run)) wanted[count++] = run;
  return wanted.subarray(0, count);
}

/** A crash during a pull can leave a group two firsts. One that has been delivered wins, and otherwise the earlier. */
function chooseFirsts({ index, groupOrder, backing }: Components, byTurn: Int32Array): void {
  const { runs, extras, groups } = index;
  for (const run of byTurn) groups.lastTurn.set(extras.groupOf(run), extras.turnOf(run));
  for (const run of sortedBy(
    filtered(byTurn, (each) => runs.isFirstOfGroup.get(each)),
    (each) => Number(runs.state.get(each) === READY),
  )) {
    const queue = index.queueOf(run);
    if (groupOrder.tryToLead(run)) queue.turn = Math.max(queue.turn, extras.turnOf(run) - 1);
    else backing.changed(run);
  }
}

/** The latest of its push, the end of its delay, its failure and its move to this queue. */
function readyAtOf({ runs, extras }: Components['index'], run: Run): number {
  const failure = runs.failure.get(run);
  const failedAt = failure === NONE ? -Infinity : runs.failedAt.get(failure);
  return Math.max(runs.readyAt.get(run), failedAt, extras.enteredAtOf(run));
}

/** `byId` is in order of id. A lease begins afresh if it `keepsLeases`, unless its length is 0: it then ended with the process that gave it. */
function restoreLists(components: Components, byId: Int32Array, keepsLeases: boolean): void {
  const { index, states, groupOrder, rules } = components;
  const { runs, extras, groups } = index;
  rules.now = monotonicNow();
  const byPosition = sortedBy(byId, (run) => runs.position.get(run));
  const orphans = listKeys(components, byPosition);
  forgetKeysInUse(components, byId);
  const byTurn = sortedBy(
    filtered(byId, (run) => extras.groupOf(run) !== NONE),
    (run) => extras.turnOf(run),
  );
  chooseFirsts(components, byTurn);
  // In the order of their tree, each takes the same path down it, which stays in the processor's cache.
  const delayed = filtered(byId, (run) => runs.state.get(run) === DELAYED);
  for (const run of sortedBy(delayed, (each) => runs.dueAt.get(each)))
    states.makeDelayed(run, runs.attempts.get(run) > 0);

  const isKept = (run: Run): boolean => keepsLeases && runs.leaseMs.get(run) > 0;
  const leased: Record<End, Run[]> = { front: [], back: [] };
  const replaced: Run[] = [];
  for (const run of byPosition) {
    const state = runs.state.get(run);
    if (state === DELAYED) continue;
    const queue = index.queueOf(run);
    queue.front = Math.min(queue.front, runs.position.get(run));
    queue.back = Math.max(queue.back, runs.position.get(run) + runs.count.get(run));
    if (state === LEASED && (isKept(run) || runs.isLastAttempt.get(run) || runs.hasSuccessor.get(run))) {
      leased[runs.endOf(run)].push(run);
      continue;
    }
    if (state === LEASED) runs.hasLeaseExpired.set(run, true);
    runs.state.set(run, READY);
    runs.readyAt.set(run, state === LEASED ? rules.now : Math.min(readyAtOf(index, run), rules.now));
    if (runs.hasSuccessor.get(run)) replaced.push(run);
    if (groupOrder.groupToJoin(run) === NONE) states.makeReadyInPlace(run);
    states.woken.length = 0;
  }
  const behind = filtered(byTurn, (run) => runs.state.get(run) === READY && groupOrder.groupToJoin(run) !== NONE);
  for (const run of behind) states.makeBehind(run);
  for (const run of behind)
    if (groups.first.get(extras.groupOf(run)) === NONE) groupOrder.moveUp(extras.groupOf(run), 'back');

  // Leases begin in the order that they were given in, so that they keep it if they run out.
  const ended: Run[] = [];
  for (const run of leased.front.concat(leased.back.reverse()))
    states.makeLeased(run, rules.now, isKept(run) ? [] : ended);
  rules.release(ended, EXPIRY);
  for (const run of replaced) rules.drop(run);
  for (const run of orphans) rules.succeed(run);
}

export function restore(
  components: Components,
  found: { runs: Int32Array; definitions: FoundDefinition[] },
  keepsLeases: boolean,
): void {
  restoreDefinitions(components, found.definitions);
  restoreLists(components, found.runs, keepsLeases);
  components.keeping.sweep();
}
