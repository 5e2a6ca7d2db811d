import { type Command, Option } from 'commander';
import { hasCode, messageOf } from '../../base/errors.js';
import { ignore } from '../../base/maybe-promise.js';
import { plural } from '../../base/units.js';
import type { Client } from '../../client/client.js';
import { PUSH_OPTION_NAMES, type PushManyOptions, type PushOptions } from '../../protocol/push-options.js';
import type { PushReport } from '../../protocol/status.js';
import { strictDecoder } from '../../protocol/text.js';
import { toWire } from '../../protocol/wire.js';
import { type ClientFlags, withClient, withClientFlags } from '../connect.js';
import { DueTime } from '../due-time.js';
import { checkUsage, UsageError } from '../exit.js';
import { timeFlag, withExamples } from '../flags.js';
import { decodeText } from '../input/decode.js';
import { readJson } from '../input/json.js';
import { checkJson, hintAtJson } from '../input/json-arguments.js';
import { readLines, readNulSeparated } from '../input/lines.js';
import { openInput } from '../input/open.js';
import { addOptionFlags } from '../option-flags.js';
import { Progress, print } from '../output/text.js';
import { warnOfInput } from '../warnings.js';

interface PushFlags extends ClientFlags {
  file?: string;
  encoding?: string;
  json?: boolean;
  null?: boolean;
  at?: number;
}

function lineOfReport(report: PushReport, asJson: boolean | undefined): string {
  if (asJson) return `${JSON.stringify(toWire(report))}\n`;
  return report.isDuplicate ? `${report.id} duplicate\n` : `${report.id}\n`;
}

/** Pushes a batch, and returns what there is to print of it. */
type Send = (batch: string[]) => Promise<string>;

function senderOf(client: Client<string>, options: PushManyOptions, asJson: boolean | undefined): Send {
  if (!options.report) return (batch) => client.pushMany(batch, options).then(() => '');
  return async (batch) => {
    const reports = await client.pushMany(batch, { ...options, report: true });
    return reports.map((report) => lineOfReport(report, asJson)).join('');
  };
}

function senderAt(time: number, client: Client<string>, options: PushManyOptions, asJson?: boolean): Send {
  const due = new DueTime(time);
  return (batch) => due.send((delayMs) => senderOf(client, { ...options, delayMs }, asJson)(batch));
}

function batchesOf(chunks: AsyncIterable<Buffer>, flags: PushFlags, isPipe: boolean): AsyncIterable<string[]> {
  if (flags.null) return readNulSeparated(decodeText(chunks, flags.encoding ?? 'utf-8', { allowsNul: true }));
  const texts = decodeText(chunks, flags.encoding, { isLines: !flags.json });
  return flags.json ? readJson(texts, isPipe) : readLines(texts);
}

/** Pushes a batch, in halves if the server finds it too large, and counts what has been stored. */
async function deliver(send: Send, batch: string[], progress: Progress): Promise<void> {
  try {
    const reports = await send(batch);
    progress.done += batch.length;
    if (reports === '') return;
    if (process.stdout.isTTY) progress.clear();
    await print(reports);
  } catch (error) {
    if (!hasCode(error, 'too_large', 'full') || batch.length === 1) throw error;
    await deliver(send, batch.slice(0, batch.length >> 1), progress);
    await deliver(send, batch.slice(batch.length >> 1), progress);
  }
}

