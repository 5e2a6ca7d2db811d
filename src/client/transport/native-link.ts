import { constants } from 'node:buffer';
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { Alarm } from '../../base/alarm.js';
import { holdProcess, onNextTurn } from '../../base/event-loop.js';
import { InFlight } from '../../base/in-flight.js';
import { Stopwatch } from '../../base/stopwatch.js';
import { ACTIONS, MISSED_HEARTBEATS, type ServerInfo } from '../../protocol/actions.js';
import { COMMA, NINE, ZERO } from '../../protocol/ascii.js';
import { MAX_ENTRIES } from '../../protocol/defaults.js';
import { writeParts } from '../../protocol/parts.js';
import { wireMembers } from '../../protocol/wire.js';
import { LegacyPool } from './legacy/legacy-pool.js';
import { LineReader, type OpenStream, requestFrame, requestLine } from './line-reader.js';
import {
  errorOfRaw,
  isStopping,
  LeftIdle,
  type Link,
  type LinkSettings,
  mayBeAbandoned,
  NO_HELLO_REPLY,
  type Request,
  serverInfoOf,
  settle,
  splitReply,
} from './link.js';
import { SerialLink } from './serial-link.js';

const MAX_HELLO_BYTES = 64 * 1024;
const FLUSH_LENGTH = 16 * 1024;
const GOODBYE_MS = 1000;
/** Requests have ids from 1, so the reply to this one finds nobody and is dropped. */
const UNWATCHED_ID = 0;
/** No request gets as far as this id. */
const PROBE_ID = 10 ** 15;
const PROBE_MS = 500;

/** Many requests at once on one connection, matched to their replies by id. */
class NativeLink implements Link {
  readonly serverInfo: ServerInfo;
  readonly #lines: LineReader;
  readonly #stream: Duplex;
  readonly #unanswered = new InFlight<Request>();
  readonly #heartbeat: NodeJS.Timeout | undefined;
  #releaseProcess: (() => void) | undefined;
  readonly #settings: LinkSettings;
  #silentBeats = 0;
  #arrivalsAtBeat = 0;
  #sinceBeat = new Stopwatch();
  /** A heartbeat was missed here. A gateway may have forgotten the connection meanwhile, whatever lies unread in it. */
  #isInDoubt = false;
  #probe: Alarm | undefined;
  #text = '';

