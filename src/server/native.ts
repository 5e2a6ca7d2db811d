import type { Duplex } from 'node:stream';
import { Alarm } from '../base/alarm.js';
import { refusal } from '../base/errors.js';
import { onNextTick } from '../base/event-loop.js';
import { ignore } from '../base/maybe-promise.js';
import { formatSize } from '../base/units.js';
import { MISSED_HEARTBEATS } from '../protocol/actions.js';
import { sizeOf } from '../protocol/batch.js';
import { Framer, OVERLONG } from '../protocol/framer.js';
import { failure, type Reply, STOPPING, success, TIMED_OUT } from '../protocol/reply.js';
import { bind, idOfRefusedLine, type ParsedRequest, readLine } from '../protocol/request.js';
import { serverInfoOf } from './actions.js';
import { pollAfterLateReply } from './busy-poll.js';
import type { Grant } from './grant.js';
import { ReplyBuffer } from './reply-buffer.js';
import { Responder } from './responder.js';
import { FREE_INPUT_BYTES, type Service, TOO_MUCH_INPUT } from './service.js';

/** Past any of these, the connection is not read until it has caught up. */
const MAX_UNSENT_BYTES = 1024 * 1024;
const MAX_UNREAD_BYTES = 1024 * 1024;
const MAX_RUNNING = 4096;
const MAX_RUNNING_BYTES = 8 * 1024 * 1024;

const FLUSH_BYTES = 128 * 1024;
const MAX_LINE_BEFORE_TOKEN = 4096;
const MAX_REQUESTS_BEFORE_TOKEN = 64;
/** How long a peer gets to close its side after ours has been closed. */
const LINGER_MS = 1000;
const STALLED_MS = 60_000;
const LOOKS_LIKE_HTTP = /^([A-Z]+ \S+ HTTP\/|(GET|HEAD|POST|PUT|DELETE|PATCH|OPTIONS) \/|[Hh]ost: )/;
const NEEDS_TOKEN = 'this server needs a token; send ["hello", [], {"token": "…"}] or give the client one';
const NEWLINE = Buffer.from('\n');

let connectionsMade = 0;
let hasConfirmedEarly = false;

/** One connection that speaks the line protocol: reads requests, runs them in turn, writes replies. */
export class NativeConnection {
  readonly #stream: Duplex;
  readonly #service: Service;
  readonly #responder: Responder;
  readonly #framer: Framer;
  readonly #replies: ReplyBuffer;
  readonly #onTrusted: (grant?: Grant) => void;
  readonly #number = ++connectionsMade;
  /** Requests still allowed without the token; undefined once none is needed. */
  #triesLeft: number | undefined;
  #grant: Grant | undefined;
  /** `ending`: the peer has sent all it will. `closing`: nothing more is run. */
  #state: 'open' | 'ending' | 'closing' | 'closed' = 'open';
  #unanswered = 0;
  #unansweredBytes = 0;
  /** A request without an id is unanswered, and what follows must wait for it. */
  #blocked = false;
  #pumpIsDue = false;
  #heldInput = 0;
  #saidGoodbye = false;
  #isShuttingDown = false;
  #hasSession = false;
  #heartbeat: NodeJS.Timeout | undefined;
  #silentBeats = 0;
  readonly #stall = new Alarm(() => this.#destroy(), { holdsProcess: false });

