// The arguments of the four verbs, which queues and clients check alike.
import { onlyKnown, wrong } from '../base/checks.js';

/** How long a call waits, and what can stop it. */
export interface WaitOptions {
  /** How long to wait for each next message. Left out: for ever. Zero or less: not at all. */
  timeoutMs?: number | undefined;
  /** Ends the wait, which then takes nothing and rejects with the signal's reason. */
  signal?: AbortSignal | undefined;
}

/** The timeout of a call, with `Infinity` for none. */
export function timeoutOf(options: WaitOptions | undefined): number {
  if (options === undefined) return Infinity;
  if (typeof options !== 'object') throw wrong('options', 'an object such as { timeoutMs: 500 }', options);
  const timeoutMs = options?.timeoutMs ?? Infinity;
  if (typeof timeoutMs !== 'number' || Number.isNaN(timeoutMs)) throw wrong('timeoutMs', 'a number', timeoutMs);
  return timeoutMs;
}

const WAIT_OPTIONS = ['timeoutMs', 'signal'];

/** The timeout of a call that has no options but those of a wait and `others`. */
export function checkWait(options: WaitOptions | undefined, others: readonly string[] = []): number {
  const timeoutMs = timeoutOf(options);
  if (options !== undefined) onlyKnown(options, others.length === 0 ? WAIT_OPTIONS : [...WAIT_OPTIONS, ...others]);
  return timeoutMs;
}

/** The count of a `pullMany`, with `Infinity` for none. */
export function countOf(n: number | null): number {
  if (n === null) return Infinity;
  if (!Number.isInteger(n)) throw wrong('n', 'an integer or null', n);
  return n;
}

/** The values of a `pushMany`, read to the end before any is stored. */
export function listOf<T>(values: Iterable<T>): readonly T[] {
  if (Array.isArray(values)) return values;
  if (typeof values === 'string' || typeof values?.[Symbol.iterator] !== 'function') {
    throw wrong('values', 'an iterable other than a string', values);
  }
  return [...values];
}

/** A `pullMany` with no count and no timeout discards what it takes. */
export function isNullConsumer(n: number | null, options: WaitOptions | undefined): boolean {
  return n === null && (options?.timeoutMs ?? null) === null;
}
