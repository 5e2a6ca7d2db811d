// Writes the replies of the Query protocol, from results that have the shape of the JSON protocol.
import type { SqsError } from './errors.js';

const OPENING = '<?xml version="1.0" encoding="UTF-8"?>';
const NAMESPACE = 'xmlns="http://queue.amazonaws.com/doc/2012-11-05/"';

/** The element of each item, for a list. For a map, also that of its key. */
const ELEMENTS: Record<string, [item: string, key?: string] | undefined> = {
  Attributes: ['Attribute', 'Name'],
  Failed: ['BatchResultErrorEntry'],
  MessageAttributes: ['MessageAttribute', 'Name'],
  Messages: ['Message'],
  QueueUrls: ['QueueUrl'],
  queueUrls: ['QueueUrl'],
  Tags: ['Tag', 'Key'],
};

/** XML cannot hold most control characters, even as escapes. SQS allows in a message only what it can. */
export function isXmlText(text: string): boolean {
  return !/[^\t\n\r -\uFFFD]/.test(text) && text.isWellFormed();
}

/** A reader would turn a plain carriage return into a line feed. One pass with a function would need an object for each match. */
function escaped(text: string): string {
  const valid = isXmlText(text) ? text : text.toWellFormed().replace(/[^\t\n\r -\uFFFD]/g, '\uFFFD');
  const plain = valid.replace(/&/g, '&amp;').replace(/</g, '&lt;').replace(/>/g, '&gt;');
  return plain.replace(/"/g, '&quot;').replace(/\r/g, '&#xD;');
}

function contentOf(value: unknown, action: string): string {
  if (typeof value !== 'object') return escaped(`${value}`);
  let xml = '';
  for (const [name, member] of Object.entries(value as object)) {
    if (member === undefined) continue;
    const [element, key] = ELEMENTS[name] ?? [name === 'Successful' ? `${action}ResultEntry` : name];
    const items = key ? Object.entries(member).map(([each, Value]) => ({ [key]: each, Value })) : [member].flat();
    for (const item of items) xml += `<${element}>${contentOf(item, action)}</${element}>`;
  }
  return xml;
}

export function xmlOfResult(action: string, result: object | undefined, RequestId: string): string {
  const content = contentOf({ [`${action}Result`]: result, ResponseMetadata: { RequestId } }, action);
  return `${OPENING}<${action}Response ${NAMESPACE}>${content}</${action}Response>`;
}

export function xmlOfError({ fault, code, message }: SqsError, RequestId: string): string {
  const error = { Type: fault, Code: code, Message: message, Detail: '' };
  return `${OPENING}<ErrorResponse ${NAMESPACE}>${contentOf({ Error: error, RequestId }, '')}</ErrorResponse>`;
}
