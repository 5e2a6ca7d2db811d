// A pull that one script can answer has its messages removed by that script. Any other pull, such as a
// `pull_many` that must wait for more, only *holds* what it has gathered: the messages stay in Redis,
// out of line, under a short lease that this server renews. They are removed when the pull is answered.
// If the server dies or loses Redis first, the lease ends and they are back in their places.

import { randomBytes } from 'node:crypto';
import type { End } from '../../../base/ends.js';
import { refusal } from '../../../base/errors.js';
import { ignore } from '../../../base/maybe-promise.js';
import type { Totals } from '../../../protocol/stats.js';
import type { Claim, TakeParams } from '../../store.js';
import { NoAnswer } from '../errors.js';
import { shardOf } from '../keys.js';
import type { Field } from '../scripts/batch.js';
import { itemsOf } from '../scripts/bodies.js';
import { chunksOf, micros, type Scripts } from '../scripts/scripts.js';
import type { Wakeups } from '../wakeups.js';
import type { Retries } from './retries.js';
import { readRuns, SKIPPED_CLAIM, type TakenRuns, type TakeReply, takeRuns } from './take.js';

const HOLD_MS = 6000;
/** Renewing takes time for each run, so a large hold is longer and is renewed less often. */
const HOLD_MS_PER_RUN = 0.2;
const RENEWALS_PER_HOLD = 4;
const CHECK_MS = 500;
const MAX_RUNS_PER_SCRIPT = 200;
const PAUSED = -1;

/** A held run has its id and its nonce as fields. A removed one has what it can be restored from, and nothing. */
type Run = TakenRuns<Buffer[]>['runs'][number];
type HoldAction = 'renew' | 'deliver' | 'remove' | 'return';

function isHeld({ fields }: Run): boolean {
  return fields[1].length > 0;
}

class PullClaim implements Claim, TakenRuns<Buffer[]> {
  readonly runs: Run[] = [];
  count = 0;
  bytes = 0;
  capped = false;
  isBarred = false;
  isBounded = false;
  renewAt = performance.now() + HOLD_MS / RENEWALS_PER_HOLD;

  constructor(
    private readonly pulls: Pulls,
    readonly queue: string,
    readonly shard: number,
    readonly end: End,
  ) {}

  get holdMs(): number {
    return HOLD_MS + this.runs.length * HOLD_MS_PER_RUN;
  }

  deliver(): Promise<Buffer[]> {
    return this.pulls.deliver(this);
  }

  restore(): void {
    this.pulls.restore(this);
  }
}

/** Takes messages for pulls, and sees that each is always either in Redis or on its way to a caller. */
export class Pulls {
  readonly #holding = new Set<PullClaim>();
  readonly #renewal = setInterval(() => this.#renewDue(), CHECK_MS).unref();
  /** Never a lease's nonce, which is hexadecimal. */
  readonly #name = `held-${randomBytes(6).toString('hex')}`;
  #namesGiven = 0;

  constructor(
    private readonly scripts: Scripts,
    private readonly wakeups: Wakeups,
    private readonly retries: Retries,
    private readonly totals: Totals,
  ) {
    wakeups.onFull = () => this.#crowdAll();
  }

