import { timingSafeEqual } from 'node:crypto';
import type { Duplex } from 'node:stream';
import { refusal } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { andThen, type MaybePromise } from '../../base/maybe-promise.js';
import type { Broker } from '../../broker/broker.js';
import type { WaitKey } from '../../broker/caller.js';
import type { Right, ServerInfo } from '../../protocol/actions.js';
import { failure, type Reply, success, TIMED_OUT } from '../../protocol/reply.js';
import type { ParsedRequest } from '../../protocol/request.js';
import { QueueScope } from '../../store/queue-scope.js';
import { perform, serverInfoOf } from '../actions.js';
import type { Grant, WaitRunner } from '../grant.js';
import { digestOf } from '../token.js';
import { AccessLog } from './access-log.js';
import { ALL_QUEUES, type Entry } from './entries.js';
import { isGiveBack, type RecentPulls } from './recent-pulls.js';
import { queueOf, rightsFor } from './rules.js';

/** A removed token's connections are refused for this long before they are closed, so that their clients learn why. */
const CLOSE_AFTER_MS = 1000;
const WORK: readonly Right[] = ['work'];

export type Terms = Omit<Entry, 'token'>;

export interface PendingWait {
  readonly runner: WaitRunner;
  readonly key: WaitKey;
  readonly request: ParsedRequest;
  refusal?: Error;
}

/** Checks one token's requests. */
export class TokenGrant implements Grant {
  logFields = {};
  identity = '';
  isRemoved = false;
  #terms!: Terms;
  /** Undefined for all queues. */
  #scope: QueueScope | undefined;
  readonly #digest: Buffer;
  readonly #pulls: RecentPulls;
  readonly #log: AccessLog;
  readonly #waits = new Set<PendingWait>();
  readonly #connections = new Map<Duplex, () => void>();

  constructor(digest: Buffer, pulls: RecentPulls, logger: Logger) {
    this.#digest = digest;
    this.#pulls = pulls;
    this.#log = new AccessLog(logger);
  }

  get readsAllQueues(): boolean {
    return this.#scope === undefined && this.#has('read');
  }

  get scope(): QueueScope | undefined {
    return this.#scope;
  }

