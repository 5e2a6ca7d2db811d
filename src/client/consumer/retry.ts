import { backoffMs } from '../../base/backoff.js';
import { isDeadQueue } from '../../protocol/names.js';
import { DURATION } from '../../protocol/value-types.js';
import { wireMembers } from '../../protocol/wire.js';
import { IF_SUPPORTED } from '../arguments.js';
import type { ReleaseOptions } from '../types.js';
import type { ActiveLease } from './active-leases.js';
import { describeFailure, stackOf } from './failure.js';
import { PermanentError } from './permanent-error.js';
import { RetryLater } from './retry-later.js';
import type { ConsumeOptions } from './types.js';

type BackoffRule = NonNullable<ConsumeOptions['backoffMs']>;

const MAX_BACKOFF_MS = 3_600_000;

function delayMsOf(rule: BackoffRule, attempt: number, error: unknown, onBadRule: (error: unknown) => void): number {
  if (typeof rule === 'number') return rule === 0 ? 0 : backoffMs(attempt, rule, Math.max(rule, MAX_BACKOFF_MS));
  try {
    return DURATION.check('the result of backoffMs', rule(attempt, error));
  } catch (failure) {
    onBadRule(failure);
    return backoffMs(attempt, 1000, MAX_BACKOFF_MS);
  }
}

function isInstance(error: unknown, type: typeof PermanentError | typeof RetryLater): boolean {
  try {
    return error instanceof type;
  } catch {
    // It is a proxy that has been revoked.
    return false;
  }
}

export function isPermanent(error: unknown): boolean {
  return isInstance(error, PermanentError);
}

export function isRetryLater(error: unknown): error is RetryLater {
  return isInstance(error, RetryLater);
}

/** The jobs that threw `RetryLater`. Those that asked for the same share a release, and so keep their order. */
export function postponementsOf<T>(
  errors: [ActiveLease<T>, unknown][],
): Iterable<{ group: ActiveLease<T>[]; delayMs: number; pause: boolean }> {
  const alike = new Map<string, { group: ActiveLease<T>[]; delayMs: number; pause: boolean }>();
  for (const [active, error] of errors) {
    if (!isRetryLater(error)) continue;
    const { delayMs, pause } = error;
    const postponement = alike.get(`${delayMs} ${pause}`) ?? { group: [], delayMs, pause: pause && delayMs > 0 };
    postponement.group.push(active);
    alike.set(`${delayMs} ${pause}`, postponement);
  }
  return alike.values();
}

/** What becomes of failed jobs. Those with the same error and attempt share a release, and so keep their order. */
export function* releasesOf<T>(
  errors: [ActiveLease<T>, unknown][],
  queue: string,
  rule: BackoffRule,
  onBadRule: (error: unknown) => void,
): Generator<{ group: ActiveLease<T>[]; options: ReleaseOptions }> {
  const groups = new Map<unknown, Map<number, ActiveLease<T>[]>>();
  for (const [active, error] of errors) {
    const byAttempt = groups.get(error) ?? new Map<number, ActiveLease<T>[]>();
    const group = byAttempt.get(active.lease.attempt) ?? [];
    group.push(active);
    groups.set(error, byAttempt.set(active.lease.attempt, group));
  }
  for (const [error, byAttempt] of groups) {
    const stack = stackOf(error);
    const texts = {
      error: describeFailure(error),
      [IF_SUPPORTED]: stack && [{ feature: 'stacks', kwargs: wireMembers({ stack }) }],
    };
    for (const [attempt, group] of byAttempt) {
      // Nothing moves on from a dead queue, so without a pause the job would come straight back.
      const fate =
        isPermanent(error) && !isDeadQueue(queue)
          ? { dead: true }
          : { delayMs: delayMsOf(rule, attempt, error, onBadRule) };
      yield { group, options: { ...fate, ...texts } };
    }
  }
}