/** One batch is sent while the next is read, and none after a failure, so the count of pushed messages is exact. */
async function pushInput(send: Send, flags: PushFlags): Promise<void> {
  const { stream, size } = await openInput(flags.file);
  if (stream === process.stdin && process.stdin.isTTY) process.stderr.write('Type one message a line; Ctrl-D ends.\n');
  const progress = new Progress('pushed');
  if (stream === process.stdin && process.stdin.isTTY) progress.end();
  let bytesRead = 0;
  const chunks = async function* (): AsyncGenerator<Buffer> {
    for await (const chunk of stream) {
      bytesRead += chunk.length;
      if (size > 0) progress.fraction = bytesRead / size;
      yield chunk;
    }
  };
  let sending: Promise<void> = Promise.resolve();
  try {
    for await (const batch of batchesOf(chunks(), flags, size === 0)) {
      if (batch.length === 0) continue;
      await sending;
      sending = deliver(send, batch, progress);
      // A slow pipe must not hide a failure until its next line.
      sending.catch(() => stream.on('error', ignore).destroy());
    }
    await sending;
    progress.end(`pushed ${plural(progress.done, 'message')}`);
  } catch (readError) {
    const cause = await sending.then(
      () => readError,
      (sendError) => sendError,
    );
    progress.end();
    stream.destroy();
    throw new Error(`${messageOf(cause)} (${plural(progress.done, 'message')} pushed before it)`);
  }
}

async function push(messages: string[], flags: PushFlags, { key, ...options }: PushOptions): Promise<void> {
  const { encoding } = flags;
  if (messages.length > 0 && flags.file !== undefined) throw new UsageError('give messages or --file, not both');
  if (messages.length > 0 && flags.null)
    throw new UsageError('-0 is for a file or standard input, so give no messages');
  if (key !== undefined && messages.length !== 1)
    throw new UsageError('--key names one message, so give exactly one as an argument');
  if (options.replace && key === undefined) throw new UsageError('--replace needs --key');
  if (options.keepMs && key === undefined) throw new UsageError('--keep needs --key');
  if (encoding !== undefined) checkUsage(() => strictDecoder(encoding));
  if (flags.json) checkJson(messages, 'nothing was pushed');
  const use = async (client: Client<string>): Promise<void> => {
    const all = { ...options, key: key === undefined ? undefined : [key] };
    const send =
      flags.at === undefined ? senderOf(client, all, flags.json) : senderAt(flags.at, client, all, flags.json);
    if (messages.length === 0) return pushInput(send, flags);
    const reports = await send(messages);
    if (reports !== '') await print(reports);
  };
  await withClient(flags, use, { raw: flags.json === true });
  if (!flags.json) hintAtJson(messages);
}

/** If commander knew of a flag that is a digit, it would no longer take a negative number for a message. */
function addNullFlag(command: Command): void {
  const option = new Option('-0, --null', 'messages end with NUL and not with a newline, as from find -print0');
  command.addOption(Object.assign(option.conflicts('json'), { short: undefined }));
  const takesValue = (word: string): boolean =>
    command.options.some(({ short, long, required }) => required && (word === short || word === long));
  const parseOptions = command.parseOptions.bind(command);
  command.parseOptions = (words) => {
    const at = words.findIndex((word, index) => /^-[0-]$/.test(word) && !takesValue(words[index - 1] ?? ''));
    return parseOptions(words[at] === '-0' ? words.with(at, '--null') : words);
  };
}

export function addPush(program: Command): void {
  const command = program
    .command('push')
    .description('add messages: the arguments, or each line of a file or of standard input')
    .argument('[message...]')
    .option('-f, --file <file>', 'read messages from this file')
    .option('--json', 'messages are JSON: JSON Lines, one value, or one array of messages')
    .option('--encoding <name>', 'of input with no byte-order mark (default: utf-8)');
  addNullFlag(command);
  const atHelp = 'deliver no sooner than this, such as 2027-01-01T09:00; local time, unless it has Z or an offset';
  const warnOfPast = (problem: string): void => warnOfInput(`${problem}, so there is no delay`);
  command.addOption(timeFlag('--at <time>', atHelp, warnOfPast).conflicts('delay'));
  const options = addOptionFlags<PushOptions>(command, PUSH_OPTION_NAMES);
  withExamples(
    withClientFlags(command),
    'zenqueue push hello',
    'find . -name "*.png" -print0 | zenqueue push -0 -q images',
    'zenqueue push --json --file jobs.jsonl',
    'zenqueue push --key remind-7 --replace --delay 1h call',
    'zenqueue push --group customer-42 created paid',
    'zenqueue push --key event-9 --keep 1d --meta request=r1 --report paid',
  ).action((messages: string[], flags: PushFlags) => push(messages, flags, options()));
}
