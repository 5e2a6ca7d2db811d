// What `list`, `redrive` and `purge` do for `--error`, `--cause` and `--causes`. The server matches; these loop over its cursors.
import type { Command, Option } from 'commander';
import { messageOf } from '../base/errors.js';
import type { Filter } from '../broker/triage/filter.js';
import type { Client } from '../client/client.js';
import { typeOf } from '../protocol/actions.js';
import { Causes, type CausesPage, type ChangesPage } from '../protocol/causes.js';
import { call, serverInfoFor } from './calls.js';
import { deadLettersOf } from './connect.js';
import { EXIT, UsageError } from './exit.js';
import { parsedFlag } from './flags.js';
import { number, Progress, print, tellPerson } from './output/text.js';
import { interruptions } from './signals.js';

/** How the shell writes the cause of letters that have no error. */
export const NO_ERROR = '(no error)';
const VERBS = { retry_dead: 'retried', remove_dead: 'removed' };

export function withFilterFlags(command: Command): Command {
  const flag = (name: keyof Filter, help: string): Option =>
    parsedFlag(`--${name} <text>`, `only the dead letters ${help}`, typeOf('causes', name).check);
  return command
    .addOption(flag('error', 'whose error contains this plain text, in any case'))
    .addOption(flag('cause', 'of this cause, exactly as list --causes shows it'));
}

/** Undefined if neither flag is given. */
export function filterOf({ error, cause }: Filter): Filter | undefined {
  if (cause === '') throw new UsageError(`--cause is empty; for letters with no error, write --cause '${NO_ERROR}'`);
  return (error ?? cause) === undefined ? undefined : { error, cause: cause === NO_ERROR ? '' : cause };
}

/** As the words after "dead letters". */
export function describeFilter({ error, cause }: Filter): string {
  const ofCause = cause === undefined ? '' : ` of the cause "${cause || NO_ERROR}"`;
  return ofCause + (error === undefined ? '' : ` with "${error}" in the error`);
}

export function noteNoMatch({ name }: Client<string>, filter: Filter): void {
  const hint = filter.error?.includes('*') ? '; --error takes plain text, and --cause takes a cause with a *' : '';
  tellPerson(`zenqueue: ${name} has no dead letters${describeFilter(filter)}${hint}`);
}

export function checkServer(client: Client<string>, { error, cause }: Filter): Promise<unknown> {
  return serverInfoFor(
    client,
    error !== undefined ? '--error' : cause !== undefined ? '--cause' : '--causes',
    'causes',
  );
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
  filter: Filter,
): Promise<{ causes: Causes; matched: number; start: string | undefined }> {
  const [causes, progress] = [new Causes(), new Progress('found')];
  let start: string | undefined;
  for await (const page of pagesOf<CausesPage>(client, 'causes', progress, () => filter)) {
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
  filter: Filter,
  { most = Infinity, start }: { most?: number; start?: string },
): Promise<void> {
  const progress = new Progress(VERBS[action]);
  const soFar = (): string => `at least ${number(progress.done)} had been ${VERBS[action]}`;
  const { first, second } = interruptions();
  second.addEventListener('abort', () => {
    progress.note(`zenqueue: gave up waiting; ${soFar()}`);
    process.exit(EXIT.failure);
  });
  const kwargs = (): object => ({ ...filter, n: most === Infinity ? undefined : most - progress.done });
  try {
    for await (const { count } of pagesOf<ChangesPage>(client, action, progress, kwargs, start)) {
      progress.done += count;
      if (first.aborted || progress.done >= most) break;
    }
  } catch (cause) {
    throw progress.done === 0 ? cause : new Error(`${soFar()}, and then: ${messageOf(cause)}`);
  }
  await print(`${progress.done}\n`);
  if (first.aborted) throw new Error(`interrupted after ${number(progress.done)} had been ${VERBS[action]}`);
  if (progress.done === 0 && most > 0) noteNoMatch(client, filter);
}
