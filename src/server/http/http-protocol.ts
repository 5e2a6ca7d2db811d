import {
  createServer,
  type IncomingHttpHeaders,
  type IncomingMessage,
  type OutgoingHttpHeaders,
  type Server,
  type ServerResponse,
  STATUS_CODES,
} from 'node:http';
import type { Socket } from 'node:net';
import { type ErrorCode, refusal } from '../../base/errors.js';
import { atTurnEnd } from '../../base/event-loop.js';
import { ignore } from '../../base/maybe-promise.js';
import { ACTIONS, type ActionName, actionNamed } from '../../protocol/actions.js';
import { TOKEN_HEADER } from '../../protocol/names.js';
import { join, type Part } from '../../protocol/parts.js';
import { DONE, failure, lineOfReply, type Reply, STOPPING, TIMED_OUT } from '../../protocol/reply.js';
import { actionNotFound, bind, type ParsedRequest, readBody } from '../../protocol/request.js';
import { toUtf8 } from '../../protocol/text.js';
import { type BrowserGuard, isUnmarkedBrowser } from '../browser-guard.js';
import type { Grant, Tokens } from '../grant.js';
import type { Protocol } from '../listeners.js';
import { isWait } from '../responder.js';
import { offHeapIfLong } from '../results.js';
import type { Service } from '../service.js';
import type { Exchange, SqsEndpoint } from '../sqs/endpoint.js';
import { bodyTypeOf, checkBodyHeaders, messagesOfBody, receiveBody, refuseEarly } from './body.js';
import { dashboardPageAt, isNavigation, wrongPathOf } from './dashboard.js';
import { healthOf, isHealthCheck } from './health.js';
import type { Content, Page, Pages } from './pages.js';
import { Peer } from './peer.js';
import { type QueueRoute, queueRouteOf, requestOfRoute } from './queue-routes.js';
import { targetOf } from './target.js';

const HTTP_STATUS: Partial<Record<ErrorCode, number>> = {
  timeout: 200,
  invalid: 400,
  unauthorized: 401,
  too_large: 413,
  full: 503,
  busy: 503,
  unavailable: 503,
};

/** Without a `route`, the path names the action, and the body has its arguments. */
interface Destination {
  readonly action: ActionName;
  readonly route: QueueRoute | undefined;
  readonly query: string;
  readonly grant: Grant | undefined;
}

const JSON_TYPE = 'application/json; charset=utf-8';
/** Of the actions that change something even with no body. */
const CHANGING_RIGHTS = ['work', 'admin'];

/** `Authorization` may be a proxy's own, so the other header comes first. */
function admissionOf(tokens: Tokens, headers: IncomingHttpHeaders): ReturnType<Tokens['admit']> {
  const own = headers[TOKEN_HEADER] as string | undefined;
  const admission = own === undefined ? undefined : tokens.admit(own);
  return admission ?? tokens.admit(/^bearer +(.*)$/i.exec(headers.authorization ?? '')?.[1]);
}

function actionAt(path: string): ActionName | undefined {
  return actionNamed(path.slice(1, path.endsWith('/') ? -1 : undefined));
}

function httpStatusOf({ code }: Reply): number {
  return code === undefined ? 200 : (HTTP_STATUS[code] ?? 500);
}

/** A 401 asks for another token, so a token that is valid but lacks a right gets 403. */
function statusFor(grant: Grant | undefined, reply: Reply): number {
  return reply.code === 'unauthorized' && grant?.isRemoved === false ? 403 : httpStatusOf(reply);
}

/** Other names are let through, since proxies and scripts add their own, as to defeat a cache. */
function hasArguments(action: ActionName, query: string): boolean {
  if (query === '') return false;
  const { route, positional, byName } = ACTIONS[action];
  if (route !== undefined) return true;
  const known = ['queue', 'timeout', 'n', 'group', 'replace', ...positional, ...byName];
  // The library's names count too: `delayMs` and `maxAttempts` are `delay` and `max_attempts`.
  const plain = (name: string): string => name.toLowerCase().replace(/[_-]|ms$|\[\]$/g, '');
  return [...new URLSearchParams(query).keys()].some((name) => known.some((own) => plain(own) === plain(name)));
}

