import { wrong } from '../base/checks.js';
import { hasCode } from '../base/errors.js';
import { OPEN_ARRAY, OPEN_OBJECT } from '../protocol/ascii.js';
import { eachMessage } from '../protocol/batch.js';
import { JsonReader, readMessage } from '../protocol/json-reader.js';
import type { Meta } from '../protocol/meta.js';
import { JsonText } from '../protocol/meta.js';
import { textOf } from '../protocol/text.js';
import { encodeMessage, encodeMessages } from '../queue/encode.js';

/** How a client turns messages into JSON text and back. */
export interface Codec {
  encodeOne(value: unknown): string;
  /** With commas between them, in pieces. */
  encodeMany(values: readonly unknown[]): string[];
  decodeOne(json: Buffer): unknown;
  decodeMany(json: Buffer): unknown[];
  /** The objects of `reserve`, `peek` and `schedules`, whose `value` is a message. */
  decodeEntries(json: Buffer): unknown[];
  /** The result of `list`, whose `messages` are such objects. */
  decodePage(json: Buffer): unknown;
}

export const EMPTY_ARRAY = Buffer.from('[]');

function readObject(reader: JsonReader, readMember: (name: string) => unknown): object {
  const members: [string, unknown][] = [];
  reader.members((name) => members.push([name, readMember(name)]));
  return Object.fromEntries(members);
}

function readArray(reader: JsonReader, readElement: () => unknown): unknown[] {
  const elements: unknown[] = [];
  reader.elements(() => elements.push(readElement()));
  return elements;
}

/** Slow, but knows the `NaN` and `Infinity` that Python writes. */
function readLeniently(reader: JsonReader): unknown {
  const first = reader.peek();
  if (first === OPEN_ARRAY) return readArray(reader, () => readLeniently(reader));
  if (first === OPEN_OBJECT) return readObject(reader, () => readLeniently(reader));
  const text = reader.text();
  return /^(NaN|-?Infinity)$/.test(text) ? Number(text) : JSON.parse(text);
}

/** Also reads the `NaN` and `Infinity` that `JSON.parse` refuses. */
export function parseJson<T>(json: Buffer): T {
  try {
    return JSON.parse(textOf(json));
  } catch {
    return readLeniently(new JsonReader(json)) as T;
  }
}

export const VALUES: Codec = {
  encodeOne: encodeMessage,
  encodeMany: encodeMessages,
  decodeOne: parseJson,
  decodeMany: parseJson,
  decodeEntries: parseJson,
  decodePage: parseJson,
};

/** Text that is not exactly one value could add to the request around it, so it is checked here. */
function checkRaw(text: unknown): string {
  try {
    if (typeof text === 'string' && text.isWellFormed()) {
      const bytes = Buffer.from(text);
      const message = readMessage(bytes);
      return message.length === bytes.length ? text : message.toString();
    }
  } catch (error) {
    if (hasCode(error, 'too_large')) throw error;
  }
  throw wrong('a raw message', 'the text of one JSON value', text);
}

const RAW_METAS = new WeakMap<Meta, string>();

/** For a push that passes on the meta of a raw client's lease. It keeps the bytes, and so large integers too. */
export function asReceived(meta: Meta): Meta {
  const text = RAW_METAS.get(meta);
  return text === undefined ? meta : (new JsonText(text) as unknown as Meta);
}

function readRawMeta(reader: JsonReader): Meta {
  const json = reader.value();
  const meta = parseJson<Meta>(json);
  RAW_METAS.set(meta, textOf(json));
  return meta;
}

function readRawEntries(reader: JsonReader): unknown[] {
  const readMember = (name: string): unknown =>
    name === 'value' ? reader.text() : name === 'meta' ? readRawMeta(reader) : JSON.parse(reader.text());
  return readArray(reader, () => readObject(reader, readMember));
}

export const RAW: Codec = {
  encodeOne: checkRaw,
  encodeMany: (texts) => [Array.from(texts, checkRaw).join(',')],
  decodeOne: (json) => textOf(json).trim(),
  decodeMany: (json) => [...eachMessage(new JsonReader(json).batch(), textOf)],
  decodeEntries: (json) => readRawEntries(new JsonReader(json)),
  decodePage(json) {
    const reader = new JsonReader(json);
    return readObject(reader, (name) => (name === 'messages' ? readRawEntries(reader) : JSON.parse(reader.text())));
  },
};
