// The actions that take receipt handles.
import type { ReleaseParams } from '../../store/store.js';
import type { EntryAction, Outcome } from './batch.js';
import type { Call } from './call.js';
import { invalid, SqsError } from './errors.js';
import { type Handle, readHandle } from './ids.js';
import { type Input, integerIn, missing, textIn } from './input.js';
import { isFifo, MAX_VISIBILITY_SECONDS } from './queue-attributes.js';
import type { Queue } from './queues.js';

/** The receive counts, but it is no failure. */
export const MAKE_VISIBLE: ReleaseParams = { delayMs: 0, error: undefined, outcome: 'retry' };
const MAX_REMOVAL_TRIES = 10;

function handleIn(entry: Input, { name }: Queue): Handle {
  return readHandle(name, textIn(entry, 'ReceiptHandle') || missing('ReceiptHandle'));
}

/** Undefined if the message has left the queue. One that has never been received cannot be named by a handle. */
async function stateOf({ shared, name }: Call, { id }: Handle): Promise<'ready' | 'delayed' | 'leased' | undefined> {
  const { state, attempt } = (await shared.broker.status(name, { id })) ?? {};
  return state === 'dead' || state === 'done' || !attempt ? undefined : state;
}

function expired(): SqsError {
  return invalid('the ReceiptHandle has expired, since its visibility timeout has ended');
}

/** Deleting what has gone succeeds, so that a request can be sent again. */
async function deleteByOldHandle(call: Call, handle: Handle): Promise<Outcome> {
  for (let tries = 0; tries < MAX_REMOVAL_TRIES; tries++) {
    const state = await stateOf(call, handle);
    if (state !== undefined && isFifo(call.name)) return expired();
    if (state === undefined || (await call.shared.broker.remove(call.name, { id: handle.id, state }))) return undefined;
  }
  return new SqsError('ServiceUnavailable', 'the message keeps changing its state; try again');
}

export const DELETE: EntryAction<Handle> = {
  read: handleIn,
  async run(call, _queue, handles) {
    const receipts = handles.map(({ receipt }) => receipt);
    const stale = await call.shared.broker.ack(receipts, call.grant?.scope);
    return Promise.all(
      handles.map((each) => (stale.includes(each.receipt) ? deleteByOldHandle(call, each) : undefined)),
    );
  },
};

/** On a standard queue, AWS also takes the handle of a message that has become visible again. */
async function changeByOldHandle(call: Call, handle: Handle): Promise<Outcome> {
  const state = await stateOf(call, handle);
  if (state === undefined) return invalid('the message is no longer in the queue');
  if (isFifo(call.name)) return expired();
  return state === 'ready'
    ? undefined
    : new SqsError('MessageNotInflight', 'the message has been received again since');
}

export const CHANGE_VISIBILITY: EntryAction<Handle & { readonly seconds: number }> = {
  read(entry, queue) {
    const handle = handleIn(entry, queue);
    const seconds = integerIn(entry, 'VisibilityTimeout', 0, MAX_VISIBILITY_SECONDS) ?? missing('VisibilityTimeout');
    // The time of the receive is rounded down, and the longest timeout must pass straight after it.
    if (Date.now() / 1000 - handle.receivedAt - 2 + seconds > MAX_VISIBILITY_SECONDS && seconds > 0)
      throw invalid('a message can be hidden for at most 12 hours from its receive');
    return { ...handle, seconds };
  },
  async run(call, _queue, changes) {
    const [{ broker }, scope] = [call.shared, call.grant?.scope];
    // Messages that become visible together keep their order.
    const lists = [...new Set(changes.map(({ seconds }) => seconds))].map(async (seconds) => {
      const receipts = changes.filter((change) => change.seconds === seconds).map(({ receipt }) => receipt);
      return seconds > 0
        ? broker.extend(receipts, seconds * 1000, scope)
        : broker.release(receipts, MAKE_VISIBLE, scope);
    });
    const stale = (await Promise.all(lists)).flat();
    return Promise.all(
      changes.map((each) => (stale.includes(each.receipt) ? changeByOldHandle(call, each) : undefined)),
    );
  },
};
