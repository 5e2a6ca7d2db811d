// Fetches for a consumer in a pool. It gets the slots first, and then asks for as many jobs with a `reserve` that does not
// wait. So nothing is leased that cannot start, and a consumer with a backlog wins a slot although its job is a round trip
// away. Once the queue has had nothing for it, it wants no slots until `queue-watch.ts` tells of a job, or until one of
// its own has ended, which may have let the next of a group through.
//
// Besides the slots of its running handlers, it holds some for a moment: for a request, for jobs that are about to start,
// and for finished jobs whose outcome has not left. A silent server would keep those from the others, so it gives them up
// after half a second. Jobs that arrive later take what is free, and the rest go back.
//
// It takes the turn to run a suspect only when it has a slot, and holds no spare slot while it waits for anything but
// the server. So slots and turns cannot wait for each other.

import { pause } from '../../base/abort.js';
import { Alarm } from '../../base/alarm.js';
import { monotonicNow } from '../../base/clock.js';
import type { Lease } from '../lease.js';
import { Fetcher, type FetcherParts } from './fetcher.js';
import { JOIN, type Membership, type Pool, type PoolMember } from './pool.js';
import { QueueWatch } from './queue-watch.js';
import { mayRunSuspect, POSTPONE_MS } from './suspect-turns.js';

/** A server gets twice the time that its last answer took, within these bounds. */
const MIN_PATIENCE_MS = 500;
const MAX_PATIENCE_MS = 4000;
/** Silence is counted in rings of a timer, so that a handler that blocks the thread is not taken for it. */
const RING_MS = 50;

export class PoolFetcher<T> extends Fetcher<T> implements PoolMember {
  readonly #membership: Membership;
  readonly #watch: QueueWatch<T>;
  readonly #silenceAlarm = new Alarm(() => this.#onRing(), { holdsProcess: false });
  /** All the slots that it has of the pool. */
  #held = 0;
  /** Those of them that are for jobs which have not arrived. */
  #spare = 0;
  /** Finished jobs whose slots the pool has had back, although their outcomes have not left. */
  #overdue = 0;
  /** `heldUp` wants no slots: it is isolating or retrying, or its request is overdue. */
  #state: 'idle' | 'fetching' | 'heldUp' | 'ended' = 'idle';
  /** `seen` if the watch has told of a job since the last request. */
  #nextJob: 'none' | 'likely' | 'seen' = 'likely';
  /** Another worker got the last job that was seen. If that goes on, later consumers would give way in vain. */
  #wasBeaten = false;
  #silentMs = 0;
  #patienceMs = MIN_PATIENCE_MS;

