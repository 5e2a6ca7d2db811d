// Reads the pages of the actions `export` and `queue_names`. Values and meta stay the text that they were.
import { ignore } from '../../base/maybe-promise.js';
import type { Client } from '../../client/client.js';
import { eachMessage } from '../../protocol/batch.js';
import { JsonReader } from '../../protocol/json-reader.js';
import type { ExportPart } from '../../protocol/listing.js';
import { textOf } from '../../protocol/text.js';
import type { ExportedRun } from '../../store/transfer.js';
import { call } from '../calls.js';

export interface PageRun extends Pick<ExportedRun, 'id' | 'taken' | 'order'> {
  /** JSON. */
  readonly facts: string;
  readonly meta: string | undefined;
  readonly values: string[];
}

interface Page {
  readonly runs: PageRun[];
  readonly done_keys: object[];
  readonly next: string | null;
}

function readRun(reader: JsonReader): PageRun {
  const run = {
    id: 0,
    taken: undefined,
    order: undefined,
    facts: '{}',
    meta: undefined as string | undefined,
    values: [''],
  };
  reader.members((name) => {
    if (name === 'values') run.values = [...eachMessage(reader.batch(), textOf)];
    else if (name === 'id') run.id = Number(reader.string());
    else if (name === 'facts' || name === 'meta') run[name] = reader.text();
    else if (name === 'taken' || name === 'order') run[name] = JSON.parse(reader.text());
    else reader.value();
  });
  return run;
}

function decodePage(result: Buffer): Page {
  const reader = new JsonReader(result);
  const page: Page = { runs: [], done_keys: [], next: null };
  reader.members((name) => {
    if (name === 'runs') reader.elements(() => page.runs.push(readRun(reader)));
    else Object.assign(page, { [name]: JSON.parse(reader.text()) });
  });
  return page;
}

/** The next page is on its way while one is being used. */
export async function* pagesOf(client: Client<string>, queue: string, part: ExportPart): AsyncGenerator<Page> {
  const ask = (after?: string): Promise<Page> => call(client, 'export', { queue, part, after }, '', decodePage);
  for (let coming: Promise<Page> | undefined = ask(); coming !== undefined; ) {
    const page: Page = await coming;
    coming = page.next === null ? undefined : ask(page.next);
    // Its failure is thrown when its turn comes, if that does.
    coming?.catch(ignore);
    yield page;
  }
}

/** The attributes and tags that the queue has over SQS. */
export async function sqsTextOf(client: Client<string>, queue: string): Promise<string | undefined> {
  return (await call<string | null>(client, 'export', { queue, part: 'sqs' })) ?? undefined;
}

/** In order of name. */
export async function queueNames(client: Client<string>): Promise<string[]> {
  const all = new Set<string>();
  let after: string | undefined;
  do {
    const { names, next } = await call<{ names: string[]; next: string | null }>(client, 'queue_names', { after });
    for (const name of names) all.add(name);
    after = next ?? undefined;
  } while (after !== undefined);
  return [...all].sort();
}
