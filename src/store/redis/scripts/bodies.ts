// In Redis, a run's messages are one string with a line feed after each, which Lua can search for
// without understanding them.

import type { End } from '../../../base/ends.js';
import { refusal } from '../../../base/errors.js';
import { COMMA, LF } from '../../../protocol/ascii.js';
import { type Batch, countThatFits, reversed, sizeOf } from '../../../protocol/batch.js';
import { hasText, numberAt, stringAt } from '../../../protocol/per-message.js';
import { textOf } from '../../../protocol/text.js';
import { Differences, type PushParams } from '../../push-params.js';
import type { Field, PushStep } from './batch.js';
import { micros } from './scripts.js';

/** Taking one message from a run rewrites the rest, so runs stay small. */
const MAX_RUN_BYTES = 32 * 1024;
const MAX_RUN_MESSAGES = 1000;
/** Up to this size a push goes to ioredis as strings, which cost the garbage collector far less than buffers. */
const MAX_TEXT_BYTES = 96 * 1024;
/** So does a body up to this size, in any push. */
const MAX_TEXT_BODY_BYTES = 1024;
/** A push must be atomic, so it cannot be spread over several scripts as other large requests are. */
const MAX_RUNS_WITH_OWN_OPTIONS = 10_000;

/** Where each run of a push ends. */
export function runEnds({ offsets, count }: Batch, params: PushParams): number[] {
  if (count === 1) return [1];
  const differences = new Differences(params);
  const ends: number[] = [];
  for (let from = 0; from < count; from = ends[ends.length - 1]) {
    const most = differences.hasText(from) ? 1 : Math.min(count - from, MAX_RUN_MESSAGES);
    ends.push(differences.endOfAlike(from, from + Math.max(countThatFits(offsets, from, 1, most, MAX_RUN_BYTES), 1)));
    if (!differences.areNone && ends.length > MAX_RUNS_WITH_OWN_OPTIONS) {
      const what = params.key ? 'keys' : params.group ? 'groups' : 'lists of options';
      const limit = `holds at most ${MAX_RUNS_WITH_OWN_OPTIONS} messages`;
      throw refusal('too_large', `on Redis, a push with ${what} ${limit}; send smaller batches`);
    }
  }
  return ends;
}

/** The terms of a push's runs, as `pushing.lua` reads them, and the body of each. The batch's commas are overwritten. */
export function runsOf(
  batch: Batch,
  params: PushParams,
  ends: number[],
): Pick<PushStep, 'terms' | 'bodies' | 'needsLatestLayout'> {
  const { bytes, offsets, count } = batch;
  const { end, key, group, priority, delayMs, ttlMs, keepMs } = params;
  const isSmall = sizeOf(batch) <= MAX_TEXT_BYTES;
  for (let i = 1; i <= count; i++) bytes[offsets[i] - 1] = LF;
  const terms: Field[] = [];
  let needsLatestLayout = params.hasMeta;
  const bodies = ends.map((to, i) => {
    const from = i === 0 ? 0 : ends[i - 1];
    const ttl = numberAt(ttlMs, from);
    const keep = hasText(key, from) ? numberAt(keepMs, from) : 0;
    needsLatestLayout ||= keep > 0;
    terms.push(
      to - from,
      numberAt(priority, from),
      micros(numberAt(delayMs, from)),
      ttl !== Infinity && micros(ttl),
      stringAt(key, from) ?? false,
      stringAt(group, from) ?? false,
      keep > 0 && (params.keepsFromPush ? -micros(keep) : micros(keep)),
    );
    const body = end === 'back' ? bytes.subarray(offsets[from], offsets[to]) : reversed(bytes, offsets, from, to).bytes;
    return isSmall || body.length <= MAX_TEXT_BODY_BYTES ? textOf(body) : Buffer.from(body);
  });
  return { terms, bodies, needsLatestLayout };
}

/** Finds the messages of a body in place. They still end in line feeds. */
export function batchOfBody(body: Buffer): Batch {
  const offsets = [0];
  for (let at = body.indexOf(LF); at >= 0; at = body.indexOf(LF, at + 1)) offsets.push(at + 1);
  return { bytes: body, offsets, count: offsets.length - 1 };
}

/** The messages with commas, in the order that a pull from `end` meets them. The line feeds are overwritten. */
export function itemsOf({ bytes, offsets, count }: Batch, end: End): Buffer {
  for (let i = 1; i <= count; i++) bytes[offsets[i] - 1] = COMMA;
  return end === 'front' ? bytes : reversed(bytes, offsets, 0, count).bytes;
}

/** The indexes of a run's messages, in the order that a pull from `end` meets them. */
export function indexesFrom(end: End, count: number): number[] {
  return Array.from({ length: count }, (_, step) => (end === 'front' ? step : count - 1 - step));
}
