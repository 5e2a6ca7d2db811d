import { Alarm } from '../../base/alarm.js';
import { backoffMs } from '../../base/backoff.js';
import { monotonicNow } from '../../base/clock.js';
import { hasCode } from '../../base/errors.js';
import { SETTLE } from '../base-client.js';
import { isTransient } from '../errors.js';
import type { LeaseClient } from './lease-client.js';

const MAX_RECEIPTS_PER_CALL = 5000;
const MIN_PATIENCE_MS = 250;
const MAX_PATIENCE_MS = 4000;
const MAX_PAUSE_MS = 250;

/** A lease as its calls see it. */
interface Leased {
  readonly lease: { readonly receipt: string };
  /** When the server last confirmed it. */
  readonly confirmedAt: number;
}

export interface LeaseCall<L> {
  readonly action: 'ack' | 'release' | 'extend';
  readonly options?: object;
  /** In place of `options`, for those that depend on the time since the first try. */
  optionsAfter?(elapsedMs: number): object;
  /** Hears that the call is `invalid`, and gives the one to make in its place. */
  onInvalid?(error: unknown): LeaseCall<L>;
  /** After a failure, the call is repeated only for those of which this still holds. */
  isWanted?(leased: L): boolean;
  /** `mayBeOwnDoing` if an earlier try may have ended the lease. */
  onStale?(leased: L, mayBeOwnDoing: boolean): void;
  /** Hears, for each part of the call, when the try that the server has answered was sent. */
  onAnswer?(part: L[], sentAt: number): void;
}

export interface CallEvents {
  /** A call has failed for the first time, and will be tried again. */
  onRetry(error: unknown): void;
  onGiveUp(error: unknown): void;
}

/**
 * Sends acks, releases and extensions, and tries each again for as long as its lease could be alive. That may be
 * long past its time, since a server with `--data` starts its leases afresh. Only a worker that is ending goes by the time.
 */
export class LeaseCalls<L extends Leased> {
  /** Once `ended`, nobody waits for the calls, so none is tried again. Each try would hold the process. */
  state: 'working' | 'ending' | 'ended' = 'working';
  readonly #running = new Set<Promise<void>>();
  readonly #patienceMs: number;

  constructor(
    private readonly client: LeaseClient<unknown>,
    private readonly leaseMs: number,
    private readonly events: CallEvents,
  ) {
    this.#patienceMs = Math.min(Math.max(leaseMs / 8, MIN_PATIENCE_MS), MAX_PATIENCE_MS);
  }

  /** Resolves once it has been answered or given up. */
  send(group: L[], call: LeaseCall<L>): Promise<void> {
    const rest = group.length > MAX_RECEIPTS_PER_CALL ? group.slice(MAX_RECEIPTS_PER_CALL) : undefined;
    const first = this.#repeat(rest ? group.slice(0, MAX_RECEIPTS_PER_CALL) : group, call);
    const all = rest ? Promise.all([first, this.send(rest, call)]) : first;
    const sent: Promise<void> = all.then(() => void this.#running.delete(sent));
    this.#running.add(sent);
    return sent;
  }

  /** Resolves once every call so far has been answered or given up. */
  async settled(): Promise<void> {
    await Promise.all(this.#running);
  }

  async #repeat(whole: L[], call: LeaseCall<L>): Promise<void> {
    const { action, optionsAfter, onInvalid, isWanted, onStale, onAnswer } = call;
    let firstSentAt: number | undefined;
    for (let part = whole, failures = 0; part.length > 0; ) {
      const sentAt = monotonicNow();
      firstSentAt ??= sentAt;
      const options = optionsAfter?.(sentAt - firstSentAt) ?? call.options;
      try {
        const receipts = part.map(({ lease }) => lease.receipt);
        const stale = await this.client[SETTLE](action, receipts, options, this.#patienceMs);
        onAnswer?.(part, sentAt);
        if (stale.length === 0) return;
        const [ended, wasRepeated] = [new Set(stale), failures > 0 || monotonicNow() - sentAt >= this.#patienceMs];
        for (const leased of part)
          if (ended.has(leased.lease.receipt)) onStale?.(leased, wasRepeated && this.#isInTime(leased));
        return;
      } catch (error) {
        if (onInvalid !== undefined && hasCode(error, 'invalid')) return this.#repeat(part, onInvalid(error));
        const alive = this.#worthRetrying(part, error);
        if (alive.length < part.length) this.events.onGiveUp(error);
        else if (failures === 0) this.events.onRetry(error);
        if (alive.length === 0) return;
        await this.#pause(++failures);
        if (this.state === 'ended') return this.events.onGiveUp(error);
        part = isWanted === undefined ? alive : alive.filter(isWanted);
      }
    }
  }

  #worthRetrying(part: L[], error: unknown): L[] {
    if (this.state === 'ended' || !isTransient(error)) return [];
    return this.state === 'ending' ? part.filter((leased) => this.#isInTime(leased)) : part;
  }

  #isInTime({ confirmedAt }: L): boolean {
    return monotonicNow() - confirmedAt < this.leaseMs;
  }

  /** It does not hold the process, so that a worker that has stopped waiting can end. */
  #pause(failures: number): Promise<void> {
    const pauseMs = backoffMs(failures, 20, Math.min(this.leaseMs / 20, MAX_PAUSE_MS));
    return new Promise((resolve) => new Alarm(resolve, { holdsProcess: false }).setIn(pauseMs));
  }
}