/** The HTTP routes. The same broker runs their requests as runs those of the native port. */
export class HttpProtocol implements Protocol {
  readonly scheme = 'http';
  readonly sharesReads = false;
  readonly #peers = new WeakMap<Socket, Peer>();
  readonly #http: Server;

  constructor(
    private readonly service: Service,
    private readonly guard: BrowserGuard,
    private readonly pages: Pages,
    private readonly sqs?: SqsEndpoint,
  ) {
    // An idle connection is never closed, so no poll can race with its closing. Node's other
    // timeouts cover only the arrival of a request, so a pull may wait for as long as it likes.
    this.#http = createServer({ keepAliveTimeout: 0, requireHostHeader: false }, (request, response) =>
      this.#receive(request, response, false),
    );
    this.#http.on('checkContinue', (request, response) => this.#receive(request, response, true));
    // Without a listener, Node would close any connection that `UnsentBytes` finds stalled.
    this.#http.on('timeout', ignore);
    // A client that half-closes still gets its reply, as on the native port.
    Object.assign(this.#http, { httpAllowHalfOpen: true });
    // Connections come from the listeners; this starts the timer behind those timeouts.
    this.#http.emit('listening');
    // Deno hangs up after each response of a server that does not seem to be listening.
    Object.defineProperty(this.#http, 'listening', { value: true });
  }

  serve(socket: Socket, onTrusted: () => void): () => void {
    const peer = new Peer(socket, this.service.broker, onTrusted, () => this.render(STOPPING));
    this.#peers.set(socket, peer);
    if (this.service.tokens === undefined) onTrusted();
    this.#http.emit('connection', socket);
    return () => peer.windDown();
  }

  render(reply: Reply): string {
    const status = httpStatusOf(reply);
    const body = lineOfReply(reply);
    const headers = `Content-Type: ${JSON_TYPE}\r\nContent-Length: ${Buffer.byteLength(body)}\r\nConnection: close`;
    return `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${headers}\r\n\r\n${body}`;
  }

  close(): void {
    this.#http.close();
  }

  #receive(request: IncomingMessage, response: ServerResponse, expectsContinue: boolean): void {
    const peer = this.#peerOf(response);
    peer.expect(response);
    if (!this.sqs?.mayServe(request, this.#isTaken)) {
      this.#serve(peer, request, response, expectsContinue);
      return;
    }
    const answer: Exchange['answer'] = (status, headers, body) =>
      this.#write(response, status, headers, offHeapIfLong(body, 16_384));
    const decline = (): void => this.#serve(peer, request, response, false);
    void this.sqs.serve({ peer, response, expectsContinue, answer, decline });
  }

  /** Whether a path is one of these routes. The dashboard leaves `/` to any request that names an action of SQS. */
  readonly #isTaken = (path: string): boolean =>
    path !== '/' &&
    (isHealthCheck('GET', path) ||
      path.startsWith('/queues/') ||
      (actionAt(path) ?? this.pages.find(path) ?? dashboardPageAt(path)) !== undefined);

  #serve(peer: Peer, request: IncomingMessage, response: ServerResponse, expectsContinue: boolean): void {
    try {
      this.#route(peer, request, response, expectsContinue);
    } catch (error) {
      this.#reply(response, failure(error));
    }
  }

  #route(peer: Peer, request: IncomingMessage, response: ServerResponse, expectsContinue: boolean): unknown {
    const { method, headers } = request;
    const { host, path, query } = targetOf(request);
    const reasonToRefuse = this.guard.reasonToRefuse(host, headers);
    const { tokens } = this.service;
    const admission = tokens && admissionOf(tokens, headers);
    const hasAccess = tokens === undefined || admission !== undefined;
    const grant = admission?.grant;
    if (!hasAccess) response.setHeader('Connection', 'close');
    else if (tokens !== undefined) peer.onTrusted();

