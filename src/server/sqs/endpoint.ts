// Amazon SQS's API on the HTTP port: tells its requests from the others, admits them, and writes their replies.
import { isUtf8 } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { refusal } from '../../base/errors.js';
import { nextTurn } from '../../base/event-loop.js';
import { heapLimit } from '../../base/heap-limit.js';
import { passes } from '../../base/passes.js';
import { remembering } from '../../base/remembering.js';
import { formatSize } from '../../base/units.js';
import { DeathLog } from '../../broker/death-log.js';
import { Warnings } from '../../broker/warnings.js';
import { checkQueueName } from '../../protocol/names.js';
import { type BrowserGuard, isUnmarkedBrowser } from '../browser-guard.js';
import type { Grant } from '../grant.js';
import { checkBodyHeaders, receiveBody } from '../http/body.js';
import type { Peer } from '../http/peer.js';
import { targetOf } from '../http/target.js';
import { FREE_INPUT_BYTES, InputAllowance, type Service, TOO_MUCH_INPUT } from '../service.js';
import { type Action, actionNamed } from './actions.js';
import type { Call, Shared } from './call.js';
import { invalid, SqsError, sqsErrorOf } from './errors.js';
import { hasTooManyValues, type Input, MAX_PARAMETERS, missing, parseObject, textIn } from './input.js';
import { readQuery } from './query.js';
import { MAX_MESSAGE_BYTES } from './queue-attributes.js';
import { Queues } from './queues.js';
import { ALGORITHM, readSignature } from './signature.js';
import { xmlOfError, xmlOfResult } from './xml.js';

const TARGET_PREFIX = 'AmazonSQS.';
const OWN_PATH = /^\/(\d+\/.+)?$/;
const HAS_ACTION = /(^|&)Action=/;
/** The largest message, with six bytes of JSON for each of its own, and room for the rest. */
const MAX_BODY_BYTES = 6.5 * MAX_MESSAGE_BYTES;

/** A body is on the heap, at up to twice its size, until it is answered. Those of long polls are too small to count. */
const MAX_HELD_BYTES = heapLimit() / 16;
const SMALL_BYTES = 2048;

/** One request on the HTTP port. It ends with one call of `answer` or `decline`. */
export interface Exchange {
  readonly peer: Peer;
  readonly response: ServerResponse;
  readonly expectsContinue: boolean;
  answer(status: number, headers: OutgoingHttpHeaders, body: string): void;
  /** Leaves it to the other routes. */
  decline(): void;
}

function isJson({ headers }: IncomingMessage): boolean {
  const target = headers['x-amz-target'] as string | undefined;
  return target?.startsWith(TARGET_PREFIX) === true;
}

/** Whether the head of a request shows that it is for SQS. For a form that is not signed, only its body can. */
function isMarked(request: IncomingMessage, query: string): boolean {
  const isSignedPost = request.method === 'POST' && request.headers.authorization?.startsWith(ALGORITHM) === true;
  return isJson(request) || isSignedPost || HAS_ACTION.test(query);
}

/** Only the last part of a URL is read. Empty if that is no queue's name. */
const queueAt = remembering((url) => {
  const part = url.endsWith('/') ? url.slice(0, -1) : url;
  const encoded = part.slice(part.lastIndexOf('/') + 1);
  const name = passes(decodeURIComponent, encoded) ? decodeURIComponent(encoded) : encoded;
  return passes(checkQueueName, name) ? name : '';
});

/** Old clients post to the queue's URL, and do not send it as a parameter. */
function queueNameOf(actionName: string, { queueIn }: Action, input: Input, path: string): string {
  if (queueIn === 'nothing') return '';
  const given =
    textIn(input, queueIn ?? 'QueueUrl') ?? (queueIn || path === '/' ? missing(queueIn ?? 'QueueUrl') : path);
  const name = queueIn === undefined ? queueAt(given) : given;
  if (passes(checkQueueName, name)) return name;
  throw new SqsError(
    actionName === 'CreateQueue' ? 'InvalidParameterValue' : 'QueueDoesNotExist',
    'no queue can have that name',
  );
}

