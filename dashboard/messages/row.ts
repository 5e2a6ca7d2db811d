import type { MessageState } from '../../src/protocol/status.js';
import type { Message } from '../api/calls.js';
import { chosenTab, linkTo } from '../route.js';
import { button, element, link, setLiveText } from '../ui/dom.js';
import { joinFacts, moment, plural, shorten } from '../ui/format.js';
import { reporting } from '../ui/outcome.js';
import { type Action, act, describeChange, nameOf } from './actions.js';
import { createBody, describeCut, FOLDED_LENGTH } from './body.js';
import { explainMessage } from './reasons.js';

const FACT_LENGTH = 200;
const BLOCKER_LENGTH = 40;
const RETRY_LABELS: Partial<Record<MessageState, string>> = { dead: 'Retry', delayed: 'Run now' };

export interface RowContext {
  readonly queue: string;
  /** For a list that mixes states. */
  readonly namesState: boolean;
  /** What the next message of the queue waits for. */
  reason: string;
}

function headlineOf({ state, error }: Message): string | false {
  if (state === 'done') return 'Done. Its key is still kept, so a push with it is dropped.';
  return state === 'dead' && (error || 'No error was recorded');
}

function timingOf({ state, pushed_at = 0, due_at, failed_at, done_at }: Message): string {
  if (done_at !== undefined) return `Done ${moment(done_at)}`;
  if (due_at !== undefined) return `${state === 'leased' ? 'Lease ends' : 'Due'} ${moment(due_at)}`;
  return failed_at === undefined ? `Pushed ${moment(pushed_at)}` : `Failed ${moment(failed_at)}`;
}

function factsOf({ state, attempt, key, group, meta, length, error }: Message, namesState: boolean): string {
  return joinFacts(
    namesState && state,
    key && `key ${key}`,
    group && `group ${group}`,
    attempt > 0 && (state === 'leased' ? `attempt ${attempt}` : plural(attempt, 'attempt')),
    meta && `meta ${shorten(meta, FACT_LENGTH)}`,
    describeCut(FOLDED_LENGTH, length),
    state !== 'dead' && error && `last error: ${shorten(error, FACT_LENGTH)}`,
  );
}

/** One message: a summary that opens, and the buttons that act on it. Only its lines of a fixed height ever change. */
export class MessageRow {
  readonly node = element('li', '');
  readonly checkbox = Object.assign(element('input', 'needs-admin') as HTMLInputElement, { type: 'checkbox' });
  readonly #timing = element('span', 'facts live timing');
  readonly #reason = element('span', '');
  readonly #blocker = link('', 'blocker');
  /** Undefined once the message has gone. */
  current: Message | undefined;

  constructor(
    readonly message: Message,
    private readonly context: RowContext,
  ) {
    const { state, value } = message;
    const headline = headlineOf(message);
    const lines = [
      headline && element('span', `headline${state === 'dead' ? ' failed' : ''}`, headline),
      state !== 'done' && element('code', 'value', value.slice(0, FOLDED_LENGTH)),
      element('span', 'facts', factsOf(message, context.namesState)),
      this.#timing,
      explainMessage(message, '') !== undefined && element('span', 'facts live reason', this.#reason, this.#blocker),
    ];
    const summary = element('summary', '', ...lines.filter((line) => line instanceof HTMLElement));
    const retryLabel = RETRY_LABELS[state];
    const buttons = [
      ...(retryLabel === undefined ? [] : [this.#button(retryLabel, '', 'retry')]),
      this.#button(state === 'done' ? 'Forget key…' : 'Delete…', 'delete', 'remove'),
    ];
    this.checkbox.ariaLabel = `Select ${nameOf(message)}`;
    if (state === 'dead' && !context.namesState) this.node.append(this.checkbox);
    this.node.append(
      element('details', '', summary, createBody(message)),
      element('div', 'buttons needs-admin', ...buttons),
    );
    this.update(message);
  }

  /** Takes its message as it is now, in whatever state. */
  update(current: Message | undefined): void {
    this.current = current;
    const change = describeChange(this.message, current);
    const same = change === undefined ? current : undefined;
    this.node.classList.toggle('gone', same === undefined);
    setLiveText(this.#timing, same ? timingOf(same) : `This job ${change}.`);
    const reason = same && explainMessage(same, this.context.reason);
    setLiveText(this.#reason, reason ? `Waits for ${reason}. ` : '');
    const blocker = same?.blocked_by;
    this.#blocker.hidden = blocker === undefined;
    if (blocker === undefined) return;
    this.#blocker.href = linkTo(this.context.queue, { tab: chosenTab(), id: blocker.id });
    setLiveText(this.#blocker, `Show ${blocker.key ? shorten(blocker.key, BLOCKER_LENGTH) : 'that job'}`);
  }

  #button(label: string, className: string, action: Action): HTMLElement {
    const { message, context } = this;
    const run = (): Promise<string> => act(action, context.queue, message, context.reason, (now) => this.update(now));
    const control = button(label, className, reporting(run));
    control.setAttribute('aria-description', nameOf(message));
    return control;
  }
}