    // Probes come with any method, and with any Host or none.
    if (isHealthCheck(method, path)) {
      const { trouble } = this.service.broker.store;
      if (method === 'OPTIONS' && trouble === undefined) return this.#allowOnly('GET, HEAD', method, response);
      const mayKnow = tokens?.hasGrants !== true || grant?.readsAllQueues === true;
      return this.#show(response, healthOf(trouble, mayKnow && reasonToRefuse === undefined));
    }
    if (host === undefined && request.httpVersion === '1.1') throw refusal('invalid', 'HTTP/1.1 needs a Host header');

    const route = queueRouteOf(path);
    const action = route?.action ?? actionAt(path);
    // The dashboard's files hold no data. So a link from anywhere opens them, and they can say what is wrong with a proxy.
    const dashboard = action === undefined ? dashboardPageAt(path) : undefined;
    const page = action === undefined ? (dashboard ?? this.pages.find(path)) : undefined;
    if (action === undefined && page === undefined && isNavigation(request))
      return this.#show(response, wrongPathOf(path));
    if (reasonToRefuse !== undefined && dashboard === undefined) return this.#forbid(response, reasonToRefuse);
    if (!hasAccess && !page?.isOpen)
      throw refusal('unauthorized', 'this server needs its token, as "Authorization: Bearer …"');
    if (page !== undefined) {
      if (method !== 'GET' && method !== 'HEAD') return this.#allowOnly('GET, HEAD', method, response);
      return void this.#showPage(response, page, grant);
    }

    if (action === undefined || ACTIONS[action].nativeOnly)
      return this.#reply(response, failure(actionNotFound()), 404);
    const takesGet = route === undefined || ACTIONS[action].route === 'reads';
    const isAllowed =
      route === undefined
        ? method !== 'HEAD' && method !== 'OPTIONS'
        : method === 'POST' || (takesGet && method === 'GET');
    if (!isAllowed) return this.#allowOnly(takesGet ? 'GET, POST' : 'POST', method, response);
    if (method === 'GET' && CHANGING_RIGHTS.includes(ACTIONS[action].needs) && isUnmarkedBrowser(headers))
      return this.#forbid(response, 'this may come from a page of another site; from a browser, use POST');
    // Ignoring it would quietly use the default queue, or wait for ever.
    if (route === undefined && hasArguments(action, query)) {
      throw refusal('invalid', 'this route takes its arguments in the body, as [args, kwargs]; or use /queues/NAME');
    }