  async take(queue: string, params: TakeParams, gathered: Claim | undefined): Promise<Claim> {
    const shard = shardOf(queue);
    const nonce = this.#newName();
    const claim = (gathered as PullClaim | undefined) ?? new PullClaim(this, queue, shard, params.end);
    const options = { onLate: (late: TakeReply) => this.#putBack(shard, readRuns('pull', late)) };
    const ownFields = (follows: boolean): Field[] => {
      if (claim.count > 0) this.#holding.add(claim);
      return [
        follows,
        claim.count > 0 ? 'always' : params.waitsForMore === true && 'short',
        nonce,
        micros(claim.holdMs),
      ];
    };
    const taking = { kind: 'pull', queue, shard, params, options, ownFields } as const;
    try {
      const { why, details } = await takeRuns(this.scripts, this.wakeups, taking, claim);
      if (why === 'skipped') return SKIPPED_CLAIM;
      claim.isBounded = details[0] === 1;
    } catch (error) {
      if (gathered === undefined) this.restore(claim);
      throw error;
    }
    if (claim.count > 0 && isHeld(claim.runs[0])) this.#holding.add(claim);
    return claim;
  }

  async deliver(claim: PullClaim): Promise<Buffer[]> {
    if (this.#holding.has(claim)) {
      let isRemoved = false;
      try {
        isRemoved = await this.#remove(claim);
      } finally {
        if (!isRemoved) this.restore(claim);
      }
      if (!isRemoved) return [];
      this.#holding.delete(claim);
    }
    this.totals.pulled += claim.count;
    return claim.runs.map(({ messages }) => itemsOf(messages, claim.end));
  }

  restore(claim: PullClaim): void {
    this.#holding.delete(claim);
    this.#putBack(claim.shard, claim.runs);
  }

  close(): void {
    clearInterval(this.#renewal);
  }

  /**
   * Returns false for a paused queue. That, or a throw, means that nothing was removed. Once something may have been,
   * the caller must get it all.
   */
  async #remove(claim: PullClaim): Promise<boolean> {
    const { shard, runs } = claim;
    const [first, ...rest] = chunksOf(runs, MAX_RUNS_PER_SCRIPT);
    const removeLater = (chunk: Run[]): void =>
      this.retries.add(() => this.#onHeld('remove', shard, chunk), 'pulled messages may be delivered again');
    const lost = (): Error =>
      refusal('unavailable', 'Redis was out of reach for so long that the gathered messages went back to the queue');
    if (rest.length > 0 && !(await this.#renew(claim))) throw lost();
    try {
      const outcome = await this.#onHeld('deliver', shard, first);
      if (outcome === PAUSED) return false;
      if (outcome > 0) throw lost();
    } catch (error) {
      if (!(error instanceof NoAnswer)) throw error;
      for (const chunk of [first, ...rest]) removeLater(chunk);
      return true;
    }
    let isAway = false;
    for (const chunk of rest) {
      isAway ||= (await this.#onHeld('remove', shard, chunk).catch(ignore)) === undefined;
      if (isAway) removeLater(chunk);
    }
    return true;
  }

  #putBack(shard: number, runs: Run[]): void {
    for (const chunk of chunksOf(runs, MAX_RUNS_PER_SCRIPT)) {
      if (isHeld(chunk[0])) {
        this.retries.add(() => this.#onHeld('return', shard, chunk), 'what a wait had gathered will be back later');
      } else {
        const args = [this.#newName(), ...chunk.flatMap(({ fields, messages }) => [fields[0], messages.bytes])];
        this.retries.add(() => this.scripts.run('restore', shard, args), 'what a cancelled pull had taken is lost');
      }
    }
  }

  #crowdAll(): void {
    for (const queue of new Set([...this.#holding].map((claim) => claim.queue)))
      this.scripts.run('crowd', shardOf(queue), [queue]).catch(ignore);
  }

  #newName(): string {
    return `${this.#name}-${++this.#namesGiven}`;
  }

  #renewDue(): void {
    for (const claim of this.#holding) if (claim.renewAt <= performance.now()) this.#renew(claim).catch(ignore);
  }

  async #renew(claim: PullClaim): Promise<boolean> {
    const { shard, runs, holdMs } = claim;
    claim.renewAt = performance.now() + holdMs / RENEWALS_PER_HOLD;
    for (const chunk of chunksOf(runs, MAX_RUNS_PER_SCRIPT)) {
      if ((await this.#onHeld('renew', shard, chunk, holdMs)) > 0) return false;
    }
    return true;
  }

  /** Resolves with how many of the runs were held no longer, or with `PAUSED`. */
  #onHeld(action: HoldAction, shard: number, runs: Run[], holdMs = 0): Promise<number> {
    const [ids, nonces] = [0, 1].map((field) => JSON.stringify(runs.map(({ fields }) => fields[field].toString())));
    return this.scripts.run<number>('held', shard, [ids, nonces, action, micros(holdMs)]);
  }
}
