import { isUtf8 } from 'node:buffer';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { hasCode, refusal } from '../../base/errors.js';
import { remembering } from '../../base/remembering.js';
import { formatSize } from '../../base/units.js';
import { CR, LF } from '../../protocol/ascii.js';
import { type Batch, batchOfOne, collect, messageTooLarge } from '../../protocol/batch.js';
import { readMessage } from '../../protocol/json-reader.js';
import type { Part } from '../../protocol/parts.js';
import { skipSpace } from '../../protocol/scanner.js';
import { FREE_INPUT_BYTES, type InputAllowance, TOO_MUCH_INPUT } from '../service.js';

/** How long the rest of a refused body may take to arrive. */
const LINGER_MS = 2000;

function tooLarge(limit: number): Error {
  return refusal('too_large', `the body is over the limit of ${formatSize(limit)}; send less or raise --max-request`);
}

/** Refuses what the headers alone show to be unreadable, before any of the body is asked for. */
export function checkBodyHeaders({ headers }: IncomingMessage, limit: number): void {
  if (Number(headers['content-length']) > limit) throw tooLarge(limit);
  if ((headers['content-encoding'] ?? 'identity') !== 'identity') {
    throw refusal('invalid', 'compressed bodies are not supported; send no Content-Encoding');
  }
}

/** Past a limit the body is refused at once, and the rest is read and dropped. */
export function receiveBody(
  request: IncomingMessage,
  limit: number,
  input: InputAllowance,
  onBody: (body: Buffer) => void,
  onRefusal: (error: Error) => void,
): void {
  let chunks: Buffer[] | undefined = [];
  let length = 0;
  let held = 0;
  const stop = (): void => {
    input.resize(held, 0);
    held = 0;
    chunks = undefined;
  };
  request.on('data', (chunk: Buffer) => {
    if (chunks === undefined) return;
    chunks.push(chunk);
    length += chunk.length;
    const before = held;
    // Each chunk costs an object too, which matters when a body trickles in.
    held += chunk.length + 256;
    if (before <= FREE_INPUT_BYTES && held > FREE_INPUT_BYTES) request.on('close', stop);
    if (input.resize(before, held) && length <= limit) return;
    stop();
    onRefusal(length > limit ? tooLarge(limit) : refusal('busy', TOO_MUCH_INPUT));
  });
  request.on('end', () => {
    if (chunks === undefined) return;
    const body = chunks.length === 1 ? chunks[0] : Buffer.concat(chunks, length);
    stop();
    onBody(body);
  });
}

interface BodyType {
  readonly form: 'json' | 'lines' | 'text';
  readonly charset: string | undefined;
}

export const bodyTypeOf = remembering((contentType): BodyType => {
  const type = contentType.split(';')[0].trim().toLowerCase();
  const form = /^application\/(x-)?(ndjson|jsonl|jsonlines)$/.test(type)
    ? 'lines'
    : type === 'text/plain'
      ? 'text'
      : 'json';
  return { form, charset: /;\s*charset="?([^";\s]+)/i.exec(contentType)?.[1] };
});

/**
 * Answers a request whose body is still arriving, and drops the rest. Ending the response may close the
 * connection; with input unread that resets it, and a proxy reports 502 in place of the answer.
 */
export function refuseEarly(response: ServerResponse, answer: Part): void {
  const end = (): void => {
    clearTimeout(timer);
    response.end();
  };
  const timer = setTimeout(end, LINGER_MS).unref();
  response.write(answer);
  response.req.once('close', end).resume();
}

function readOrExplain(bytes: Buffer, explain: () => string): Buffer {
  try {
    return readMessage(bytes);
  } catch (error) {
    throw hasCode(error, 'too_large') ? error : refusal('invalid', explain());
  }
}

function* linesOf(body: Buffer): Generator<Buffer> {
  const separator = body.includes(LF) ? LF : CR;
  for (let start = 0, number = 1; start < body.length; number++) {
    const found = body.indexOf(separator, start);
    const line = body.subarray(start, found < 0 ? body.length : found);
    start += line.length + 1;
    if (skipSpace(line, 0) < line.length)
      yield readOrExplain(line, () => `line ${number} is not one JSON value; nothing was stored`);
  }
}

/** The messages in the body of `POST /queues/NAME`. */
export function messagesOfBody(body: Buffer, maxMessage: number, form: BodyType['form']): Batch {
  if (form === 'lines') return collect(linesOf(body), body.length + 1);
  if (form === 'json')
    return batchOfOne(readOrExplain(body, () => 'the body is not one JSON value; quote it, or send it as text/plain'));
  if (body.length > maxMessage) throw messageTooLarge(body.length, maxMessage);
  if (!isUtf8(body)) throw refusal('invalid', 'the body is not valid UTF-8; name its charset in Content-Type');
  return batchOfOne(Buffer.from(JSON.stringify(body.toString())));
}
