// The form that pushes a message, and the commands that a new server shows beside it.
import { DEFAULT_QUEUE } from '../src/protocol/names.js';
import { push } from './api/calls.js';
import { BASE, hasToken } from './api/request.js';
import { ALL, chosenQueue, linkTo } from './route.js';
import { byId, setText } from './ui/dom.js';
import { reporting } from './ui/outcome.js';

const HINTS = {
  text: 'Sent as one JSON string: 42 arrives as "42".',
  json: 'Sent as written: 42 arrives as a number.',
};

const queueInput = byId<HTMLInputElement>('push-queue');

function format(): keyof typeof HINTS {
  return byId<HTMLInputElement>('as-json').checked ? 'json' : 'text';
}

async function send(): Promise<string> {
  const queue = queueInput.value;
  const { value } = byId<HTMLTextAreaElement>('push-message');
  await push(queue, format() === 'json' ? value.trim() : JSON.stringify(value));
  if (queue === chosenQueue()) location.hash = linkTo(queue, { tab: 'ready' });
  return `Pushed to ${queue}.`;
}

export function showWelcome(): void {
  const curl = hasToken() ? 'curl -H "Authorization: Bearer $TOKEN"' : 'curl';
  setText(byId('first-push'), `${curl} -d '{"hello": "world"}' ${BASE}queues/${DEFAULT_QUEUE}`);
  setText(byId('first-pull'), `${curl} -X POST ${BASE}queues/${DEFAULT_QUEUE}/pull`);
}

export function resetPushForm(queue: string): void {
  queueInput.value = queue === ALL ? DEFAULT_QUEUE : queue;
  setText(byId('push-outcome'), '');
}

export function enablePushForm(): void {
  const showHint = (): void => setText(byId('push-hint'), HINTS[format()]);
  byId('push').addEventListener('submit', reporting(send, byId('push-outcome')));
  byId('push').addEventListener('change', showHint);
  showHint();
}
