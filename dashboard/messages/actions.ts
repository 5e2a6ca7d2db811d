// Retries and deletes a message, but only while it is still as its row shows it.
import { changeMessage, type Message, reread } from '../api/calls.js';
import { confirm } from '../ui/dialogs.js';
import { shorten } from '../ui/format.js';
import { explainMessage } from './reasons.js';

export type Action = 'retry' | 'remove';

const NAME_LENGTH = 100;
const SAMPLE_LENGTH = 200;

/** A job that has been tried again is not the same, even if it is back in the same state. */
export function identityOf({ id, state, attempt, failed_at }: Message): string {
  return `${id} ${state} ${attempt} ${failed_at}`;
}

export function nameOf({ key, value }: Message): string {
  return key === undefined ? shorten(value, NAME_LENGTH) : `“${shorten(key, NAME_LENGTH)}”`;
}

/** What has become of a message, as the rest of a sentence. Undefined if it is as it was shown. */
export function describeChange(shown: Message, current: Message | undefined): string | undefined {
  if (current === undefined) return 'has gone';
  if (identityOf(current) === identityOf(shown)) return undefined;
  if (current.state === shown.state) return 'has been tried again';
  return `is no longer ${shown.state}, but ${current.state === 'leased' ? 'running' : current.state}`;
}

async function readOne(queue: string, message: Message): Promise<Message | undefined> {
  return (await reread(queue, [message])).get(message.id);
}

/** The server checks the state in the same step as it acts. Only reading first can tell that a job has come round again. */
export async function changeIfSame(action: Action, queue: string, shown: Message): Promise<boolean> {
  return describeChange(shown, await readOne(queue, shown)) === undefined && changeMessage(action, queue, shown);
}

function ask({ state, key, value }: Message): Promise<boolean> {
  const sample = [key && `key ${key}`, shorten(value, SAMPLE_LENGTH)].filter(Boolean).join('\n');
  if (state === 'done') {
    const text = 'The next push with this key will be stored, and will run.';
    return confirm({ title: 'Forget this done key?', text, sample, verb: 'Forget', deletes: true });
  }
  const running = state === 'leased' ? ' Its worker may still finish it, but it will not be retried.' : '';
  const title = `Delete this ${state === 'dead' ? 'dead letter' : `${state} job`}?`;
  return confirm({ title, text: `It will be gone for good.${running}`, sample, verb: 'Delete', deletes: true });
}

/** Returns what came of it. `onRead` is given the message as it is afterwards. `reason` is what its queue waits for. */
export async function act(
  action: Action,
  queue: string,
  shown: Message,
  reason: string,
  onRead: (current: Message | undefined) => void,
): Promise<string> {
  if (action === 'remove' && !(await ask(shown))) return '';
  const name = nameOf(shown);
  const isDone = await changeIfSame(action, queue, shown);
  const current = isDone && action === 'remove' ? undefined : await readOne(queue, shown);
  onRead(current);
  if (!isDone) {
    const change = describeChange(shown, current) ?? 'is in the hands of a worker';
    throw new Error(`Nothing was changed: the job ${name} ${change}.`);
  }
  if (action === 'remove') return shown.state === 'done' ? `Forgot the key ${name}.` : `Deleted the job ${name}.`;
  const done = shown.state === 'dead' ? `Sent the job ${name} back.` : `Ended the delay of the job ${name}.`;
  if (current === undefined || current.state === 'leased') return `${done} A worker has taken it.`;
  if (current.attempt > (shown.state === 'dead' ? 0 : shown.attempt)) return `${done} It has failed again.`;
  return `${done} It waits for ${explainMessage(current, reason) ?? reason}.`;
}