  constructor(lines: LineReader, serverInfo: ServerInfo, settings: LinkSettings) {
    const { heartbeatMs, onLost } = settings;
    this.#settings = settings;
    this.#lines = lines;
    this.#stream = lines.stream as Duplex;
    this.serverInfo = serverInfo;
    // A limit lowered since a message was stored does not stop that message from being delivered.
    const { max_request } = serverInfo.limits;
    lines.framer.maxLineBytes = Math.min(
      Math.max(max_request, 2 ** 27) + MAX_ENTRIES * 256,
      constants.MAX_STRING_LENGTH,
    );
    lines.onLine = (line) => this.#receive(line);
    lines.onLost = (cause) => {
      clearInterval(this.#heartbeat);
      this.#probe?.clear();
      this.keepProcessAlive(false);
      onLost(this, cause, this.#unanswered.values());
    };
    if (heartbeatMs > 0) this.#heartbeat = setInterval(() => this.#beat(), heartbeatMs).unref();
  }

  get hasSentAll(): boolean {
    // A pipe within the process delivers on a later turn.
    return this.#stream instanceof Socket && this.#stream.writable && this.#stream.writableLength === 0;
  }

  get arrivals(): number {
    return this.#lines.arrivals;
  }

  checkUsable(): boolean {
    if (!this.#isInDoubt && !this.#hasMissedBeat) return true;
    this.#isInDoubt = true;
    if (this.#probe !== undefined) return false;
    if (this.#unanswered.values().length === 0) this.#lines.destroy(new LeftIdle());
    else this.#startProbe();
    return false;
  }

  abandon(cause: Error): void {
    if (this.#unanswered.values().every(mayBeAbandoned)) this.#lines.destroy(cause);
  }

  send(request: Request): void {
    request.sends++;
    this.#unanswered.set(request.id, request);
    const [head, tail] = requestFrame(request.action, request.kwargsFor(this.serverInfo), request.id);
    if (request.args.length < FLUSH_LENGTH) {
      this.#text += head + request.args + tail;
      if (this.#text.length > FLUSH_LENGTH * 4) this.flush();
    } else {
      const parts = [this.#text + head, ...(request.pieces ?? [request.args]), tail];
      if (this.#stream.writable) writeParts(this.#stream, parts);
      this.#text = '';
    }
  }

  flush(): void {
    const text = this.#text;
    this.#text = '';
    if (text !== '') this.#write(text);
  }

  cancel({ id }: Request): void {
    this.#text += requestLine('cancel', `${id}`, '', UNWATCHED_ID);
  }

  keepProcessAlive(isBusy: boolean): void {
    if (isBusy && !this.#lines.isLost) this.#releaseProcess ??= holdProcess();
    else {
      this.#releaseProcess?.();
      this.#releaseProcess = undefined;
    }
  }

  close(): Promise<void> {
    clearInterval(this.#heartbeat);
    this.keepProcessAlive(true);
    return new Promise((resolve) => {
      const timer = setTimeout(() => this.#lines.destroy(new Error('closed')), GOODBYE_MS);
      this.#lines.onLost = () => {
        clearTimeout(timer);
        this.keepProcessAlive(false);
        resolve();
      };
      this.#write('["quit"]\r\n');
    });
  }

  #write(text: string): void {
    if (this.#stream.writable) this.#stream.write(text);
  }

  get #hasMissedBeat(): boolean {
    return this.#heartbeat !== undefined && this.#sinceBeat.elapsedMs > this.#settings.heartbeatMs * 2;
  }

  /** Replacing the connection would lose the replies that it owes, so it first gets a chance to show that it works. */
  #startProbe(): void {
    let { arrivals } = this;
    const probe = new Alarm(() => onNextTurn(check), { holdsProcess: false }).setIn(PROBE_MS);
    const check = (): void => {
      if (this.#probe !== probe) return;
      if (this.arrivals === arrivals) this.#lines.destroy(new LeftIdle());
      else probe.setIn(PROBE_MS);
      arrivals = this.arrivals;
    };
    this.#probe = probe;
    this.#text += requestLine('ping', '', '', PROBE_ID);
    this.flush();
  }

  #endProbe(): void {
    this.#probe?.clear();
    this.#probe = undefined;
    this.#isInDoubt = false;
    this.#sinceBeat = new Stopwatch();
    this.#settings.onUsable();
  }

  /** Counting beats, not time, keeps a stall of this process from being blamed on the server. */
  #beat(): void {
    this.#isInDoubt ||= this.#hasMissedBeat;
    this.#sinceBeat = new Stopwatch();
    this.#silentBeats = this.arrivals > this.#arrivalsAtBeat ? 0 : this.#silentBeats + 1;
    this.#arrivalsAtBeat = this.arrivals;
    if (this.#silentBeats >= MISSED_HEARTBEATS) this.#lines.destroy(new Error('the server has gone silent'));
    else this.#write('\r\n');
  }

  #receive(line: Buffer): void {
    // The id is read backwards from the end, so that the result is gone through only once.
    let at = line.length - 2;
    let id = 0;
    for (let scale = 1; at > 0 && line[at] >= ZERO && line[at] <= NINE; scale *= 10) id += (line[at--] - ZERO) * scale;
    const reply = line[at] === COMMA ? splitReply(line, at) : undefined;
    if (reply === undefined) {
      const notice = splitReply(line);
      if (notice !== undefined && isStopping(notice))
        for (const request of this.#unanswered.values()) if (!ACTIONS[request.action].waits) request.sends--;
      this.#lines.destroy(
        notice === undefined ? new Error('the server sent a reply that makes no sense') : errorOfRaw(notice),
      );
      return;
    }
    const request = this.#unanswered.take(id);
    if (request !== undefined) settle(request, reply);
    else if (id === PROBE_ID) this.#endProbe();
  }
}

/** Connects and says hello. A 0.5.2 server, which knows no ids, gets one request at a time. */
export async function openNativeLink(openStream: OpenStream, label: string, settings: LinkSettings): Promise<Link> {
  const { token, session, heartbeatMs, connectTimeoutMs } = settings;
  const lines = new LineReader();
  lines.framer.maxLineBytes = MAX_HELLO_BYTES;
  let timer: NodeJS.Timeout | undefined;
  try {
    const serverInfo = await new Promise<ServerInfo | undefined>((resolve, reject) => {
      lines.onLost = reject;
      lines.onLine = (line) => {
        // Only a server that is stopping says more before it is asked.
        lines.onLine = (next) => next.length > 0 && lines.destroy(new Error('the server closed the connection'));
        try {
          resolve(serverInfoOf(splitReply(line), label));
        } catch (error) {
          reject(error);
        }
      };
      lines.open(openStream).then(() => {
        timer = setTimeout(() => reject(new Error(NO_HELLO_REPLY)), connectTimeoutMs);
        lines.stream?.write(
          requestLine('hello', '', wireMembers({ token, session, heartbeat: heartbeatMs / 1000 || undefined })),
        );
      }, reject);
    });
    if (serverInfo !== undefined && lines.isLost) throw new Error('the server closed the connection');
    if (serverInfo !== undefined) return new NativeLink(lines, serverInfo, settings);
    return new SerialLink(new LegacyPool(openStream, lines), undefined, settings);
  } catch (error) {
    lines.destroy(error as Error);
    throw error;
  } finally {
    clearTimeout(timer);
  }
}
