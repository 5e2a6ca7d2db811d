import { onAbort, pause } from '../../base/abort.js';
import { Alarm } from '../../base/alarm.js';
import { backoffMs } from '../../base/backoff.js';
import { integerIn, onlyKnown, wrong } from '../../base/checks.js';
import { monotonicNow } from '../../base/clock.js';
import { hasCode, messageOf, refusal } from '../../base/errors.js';
import { type Logger, SILENT } from '../../base/logger.js';
import { ignore } from '../../base/maybe-promise.js';
import type { Method } from '../../base/method.js';
import type { ServerInfo } from '../../protocol/actions.js';
import { DEFAULT_LEASE_MS, MAX_ENTRIES } from '../../protocol/defaults.js';
import { META } from '../../protocol/meta.js';
import { canNeverFit } from '../../protocol/reply.js';
import { DURATION, POSITIVE_DURATION } from '../../protocol/value-types.js';
import { checkWait } from '../../queue/options.js';
import { labelOf } from '../address.js';
import { Client } from '../client.js';
import { RAW } from '../codec.js';
import { checkCallback } from '../consumer/options.js';
import { Reporter } from '../consumer/reporter.js';
import { isTransient } from '../errors.js';
import { type ClientOptions, type ConnectionSettings, connectionSettingsOf } from '../options.js';
import { Call } from '../requests/call.js';
import { Dispatcher } from '../requests/dispatcher.js';
import { LeasedSource, type Message, PulledSource, type Source } from './sources.js';

/** A URL, or one with what is needed to use it. */
export type Endpoint = string | ({ url: string | readonly string[] } & Pick<ClientOptions, 'token' | 'ca' | 'queue'>);

/** The options of `forward`. */
export interface ForwardOptions {
  /** The queue to drain. */
  from: Endpoint;
  /** The queue to fill. */
  to: Endpoint;
  /** The most messages in a batch. Default and at most 10,000. */
  batchSize?: number | undefined;
  /** A batch is sent once it is this large. Default 1 MiB. */
  batchBytes?: number | undefined;
  /** How long a batch waits to fill up. Default 10. */
  lingerMs?: number | undefined;
  /** How soon the source offers again what a killed forwarder held. Default 30,000. */
  leaseMs?: number | undefined;
  /** The same as calling `stop`. */
  signal?: AbortSignal | undefined;
  /** Hears of outages, of what stops it, and of each message that the target refuses for good. Default: the logger, or a process warning. */
  onError?: Method<[error: unknown, refusedMessage?: string], void> | undefined;
  /** Hears of outages and of their ends. */
  logger?: Logger | undefined;
}

/** What a forwarder has done. */
export interface ForwardTotals {
  /** Messages that the target has stored. */
  forwarded: number;
  /** Messages that the target could never take. */
  refused: number;
}

/** A running forwarder. */
export interface Forwarder extends AsyncDisposable {
  /** Settles when it has stopped. It rejects if it could not go on, as with a wrong token. */
  readonly done: Promise<ForwardTotals>;
  /** Delivers what it holds or else returns it to the source, and stops. After `timeoutMs` it no longer waits for that. */
  stop(options?: { timeoutMs?: number | undefined }): Promise<ForwardTotals>;
}

const OPTIONS = ['from', 'to', 'batchSize', 'batchBytes', 'lingerMs', 'leaseMs', 'signal', 'onError', 'logger'];
/** The forwarder does its own retrying, and must notice a stop in between. */
const OFFLINE_TIMEOUT_MS = 500;

function settingsOfEndpoint(name: string, endpoint: Endpoint): ConnectionSettings {
  const { url, ...options } = typeof endpoint === 'string' ? { url: endpoint } : (endpoint ?? {});
  if (url === undefined) throw wrong(name, 'a URL', endpoint);
  return connectionSettingsOf(url, { ...options, offlineTimeoutMs: OFFLINE_TIMEOUT_MS });
}

function bytesOf({ text, meta }: Message): number {
  return Buffer.byteLength(text) + 1 + (meta === undefined ? 0 : Buffer.byteLength(META.check('meta', meta)));
}

/** The reason is that of a server that is older than meta. */
function metaRefused(error: unknown): Error {
  const reason = messageOf(error).replace(/^invalid: /, '');
  return refusal(
    'invalid',
    `the next message has meta, which the target refuses, so it stays in the source (${reason})`,
  );
}

/** One batch at a time, so that order holds: take, deliver, confirm. */
class ForwardLoop {
  readonly totals: ForwardTotals = { forwarded: 0, refused: 0 };
  source: Source | undefined;
  readonly #origin: Dispatcher;
  readonly #from: Client<string>;
  readonly #to: Client<string>;
  readonly #logger: Logger;
  readonly #reporter: Reporter<string>;
  readonly #batchSize: number;
  readonly #batchBytes: number;
  readonly #lingerMs: number;
  readonly #leaseMs: number;
  #held: Message[] = [];
  #failures = 0;