    checkBodyHeaders(request, this.service.broker.settings.maxRequest);
    if (expectsContinue) response.writeContinue();
    this.#runWithBody(peer, response, { action, route, query, grant });
  }

  #runWithBody(peer: Peer, response: ServerResponse, destination: Destination): void {
    const fail = (error: unknown): void => this.#reply(response, failure(error));
    const onBody = (body: Buffer): void => {
      try {
        if (peer.responder.hold !== undefined) void peer.responder.hold.then(() => onBody(body));
        else this.#run(peer, response, this.#requestOf(destination, response.req, body), destination);
      } catch (error) {
        fail(error);
      }
    };
    receiveBody(response.req, this.service.broker.settings.maxRequest, this.service.input, onBody, fail);
  }

  #requestOf({ action, route, query }: Destination, { headers }: IncomingMessage, bytes: Buffer): ParsedRequest {
    const { form, charset } = bodyTypeOf(headers['content-type'] ?? '');
    const body = toUtf8(bytes, charset);
    if (route === undefined) return bind(readBody(action, body));
    const { takes } = ACTIONS[action];
    if (takes === undefined && action !== 'pull' && body.length > 0)
      throw refusal('invalid', `this route takes its arguments in the query; or use /${action}/`);
    const request = requestOfRoute(
      route,
      query,
      takes && messagesOfBody(body, this.service.broker.settings.maxMessage, form),
    );
    // A body that is one message gets one report, and not a list.
    return request.values.report && form !== 'lines' ? { ...request, action: 'push' } : request;
  }

  /** The reply of a `route` is the result alone, or no content. */
  #run(peer: Peer, response: ServerResponse, request: ParsedRequest, { route, grant }: Destination): void {
    // The client has gone, or has been told that this will not run.
    if (!response.req.socket.writable) return;
    if (peer.isClosing && isWait(request)) {
      this.#reply(response, STOPPING);
      return;
    }
    if (this.service.logsRequests) {
      const fields = { protocol: 'http', action: request.action, queue: request.values.queue, ...grant?.logFields };
      this.service.logger.debug(fields, 'request');
    }
    // Each write wakes a client and cools the processor's caches, so it pays to make those of a turn together.
    // Replies that have waited for the store come together as it is.
    let isAtOnce = true;
    const answer = (reply: Reply): void => {
      // A wait that the server's stopping has ended did not time out.
      if (peer.isClosing && reply === TIMED_OUT) response.destroy();
      else if (route === undefined || httpStatusOf(reply) !== 200)
        this.#reply(response, reply, statusFor(grant, reply));
      else if (reply !== DONE && reply.status === 'success') this.#send(response, 200, reply.result);
      else if (isAtOnce) atTurnEnd(() => this.#begin(response, 204).end());
      else this.#begin(response, 204).end();
    };
    peer.responder.run(request, undefined, answer, grant);
    isAtOnce = false;
  }

  async #showPage(response: ServerResponse, page: Page, grant: Grant | undefined): Promise<void> {
    try {
      this.#show(response, await page.render(grant));
    } catch (error) {
      const reply = failure(error);
      this.#reply(response, reply, statusFor(grant, reply));
    }
  }

  #show(response: ServerResponse, { status = 200, type, body, headers }: Content): void {
    this.#send(response, status, [body], type, headers);
  }

  #allowOnly(allowed: string, method: string | undefined, response: ServerResponse): void {
    response.setHeader('Allow', allowed);
    if (method === 'OPTIONS' || method === 'HEAD') this.#begin(response, 204).end();
    else this.#reply(response, failure(refusal('invalid', `this route takes ${allowed}`)), 405);
  }

  #forbid(response: ServerResponse, reason: string): void {
    this.#reply(response, failure(refusal('unauthorized', reason)), 403);
  }

  #reply(response: ServerResponse, reply: Reply, usualStatus = httpStatusOf(reply)): void {
    // At a 401, a browser would forget the password that it has for the proxy.
    const status = usualStatus === 401 && TOKEN_HEADER in response.req.headers ? 403 : usualStatus;
    if (status === 500 || reply.hasFault)
      this.service.logger.error({ reply: reply.result.join('') }, 'a request failed');
    if (status === 401) response.setHeader('WWW-Authenticate', 'Bearer');
    this.#send(response, status, [`["${reply.status}",`, ...reply.result, ']']);
  }

  #send(response: ServerResponse, status: number, parts: readonly Part[], type = JSON_TYPE, extra?: object): void {
    const headers = { 'Content-Type': type, 'Cache-Control': 'no-store', 'X-Content-Type-Options': 'nosniff' };
    this.#write(response, status, { ...headers, ...extra }, join(parts));
  }

  #write(response: ServerResponse, status: number, headers: OutgoingHttpHeaders, body: Part): void {
    const bytes = Buffer.byteLength(body);
    headers['Content-Length'] = bytes;
    this.#begin(response, status, headers);
    if (status >= 400 && !response.req.complete) refuseEarly(response, body);
    else response.end(body);
    if (!response.destroyed && response.writableLength > 0) this.#peerOf(response).countUntilSent(response, bytes);
  }

  #begin(response: ServerResponse, status: number, headers?: OutgoingHttpHeaders): ServerResponse {
    if (this.#peerOf(response).isLastReply) response.setHeader('Connection', 'close');
    return response.writeHead(status, headers);
  }

  #peerOf({ req }: ServerResponse): Peer {
    return this.#peers.get(req.socket) as Peer;
  }
}
