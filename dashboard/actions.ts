import { ApiError, change, push, UNREACHABLE } from './api.js';
import { byId, setText } from './dom.js';
import { DEAD_SUFFIX } from './figures.js';
import { plural } from './format.js';
import { chosenQueue } from './route.js';

const HINTS = {
  text: 'Sent as one JSON string: 42 arrives as "42".',
  json: 'Sent as written: 42 arrives as a number.',
};

function confirmPurge(queue: string): Promise<boolean> {
  const dialog = byId<HTMLDialogElement>('confirm');
  setText(byId('confirm-name'), queue);
  dialog.returnValue = '';
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener('close', () => resolve(dialog.returnValue === 'purge'), { once: true });
  });
}

async function purge(queue: string): Promise<string> {
  return (await confirmPurge(queue)) ? `Purged ${plural(await change('purge', queue), 'message')}.` : '';
}

async function redrive(queue: string): Promise<string> {
  return `Sent ${plural(await change('redrive', queue), 'message')} back to the queue.`;
}

function format(): keyof typeof HINTS {
  return byId<HTMLInputElement>('as-json').checked ? 'json' : 'text';
}

async function pushForm(): Promise<string> {
  const queue = byId<HTMLInputElement>('push-queue').value;
  const { value } = byId<HTMLTextAreaElement>('push-message');
  await push(queue, format() === 'json' ? value.trim() : JSON.stringify(value));
  return `Pushed to ${queue}.`;
}

/** Connects the controls that change something. Each reports next to itself. */
export function enableActions(onChange: () => void): void {
  const on = (id: string, type: string, outcomeId: string, act: () => Promise<string>): void => {
    const outcome = byId(outcomeId);
    // A flag and not `disabled`, which would drop the keyboard's focus.
    let isBusy = false;
    byId(id).addEventListener(type, async (event) => {
      event.preventDefault();
      if (isBusy) return;
      isBusy = true;
      setText(outcome, '');
      const result = await act().catch((error: Error) => error);
      isBusy = false;
      const doubt = result instanceof ApiError && result.status === UNREACHABLE ? '; check before trying again.' : '';
      outcome.classList.toggle('failed', result instanceof Error);
      setText(outcome, result instanceof Error ? result.message + doubt : result);
      onChange();
    });
  };
  on('purge', 'click', 'messages-outcome', () => purge(chosenQueue()));
  on('purge-dead', 'click', 'dead-outcome', () => purge(chosenQueue() + DEAD_SUFFIX));
  on('redrive', 'click', 'dead-outcome', () => redrive(chosenQueue()));
  on('push', 'submit', 'push-outcome', pushForm);

  const showHint = (): void => setText(byId('push-hint'), HINTS[format()]);
  byId('push').addEventListener('change', showHint);
  showHint();
}