  constructor(parts: FetcherParts<T>, pool: Pool) {
    super(parts);
    this.#membership = pool[JOIN](this);
    this.#watch = new QueueWatch(parts, (hasJob) => {
      if (hasJob || this.#state !== 'fetching') this.#nextJob = hasJob ? 'seen' : 'none';
      this.fetchIfNeeded();
    });
  }

  get wantedSlots(): number {
    if (this.#nextJob === 'none' || this.#state === 'heldUp' || this.signal.aborted) return 0;
    return Math.max(this.emptySlots - this.#spare, 0);
  }

  get isOwedSlot(): boolean {
    return this.#nextJob === 'seen' && !this.#wasBeaten && this.#spare === 0 && this.wantedSlots > 0;
  }

  grant(count: number): void {
    this.#held += count;
    this.#spare += count;
    this.fetchIfNeeded();
  }

  fetchIfNeeded(): void {
    if (this.#state === 'ended') return;
    this.onProgress?.();
    if (this.signal.aborted) this.#spare = 0;
    if (this.#giveBackUnused() && this.#nextJob === 'none' && this.#watch.failures === 0) this.#nextJob = 'likely';
    if (this.#isWaitingForServer) this.#silenceAlarm.setWithin(RING_MS);
    else this.#silentMs = 0;
    if (this.wantedSlots > 0) this.#membership.ask();
    if (this.#state !== 'idle') return;
    if (this.#nextJob === 'none') this.#watch.start();
    if (this.#spare > 0 && this.buffer.room > 0) void this.#fetch();
  }

  /** Handlers that are still running have been aborted, and count no more than those that have timed out. */
  override end(): void {
    this.#state = 'ended';
    this.#silenceAlarm.clear();
    this.#membership.giveBack(this.#held);
    this.#membership.leave();
  }

  protected deliver(leases: Lease<T>[], _count: number, sentAt: number, grantedAt: number | undefined): undefined {
    const { batchSize } = this.settings;
    this.#nextJob = 'likely';
    this.#wasBeaten = false;
    this.#dropSpare();
    const count = this.#state === 'ended' ? 0 : this.#membership.take(Math.ceil(leases.length / batchSize));
    this.#held += count;
    const rest = leases.splice(count * batchSize);
    // Those left over go first, since a handler may block or crash.
    if (rest.length > 0) this.slots.handBack(rest);
    if (count > 0) this.slots.accept(leases, sentAt, grantedAt, true);
  }

  get #isWaitingForServer(): boolean {
    return this.#held > this.slots.running || (!this.#watch.hasAnswered && this.#nextJob !== 'none');
  }

  /** Returns whether there were any. */
  #giveBackUnused(): boolean {
    const { busy, running } = this.slots;
    this.#overdue = Math.min(this.#overdue, busy - running);
    const used = busy - this.#overdue + Math.ceil(this.buffer.size / this.settings.batchSize) + this.#spare;
    const unused = this.#held - used;
    if (unused <= 0 || this.#state === 'ended') return false;
    this.#held = used;
    this.#membership.giveBack(unused);
    return true;
  }

  #dropSpare(): void {
    this.#spare = 0;
    this.#giveBackUnused();
  }

  #enter(state: 'idle' | 'fetching' | 'heldUp'): void {
    if (this.#state !== 'ended') this.#state = state;
    if (state === 'heldUp') this.#dropSpare();
  }

  async #fetch(): Promise<void> {
    this.#enter('fetching');
    try {
      // The slots that come free in this turn share the request. It follows their acks, which may let jobs through.
      await this.slots.sendAcksSoon();
      this.isPostponing &&= !mayRunSuspect(this);
      const count = Math.min(this.#spare * this.settings.batchSize, this.buffer.room);
      if (count > 0 && (await this.#request(count, count)) === 'refused') await this.#meetSuspect();
    } catch (error) {
      this.#enter('heldUp');
      await this.#watch.backOff(error);
      this.#nextJob = 'none';
    }
    this.#enter('idle');
    this.fetchIfNeeded();
  }

  async #request(count: number, room?: number): Promise<'some' | 'none' | 'refused'> {
    const sentAt = monotonicNow();
    const outcome = await this.reserve(count, 0, room);
    this.#patienceMs = Math.min(Math.max((monotonicNow() - sentAt) * 2, MIN_PATIENCE_MS), MAX_PATIENCE_MS);
    this.#silentMs = 0;
    this.#watch.noteSuccess();
    if (outcome === 'none') {
      this.#wasBeaten ||= this.#nextJob === 'seen';
      this.#nextJob = 'none';
      this.#dropSpare();
    }
    return outcome;
  }

  async #meetSuspect(): Promise<void> {
    if (this.isPostponing) {
      // The server is too old to put it off.
      this.#enter('heldUp');
      await pause(POSTPONE_MS, this.signal);
    } else if (!mayRunSuspect(this)) this.isPostponing = true;
    else if (!this.isQuiet) {
      this.#enter('heldUp');
      await this.waitFor(() => this.isQuiet);
    } else if (this.#spare > 0) {
      await this.runSuspect(async () => {
        await this.#request(1);
        this.#enter('heldUp');
      });
    }
  }

  #onRing(): void {
    if (!this.#isWaitingForServer) return;
    this.#silentMs += RING_MS;
    // One that has not had a slot yet tries its server meanwhile, so that several silent ones do not add up.
    if (this.#state === 'idle' && !this.#watch.hasAnswered) this.#watch.start();
    if (this.#silentMs >= this.#patienceMs) {
      this.slots.handBack();
      this.#overdue = this.slots.busy - this.slots.running;
      this.#nextJob = 'none';
      if (this.#state === 'fetching') this.#enter('heldUp');
      this.#dropSpare();
    }
    this.fetchIfNeeded();
  }
}