  constructor(
    options: ForwardOptions,
    private readonly signal: AbortSignal,
  ) {
    onlyKnown(options, OPTIONS);
    const from = settingsOfEndpoint('from', options.from);
    const to = settingsOfEndpoint('to', options.to);
    if (from.queue === to.queue && labelOf(from.addresses[0]) === labelOf(to.addresses[0])) {
      throw refusal('invalid', 'the source and the target are the same queue');
    }
    this.#batchSize = integerIn('batchSize', options.batchSize ?? MAX_ENTRIES, 1, MAX_ENTRIES);
    this.#batchBytes = integerIn('batchBytes', options.batchBytes ?? 1024 * 1024, 1);
    this.#lingerMs = DURATION.check('lingerMs', options.lingerMs ?? 10);
    this.#leaseMs = POSITIVE_DURATION.check('leaseMs', options.leaseMs ?? DEFAULT_LEASE_MS);
    this.#logger = options.logger ?? SILENT;
    this.#reporter = new Reporter(checkCallback('onError', options.onError), this.#logger, (error) =>
      hasCode(error, 'full'),
    );
    this.#origin = new Dispatcher(from, RAW);
    this.#from = new Client(this.#origin, RAW, from.queue);
    this.#to = new Client(new Dispatcher(to, RAW), RAW, to.queue);
  }

  async run(): Promise<ForwardTotals> {
    try {
      while (!this.signal.aborted) {
        try {
          this.source ??= await this.#openSource();
          await this.#load(this.source);
        } catch (error) {
          if (!this.signal.aborted) await this.#waitToRetry(error, 'source');
        }
        if (this.source !== undefined) await this.#deliver(this.source);
      }
    } finally {
      await Promise.resolve(this.source?.finish(this.#held)).finally(() =>
        Promise.all([this.#from.close(), this.#to.close()]),
      );
    }
    return this.totals;
  }

  async #openSource(): Promise<Source> {
    const hello = new Call('hello', this.#from.name, '', '');
    const serverInfo = (await this.#origin.submit(hello)) as ServerInfo | undefined;
    return serverInfo?.features.includes('leases')
      ? new LeasedSource(this.#from, this.#leaseMs, this.#logger)
      : new PulledSource(this.#from);
  }

  async #load(source: Source): Promise<void> {
    let bytes = 0;
    let sendAt: number | undefined;
    do {
      const timeoutMs = sendAt === undefined ? this.#origin.pollMs : sendAt - monotonicNow();
      const messages = await source.take(
        this.#batchSize - this.#held.length,
        this.#batchBytes - bytes,
        timeoutMs,
        this.signal,
      );
      if (messages.length === 0) return;
      for (const each of messages) {
        this.#held.push(each);
        bytes += bytesOf(each);
      }
      sendAt ??= monotonicNow() + this.#lingerMs;
    } while (this.#held.length < this.#batchSize && bytes < this.#batchBytes && monotonicNow() < sendAt);
  }

  /** A refused batch is halved until the message to blame is alone. After a stop there is one more try. */
  async #deliver(source: Source): Promise<void> {
    for (let size = this.#held.length; this.#held.length > 0; ) {
      const batch = this.#held.slice(0, size);
      const firstWithMeta = batch.findIndex(({ meta }) => meta !== undefined);
      try {
        const options = firstWithMeta < 0 ? undefined : { meta: batch.map(({ meta }) => meta ?? null) };
        await this.#to.pushMany(
          batch.map(({ text }) => text),
          options,
        );
        source.confirm(this.#held.splice(0, batch.length));
        this.totals.forwarded += batch.length;
        if (this.#failures > 0) this.#logger.info({}, 'forwarding again');
        this.#failures = 0;
        this.#reporter.healed();
        size = batch.length * 2;
      } catch (error) {
        if (hasCode(error, 'too_large', 'full')) size = Math.ceil(batch.length / 2);
        if (canNeverFit(error)) {
          if (batch.length === 1) this.#refuse(source, error);
        } else if (this.signal.aborted) return;
        else if (firstWithMeta < 0 || !hasCode(error, 'invalid')) await this.#waitToRetry(error, 'target');
        // Going past that message would break the order, so only those before it are sent.
        else if (firstWithMeta > 0) size = firstWithMeta;
        else throw metaRefused(error);
      }
    }
  }

  #refuse(source: Source, error: unknown): void {
    const message = this.#held.shift() as Message;
    const place = source.setAside(message, error);
    this.totals.refused++;
    this.report(error, `the target refused a message; it is kept in ${place}`, message.text);
  }

  async #waitToRetry(error: unknown, side: string): Promise<void> {
    if (!isTransient(error) && !hasCode(error, 'unknown')) throw error;
    if (this.#failures++ === 0) this.report(error, `the ${side} is away or full; trying again`);
    await pause(backoffMs(this.#failures), this.signal);
  }

  report(error: unknown, text: string, refusedMessage?: string): void {
    this.#reporter.report(error, text, {}, refusedMessage);
  }
}

/**
 * Drains one queue into another in batches, keeping order, bytes and meta. Delivery is at least once.
 *
 * @example
 * const forwarder = forward({ from: 'zenq://127.0.0.1:3000/logs', to: 'zenq://far.example:3000/logs' });
 * await forwarder.stop();
 */
export function forward(options: ForwardOptions): Forwarder {
  const stopping = new AbortController();
  const loop = new ForwardLoop(options, stopping.signal);
  const stop = (stopOptions?: { timeoutMs?: number }): Promise<ForwardTotals> => {
    const timeoutMs = checkWait(stopOptions);
    stopping.abort();
    if (timeoutMs === Infinity) return done;
    return new Promise((resolve, reject) => {
      const deadline = new Alarm(() => {
        loop.source?.giveUp?.();
        resolve({ ...loop.totals });
      }).setIn(timeoutMs);
      done.then(resolve, reject).then(() => deadline.clear());
    });
  };
  if (options.signal?.aborted) stopping.abort();
  const unwatch = options.signal && onAbort(options.signal, () => stopping.abort());
  const done = loop.run().finally(unwatch);
  done.catch((error) => loop.report(error, 'the forwarder cannot go on'));
  return { done, stop, [Symbol.asyncDispose]: () => stop().then(ignore) };
}
