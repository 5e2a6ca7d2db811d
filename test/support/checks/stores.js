// Ends the buffers that go into a store, and those that come out, as early as the `Store` interface allows.
import { andThen } from '../../../dist/base/maybe-promise.js';
import { Engine } from '../../../dist/store/engine/engine.js';
import { BufferPool } from '../../../dist/store/memory/buffer-pool.js';
import { Health } from '../../../dist/store/redis/health.js';
import { GARBAGE, Lifetime, MAX_WATCHED_VIEWS, thisTurn } from './lifetime.js';
import { reportViolation } from './violations.js';
import { wrap } from './wrap.js';

const LATE_PUSH = 'the batch or the params of a push were used after the call';

/** The store gets copies, since a caller may push the same bytes again. Their offsets stay as they were. */
function checkPush(push, queue, batch, params, reports) {
  const lifetime = new Lifetime(LATE_PUSH);
  let isOver = false;
  const inTime = (copy) => {
    if (isOver) reportViolation(LATE_PUSH);
    return copy;
  };
  const copyOf = ({ bytes, offsets, ...rest }) => {
    const count = rest.isShared ? 1 : batch.count;
    const ownBytes = lifetime.watchAndOverwrite(Buffer.from(bytes.subarray(0, offsets[count])));
    const ownOffsets = lifetime.watchAndOverwrite(new Uint32Array(offsets.slice(0, count + 1)));
    return {
      ...rest,
      get bytes() {
        return inTime(ownBytes);
      },
      get offsets() {
        return inTime(ownOffsets);
      },
    };
  };
  const copied = { ...params };
  for (const [name, value] of Object.entries(params)) {
    if (ArrayBuffer.isView(value)) copied[name] = lifetime.watchAndOverwrite(value.slice());
    else if (typeof value === 'object') copied[name] = copyOf(value);
  }
  const messages = copyOf(batch);
  try {
    return push(queue, messages, copied, reports);
  } finally {
    // A store may overwrite the commas, which the copy must not hide from the caller.
    batch.bytes.set(messages.bytes);
    lifetime.end();
    isOver = true;
  }
}

/** A new view and no copy, so that it still shows if the store uses the memory again too soon. */
function watched(item, index) {
  if (index >= MAX_WATCHED_VIEWS) return item;
  const watch = ({ buffer, byteOffset, length }) => thisTurn().watch(Buffer.from(buffer, byteOffset, length));
  return Buffer.isBuffer(item)
    ? watch(item)
    : { ...item, messages: { ...item.messages, bytes: watch(item.messages.bytes) } };
}

const checkedClaims = new WeakSet();

function checkClaim(claim) {
  if (claim.count === 0 || checkedClaims.has(claim)) return claim;
  checkedClaims.add(claim);
  wrap(claim, 'deliver', (deliver) => andThen(deliver(), (items) => items.map(watched)));
  return claim;
}

function checkStore({ prototype }) {
  for (const method of ['push', 'pushEach']) if (method in prototype) wrap(prototype, method, checkPush);
  for (const method of ['take', 'reserve'])
    wrap(prototype, method, (take, ...args) => andThen(take(...args), checkClaim));
}

checkStore(Engine);

// ioredis is slow to load, so the Redis store gets its checks when the first one is opened.
let redisIsChecked;
wrap(Health.prototype, 'start', async (start) => {
  redisIsChecked ??= import('../../../dist/store/redis/redis-store.js').then(({ RedisStore }) =>
    checkStore(RedisStore),
  );
  await redisIsChecked;
  return start();
});

wrap(BufferPool.prototype, 'lend', (lend, bytes) => thisTurn().watchAndOverwrite(lend(bytes)));
wrap(BufferPool.prototype, 'give', (give, buffer) => give(thisTurn().overwrite(buffer)));
// A reply that still points into this block is spoilt at once, and not only where the new messages happen to lie.
wrap(BufferPool.prototype, 'take', (take, capacity) => thisTurn().spare(take(capacity)).fill(GARBAGE));
