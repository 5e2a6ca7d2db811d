import { ConnectionError, hasCode, type QueueError } from '../../base/errors.js';
import { ACTIONS, type ActionName, type ServerInfo } from '../../protocol/actions.js';
import { CLOSE_ARRAY, COMMA, OPEN_ARRAY, QUOTE } from '../../protocol/ascii.js';
import { BYTES_PER_CHARACTER } from '../../protocol/parts.js';
import { errorOfReply, STOPPING_TEXT } from '../../protocol/reply.js';
import { joinKwargs, type OptionalKwargs } from '../arguments.js';
import { parseJson } from '../codec.js';
import { Misconfigured } from '../errors.js';

/** Whether a request is within the server's limit. */
export function fits(action: string, args: string, kwargs: string, { limits }: ServerInfo): boolean {
  const room = limits.max_request - action.length - 32;
  return (
    (args.length + kwargs.length) * BYTES_PER_CHARACTER <= room ||
    Buffer.byteLength(args) + Buffer.byteLength(kwargs) <= room
  );
}

/**
 * One request on its way to a server, for one call or for several.
 * Exactly one of `succeed`, `fail` and `needs.otherwise` is called.
 */
export class Request {
  /** The same text as `args`, for writing without ever having it in one string. */
  pieces: string[] | undefined = undefined;
  optionalKwargs: readonly OptionalKwargs[] | undefined = undefined;
  /** What it cannot be sent without, and what is done in its place at a server that lacks any of that. */
  needs: { readonly all: readonly string[]; otherwise(serverInfo: ServerInfo | undefined): void } | undefined =
    undefined;
  /** A server did not know its action or an argument, whatever `hello` had said. */
  wasNotKnown = false;
  /** The longest that the server may hold it before answering. */
  waitMs = 0;
  /** Given when it is first sent, and kept if it is sent again. */
  id = 0;
  /** How often it may have reached a server. */
  sends = 0;
  isCancelled = false;
  /** Where it was sent. Over HTTP, a wait can outlast its link's loss. */
  link: Link | undefined = undefined;

  constructor(
    readonly action: ActionName,
    readonly args: string,
    readonly kwargs: string,
    readonly succeed: (result: Buffer) => void,
    readonly fail: (error: unknown) => void,
  ) {}

  /** Decided for each link, since a resend can reach another server. */
  kwargsFor(server: ServerInfo | undefined): string {
    if (this.optionalKwargs === undefined || server === undefined) return this.kwargs;
    let { kwargs } = this;
    for (const optional of this.optionalKwargs)
      if (server.features.includes(optional.feature)) kwargs = joinKwargs(kwargs, optional.kwargs);
    return fits(this.action, this.args, kwargs, server) ? kwargs : this.kwargs;
  }
}

/** A way to one server, from a successful `hello` until it is lost. Requests start in the order sent. */
export interface Link {
  /** Undefined for a 0.5.2 server. */
  readonly serverInfo: ServerInfo | undefined;
  /** Whether the operating system is known to have all that has been flushed. */
  readonly hasSentAll: boolean;
  /** Grows whenever something arrives. */
  readonly arrivals: number;
  /** False if the process has been frozen for so long that the link may be dead. It is then lost, or `onUsable` is called. */
  checkUsable(): boolean;
  /** Gives the link up, unless it carries a request that could then be neither repeated nor put right. */
  abandon(cause: Error): void;
  send(request: Request): void;
  /** Writes what has been sent. */
  flush(): void;
  /** Asks for a wait that `isCancelled` to end. It may still succeed, if its reply was on the way. */
  cancel(request: Request): void;
  /** Whether the link should keep the process alive. */
  keepProcessAlive(isBusy: boolean): void;
  close(): Promise<void>;
}

export interface LinkSettings {
  readonly token: string | undefined;
  readonly ca: string | Buffer | undefined;
  readonly heartbeatMs: number;
  readonly connectTimeoutMs: number;
  /** The session to resume, or "". */
  readonly session: string;
  onUsable(): void;
  /** The link is no use any more, and these will get no answer. */
  onLost(link: Link, cause: Error, unanswered: Request[]): void;
}

/** A `reserve` whose reply is lost costs an attempt, but no message. */
export function mayBeAbandoned({ action }: Request): boolean {
  return action === 'reserve' || ACTIONS[action].isRepeatable === true;
}

/** Why a link is replaced although its server has done nothing wrong. */
export class LeftIdle extends Error {
  constructor() {
    super('the connection was left idle for too long');
  }
}

export const NO_HELLO_REPLY = 'no answer to hello';

export function connectionLost(cause: Error): ConnectionError {
  return new ConnectionError('connection', `the connection was lost (${cause.message})`, { cause });
}

export interface RawReply {
  readonly status: string;
  readonly result: Buffer;
}

/** Splits `[status, result` from what follows it at `end`. Undefined if this is no reply of ours. */
export function splitReply(bytes: Buffer, end = bytes.lastIndexOf(CLOSE_ARRAY)): RawReply | undefined {
  if (bytes[0] !== OPEN_ARRAY || bytes[1] !== QUOTE) return undefined;
  let at = 2;
  while (at < end && bytes[at] !== QUOTE) at++;
  if (at >= end || bytes[at + 1] !== COMMA) return undefined;
  // No other status is seven letters long and begins with an s.
  const status = at === 9 && bytes[2] === 0x73 ? 'success' : bytes.toString('latin1', 2, at);
  return { status, result: bytes.subarray(at + 2, end) };
}

export function errorOfRaw({ status, result }: RawReply): QueueError {
  return errorOfReply(status, /^\s*"/.test(result.toString('latin1', 0, 8)) ? parseJson(result) : null);
}

/** How a server says that it is too old for an action. */
export function isUnknownAction(reply: RawReply): boolean {
  return reply.status === 'error:request' && errorOfRaw(reply).message === 'action not found';
}

/** The same for an argument. */
export function isUnknownArgument(reply: RawReply): boolean {
  return reply.status === 'error:request' && /^invalid: \w+ has no argument /.test(errorOfRaw(reply).message);
}

/** How a server says that it has not run a request, and will not. */
export function isStopping(reply: RawReply): boolean {
  return reply.status === 'error:action' && errorOfRaw(reply).message === STOPPING_TEXT;
}

/** Makes a request succeed or fail, as its reply says. */
export function settle(request: Request, reply: RawReply): void {
  if (reply.status === 'success') request.succeed(reply.result);
  else request.fail(errorOfRaw(reply));
}

/** The answer to `hello`; undefined from a 0.5.2 server, which does not know the action. */
export function serverInfoOf(reply: RawReply | undefined, label: string): ServerInfo | undefined {
  if (reply?.status === 'success') {
    const serverInfo = parseJson<ServerInfo | null>(reply.result);
    if (serverInfo?.limits !== undefined) return serverInfo;
  } else if (reply !== undefined) {
    const error = errorOfRaw(reply);
    if (isStopping(reply)) throw new Error('the server is stopping');
    // Over HTTP, 0.5.2 reports an unknown route as a fault of its own.
    if (isUnknownAction(reply) || hasCode(error, 'unknown')) return undefined;
    throw hasCode(error, 'invalid') ? new Misconfigured(`${label}: ${error.message.replace('invalid: ', '')}`) : error;
  }
  throw new Misconfigured(
    `${label} does not answer as ZenQueue; zenq:// is for the native port and http:// for the HTTP one`,
  );
}
