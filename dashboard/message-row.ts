import type { ListState } from '../src/protocol/listing.js';
import { changeMessage, type Message } from './api.js';
import { confirm } from './confirm.js';
import { button, element, setLiveText } from './dom.js';
import { fromNow, plural } from './format.js';
import { createBody, describeCut, FOLDED_LENGTH } from './message-body.js';
import { reporting } from './outcome.js';

const SAMPLE_LENGTH = 200;
const RETRY_LABELS: Partial<Record<ListState, string>> = { dead: 'Retry', delayed: 'Run now' };

export interface RowContext {
  queue: string;
  /** For a list that mixes states. */
  namesState: boolean;
  outcome: HTMLElement;
  onGone(row: MessageRow): void;
}

function headlineOf({ state, error, due_at }: Message): string {
  if (state === 'dead') return error || 'No error was recorded';
  return state === 'delayed' && due_at !== undefined ? `Due ${fromNow(due_at)}` : '';
}

function timingOf({ state, attempt, pushed_at, due_at, failed_at }: Message): string {
  if (state === 'leased' && due_at !== undefined) return `attempt ${attempt} · lease ends ${fromNow(due_at)}`;
  if (failed_at !== undefined) return `failed ${fromNow(failed_at)}${attempt > 0 ? ` on attempt ${attempt}` : ''}`;
  return `pushed ${fromNow(pushed_at)}${attempt > 0 ? ` · ${plural(attempt, 'attempt')}` : ''}`;
}

/** Ids start again when a server restarts, so they alone do not identify a row. Extending a lease keeps its row. */
export function identityOf(message: Message): string {
  return JSON.stringify({ ...message, due_at: undefined, value: message.value.slice(0, FOLDED_LENGTH) });
}

/** One message: a summary that opens, and the buttons that act on it. */
export class MessageRow {
  readonly node: HTMLElement;
  readonly #headline = element('span', 'headline');
  readonly #facts = element('span', 'facts');
  readonly #summary: HTMLElement;
  readonly #details: HTMLElement;
  readonly #context: RowContext;
  #message: Message;

  constructor(message: Message, context: RowContext) {
    this.#message = message;
    this.#context = context;
    const { id, state, value } = message;
    this.#headline.classList.toggle('failed', state === 'dead');
    const preview = element('code', 'value', value.slice(0, FOLDED_LENGTH));
    const lines = headlineOf(message) === '' ? [preview, this.#facts] : [this.#headline, this.#facts, preview];
    this.#summary = element('summary', '', ...lines);
    this.#details = element('details', '', this.#summary, createBody(message));

    const buttons = element('div', 'buttons needs-admin');
    const offer = (label: string, className: string, act: () => Promise<string>): void => {
      const control = button(label, className, reporting(context.outcome, act));
      control.setAttribute('aria-description', `message ${id}`);
      buttons.append(control);
    };
    const retryLabel = RETRY_LABELS[state];
    if (retryLabel !== undefined) offer(retryLabel, '', () => this.#change('retry', `Message #${id} is ready to run.`));
    offer('Delete…', 'delete', () => this.#askAndDelete());
    this.node = element('li', '', this.#details, buttons);
  }

  get isInUse(): boolean {
    return this.#details.hasAttribute('open') || this.node.contains(document.activeElement);
  }

  focus(): void {
    this.#summary.focus({ preventScroll: true });
  }

  /** Takes the latest listing of its message, or undefined if the page no longer has it. */
  update(listed: Message | undefined): void {
    this.#message = listed ?? this.#message;
    const { state, key, group, length, error } = this.#message;
    const facts = [
      listed === undefined && 'no longer on this page',
      this.#context.namesState && state,
      timingOf(this.#message),
      key !== undefined && `key ${key}`,
      group !== undefined && `group ${group}`,
      describeCut(FOLDED_LENGTH, length),
      state !== 'dead' && error && `last error: ${error.slice(0, SAMPLE_LENGTH)}`,
    ];
    setLiveText(this.#headline, headlineOf(this.#message));
    setLiveText(this.#facts, facts.filter(Boolean).join(' · '));
  }

  async #askAndDelete(): Promise<string> {
    const { id, state, value } = this.#message;
    const running = state === 'leased' ? ' Its worker may still finish it, but it will not be retried.' : '';
    const question = { title: `Delete message #${id}?`, text: `It will be gone for good.${running}`, verb: 'Delete' };
    if (!(await confirm({ ...question, deletes: true, sample: value.slice(0, SAMPLE_LENGTH) }))) return '';
    return this.#change('remove', `Deleted message #${id}.`);
  }

  async #change(action: 'retry' | 'remove', success: string): Promise<string> {
    const { id, state } = this.#message;
    const wasThere = await changeMessage(action, this.#context.queue, id);
    this.#context.onGone(this);
    if (!wasThere) throw new Error(`Message #${id} is no longer ${state}, so nothing was changed.`);
    return success;
  }
}
