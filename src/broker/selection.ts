// Picks some of a push's messages, with their options. What is picked is valid only until the next pick.
import { type Batch, copyBytes } from '../protocol/batch.js';
import type { Numbers, Texts } from '../protocol/per-message.js';
import { mapLists, type PushParams } from '../store/push-params.js';

/** Fresh memory is slow to touch, so there is one buffer for the messages and one for each option. */
const ROOMS: Record<string, Buffer> = {};
/** The client's merged pushes nearly always fit. */
const ROOM_BYTES = 256 * 1024;

function selectBytes({ bytes, offsets }: Batch | Texts, indexes: number[], name: string): Texts {
  ROOMS[name] ??= Buffer.allocUnsafeSlow(ROOM_BYTES);
  let size = 0;
  for (const index of indexes) size += offsets[index + 1] - offsets[index];
  const target = size <= ROOM_BYTES ? ROOMS[name] : Buffer.allocUnsafe(size);
  const bounds = new Uint32Array(indexes.length + 1);
  for (let i = 0; i < indexes.length; i++)
    bounds[i + 1] = copyBytes(bytes, offsets[indexes[i]], offsets[indexes[i] + 1], target, bounds[i]);
  return { bytes: target, offsets: bounds, isShared: false };
}

function selectNumbers(values: Float64Array, indexes: number[]): Numbers {
  if (indexes.length === 1) return values[indexes[0]];
  const selected = new Float64Array(indexes.length);
  for (let i = 0; i < indexes.length; i++) selected[i] = values[indexes[i]];
  return selected;
}

export function selectMessages(messages: Batch, indexes: number[]): Batch {
  const { bytes, offsets } = selectBytes(messages, indexes, 'messages');
  return { bytes, offsets, count: indexes.length };
}

/** Undefined if none of those messages has one. */
function selectTexts(texts: Texts, indexes: number[], name: string): Texts | undefined {
  if (texts.isShared) return texts;
  const selected = selectBytes(texts, indexes, name);
  return selected.offsets[indexes.length] === 0 ? undefined : selected;
}

export function selectParams(params: PushParams, indexes: number[]): PushParams {
  return mapLists(
    params,
    (numbers) => selectNumbers(numbers, indexes),
    (texts, name) => selectTexts(texts, indexes, name),
  );
}
