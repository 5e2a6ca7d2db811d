// What `list`, `redrive` and `purge` do for `--error` and `--causes`. The server matches; these loop over its cursors.
import type { Option } from 'commander';
import { messageOf } from '../base/errors.js';
import type { Client } from '../client/client.js';
import { typeOf } from '../protocol/actions.js';
import { Causes, type CausesPage, type ChangesPage } from '../protocol/causes.js';
import { call, serverInfoFor } from './calls.js';
import { deadLettersOf } from './connect.js';
import { EXIT } from './exit.js';
import { parsedFlag } from './flags.js';
import { number, Progress, print } from './output/text.js';
import { interruptions } from './signals.js';

const VERBS = { retry_dead: 'retried', remove_dead: 'removed' };

export function errorFlag(): Option {
  const help = 'only the dead letters whose error contains this plain text, in any case';
  return parsedFlag('--error <text>', help, typeOf('causes', 'error').check);
}

export function checkServer(client: Client<string>, flag: '--error' | '--causes'): Promise<unknown> {
  return serverInfoFor(client, flag, 'causes');
}

/** The pages of one pass, while `progress` shows how far it has got. `kwargs` is asked before each request. */
async function* pagesOf<Page extends CausesPage | ChangesPage>(
  client: Client<string>,
  action: 'causes' | keyof typeof VERBS,
  progress: Progress,
  kwargs: () => object,
  start?: string,
): AsyncGenerator<Page> {
  try {
    const total = await deadLettersOf(client);
    let scanned = 0;
    for (let after: string | undefined | null = start; after !== null; ) {
      const page: Page = await call<Page>(client, action, { queue: client.name, ...kwargs(), after });
      scanned += page.scanned;
      progress.fraction = Math.min(scanned / total, 1);
      after = page.next;
      yield page;
    }
  } finally {
    progress.end();
  }
}

/** Of all the matching dead letters that are there now. `start` is the cursor for a pass over just those. */
export async function countCauses(
  client: Client<string>,
  error: string | undefined,
): Promise<{ causes: Causes; matched: number; start: string | undefined }> {
  const [causes, progress] = [new Causes(), new Progress('found')];
  let start: string | undefined;
  for await (const page of pagesOf<CausesPage>(client, 'causes', progress, () => ({ error }))) {
    for (const cause of page.causes) causes.add(cause.error, cause.count);
    progress.done += page.matched;
    start = page.start;
  }
  return { causes, matched: progress.done, start };
}

/** Prints how many it has changed. A signal stops it after the request under way, so that the count is exact. */
export async function changeDeadLetters(
  client: Client<string>,
  action: keyof typeof VERBS,
  { error, most = Infinity, start }: { error: string; most?: number; start?: string },
): Promise<void> {
  const progress = new Progress(VERBS[action]);
  const soFar = (): string => `at least ${number(progress.done)} had been ${VERBS[action]}`;
  const { first, second } = interruptions();
  second.addEventListener('abort', () => {
    progress.note(`zenqueue: gave up waiting; ${soFar()}`);
    process.exit(EXIT.failure);
  });
  const kwargs = (): object => ({ error, n: most === Infinity ? undefined : most - progress.done });
  try {
    for await (const { count } of pagesOf<ChangesPage>(client, action, progress, kwargs, start)) {
      progress.done += count;
      if (first.aborted || progress.done >= most) break;
    }
  } catch (cause) {
    throw progress.done === 0 ? cause : new Error(`${messageOf(cause)}\n${soFar()}`);
  }
  await print(`${progress.done}\n`);
  if (first.aborted) throw new Error(`interrupted after ${number(progress.done)} had been ${VERBS[action]}`);
}
