// How an SQS message is a native one: its body is the value, and its attributes are the meta.
import { createHash } from 'node:crypto';
import { show } from '../../base/checks.js';
import { passes } from '../../base/passes.js';
import { JsonReader } from '../../protocol/json-reader.js';
import { scanValue, wordsOf } from '../../protocol/scanner.js';
import { invalid } from './errors.js';
import { asObject, type Input, mapIn, parseObject, textIn, wrongValue } from './input.js';
import { isXmlText } from './xml.js';

const MAX_ATTRIBUTES = 10;
/** SQS keeps names with this beginning for itself, so meta can have a message's system attributes under them. */
export const SYSTEM_PREFIX = 'AWS.';
const NAME = /^(?!aws\.|amazon\.)[\p{L}\p{N}_-]+(\.[\p{L}\p{N}_-]+)*$/iu;
const NUMBER = /^[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d{1,3})?$/i;

export interface Attribute {
  readonly DataType: string;
  readonly StringValue?: string;
  /** Base64. */
  readonly BinaryValue?: string;
}

/** By name: the JSON of each member. */
export type Members = ReadonlyMap<string, string>;
export type MessageAttributes = ReadonlyMap<string, Attribute>;
const NONE: ReadonlyMap<string, never> = new Map<string, never>();

/** A value is stored as it is written, so an object or an array comes back byte for byte, as a string does. */
export function jsonOfBody(body: string, bytes: Buffer): Buffer {
  const isContainer = (body[0] === '{' || body[0] === '[') && !body.includes('\n') && !body.includes('\r');
  const isValue = isContainer && scanValue(bytes, wordsOf(bytes), 0) === bytes.length;
  return isValue && isStrictJson(body) ? bytes : Buffer.from(JSON.stringify(body));
}

/** For a text that the scanner has passed, which it also does with the NaN and Infinity that Python writes. */
function isStrictJson(text: string): boolean {
  return !(text.includes('NaN') || text.includes('Infinity')) || passes(JSON.parse, text);
}

/** A native string that the wire cannot carry is given as its JSON, which loses nothing. */
export function textOfJson(json: string, isXml: boolean): string {
  const text: string = json[0] === '"' ? JSON.parse(json) : json;
  if (isXml ? isXmlText(text) : text.isWellFormed()) return text;
  return json.replaceAll('\uFFFE', '\\ufffe').replaceAll('\uFFFF', '\\uffff');
}

function isNumber(text: string): boolean {
  if (text.length > 256 || !NUMBER.test(text)) return false;
  const size = Math.abs(Number(text));
  const digits = text.replace(/e.*|\D/gi, '').replace(/^0+|0+$/g, '');
  return digits === '' || (digits.length <= 38 && size >= 1e-128 && size <= 1e126);
}

function asAttribute(name: string, value: unknown): Attribute {
  const fields = asObject(name, value);
  const DataType = textIn(fields, 'DataType') ?? '';
  const kind = /^(String|Number|Binary)(\..+)?$/.exec(DataType)?.[1];
  if (kind === undefined || DataType.length > 256 || !isXmlText(DataType))
    throw invalid(`${name} needs a DataType of String, Number or Binary, perhaps with a dot and a label`);
  const [field, other] = kind === 'Binary' ? ['BinaryValue', 'StringValue'] : ['StringValue', 'BinaryValue'];
  const text = textIn(fields, field);
  if (!text || textIn(fields, other)) throw invalid(`${name} needs a ${field} that is not empty, and no ${other}`);
  if (kind === 'Binary') {
    if (!/^[A-Za-z\d+/]{2,}={0,2}$/.test(text)) throw invalid(`${name} needs its BinaryValue in base64`);
    return { DataType, BinaryValue: Buffer.from(text, 'base64').toString('base64') };
  }
  if (!isXmlText(text)) throw invalid(`${name} has a character that SQS does not allow; send it as Binary`);
  if (kind === 'Number' && !isNumber(text)) throw wrongValue(name, 'a number of up to 38 digits, within 1e126', text);
  return { DataType, StringValue: text };
}

