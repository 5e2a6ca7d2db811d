import { refusal } from '../base/errors.js';
import { formatSize } from '../base/units.js';
import { type Batch, copyBytes, sizeOf } from '../protocol/batch.js';
import { endOf, hasText, startOf, type Texts } from '../protocol/per-message.js';
import { META_MARK } from '../protocol/stored-meta.js';

/** A copy of the messages in which each has its meta before it. One meta for many is repeated, so `maxBytes` bounds the copy. */
export function withMeta(messages: Batch, metas: Texts, maxBytes: number): Batch {
  const { count } = messages;
  const metaBytes = (endOf(metas, count - 1) - startOf(metas, 0)) * (metas.isShared ? count : 1);
  const size = sizeOf(messages) + metaBytes;
  if (size > maxBytes) {
    const advice = 'send smaller batches or raise --max-request';
    throw refusal('too_large', `with meta for each, the messages pass the limit of ${formatSize(maxBytes)}; ${advice}`);
  }
  const bytes = Buffer.allocUnsafe(size + count * 2);
  const offsets = new Uint32Array(count + 1);
  for (let i = 0, at = 0; i < count; offsets[++i] = at) {
    if (hasText(metas, i)) {
      bytes[at] = META_MARK;
      at = copyBytes(metas.bytes, startOf(metas, i), endOf(metas, i), bytes, at + 1);
      bytes[at++] = META_MARK;
    }
    at = copyBytes(messages.bytes, messages.offsets[i], messages.offsets[i + 1], bytes, at);
  }
  return { bytes, offsets, count };
}
