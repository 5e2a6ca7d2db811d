import { hasCode, messageOf, refusal } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { ignore } from '../../base/maybe-promise.js';
import { NO_LAST_ATTEMPT } from '../../protocol/actions.js';
import type { Meta } from '../../protocol/meta.js';
import { deadQueueOf, isDeadQueue } from '../../protocol/names.js';
import type { Client } from '../client.js';
import { asReceived } from '../codec.js';
import { type ActiveLease, ActiveLeases } from '../consumer/active-leases.js';
import { describeFailure } from '../consumer/failure.js';

export interface Message {
  /** The message's JSON text. */
  readonly text: string;
  /** As `asReceived` gives it. */
  readonly meta?: Meta | undefined;
}

/** Where a forwarder's messages come from. Each one that it takes is confirmed, set aside or returned. */
export interface Source<C extends Message = Message> {
  /** Waits for one message and takes up to `count`. It may give up early, with none. */
  take(count: number, maxBytes: number, timeoutMs: number | undefined, signal: AbortSignal): Promise<C[]>;
  confirm(messages: C[]): void;
  /** Keeps a message that the target will never take, out of the way of the rest. Returns where. */
  setAside(message: C, error: unknown): string;
  /** Returns what was not delivered, and sees everything through. */
  finish(undelivered: C[]): Promise<void>;
  /** Nobody waits for `finish` any more. */
  giveUp?(): void;
}

function noneOnTimeout(error: unknown): never[] {
  if (hasCode(error, 'timeout')) return [];
  throw error;
}

const DEAD_SOURCE_DELAY_MS = 3_600_000;

type Leased = Message & { readonly held: ActiveLease<string> };

/** Messages stay in the source, leased, until the target has them. */
export class LeasedSource implements Source<Leased> {
  readonly #activeLeases: ActiveLeases<string>;

  constructor(
    private readonly client: Client<string>,
    private readonly leaseMs: number,
    logger: Logger,
  ) {
    const report = (error: unknown): void =>
      logger.warn({ error: messageOf(error) }, 'messages may be forwarded twice');
    this.#activeLeases = new ActiveLeases(client, leaseMs, { onRetry: ignore, onGiveUp: report, onLost: ignore });
  }

  async take(count: number, maxBytes: number, timeoutMs: number | undefined, signal: AbortSignal): Promise<Leased[]> {
    const options = { leaseMs: this.leaseMs, maxAttempts: NO_LAST_ATTEMPT, maxBytes, timeoutMs, signal };
    const leases = await this.client.reserve(count, options).catch(noneOnTimeout);
    return this.#activeLeases.add(leases).map((held) => {
      const { value, meta } = held.lease;
      return { text: value, meta: meta && asReceived(meta), held };
    });
  }

  confirm(messages: Leased[]): void {
    for (const { held } of messages) this.#activeLeases.ack(held);
  }

  setAside({ held }: Leased, error: unknown): string {
    const text = describeFailure(error);
    // A dead queue has no dead queue, so there the message is put off instead.
    const isDead = isDeadQueue(this.client.name);
    this.#activeLeases.release(
      [held],
      isDead ? { error: text, delayMs: DEAD_SOURCE_DELAY_MS } : { error: text, dead: true },
    );
    return isDead ? this.client.name : deadQueueOf(this.client.name);
  }

  finish(undelivered: Leased[]): Promise<void> {
    const leases = undelivered.map(({ held }) => held);
    this.#activeLeases.release(leases, { refund: true });
    return this.#activeLeases.finish();
  }

  giveUp(): void {
    this.#activeLeases.end();
  }
}

/** 0.5.2 cannot cancel a wait, so none is long. */
const LEGACY_POLL_MS = 250;
const MAX_SET_ASIDE_BYTES = 64 * 1024 * 1024;

/** For a 0.5.2 server: messages are pulled, and exist only here until the target has them. */
export class PulledSource implements Source {
  readonly #setAside: Message[] = [];
  #setAsideBytes = 0;
  #usualBytes = Infinity;

  constructor(private readonly client: Client<string>) {}

  async take(count: number, maxBytes: number, timeoutMs: number | undefined): Promise<Message[]> {
    if (this.#setAsideBytes > MAX_SET_ASIDE_BYTES)
      throw refusal('too_large', 'the target has refused more than can be kept in memory');
    // The server cannot stop at a size, so the count follows from the size of recent messages.
    const fitting = Math.min(count, Math.floor(maxBytes / this.#usualBytes));
    let texts = fitting > 1 ? await this.client.pullMany(fitting, { timeoutMs: 0 }).catch(noneOnTimeout) : [];
    if (texts.length === 0) {
      texts = await this.client
        .pullMany(1, { timeoutMs: Math.min(timeoutMs ?? Infinity, LEGACY_POLL_MS) })
        .catch(noneOnTimeout);
    }
    if (texts.length > 0) this.#usualBytes = texts.reduce((sum, text) => sum + text.length, 0) / texts.length;
    return texts.map((text) => ({ text }));
  }

  confirm(): void {}

  setAside(message: Message): string {
    this.#setAside.push(message);
    this.#setAsideBytes += message.text.length;
    return 'memory, to go back to the source when the forwarder stops';
  }

  async finish(undelivered: Message[]): Promise<void> {
    const texts = [...this.#setAside, ...undelivered].map(({ text }) => text);
    if (texts.length > 0) await this.client.pushMany(texts);
  }
}
