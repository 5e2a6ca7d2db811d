// Drives a Store directly, for tests that need a clock or a disk of their own.
import { collect, messageAt } from '../../dist/protocol/batch.js';
import { sharedText, stringAt } from '../../dist/protocol/per-message.js';
import { pushParamsOf } from '../../dist/store/push-params.js';

export function packTexts(texts) {
  const offsets = [0];
  for (const text of texts) offsets.push(offsets[offsets.length - 1] + Buffer.byteLength(text));
  return { bytes: Buffer.from(texts.join('')), offsets, isShared: false };
}

export const PLAIN = pushParamsOf({});

export function want(count = Infinity, more = {}) {
  return { count, bytes: 2 ** 30, atLeastOne: true, end: 'front', ...more };
}

export async function push(store, queue, values, { keys, groups, reports, ...terms } = {}) {
  const messages = values.map((value) => Buffer.from(JSON.stringify(value)));
  const params = { ...PLAIN, ...terms };
  if (keys) params.key = packTexts(keys.map((key) => key ?? ''));
  if (groups) params.group = Array.isArray(groups) ? packTexts(groups.map((group) => group ?? '')) : sharedText(groups);
  for (const name of ['priority', 'delayMs', 'ttlMs', 'keepMs']) {
    if (Array.isArray(params[name])) params[name] = Float64Array.from(params[name]);
  }
  return store.push(queue, collect(messages, Buffer.concat(messages).length + values.length), params, reports);
}

/** What a pull, a reserve or a peek has given, as a client would see it. */
export function parseItems(items) {
  if (items.every(Buffer.isBuffer)) return JSON.parse(`[${Buffer.concat(items).toString().slice(0, -1)}]`);
  if ('value' in items[0])
    return items.map(({ id, attempt, error, value }) => ({
      id: `${id}`,
      attempt,
      error: error?.toString() ?? null,
      value: JSON.parse(value),
    }));
  return items.flatMap(({ ids, attempts, receipts, messages, details }) =>
    Array.from(ids, (id, i) => ({
      id: `${id}`,
      receipt: stringAt(receipts, i),
      attempt: attempts[i],
      ...(details && {
        key: stringAt(details.keys, i),
        group: stringAt(details.groups, i),
        pushedAt: details.pushedAt[i],
      }),
      value: JSON.parse(messageAt(messages, i)),
    })),
  );
}

export async function delivered(claim) {
  return parseItems(await (await claim).deliver());
}