function inputOf(request: IncomingMessage, query: string, body: Buffer): Input {
  const text = isUtf8(body) ? body.toString() : undefined;
  if (!isJson(request)) {
    if (text === undefined) throw new SqsError('MalformedQueryString', 'the body must be a form, in UTF-8');
    return readQuery(query === '' ? text : `${query}&${text}`);
  }
  if (hasTooManyValues(body)) throw invalid(`a request may have at most ${MAX_PARAMETERS} values`);
  const input = text === undefined ? undefined : parseObject(text || '{}');
  if (input === undefined) throw new SqsError('SerializationException', 'the body must be a JSON object, in UTF-8');
  return input;
}

function originOf(request: IncomingMessage): string {
  const isSecure = 'encrypted' in request.socket || request.headers['x-forwarded-proto'] === 'https';
  return `${isSecure ? 'https' : 'http'}://${targetOf(request).host}`;
}

function headersOf(isXml: boolean, id: string): OutgoingHttpHeaders {
  if (!isXml) return { 'Content-Type': 'application/x-amz-json-1.0', 'x-amzn-RequestId': id };
  // It can be the answer to a GET.
  return { 'Content-Type': 'text/xml; charset=utf-8', 'x-amzn-RequestId': id, 'Cache-Control': 'no-store' };
}

export class SqsEndpoint {
  readonly #shared: Shared;
  readonly #limit: number;
  #heldBytes = 0;
  #turnEnd: Promise<unknown> | undefined;
  /** A body must be read before its signature can be checked, so strangers must not use up the room of the other routes. */
  readonly #input = new InputAllowance(MAX_BODY_BYTES);

  constructor(
    private readonly service: Service,
    private readonly guard: BrowserGuard,
  ) {
    const { broker, logger } = service;
    const report = (thrown: unknown): SqsError => {
      const error = sqsErrorOf(thrown);
      if (error !== thrown && error.status === 500) logger.error({ reply: error.message }, 'a request failed');
      return error;
    };
    const [queues, deaths, warnings] = [new Queues(broker), new DeathLog(logger), new Warnings(logger)];
    this.#shared = { broker, queues, deaths, warnings, firstReceives: new Map(), report };
    this.#limit = Math.min(MAX_BODY_BYTES, broker.settings.maxRequest);
  }

  /** The Query protocol yields to the paths of the other routes. */
  mayServe(request: IncomingMessage, isTaken: (path: string) => boolean): boolean {
    if (isJson(request)) return true;
    const { method, headers } = request;
    const { path, query } = targetOf(request);
    const isForm = method === 'POST' && /^application\/x-www-form-urlencoded/i.test(headers['content-type'] ?? '');
    return (method === 'POST' || method === 'GET') && !isTaken(path) && (isForm || isMarked(request, query));
  }

  async serve(exchange: Exchange): Promise<void> {
    // The requests of a turn go through each step together, and then write together, which keeps the caches warm.
    this.#turnEnd ??= nextTurn().then(() => (this.#turnEnd = undefined));
    await this.#turnEnd;
    const { peer, response } = exchange;
    const { req: request } = response;
    const { host, path, query } = targetOf(request);
    const { tokens, logger, logsRequests } = this.service;
    const [id, isXml] = [randomUUID(), !isJson(request)];
    const headers = headersOf(isXml, id);
    let [isAdmitted, heldBytes] = [false, 0];
    try {
      let body: Buffer | undefined;
      if (!isMarked(request, query)) {
        // With a token it will be refused in any case, so little of it is read.
        body = await this.#bodyOf(exchange, tokens ? FREE_INPUT_BYTES : this.#limit).catch((error) => {
          if (!OWN_PATH.test(path)) return Buffer.alloc(0);
          return tokens ? undefined : Promise.reject(error);
        });
        if (body !== undefined && !HAS_ACTION.test(body.toString('latin1'))) return exchange.decline();
      }
      this.#keepPagesOut(request, host);
      const verify = tokens && readSignature(tokens, request, path, query);
      body ??= await this.#bodyOf(exchange, this.#limit);
      const grant = verify?.(body).grant;
      isAdmitted = true;
      peer.onTrusted();

