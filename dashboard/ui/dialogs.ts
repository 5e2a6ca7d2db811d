import { byId, setText } from './dom.js';

/** Shows how far some work has come. The work is to end at its next step once `signal` is aborted. */
export interface Progress {
  readonly signal: AbortSignal;
  show(text: string, fraction?: number): void;
}

export interface Question {
  title: string;
  /** A function works it out while the dialog is open. If it gives undefined, there is nothing to agree to. */
  text: string | ((progress: Progress) => Promise<string | undefined>);
  /** The label of the button that agrees. */
  verb: string;
  deletes: boolean;
  /** What it is about, as the user or a program wrote it. */
  sample?: string;
}

const AIMING_MS = 1000;

const question = byId<HTMLDialogElement>('confirm');
const yes = byId<HTMLButtonElement>('confirm-yes');
const working = byId<HTMLDialogElement>('progress');

for (const dialog of [question, working]) {
  // After the Back button, it would be about something that is no longer shown.
  addEventListener('hashchange', () => dialog.close());
  // The first half of a double click has opened it.
  dialog.addEventListener('click', (event) => event.detail > 1 && event.preventDefault());
}

/** The signal is aborted when the dialog closes. */
function open(dialog: HTMLDialogElement, title: string): Progress {
  const closing = new AbortController();
  const show = (text: string, fraction = 0): void => {
    if (closing.signal.aborted) return;
    setText(byId(`${dialog.id}-text`), text);
    byId<HTMLProgressElement>('progress-bar').value = fraction;
  };
  setText(byId(`${dialog.id}-title`), title);
  show('Working…');
  dialog.returnValue = '';
  dialog.showModal();
  dialog.addEventListener('close', () => closing.abort(), { once: true });
  return { signal: closing.signal, show };
}

export async function confirm({ title, text, verb, deletes, sample = '' }: Question): Promise<boolean> {
  // One answer must never agree to two questions.
  if (question.open) return false;
  setText(byId('confirm-sample'), sample);
  setText(yes, verb);
  yes.className = deletes ? 'danger' : 'primary';
  yes.disabled = true;
  const progress = open(question, title);
  const closed = new Promise((resolve) => progress.signal.addEventListener('abort', resolve));
  let known: string | undefined;
  try {
    known = typeof text === 'string' ? text : await text(progress);
  } finally {
    if (known === undefined && !progress.signal.aborted) question.close();
  }
  if (known === undefined || progress.signal.aborted) return false;
  progress.show(known);
  yes.disabled = false;
  await closed;
  return question.returnValue === 'yes';
}

/** Runs `work` behind a dialog with a Stop button, and returns what it says has come of it. */
export async function withProgress(title: string, work: (progress: Progress) => Promise<string>): Promise<string> {
  setText(byId('stop'), 'Stop');
  const progress = open(working, title);
  const startedAt = performance.now();
  const result = await work(progress).catch((error: Error) => error);
  progress.show(result instanceof Error ? result.message : result, 1);
  setText(byId('stop'), 'Close');
  // After that long, a click may be on its way to Stop, and would land on a row beneath.
  if (performance.now() - startedAt < AIMING_MS) working.close();
  if (result instanceof Error) throw result;
  return result;
}
