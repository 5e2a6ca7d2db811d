// Drives a Store directly, for tests that need a clock or a disk of their own.
import { collect } from '../../dist/protocol/batch.js';
import { sharedText } from '../../dist/protocol/per-message.js';
import { pushParamsOf } from '../../dist/store/push-params.js';

export const PLAIN = pushParamsOf({});

/** A text, or null, for each message. */
export function packTexts(texts) {
  const offsets = [0];
  for (const text of texts) offsets.push(offsets.at(-1) + Buffer.byteLength(text ?? ''));
  return { bytes: Buffer.from(texts.map((text) => text ?? '').join('')), offsets, isShared: false };
}

export function want(count = Infinity, more = {}) {
  return { count, bytes: 2 ** 30, atLeastOne: true, end: 'front', ...more };
}

export async function push(store, queue, values, { keys, groups, ...terms } = {}) {
  const messages = values.map((value) => Buffer.from(JSON.stringify(value)));
  const params = { ...PLAIN, ...terms };
  if (keys) params.key = packTexts(keys);
  if (groups) params.group = Array.isArray(groups) ? packTexts(groups) : sharedText(groups);
  for (const name of ['priority', 'delayMs', 'ttlMs']) {
    if (Array.isArray(params[name])) params[name] = Float64Array.from(params[name]);
  }
  return store.push(queue, collect(messages, Buffer.concat(messages).length + values.length), params);
}

/** What a pull, a reserve or a peek has given, as a client would see it. */
export function parseItems(items) {
  if (items.every(Buffer.isBuffer)) return JSON.parse(`[${Buffer.concat(items).toString().slice(0, -1)}]`);
  return items.map(({ id, value, ...rest }) => ({
    ...rest,
    ...('error' in rest && { error: rest.error?.toString() ?? null }),
    id: `${id}`,
    value: JSON.parse(value),
  }));
}

export async function delivered(claim) {
  return parseItems(await (await claim).deliver());
}
