// Filters the dead letters, and retries or deletes all that match or those that are selected.
import { changeDead, type Filter, type Message } from '../api/calls.js';
import { chosenQueue, linkTo, parameter, replaceAddress } from '../route.js';
import { confirm, type Progress, type Question, withProgress } from '../ui/dialogs.js';
import { byId, setText } from '../ui/dom.js';
import { count, plural, shorten } from '../ui/format.js';
import { reporting, textOfFailure } from '../ui/outcome.js';
import { type Action, changeIfSame, nameOf } from './actions.js';
import { type Count, countDead, resetCauses } from './causes.js';
import { messageList } from './list.js';

const WORDS = {
  retry: {
    verb: 'Retry',
    doing: 'Retrying',
    done: 'Sent back',
    fate: 'will go back to the queue, with attempts reset.',
  },
  remove: {
    verb: 'Delete',
    doing: 'Deleting',
    done: 'Deleted',
    fate: 'will be deleted for good. No live job is touched.',
  },
};
const GROUP_CAVEAT = 'A job with a group goes behind those that are in its group now.';
const KEY_CAVEAT = 'Keys are dropped, except those that were to be kept.';
const SAMPLE_LENGTH = 300;

const filterInput = byId<HTMLInputElement>('error-filter');
const selectAll = byId<HTMLInputElement>('select-all');

export function chosenFilter(): Filter {
  return { error: parameter('error') || undefined, cause: parameter('cause') };
}

function selected(): Message[] {
  return messageList.rows.filter(({ checkbox }) => checkbox.checked).map(({ message }) => message);
}

export function showDeadControls(): void {
  const { error, cause } = chosenFilter();
  const { length } = selected();
  if (filterInput.value !== (error ?? '')) filterInput.value = error ?? '';
  selectAll.checked = length > 0 && length === messageList.rows.length;
  selectAll.indeterminate = length > 0 && !selectAll.checked;
  byId('all-causes').classList.toggle('unseen', cause === undefined);
  byId('all-causes').setAttribute('href', linkTo(chosenQueue(), { tab: 'dead', error }));
  const scope = length > 0 ? `${length} selected` : (error ?? cause) === undefined ? 'all' : 'matching';
  for (const [action, { verb }] of Object.entries(WORDS)) setText(byId(`${action}-dead`), `${verb} ${scope}…`);
}

function ask(action: Action, queue: string, text: Question['text'], sample: string): Promise<boolean> {
  const { verb } = WORDS[action];
  return confirm({ title: `${verb} dead letters of ${queue}?`, text, sample, verb, deletes: action === 'remove' });
}

/** `steps` yields how many more it has changed, and how far it has come. */
function run(
  action: Action,
  total: number,
  steps: AsyncIterable<[changed: number, fraction: number]>,
): Promise<string> {
  const { doing, done } = WORDS[action];
  let changed = 0;
  const soFar = (): string => `${done} ${count(changed)} of ${plural(total, 'dead letter')}.`;
  return withProgress(`${doing} dead letters`, async ({ signal, show }) => {
    try {
      show(soFar());
      for await (const [more, fraction] of steps) {
        changed += more;
        show(soFar(), fraction);
        if (signal.aborted && fraction < 1) return `Stopped. ${soFar()}`;
      }
    } catch (error) {
      throw new Error(`${soFar()} Then it failed. ${textOfFailure(error as Error)}`);
    } finally {
      messageList.reset();
      resetCauses();
    }
    return changed === total
      ? `${done} ${plural(total, 'dead letter')}.`
      : `${soFar()} The others had changed meanwhile.`;
  });
}

async function changeSelected(action: Action, queue: string, messages: Message[]): Promise<string> {
  const text = `${plural(messages.length, 'dead letter')} ${WORDS[action].fate} ${action === 'retry' ? GROUP_CAVEAT : ''}`;
  if (!(await ask(action, queue, text, messages.map(nameOf).join('\n')))) return '';
  async function* steps(): AsyncGenerator<[number, number]> {
    // They are listed newest first, and go back in the order in which they died.
    for (const [i, message] of messages.toReversed().entries())
      yield [Number(await changeIfSame(action, queue, message)), (i + 1) / messages.length];
  }
  return run(action, messages.length, steps());
}

/** It changes only those that it has counted, however many die while the user thinks. */
async function changeMatching(action: Action, queue: string, filter: Filter): Promise<string> {
  let counted: Count | undefined;
  const text = async ({ signal, show }: Progress): Promise<string | undefined> => {
    const total = await countDead(queue, filter, signal, ({ matched }) => show(`Counting… ${count(matched)} so far.`));
    if (!signal.aborted) counted = total;
    const caveats = action === 'retry' ? ` ${KEY_CAVEAT} ${GROUP_CAVEAT}` : '';
    return total.matched > 0 ? `${plural(total.matched, 'dead letter')} ${WORDS[action].fate}${caveats}` : undefined;
  };
  const { error, cause } = filter;
  const sample = [
    cause !== undefined && `Cause: ${shorten(cause, SAMPLE_LENGTH) || 'no error was recorded'}`,
    error !== undefined && `Error contains: ${error}`,
  ];
  const isAgreed = await ask(action, queue, text, sample.filter(Boolean).join('\n'));
  if (!isAgreed || counted === undefined) return counted?.matched === 0 ? 'There is no such dead letter.' : '';
  const { matched, scanned, start } = counted;
  async function* steps(): AsyncGenerator<[number, number]> {
    for (let after = start, passed = 0; after !== undefined; ) {
      const stretch = await changeDead(action, { queue, ...filter, after });
      after = stretch.next ?? undefined;
      passed += stretch.scanned;
      yield [stretch.count, after === undefined ? 1 : passed / (scanned + 1)];
    }
  }
  return run(action, matched, steps());
}

export function enableDeadLetters(): void {
  for (const action of ['retry', 'remove'] as const) {
    const change = (queue: string): Promise<string> =>
      selected().length > 0 ? changeSelected(action, queue, selected()) : changeMatching(action, queue, chosenFilter());
    byId(`${action}-dead`).addEventListener('click', reporting(change));
  }
  filterInput.addEventListener('input', () => {
    replaceAddress(
      linkTo(chosenQueue(), { tab: 'dead', cause: parameter('cause'), error: filterInput.value || undefined }),
    );
    dispatchEvent(new HashChangeEvent('hashchange'));
  });
  for (const type of ['change', 'rows']) byId('messages').addEventListener(type, showDeadControls);
  selectAll.addEventListener('change', () => {
    for (const { checkbox } of messageList.rows) checkbox.checked = selectAll.checked;
    showDeadControls();
  });
}
