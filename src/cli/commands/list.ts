import { type Command, Option } from 'commander';
import type { Filter } from '../../broker/triage/filter.js';
import { AS_KWARGS } from '../../client/arguments.js';
import type { Client } from '../../client/client.js';
import { LIST_STATES, type Listed, type ListOptions, type ListState, MAX_PAGE } from '../../protocol/listing.js';
import { PARAMETERS } from '../../protocol/parameters.js';
import { wireMembers } from '../../protocol/wire.js';
import { type ClientFlags, liveQueueOf, runWithClient } from '../connect.js';
import { checkServer, countCauses, filterOf, NO_ERROR, noteNoMatch, withFilterFlags } from '../dead-letters.js';
import { UsageError } from '../exit.js';
import { choiceFlag, integerFlag, parsedFlag } from '../flags.js';
import { noteOtherStates } from '../output/other-states.js';
import { stdout } from '../output/standard-streams.js';
import {
  cell,
  cellOfMessage,
  jsonOfMeta,
  lineOfEntry,
  lineOfMessage,
  number,
  print,
  table,
  timeText,
} from '../output/text.js';

interface ListFlags extends ClientFlags, Filter {
  state?: ListState;
  key?: string;
  causes?: boolean;
  count?: number;
  json?: boolean;
}

const HEADINGS = ['ID', 'STATE', 'ATTEMPT', 'TIME', 'KEY', 'GROUP', 'ERROR'];
const NAME_WIDTH = 40;
const ERROR_WIDTH = 100;
const META_WIDTH = 100;
const CAUSE_WIDTH = 200;

function asRow(message: Listed<string>, withMeta: boolean): string[] {
  const { id, state, attempt, pushedAt, dueAt, failedAt, key, group, error, meta, value } = message;
  const time = timeText((state === 'dead' ? failedAt : dueAt) ?? pushedAt);
  const texts = [cell(key, NAME_WIDTH), cell(group, NAME_WIDTH), cell(error, ERROR_WIDTH)];
  if (withMeta) texts.push(cell(meta && jsonOfMeta(meta), META_WIDTH));
  return [id, state, `${attempt}`, time, ...texts, cellOfMessage(value)];
}

/** Makes one table of the pages. It gains a column, and new headings, at the first page that has meta. */
function pagedTable(): (messages: Listed<string>[]) => string {
  let hadMeta: boolean | undefined;
  return (messages) => {
    const withMeta = hadMeta || messages.some(({ meta }) => meta !== undefined);
    const headings = [...HEADINGS, ...(withMeta ? ['META'] : []), 'MESSAGE'];
    const text = table([headings, ...messages.map((message) => asRow(message, withMeta))], 2, 2);
    const hasNewHeadings = withMeta !== hadMeta;
    hadMeta = withMeta;
    return hasNewHeadings ? text : text.slice(text.indexOf('\n') + 1);
  };
}

/** The last row, whose error is null, counts the letters of all other causes. */
async function listCauses(client: Client<string>, { count, json }: ListFlags, filter: Filter = {}): Promise<void> {
  const { causes, matched } = await countCauses(client, filter);
  if (matched === 0) return noteNoMatch(client, filter);
  const shown = causes.top(count).causes;
  const others = shown.reduce((left, cause) => left - cause.count, matched);
  const rows = [...shown, ...(others > 0 ? [{ error: null, count: others }] : [])];
  const cells = rows.map((row) => [
    number(row.count),
    row.error === null ? '(other causes)' : cell(row.error || NO_ERROR, CAUSE_WIDTH),
  ]);
  await print(
    json
      ? rows.map((row) => lineOfMessage(JSON.stringify(row), true)).join('')
      : table([['COUNT', 'CAUSE'], ...cells], 0, 0),
  );
}

/** Each page is written before the next is asked for, so a slow reader costs no memory. */
async function list(
  client: Client<string>,
  { state, key, count = Infinity, json }: ListFlags,
  filter?: Filter,
): Promise<void> {
  const asTable = pagedTable();
  let listed = 0;
  let after: string | undefined;
  do {
    const options = { state, key, ...filter, after, limit: Math.min(count - listed, MAX_PAGE) };
    // The library has no option for a cause.
    const { messages, next } = await client.list({ [AS_KWARGS]: wireMembers(options) } as ListOptions);
    if (messages.length > 0) {
      if (!(await stdout.write(json ? messages.map(lineOfEntry).join('') : asTable(messages)))) return;
      listed += messages.length;
    }
    after = next;
  } while (after !== undefined && listed < count);
  await stdout.sync();
  if (listed > 0 || key !== undefined) return;
  return filter === undefined ? noteOtherStates(client, state ?? 'ready') : noteNoMatch(client, filter);
}

async function run(client: Client<string>, flags: ListFlags): Promise<void> {
  const { state, causes } = flags;
  const filter = filterOf(flags);
  if (filter === undefined && !causes) return list(state === 'dead' ? liveQueueOf(client) : client, flags);
  if ((state ?? 'dead') !== 'dead')
    throw new UsageError(`--error, --cause and --causes are for dead letters, and cannot go with --state ${state}`);
  await checkServer(client, filter ?? {});
  return (causes ? listCauses : list)(liveQueueOf(client), flags, filter);
}

export function addList(program: Command): void {
  const states = `${LIST_STATES.join(', ')} (default: ready, or all with --key)`;
  const command = program
    .command('list')
    .description('show the messages in one state, with their ids and errors')
    .addOption(choiceFlag('--state <state>', states, PARAMETERS.state))
    .addOption(parsedFlag('--key <key>', 'only those with this key', PARAMETERS.key.check));
  withFilterFlags(command)
    .addOption(
      new Option('--causes', 'count the dead letters by error; a * there stands for text that varies').conflicts('key'),
    )
    .addOption(integerFlag('-n, --count <n>', 'only this many (default: all, or 100 causes)', 1))
    .option('--json', 'print one object a line, with the whole error and its stack');
  const examples = [
    'zenqueue list -q jobs --state dead -n 20',
    'zenqueue list -q jobs --state delayed --json',
    'zenqueue list -q jobs --key remind-7',
    'zenqueue list -q jobs --causes',
    "zenqueue list -q jobs --error 'HTTP 503'",
  ];
  runWithClient<ListFlags>(command, examples, run);
}