export function attributesIn(input: Input, parameter: string): MessageAttributes {
  if (input[parameter] === undefined) return NONE;
  const attributes = mapIn(input, parameter, asAttribute);
  if (attributes.size > MAX_ATTRIBUTES) throw invalid(`a message may have at most ${MAX_ATTRIBUTES} attributes`);
  for (const name of attributes.keys()) {
    if (name.length <= 256 && NAME.test(name)) continue;
    const rule = 'up to 256 letters, digits, _, - and single dots inside, and must not begin with AWS. or Amazon.';
    throw invalid(`the name of the attribute ${show(name)} must be ${rule}`);
  }
  return attributes;
}

function partsOf(name: string, { DataType, StringValue, BinaryValue = '' }: Attribute): Buffer[] {
  const value = StringValue === undefined ? Buffer.from(BinaryValue, 'base64') : Buffer.from(StringValue);
  return [Buffer.from(name), Buffer.from(DataType), value];
}

export function sizeOfAttributes(attributes: MessageAttributes): number {
  let size = 0;
  for (const [name, attribute] of attributes) for (const part of partsOf(name, attribute)) size += part.length;
  return size;
}

/** In order of name, each part follows its length. A byte before the value says whether that is text. */
export function md5OfAttributes(attributes: MessageAttributes): string | undefined {
  if (attributes.size === 0) return undefined;
  const md5 = createHash('md5');
  const length = Buffer.alloc(4);
  for (const [name, attribute] of [...attributes].sort(([a], [b]) => (a < b ? -1 : 1))) {
    for (const [at, part] of partsOf(name, attribute).entries()) {
      if (at === 2) md5.update(attribute.StringValue === undefined ? '\x02' : '\x01');
      length.writeUInt32BE(part.length);
      md5.update(length).update(part);
    }
  }
  return md5.digest('hex');
}

/** A plain string is a string, and so is a number if JavaScript would write it the same. Others keep their type beside them. */
export function jsonOfAttribute(attribute: Attribute): string {
  const { DataType, StringValue } = attribute;
  if (DataType === 'Number' && `${Number(StringValue)}` === StringValue) return StringValue;
  return JSON.stringify(DataType === 'String' ? StringValue : attribute);
}

export function attributeOfJson(json: string, isXml: boolean): Attribute {
  if (json[0] === '"') return { DataType: 'String', StringValue: textOfJson(json, isXml) };
  if (NUMBER.test(json)) return { DataType: 'Number', StringValue: json };
  const typed = json.includes('"DataType"') ? parseObject(json) : undefined;
  try {
    if (typed !== undefined && Object.keys(typed).length === 2) return asAttribute('', typed);
  } catch {
    // It only looks like one.
  }
  return { DataType: 'String.json', StringValue: textOfJson(json, isXml) };
}

export function membersOf(meta: Buffer | undefined): Members {
  if (meta === undefined) return NONE;
  const [members, reader] = [new Map<string, string>(), new JsonReader(meta)];
  reader.members((name) => members.set(name, reader.text()));
  return members;
}

/** The JSON of these members and of the system attributes that are given. Empty if there are none. */
export function metaOf(members: Iterable<[string, string]>, system: Record<string, string | undefined> = {}): string {
  const all = new Map(members);
  for (const name in system) if (system[name]) all.set(SYSTEM_PREFIX + name, JSON.stringify(system[name]));
  return all.size === 0 ? '' : `{${Array.from(all, ([name, json]) => `${JSON.stringify(name)}:${json}`)}}`;
}

export function systemAttributeOf(members: Members, name: string): string | undefined {
  const json = members.size === 0 ? undefined : members.get(SYSTEM_PREFIX + name);
  return json === undefined ? undefined : textOfJson(json, false);
}
