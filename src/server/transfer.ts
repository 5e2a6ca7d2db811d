// The actions `queue_names`, `export` and `import`: reads their arguments, and writes their results.
import { wrong } from '../base/checks.js';
import { messageOf, refusal } from '../base/errors.js';
import type { Broker } from '../broker/broker.js';
import { withMeta } from '../broker/meta.js';
import { OPEN_OBJECT } from '../protocol/ascii.js';
import { type Batch, messageAt, messageTooLarge, sizeOf } from '../protocol/batch.js';
import type { Part } from '../protocol/parts.js';
import { sharedText } from '../protocol/per-message.js';
import { type Reply, success, successOfParts } from '../protocol/reply.js';
import type { ParsedRequest } from '../protocol/request.js';
import { META_MARK, splitMeta } from '../protocol/stored-meta.js';
import {
  checkDoneKeyFacts,
  checkMessageFacts,
  checkMetaText,
  checkSqsText,
  MAX_TRANSFER_MESSAGES,
  MAX_TRANSFER_RUNS,
  type MessageFacts,
} from '../protocol/transfer.js';
import { integer } from '../protocol/value-types.js';
import { isTime, toWire, wireName } from '../protocol/wire.js';
import type { QueueScope } from '../store/queue-scope.js';
import type { ExportedRun, Import, MarkChange } from '../store/transfer.js';

/** More than the longest error, stack and meta take, with every character escaped. */
const MAX_FACTS_BYTES = 256 * 1024;
/** Bounds what the facts of one request put on the heap. */
const MAX_ALL_FACTS_BYTES = 4 * 1024 * 1024;
const COUNT = integer(1, MAX_TRANSFER_MESSAGES);

/** The messages of a run that have one meta, from the one at `from` on. */
interface Piece {
  readonly from: number;
  readonly meta: Buffer | undefined;
  readonly values: Part[];
}

function piecesOf(messages: Batch): Piece[] {
  const { bytes, offsets, count } = messages;
  if (!bytes.includes(META_MARK))
    return [{ from: 0, meta: undefined, values: [bytes.subarray(0, offsets[count] - 1)] }];
  const pieces: Piece[] = [];
  for (let from = 0; from < count; from++) {
    const { meta, value } = splitMeta(messageAt(messages, from));
    const last = pieces.at(-1);
    if (last !== undefined && (meta ? last.meta?.equals(meta) : !last.meta)) last.values.push(',', value);
    else pieces.push({ from, meta, values: [value] });
  }
  return pieces;
}

/** `toWire` would do, but this is called for each job of a backlog, and would give a microsecond a long tail of digits. */
function jsonOfFacts(facts: MessageFacts): string {
  let members = '';
  for (const name in facts) {
    const value = facts[name as keyof MessageFacts];
    if (value === undefined) continue;
    members += `,"${wireName(name)}":${isTime(name) ? Math.round((value as number) * 1000) / 1e6 : JSON.stringify(value)}`;
  }
  return `{${members.slice(1)}}`;
}

/** Adds a run's entries to a list. Of those that go to the front, the one that is to be first in line comes last. */
function addEntries(parts: Part[], { id, facts, messages, taken, order }: ExportedRun): void {
  const members = `"facts":${jsonOfFacts(facts)}${taken ? `,"taken":"${taken}"` : ''}${order ? `,"order":[${order}]` : ''}`;
  const pieces = piecesOf(messages);
  for (const { from, meta, values } of facts.end === 'front' ? pieces.reverse() : pieces) {
    parts.push(
      `${parts.length > 0 ? ']},' : ''}{"id":"${id + from}",${members}${meta ? `,"meta":${meta}` : ''},"values":[`,
    );
    for (const value of values) parts.push(value);
  }
}

async function exportPage(broker: Broker, queue: string, { values: { part, after } }: ParsedRequest): Promise<Reply> {
  if (part === undefined) throw refusal('invalid', 'export needs part');
  if (part === 'sqs') return success((await broker.settingsOf(queue)).sqs ?? null);
  const { runs, doneKeys, next } = await (await broker.transfer()).export(queue, part, after);
  const entries: Part[] = [];
  for (const run of runs) addEntries(entries, run);
  const rest = `"done_keys":${JSON.stringify(doneKeys.map(toWire))},"next":${JSON.stringify(next ?? null)}`;
  return successOfParts(['{"runs":[', ...entries, `${runs.length > 0 ? ']}' : ''}],${rest}}`]);
}

