import { isUtf8 } from 'node:buffer';
import { show } from '../base/checks.js';
import { hasCode, type QueueError, RequestError, refusal } from '../base/errors.js';
import { ACTIONS, type ActionName, actionNamed, MAX_EACH, MAX_RECEIPTS, takesList, typeOf } from './actions.js';
import { CLOSE_ARRAY, COMMA, CR, LF, OPEN_ARRAY, OPEN_OBJECT, QUOTE } from './ascii.js';
import { type Batch, batchOfOne, collect, EMPTY_BATCH, eachMessage, messageAt, sizeOf } from './batch.js';
import { JsonReader, MAX_NAME_BYTES, malformed, scalarOf, withoutLineBreaks } from './json-reader.js';
import { type Lists, notAList, readList } from './lists.js';
import { JsonText, MAX_META_BYTES, metaTooLarge } from './meta.js';
import { PARAMETERS, type ParameterName, type ParameterValues } from './parameters.js';
import { listFormOf } from './push-options.js';
import { skipSpace } from './scanner.js';
import { SECOND, wireName } from './wire.js';

/** A request with its arguments checked, ready to run. */
export interface ParsedRequest {
  readonly action: ActionName;
  readonly messages: Batch;
  readonly receipts: string[];
  /** Under our own names, and in milliseconds. One that was null is there as undefined. */
  readonly values: ParameterValues;
  /** The arguments that were given as lists, if any were. */
  readonly lists: Lists | undefined;
}

/** A request that is well-formed JSON, before its action and arguments are looked at. */
interface Envelope {
  action: string;
  args: Batch;
  kwargs: [name: string, json: Buffer][];
  id: number | undefined;
}

// These bound what a request can put on the heap.
const MAX_KWARGS = 32;
const MAX_LIST_BYTES = 65_536;
const MAX_RECEIPT_BYTES = MAX_RECEIPTS * 64;
const NO_RECEIPTS: string[] = [];
/** Shared by all requests, so the arguments of one are valid only until the next is read. */
const ARGUMENT_OFFSETS = new Uint32Array(65_536);

export function actionNotFound(): QueueError {
  return new RequestError('invalid', 'action not found');
}

function acceptNull(reader: JsonReader): boolean {
  return reader.peek() === 0x6e && reader.text() === 'null';
}

function readArguments(reader: JsonReader, envelope: Envelope): void {
  if (!acceptNull(reader)) envelope.args = reader.batch(ARGUMENT_OFFSETS);
  if (!reader.accept(COMMA) || acceptNull(reader)) return;
  reader.members((name) => {
    const json = reader.value();
    // No action has this many, so what is kept is enough to refuse the request.
    if (envelope.kwargs.length < MAX_KWARGS) envelope.kwargs.push([name, json]);
  }, MAX_NAME_BYTES);
}

/** Printable ASCII needs neither of the two checks that call into Node, which cost a short line more than this. */
function isShortAndPlain(line: Buffer): boolean {
  if (line.length > 100) return false;
  let flags = 0;
  for (let at = 0; at < line.length; at++) flags |= line[at] | (line[at] - 0x20);
  return (flags & 0x80) === 0;
}

/** Reads `[action, args?, kwargs?, id?]`. The line is rewritten in place. */
export function readLine(line: Buffer): Envelope {
  const isPlain = isShortAndPlain(line);
  if (!isPlain && !isUtf8(line)) throw malformed();
  const reader = new JsonReader(line);
  reader.expect(OPEN_ARRAY);
  const envelope: Envelope = { action: reader.string(MAX_NAME_BYTES), args: EMPTY_BATCH, kwargs: [], id: undefined };
  if (reader.accept(COMMA)) readArguments(reader, envelope);
  if (reader.accept(COMMA) && !acceptNull(reader)) {
    envelope.id = Number(reader.shortText());
    if (!Number.isSafeInteger(envelope.id)) throw refusal('invalid', 'the id of a request must be an integer');
  }
  reader.expect(CLOSE_ARRAY);
  reader.expectEnd();
  if (!isPlain && line.includes(CR)) dropLineBreaks(envelope);
  return envelope;
}

/** The id of a line that was refused for its size before its end was read. */
export function idOfRefusedLine(line: Buffer, error: unknown): number | undefined {
  if (!hasCode(error, 'too_large')) return undefined;
  const id = /\}\s*,\s*(-?\d{1,15})\s*\]\s*$/.exec(line.toString('latin1', Math.max(line.length - 64, 0)))?.[1];
  return id === undefined ? undefined : Number(id);
}

/** Reads an HTTP body: `[args?, kwargs?]`, or nothing. */
export function readBody(action: string, body: Buffer): Envelope {
  const envelope: Envelope = { action, args: EMPTY_BATCH, kwargs: [], id: undefined };
  if (skipSpace(body, 0) === body.length) return envelope;
  if (!isUtf8(body)) throw malformed();
  const reader = new JsonReader(body);
  reader.expect(OPEN_ARRAY);
  if (reader.peek() !== CLOSE_ARRAY) readArguments(reader, envelope);
  reader.expect(CLOSE_ARRAY);
  reader.expectEnd();
  if (body.includes(LF) || body.includes(CR)) dropLineBreaks(envelope);
  return envelope;
}

