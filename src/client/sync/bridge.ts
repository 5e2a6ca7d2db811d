import { MessageChannel, type MessagePort, receiveMessageOnPort, Worker } from 'node:worker_threads';
import { ConnectionError, errorOf } from '../../base/errors.js';
import { ignore } from '../../base/maybe-promise.js';
import { clientClosed, Misconfigured } from '../errors.js';
import type { ConnectionSettings } from '../options.js';
import type { Call, Channel } from '../requests/call.js';
import { NO_HELLO_REPLY } from '../transport/link.js';
import { type FromHelper, type HelperData, POSTED, PULSE, type ToHelper } from './shared-state.js';

/** A helper whose pulse has not moved for this many checks has died without a word. */
const MAX_SILENT_CHECKS = 15;
const CHECK_MS = 1000;

// A blocked thread hears no 'error' event, so the helper itself must say if it cannot load or has to exit.
const BOOTSTRAP = `
  const { entry, port, counters } = require('node:worker_threads').workerData;
  const fail = (error) => {
    port.postMessage({ failure: String(error?.message ?? error) });
    Atomics.add(counters, ${POSTED}, 1);
    Atomics.notify(counters, ${POSTED});
  };
  process.on('uncaughtException', fail).on('exit', () => fail('it exited'));
  import(entry).catch(fail);
`;

interface Helper {
  readonly worker: Worker;
  readonly port: MessagePort;
  readonly counters: Int32Array;
}

/** The sync channel: hands each call to a helper thread, and sleeps until it is answered. */
export class Bridge implements Channel {
  readonly pollMs: number | undefined;
  readonly #settings: ConnectionSettings;
  #helper: Helper | undefined;
  #isClosed = false;

  constructor(settings: ConnectionSettings) {
    this.pollMs = settings.pollMs;
    this.#settings = { ...settings, store: { ...settings.store, logger: undefined } };
  }

  submit({ action, queue, args, kwargs, wait, needs, optionalKwargs, decode }: Call, signal?: AbortSignal): unknown {
    if (this.#isClosed) throw clientClosed();
    signal?.throwIfAborted();
    const results = this.#ask({ action, queue, args, kwargs, wait, needs, optionalKwargs }).map(
      ({ buffer, byteOffset, length }) => decode(Buffer.from(buffer, byteOffset, length)),
    );
    return results.length === 1 ? results[0] : results.flat();
  }

  refuse(error: unknown): never {
    throw error;
  }

  close(): void {
    this.#isClosed = true;
    try {
      if (this.#helper !== undefined) this.#ask('close');
    } finally {
      this.#dismiss();
    }
  }

  #ask(message: ToHelper): Uint8Array[] {
    const helper = this.#helper ?? this.#start();
    helper.port.postMessage(message);
    return this.#receive(helper, message === 'close' || message.wait !== undefined ? 'connection' : 'unconfirmed');
  }

  #start(): Helper {
    const { port1, port2 } = new MessageChannel();
    const counters = new Int32Array(new SharedArrayBuffer(8));
    try {
      const entry = new URL('./helper.js', import.meta.url).href;
      const workerData: HelperData = { entry, settings: this.#settings, port: port2, counters };
      const worker = new Worker(BOOTSTRAP, { eval: true, workerData, transferList: [port2], execArgv: [] });
      worker.on('error', ignore).unref();
      this.#helper = { worker, port: port1, counters };
      this.#receive(this.#helper, 'connection');
      return this.#helper;
    } catch (cause) {
      const advice = 'if the program is bundled, keep zenqueue out of the bundle';
      throw new ConnectionError('connection', `the sync client cannot start: ${(cause as Error).message}; ${advice}`, {
        cause,
      });
    }
  }

  /** Each call gets exactly one answer, and a helper that misses one is dismissed, so none can come late. */
  #receive({ port, counters }: Helper, code: 'connection' | 'unconfirmed'): Uint8Array[] {
    let answer: FromHelper | undefined;
    for (let silentChecks = 0; answer === undefined; ) {
      const posted = Atomics.load(counters, POSTED);
      const pulse = Atomics.load(counters, PULSE);
      answer = receiveMessageOnPort(port)?.message;
      if (answer !== undefined || Atomics.wait(counters, POSTED, posted, CHECK_MS) !== 'timed-out') continue;
      silentChecks = Atomics.load(counters, PULSE) === pulse ? silentChecks + 1 : 0;
      if (silentChecks === MAX_SILENT_CHECKS) answer = { failure: 'it does not answer' };
    }
    if ('results' in answer) return answer.results;
    if ('code' in answer) {
      const message = answer.message.replace(
        NO_HELLO_REPLY,
        `${NO_HELLO_REPLY}; a server in this blocked thread cannot give one`,
      );
      throw answer.isMisconfigured ? new Misconfigured(message) : errorOf(answer.code, message);
    }
    this.#dismiss();
    throw new ConnectionError(code, `the helper thread failed (${answer.failure})`);
  }

  #dismiss(): void {
    this.#helper?.port.close();
    this.#helper?.worker.terminate();
    this.#helper?.worker.unref();
    this.#helper = undefined;
  }
}