function factsAt(args: Batch, at: number): Record<string, unknown> {
  const json = messageAt(args, at);
  if (json[0] !== OPEN_OBJECT || json.length > MAX_FACTS_BYTES)
    throw refusal('invalid', 'it is not an object of facts');
  try {
    return JSON.parse(json.toString());
  } catch {
    throw refusal('invalid', 'a fact cannot be NaN or Infinity');
  }
}

function markOf({ values: { name, after, mark } }: ParsedRequest): MarkChange | undefined {
  if (name === undefined && (after ?? mark) !== undefined) throw refusal('invalid', 'after and mark need name');
  for (const [argument, text] of Object.entries({ name, after, mark }))
    if (text !== undefined && !/^[\w.:-]{1,64}$/.test(text))
      throw wrong(argument, 'up to 64 letters, digits and _ . : -', text);
  return name === undefined ? undefined : { name, from: after, to: mark };
}

/** The arguments are done keys, the queue's `sqs`, and the facts of runs, each with its `count` of values after it. */
function importOf({ settings }: Broker, queue: string, request: ParsedRequest): Import & { sqs?: string } {
  const args = request.messages;
  const allOffsets = Uint32Array.from(args.offsets);
  const given: Import & { sqs?: string } = { runs: [], doneKeys: [], mark: markOf(request) };
  const room = { runs: MAX_TRANSFER_RUNS, messages: MAX_TRANSFER_MESSAGES, facts: MAX_ALL_FACTS_BYTES };
  let bytesLeft = settings.maxRequest;
  const readAt = (at: number): number => {
    const wire = factsAt(args, at);
    room.facts -= args.offsets[at + 1] - args.offsets[at];
    room.runs--;
    if ('sqs' in wire && Object.keys(wire).length === 1) {
      given.sqs = checkSqsText(wire.sqs);
      return 0;
    }
    if ('done_key' in wire) {
      given.doneKeys.push(checkDoneKeyFacts(wire));
      return 0;
    }
    const { count: number = 1, meta: metaText, ...rest } = wire;
    const count = COUNT.check('count', number);
    if (at + count >= args.count) throw refusal('invalid', `fewer than its count of ${count} values follow it`);
    const meta = metaText === undefined || metaText === null ? undefined : checkMetaText(metaText);
    const metaBytes = Buffer.byteLength(meta ?? '');
    const offsets = allOffsets.subarray(at + 1, at + count + 2);
    for (let i = 0; i < count; i++) {
      const size = offsets[i + 1] - offsets[i] - 1 + metaBytes;
      if (size > settings.maxMessage) throw messageTooLarge(size, settings.maxMessage);
    }
    const values = { bytes: args.bytes, offsets, count };
    const messages = meta === undefined ? values : withMeta(values, sharedText(meta), bytesLeft);
    given.runs.push({ facts: checkMessageFacts(queue, rest, count), messages });
    bytesLeft -= sizeOf(messages);
    room.messages -= count;
    return count;
  };
  for (let at = 0; at < args.count; at++) {
    try {
      at += readAt(at);
    } catch (error) {
      const text = messageOf(error);
      throw text.startsWith('invalid: ') ? refusal('invalid', `argument ${at + 1}: ${text.slice(9)}`) : error;
    }
    if (Math.min(room.runs, room.messages, room.facts) < 0)
      throw refusal(
        'too_large',
        `send at most ${MAX_TRANSFER_RUNS} runs and ${MAX_TRANSFER_MESSAGES} messages at once`,
      );
  }
  return given;
}

/** The request's messages must stay as they are until this has settled. */
export async function runTransfer(
  broker: Broker,
  queue: string,
  request: ParsedRequest,
  scope: QueueScope | undefined,
): Promise<Reply> {
  if (request.action === 'export') return exportPage(broker, queue, request);
  if (request.action === 'queue_names') {
    const { names, next = null } = await (await broker.transfer()).names(request.values.after, scope);
    return success({ names, next });
  }
  const given = importOf(broker, queue, request);
  const { duplicates, marks } = await (await broker.transfer()).import(queue, given);
  if (given.sqs !== undefined) await broker.configure(queue, { sqs: given.sqs });
  return success({ duplicates, marks: Object.fromEntries(marks) });
}