  matches(digest: Buffer): boolean {
    return timingSafeEqual(this.#digest, digest);
  }

  setTerms({ name, may, queues }: Terms): void {
    this.#terms = { name, may, queues };
    this.#scope = queues === ALL_QUEUES ? undefined : new QueueScope(queues);
    this.logFields = { tokenName: name };
    this.identity = JSON.stringify([name, may, queues.toSorted()]);
  }

  remove(): void {
    this.isRemoved = true;
    if (this.#connections.size === 0) return;
    const destroy = (): void => {
      for (const socket of this.#connections.keys()) socket.destroy();
    };
    setTimeout(() => {
      for (const windDown of this.#connections.values()) windDown();
      setTimeout(destroy, CLOSE_AFTER_MS).unref();
    }, CLOSE_AFTER_MS).unref();
  }

  /** Withdraws the waits that the token may no longer make, and returns them, to be cancelled. */
  withdrawForbiddenWaits(): PendingWait[] {
    return [...this.#waits].filter((wait) => {
      wait.refusal = this.#refusalOf(wait.request.action, WORK, queueOf(wait.request));
      if (wait.refusal !== undefined) wait.runner.withdraw(wait.key);
      return wait.refusal !== undefined;
    });
  }

  closeOnRemoval(socket: Duplex, windDown: () => void): void {
    this.#connections.set(socket, windDown);
    socket.once('close', () => this.#connections.delete(socket));
  }

  greet(offered: string | undefined): ServerInfo['access'] {
    if (this.isRemoved) throw this.#refuse('hello', 'is no longer valid');
    // The answer is the same for a valid token and a wrong one, so this is no way to try tokens.
    if (offered !== undefined && !this.matches(digestOf(offered)))
      throw this.#refuse('hello', 'is in use on this connection; open another for another token');
    return this.#terms;
  }

  require(action: string, rights: readonly Right[], queue: string | undefined): void {
    const error = this.#refusalOf(action, rights, queue);
    if (error !== undefined) throw error;
  }

  noteChange(action: string, queue: string | undefined): void {
    const text = `${this.#title} ran ${action} on the queue ${JSON.stringify(queue)}`;
    this.#log.write('info', action, { ...this.logFields, action, queue }, text);
  }

  perform(broker: Broker, request: ParsedRequest): MaybePromise<Reply> {
    const { action } = request;
    const rights = rightsFor(request);
    const queue = queueOf(request);
    if (
      queue !== undefined &&
      this.#onlyPulls &&
      isGiveBack(request) &&
      this.#lack(action, WORK, queue) === undefined
    ) {
      const reply = this.#giveBack(broker, request, queue);
      if (reply !== undefined) return reply;
    }
    const error = this.#refusalOf(action, rights, queue);
    if (error !== undefined) return failure(error);
    if (action === 'hello') return success({ ...serverInfoOf(broker), access: this.#terms });
    const reply = perform(broker, this.#withRefusalsOfQueues(request), this.#scope);
    if (rights[0] !== 'admin') return reply;
    return andThen(reply, (outcome) => {
      if (outcome.status === 'success') this.noteChange(action, queue);
      return outcome;
    });
  }

  wait(runner: WaitRunner, request: ParsedRequest, id: number | undefined, answer: (reply: Reply) => void): void {
    const { action } = request;
    const queue = queueOf(request) as string;
    const error = this.#refusalOf(action, rightsFor(request), queue);
    if (error !== undefined) {
      answer(failure(error));
      return;
    }
    const wait: PendingWait = { runner, key: id ?? request, request };
    this.#waits.add(wait);
    runner.runWait(request, wait.key, (reply) => {
      this.#waits.delete(wait);
      if (reply.status === 'success' && action !== 'reserve' && this.#onlyPulls)
        this.#pulls.note(this.#terms.name, queue, reply, action === 'pull');
      answer(reply === TIMED_OUT && wait.refusal !== undefined ? failure(wait.refusal) : reply);
    });
  }

  get #title(): string {
    return `the token ${JSON.stringify(this.#terms.name)}`;
  }

  get #onlyPulls(): boolean {
    return !this.#has('push') && this.#has('work');
  }

  readonly #has = (right: Right): boolean => this.#terms.may.includes(right) || this.#terms.may.includes('admin');

  /** Undefined unless the token has pulled these messages. A client tries again if the store refuses them. */
  #giveBack(broker: Broker, request: ParsedRequest, queue: string): MaybePromise<Reply> | undefined {
    const undo = this.#pulls.redeem(this.#terms.name, queue, request.messages);
    if (undo === undefined) return undefined;
    return andThen(perform(broker, request), (reply) => {
      if (reply.status !== 'success') undo();
      return reply;
    });
  }

  /** Each message of a `push_each` stands on its own, since a client merges the pushes of unrelated calls. */
  #withRefusalsOfQueues(request: ParsedRequest): ParsedRequest {
    const { action, lists } = request;
    if (lists?.queue === undefined || this.#scope === undefined) return request;
    const refusals = lists.queue.names.map((name) => this.#refusalOf(action, rightsFor(request), name));
    return { ...request, lists: { ...lists, queue: { ...lists.queue, refusals } } };
  }

  /** What keeps the token from an action, as the rest of a sentence. It is the same whether or not the queue exists. */
  #lack(action: string, rights: readonly Right[] | 'nothing', queue: string | undefined): string | undefined {
    if (this.isRemoved) return 'is no longer valid';
    if (rights === 'nothing') return undefined;
    if (rights.length === 0) return `may not use ${action}, which has no rule of access`;
    if (rights.some(this.#has) && (queue === undefined || this.#scope?.has(queue) !== false)) return undefined;
    const place = queue === undefined ? '' : ` on the queue ${JSON.stringify(queue)}`;
    return `lacks the right ${rights.map((right) => `"${right}"`).join(' or ')}${place}, which ${action} needs`;
  }

  #refusalOf(action: string, rights: readonly Right[] | 'nothing', queue: string | undefined): Error | undefined {
    const lack = this.#lack(action, rights, queue);
    return lack === undefined ? undefined : this.#refuse(action, lack, queue);
  }

  #refuse(action: string, reason: string, queue?: string): Error {
    const text = `${this.#title} ${reason}`;
    this.#log.write('warn', 'refusal', { ...this.logFields, action, queue }, `refused: ${text}`);
    return refusal('unauthorized', text);
  }
}