  constructor(stream: Duplex, service: Service, onTrusted: (grant?: Grant) => void = ignore) {
    this.#stream = stream;
    this.#service = service;
    this.#onTrusted = onTrusted;
    this.#responder = new Responder(service.broker);
    this.#replies = new ReplyBuffer(stream, service.broker.lines.replies);
    this.#framer = new Framer(MAX_LINE_BEFORE_TOKEN);
    if (service.tokens === undefined) this.#trust();
    else this.#triesLeft = MAX_REQUESTS_BEFORE_TOKEN;

    stream.on('data', (chunk: Buffer) => {
      this.#silentBeats = 0;
      if (this.#state !== 'open') return;
      this.#framer.feed(chunk);
      this.#pump();
      this.#framer.keep(chunk);
    });
    stream.on('end', () => {
      if (this.#state !== 'open') return;
      this.#state = 'ending';
      this.#framer.feed(NEWLINE);
      this.#responder.endInput();
      this.#pump();
    });
    stream.on('drain', () => {
      this.#replies.recount();
      this.#pump();
    });
    stream.on('error', () => this.#destroy());
    stream.on('close', () => this.#destroy());
    stream.resume();
  }

  /** Answers what is under way, and closes. Waits get no answer: their time has not run out. */
  shutDown(): void {
    this.#isShuttingDown = true;
    this.#responder.close();
    this.#stopRunning();
    this.#pumpSoon();
  }

  #pump(): void {
    if (this.#state === 'closed') return;
    this.#pumpIsDue = true;
    let exhausted = false;
    while (!exhausted && this.#mayRun()) {
      const line = this.#framer.next();
      if (line === undefined) exhausted = true;
      else if (line === OVERLONG) this.#refuseOverlong();
      else this.#handle(line);
      if (this.#replies.bytes > FLUSH_BYTES) this.#replies.flush();
    }
    if (!this.#holdInput(this.#framer.partialBytes)) {
      this.#send(failure(refusal('busy', TOO_MUCH_INPUT)), undefined);
      this.#stopRunning();
    }
    this.#pumpIsDue = false;
    this.#replies.flush();

    const isDone = this.#state === 'closing' || (this.#state === 'ending' && exhausted);
    if (isDone && this.#unanswered === 0) this.#hangUp();
    // Reading goes on while a request waits, or the peer's going would not be noticed.
    const mostUnread = this.#blocked && this.#responder.waits > 0 ? MAX_UNREAD_BYTES * 8 : MAX_UNREAD_BYTES;
    if (this.#state === 'open' && this.#framer.queuedBytes > mostUnread) this.#stream.pause();
    else if (this.#stream.isPaused()) this.#stream.resume();
  }

  #mayRun(): boolean {
    return (
      (this.#state === 'open' || this.#state === 'ending') &&
      !this.#blocked &&
      this.#responder.hold === undefined &&
      this.#stream.writableLength < MAX_UNSENT_BYTES &&
      this.#unanswered - this.#responder.waits < MAX_RUNNING &&
      this.#unansweredBytes < MAX_RUNNING_BYTES
    );
  }

  /** The first push that the store confirms in a tick is answered at once, so that its producer works while we do. */
  #confirmEarly(): void {
    if (hasConfirmedEarly) return;
    hasConfirmedEarly = true;
    this.#replies.flush();
  }

  /** Replies that come in the same turn of the event loop leave in one write. */
  #pumpSoon(): void {
    if (this.#pumpIsDue) return;
    this.#pumpIsDue = true;
    onNextTick(() => {
      hasConfirmedEarly = false;
      this.#pump();
      if (this.#service.broker.store.kind === 'disk') pollAfterLateReply();
    });
  }

  #handle(line: Buffer): void {
    let id: number | undefined;
    try {
      if (this.#triesLeft !== undefined && --this.#triesLeft === 0) this.#stopRunning();
      const envelope = readLine(line);
      id = envelope.id;
      if (this.#triesLeft !== undefined && envelope.action !== 'hello') throw refusal('unauthorized', NEEDS_TOKEN);
      this.#run(bind(envelope), id);
    } catch (error) {
      // A web page can make a browser post to this port, with requests of ours in the body.
      if (LOOKS_LIKE_HTTP.test(line.toString('latin1', 0, 256))) this.#stopRunning();
      else this.#send(failure(error), id ?? idOfRefusedLine(line, error));
    }
  }

  #run(request: ParsedRequest, id: number | undefined): void {
    const { action, values, messages } = request;
    if (this.#service.logsRequests) {
      const fields = { connection: this.#number, action, queue: values.queue, id, ...this.#grant?.logFields };
      this.#service.logger.debug(fields, 'request');
    }
    if (action === 'hello') {
      this.#send(this.#hello(request), id);
    } else if (action === 'quit' || action === 'exit' || action === 'shutdown') {
      this.#saidGoodbye = true;
      this.#stopRunning();
    } else {
      const bytes = sizeOf(messages);
      this.#unanswered++;
      this.#unansweredBytes += bytes;
      this.#blocked = id === undefined;
      const answer = (reply: Reply): void => {
        this.#unanswered--;
        this.#unansweredBytes -= bytes;
        if (id === undefined) this.#blocked = false;
        if (!this.#isShuttingDown || reply !== TIMED_OUT) this.#send(reply, id);
        if (bytes > 0 && this.#unanswered === 0 && !this.#pumpIsDue) this.#confirmEarly();
        this.#pumpSoon();
      };
      this.#responder.run(request, id, answer, this.#grant);
    }
  }

  #hello({ values: { token, session, heartbeatMs } }: ParsedRequest): Reply {
    if (this.#triesLeft !== undefined) {
      const admission = this.#service.tokens?.admit(token);
      if (!admission) throw refusal('unauthorized', token === undefined ? NEEDS_TOKEN : 'the token is wrong');
      this.#grant = admission.grant;
      this.#trust();
    }
    const access = this.#grant?.greet(token);
    const { broker, sessions } = this.#service;
    const resumption =
      session === undefined
        ? {}
        : sessions && this.#responder.resume(sessions, session, () => this.#destroy(), this.#grant);
    this.#hasSession ||= session !== undefined;
    if (heartbeatMs !== undefined) {
      clearInterval(this.#heartbeat);
      const periodMs = Math.min(Math.max(heartbeatMs, 10), 3_600_000);
      this.#heartbeat = setInterval(() => this.#beat(), periodMs).unref();
    }
    return success({ ...serverInfoOf(broker), ...resumption, access });
  }

  #trust(): void {
    this.#triesLeft = undefined;
    this.#framer.maxLineBytes = this.#service.broker.settings.maxRequest;
    this.#onTrusted(this.#grant);
  }

  #beat(): void {
    // While it is not being read, its silence means nothing.
    if (!this.#stream.isPaused() && ++this.#silentBeats > MISSED_HEARTBEATS) this.#destroy();
    else if (this.#stream.writableLength === 0) {
      this.#replies.add('\r\n');
      this.#replies.flush();
    }
  }

  #refuseOverlong(): void {
    const limit = formatSize(this.#framer.maxLineBytes);
    const error =
      this.#triesLeft === undefined
        ? refusal('too_large', `the request is over the limit of ${limit}; send smaller batches or raise --max-request`)
        : refusal('unauthorized', NEEDS_TOKEN);
    this.#send(failure(error), undefined);
  }

  #send(reply: Reply, id: number | undefined): void {
    if (reply.status === 'error:unknown' || reply.hasFault)
      this.#service.logger.error({ reply: reply.result.join('') }, 'a request failed');
    this.#replies.addReply(reply, id);
  }

  #holdInput(bytes: number): boolean {
    const before = this.#heldInput;
    this.#heldInput = bytes;
    // A large request that has stopped arriving must not keep the allowance from others for good.
    if (bytes > FREE_INPUT_BYTES) this.#stall.setIn(STALLED_MS);
    else if (before > FREE_INPUT_BYTES) this.#stall.clear();
    return bytes === before || this.#service.input.resize(before, bytes);
  }

  #stopRunning(): void {
    if (this.#state === 'closed') return;
    this.#state = 'closing';
    this.#responder.endInput();
  }

  #hangUp(): void {
    this.#state = 'closing';
    if (this.#stream.writableEnded) return;
    // A client with no session might take this for the reply to its next request.
    if (this.#isShuttingDown && this.#hasSession) {
      this.#send(STOPPING, undefined);
      this.#replies.flush();
    }
    // Destroying it at once would reset the connection, and could take the last replies with it.
    this.#stream.end(() => setTimeout(() => this.#destroy(), LINGER_MS).unref());
  }

  #destroy(): void {
    if (this.#state === 'closed') return;
    this.#state = 'closed';
    clearInterval(this.#heartbeat);
    this.#stream.destroy();
    this.#responder.close(this.#saidGoodbye);
    this.#holdInput(0);
    this.#replies.recount();
  }
}