function dropLineBreaks(envelope: Envelope): void {
  const { bytes, offsets, count } = envelope.args;
  const joined = bytes.subarray(offsets[0], offsets[count]);
  if (joined.includes(LF) || joined.includes(CR)) {
    envelope.args = collect(eachMessage(envelope.args, withoutLineBreaks), joined.length);
  }
  for (const member of envelope.kwargs) member[1] = withoutLineBreaks(member[1]);
}

function receiptsOf(receipts: Batch): string[] {
  const { bytes, offsets, count } = receipts;
  if (count > MAX_RECEIPTS || sizeOf(receipts) > MAX_RECEIPT_BYTES)
    throw refusal('too_large', `send at most ${MAX_RECEIPTS} receipts, as reserve gave them, in one request`);
  for (let i = 0; i < count; i++) {
    if (bytes[offsets[i]] !== QUOTE) throw refusal('invalid', 'a receipt must be a string, as reserve gave it');
  }
  return count === 0 ? [] : JSON.parse(`[${bytes.toString('utf8', offsets[0], offsets[count] - 1)}]`);
}

export function assign(action: ActionName, values: ParameterValues, parameter: ParameterName, value: unknown): void {
  const name = wireName(parameter);
  if (parameter in values) throw refusal('invalid', `${name} is given twice`);
  (values as Record<string, unknown>)[parameter] =
    value === null ? undefined : typeOf(action, parameter).check(name, value, SECOND);
}

/** Decodes an argument that is an object. What is kept of a huge one is enough to refuse it. */
function membersOf(argument: string, json: Buffer): object {
  const reader = new JsonReader(json);
  const members: [string, unknown][] = [];
  reader.members((name) => {
    const value = reader.value();
    if (members.length < MAX_KWARGS) members.push([name, scalarOf(`a member of ${argument}`, value)]);
  }, MAX_NAME_BYTES);
  return Object.fromEntries(members);
}

/** Decodes an argument that is a short list. One that is huge, or has NaN, is left empty for its check to refuse. */
function itemsOf(json: Buffer): unknown {
  try {
    return json.length > MAX_LIST_BYTES ? [] : JSON.parse(json.toString());
  } catch {
    return [];
  }
}

function decode(parameter: ParameterName, argument: string, json: Buffer): unknown {
  if (parameter === 'ids' && json[0] === OPEN_ARRAY) return itemsOf(json);
  if (json[0] !== OPEN_OBJECT || PARAMETERS[parameter].schema.type !== 'object') return scalarOf(argument, json);
  if (parameter !== 'meta') return membersOf(argument, json);
  if (json.length > MAX_META_BYTES) throw metaTooLarge(argument, json.length);
  return new JsonText(json.toString());
}

const PARAMETERS_BY_ACTION = new Map(
  Object.entries(ACTIONS).map(([action, { parameters }]) => [
    action,
    new Map(parameters.map((parameter) => [wireName(parameter), parameter])),
  ]),
);

export function parameterNamed(action: ActionName, name: string): ParameterName {
  const known = PARAMETERS_BY_ACTION.get(action) as Map<string, ParameterName>;
  const parameter = known.get(name);
  if (parameter !== undefined) return parameter;
  throw refusal('invalid', `${action} has no argument ${show(name)}; it has ${[...known.keys()].join(', ') || 'none'}`);
}

/** Matches arguments to parameters, by position or by name as Python does, and checks them. */
export function bind({ action: name, args, kwargs }: Envelope): ParsedRequest {
  const action = actionNamed(name);
  if (action === undefined) throw actionNotFound();
  const { takes, positional, parameters, required } = ACTIONS[action];
  const values: ParameterValues = {};
  let messages = takes === 'message' || takes === 'messages' ? args : EMPTY_BATCH;
  let lists: Lists | undefined;
  if (action === 'push_each' && args.count > MAX_EACH)
    throw refusal('too_large', `send at most ${MAX_EACH} messages in one push_each`);

  if (takes === undefined) {
    if (args.count > positional.length) {
      throw refusal('invalid', `${action} takes at most ${positional.length} positional arguments, not ${args.count}`);
    }
    for (let i = 0; i < args.count; i++)
      assign(action, values, parameters[i], scalarOf(positional[i], messageAt(args, i)));
  }
  for (const [argument, json] of kwargs) {
    if (takes === 'message' && argument === 'value') {
      if (messages.count > 0) throw refusal('invalid', 'value is given twice');
      messages = batchOfOne(json);
      continue;
    }
    const parameter = parameterNamed(action, argument);
    if (json[0] === OPEN_ARRAY && takesList(action, parameter)) {
      lists ??= {};
      readList(lists, parameter, json, args.count);
      // This marks it as given.
      assign(action, values, parameter, null);
      continue;
    }
    const value = decode(parameter, argument, json);
    if (takes === 'messages' && value !== null && listFormOf(parameter) === 'only') throw notAList(argument, value);
    assign(action, values, parameter, value);
  }
  if (takes === 'message' && messages.count !== 1) {
    const advice = action === 'push' ? 'push_many takes any number' : 'its other arguments go by name';
    throw refusal('invalid', `${action} takes one value, not ${messages.count}; ${advice}`);
  }
  if (required !== undefined && !(required in values)) throw refusal('invalid', `${action} needs ${required}`);
  return { action, messages, receipts: takes === 'receipts' ? receiptsOf(args) : NO_RECEIPTS, values, lists };
}