      if (body.length > SMALL_BYTES && this.#heldBytes > MAX_HELD_BYTES) throw refusal('busy', TOO_MUCH_INPUT);
      heldBytes = body.length > SMALL_BYTES ? body.length : 0;
      this.#heldBytes += heldBytes;
      const input = inputOf(request, query, body);
      const target = request.headers['x-amz-target'] as string;
      const actionName = isXml ? (textIn(input, 'Action') ?? '') : target.slice(TARGET_PREFIX.length);
      const action = actionNamed(actionName);
      const name = queueNameOf(actionName, action, input, path);
      if (logsRequests)
        logger.debug({ protocol: 'sqs', action: actionName, queue: name, ...grant?.logFields }, 'request');
      // The client has gone, or has been told that this will not run.
      if (!request.socket.writable) return;
      const call = this.#callOf(exchange, actionName, name, input, grant);
      call.require(action.rights);
      const outcome = await action.run(call);
      const result = typeof outcome === 'function' ? outcome() : outcome;
      if (action.rights[0] === 'admin') grant?.noteChange(actionName, name);
      exchange.answer(200, headers, isXml ? xmlOfResult(actionName, result, id) : JSON.stringify(result ?? {}));
    } catch (thrown) {
      const error = this.#shared.report(thrown);
      if (tokens && !isAdmitted) {
        headers.Connection = 'close';
        this.#shared.warnings.warn(`refused: a request for SQS, with ${error.type}`, {});
      }
      if (!isXml) headers['x-amzn-query-error'] = `${error.code};${error.fault}`;
      const json = { __type: `com.amazonaws.sqs#${error.type}`, message: error.message };
      exchange.answer(error.status, headers, isXml ? xmlOfError(error, id) : JSON.stringify(json));
    } finally {
      this.#heldBytes -= heldBytes;
    }
  }

  close(): void {
    this.#shared.deaths.close();
  }

  #keepPagesOut({ headers }: IncomingMessage, host: string | undefined): void {
    if (host === undefined) throw invalid('the request needs a Host header');
    const reason = this.guard.reasonToRefuse(host, headers);
    if (reason !== undefined || isUnmarkedBrowser(headers))
      throw refusal('unauthorized', reason ?? 'this may come from a page of another site');
  }

  async #bodyOf({ response, expectsContinue }: Exchange, limit: number): Promise<Buffer> {
    const { req: request } = response;
    if (Number(request.headers['content-length'] ?? request.readableLength) > limit) {
      const isBatch = request.headers['x-amz-target'] === `${TARGET_PREFIX}SendMessageBatch`;
      const text = `the request is over the limit of ${formatSize(limit)}; send less`;
      throw new SqsError(isBatch ? 'BatchRequestTooLong' : 'InvalidParameterValue', text);
    }
    checkBodyHeaders(request, limit);
    if (request.complete) return request.read() ?? Buffer.alloc(0);
    if (expectsContinue) response.writeContinue();
    return new Promise((resolve, reject) => receiveBody(request, limit, this.#input, resolve, reject));
  }

  #callOf({ peer, response: { req } }: Exchange, action: string, name: string, input: Input, grant?: Grant): Call {
    return {
      shared: this.#shared,
      input,
      name,
      grant,
      peer,
      isXml: !isJson(req),
      origin: () => originOf(req),
      require: (rights, queue = name) => grant?.require(action, rights, queue || undefined),
    };
  }
}
