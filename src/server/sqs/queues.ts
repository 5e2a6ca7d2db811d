// Which queues exist, and what each has been given. The store keeps that as one text, so every server sees a change at once.
import { pause } from '../../base/abort.js';
import { isObject, show } from '../../base/checks.js';
import { hasCode, refusal } from '../../base/errors.js';
import { nextTurn } from '../../base/event-loop.js';
import { andThen, type MaybePromise } from '../../base/maybe-promise.js';
import { formatSize } from '../../base/units.js';
import type { Broker } from '../../broker/broker.js';
import { type KeptSettings, MAX_SQS_BYTES, SETTING_NAMES } from '../../protocol/settings.js';
import type { QueueStats } from '../../protocol/stats.js';
import { depthOf } from '../../store/census.js';
import { invalid, SqsError } from './errors.js';
import { parseObject } from './input.js';
import {
  type Attributes,
  MAX_WAIT_SECONDS,
  type RedrivePolicy,
  readRedrivePolicy,
  withDefaults,
} from './queue-attributes.js';

const MAX_TRIES = 100;
/**
 * A done key that marks a deleted queue until its long polls have ended, which would otherwise make it seem to exist.
 * Its `attempt` is 1 while the deletion is under way, when the last sends must not do so either.
 */
const DELETED = 'sqs:deleted';
/** How long a send that has found the queue may take to reach Redis. */
const LAST_SENDS_MS = 100;
const DELETED_MS = (MAX_WAIT_SECONDS + 5) * 1000;

/** What is stored. Times are in milliseconds. A native queue that SQS clients have only used has no `attributes`. */
export interface Declaration {
  readonly createdAt: number;
  readonly modifiedAt: number;
  readonly attributes?: Attributes;
  readonly tags?: Attributes;
}

export interface Queue {
  readonly name: string;
  readonly settings: KeptSettings;
  readonly declaration: Declaration;
  /** With the defaults, and with the native `retentionMs` as `MessageRetentionPeriod`. */
  readonly attributes: Attributes;
  readonly redrive: RedrivePolicy | undefined;
}

export type Change = Partial<Declaration> & { readonly retentionMs?: number };

function textsOf(value: unknown): Attributes | undefined {
  const entries = isObject(value) ? Object.entries(value) : undefined;
  return (
    entries && Object.fromEntries(entries.filter((entry): entry is [string, string] => typeof entry[1] === 'string'))
  );
}

export function queueOf(name: string, settings: KeptSettings): Queue {
  const { createdAt, modifiedAt, ...maps } = parseObject(settings.sqs ?? '{}') ?? {};
  const [given, tags] = [maps.attributes, maps.tags].map(textsOf);
  const timeOf = (value: unknown): number => (Number.isSafeInteger(value) ? (value as number) : 0);
  const declaration = { createdAt: timeOf(createdAt), modifiedAt: timeOf(modifiedAt), attributes: given, tags };
  const attributes = withDefaults(name, given ?? {});
  const { retentionMs } = settings;
  attributes.MessageRetentionPeriod = retentionMs === undefined ? undefined : `${Math.ceil(retentionMs / 1000)}`;
  return { name, settings, declaration, attributes, redrive: readRedrivePolicy(attributes.RedrivePolicy ?? '') };
}

/** Whether `stats` lists a queue for more than its waiters and its schedules. */
export function hasContent(stats: QueueStats): boolean {
  return depthOf(stats) > 0 || stats.settings !== undefined;
}

function notFound(name: string): never {
  const advice = 'create it, or push to it natively';
  throw new SqsError('QueueDoesNotExist', `the queue ${show(name)} does not exist; ${advice}`);
}

export class Queues {
  /** A store in this process gives the same settings until they change. */
  readonly #known = new WeakMap<KeptSettings, Queue>();
  readonly #nextReads = new Map<string, Promise<KeptSettings>>();

  constructor(private readonly broker: Broker) {}

  find(name: string): MaybePromise<Queue | undefined> {
    return andThen(this.#settingsOf(name), (settings) => {
      const queue = this.#known.get(settings) ?? queueOf(name, settings);
      this.#known.set(settings, queue);
      if (settings.sqs !== undefined) return queue;
      return this.#existsNatively(name).then((exists) => (exists ? queue : undefined));
    });
  }

  get(name: string): MaybePromise<Queue> {
    return andThen(this.find(name), (queue) => queue ?? notFound(name));
  }

  /** A native queue exists only while it is in use. One that SQS clients send to or receive from is declared, so that it stays. */
  use(name: string): MaybePromise<Queue> {
    return andThen(this.get(name), (queue) => {
      if (queue.settings.sqs !== undefined) return queue;
      return this.change(name, () => ({})).catch((error) => (hasCode(error, 'full') ? queue : Promise.reject(error)));
    });
  }

  /** Stores the change that `plan` makes of the queue, if any. If another comes first, it plans again. */
  async change(
    name: string,
    plan: (queue: Queue, exists: boolean) => MaybePromise<Change | undefined>,
    mayCreate = false,
  ): Promise<Queue> {
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      const found = await (mayCreate ? this.find(name) : this.get(name));
      const queue = found ?? queueOf(name, {});
      const planned = await plan(queue, found !== undefined);
      if (planned === undefined) return queue;
      const { retentionMs, ...change } = planned;
      const times = queue.settings.sqs === undefined ? { createdAt: Date.now(), modifiedAt: Date.now() } : {};
      const sqs = JSON.stringify({ ...queue.declaration, ...times, ...change });
      if (Buffer.byteLength(sqs) > MAX_SQS_BYTES)
        throw invalid(`a queue's attributes and tags may take at most ${formatSize(MAX_SQS_BYTES)} together`);
      const settings = await this.broker.configure(name, { sqs, ifSqs: queue.settings.sqs ?? '', retentionMs });
      if (settings.sqs === sqs && (retentionMs ?? settings.retentionMs) === settings.retentionMs)
        return queueOf(name, settings);
    }
    throw refusal('busy', 'others keep changing the queue; try again');
  }

  /** A native purge leaves the leased messages, which SQS removes too. */
  async purge(name: string): Promise<void> {
    const { broker } = this;
    await broker.purge(name);
    const { leased } = await this.statsOf(name);
    for (let left = leased, after: string | undefined; left > 0; ) {
      const { messages, next } = await broker.list(name, { state: 'leased', limit: Math.min(left, 100), after });
      await Promise.all([nextTurn(), ...messages.map(({ id }) => broker.remove(name, { id }))]);
      [left, after] = [next === undefined ? 0 : left - messages.length, next];
    }
    // Some leases may have ended meanwhile.
    if (leased > 0) await broker.purge(name);
  }

  /** The messages go first, so that a crash leaves a queue that can be deleted again. */
  async delete(name: string): Promise<void> {
    const { broker } = this;
    await this.purge(name);
    for (const schedule of await broker.schedules(name)) await broker.unschedule(name, schedule.name);
    await this.#markDeleted(name, 1);
    await broker.configure(name, { ...Object.fromEntries(SETTING_NAMES.map((each) => [each, null])), sqs: null });
    await (broker.store.kind === 'redis' ? pause(LAST_SENDS_MS) : nextTurn());
    await this.purge(name);
    await this.#markDeleted(name, 0);
  }

  async statsOf(name: string): Promise<QueueStats> {
    return (await this.broker.stats({ queue: name })).get(name) as QueueStats;
  }

  async #existsNatively(name: string): Promise<boolean> {
    const stats = await this.statsOf(name);
    const isHeld = hasContent(stats) || (await this.broker.schedules(name)).length > 0;
    if (!isHeld && stats.waiting === 0) return false;
    const mark = await this.broker.status(name, { key: DELETED });
    return mark?.state !== 'done' || (isHeld && mark.attempt === 0);
  }

  /** A full store does without. */
  async #markDeleted(name: string, attempt: number): Promise<void> {
    const doneKeys = [{ doneKey: DELETED, attempt, doneAt: Date.now(), endsAt: Date.now() + DELETED_MS }];
    try {
      await this.broker.remove(name, { key: DELETED, state: 'done' });
      await (await this.broker.transfer()).import(name, { runs: [], doneKeys, mark: undefined });
    } catch (error) {
      if (!hasCode(error, 'full')) throw error;
    }
  }

  /** On Redis, the requests of one turn of the event loop share a read. */
  #settingsOf(name: string): MaybePromise<KeptSettings> {
    if (this.broker.store.kind !== 'redis') return this.broker.settingsOf(name);
    const read =
      this.#nextReads.get(name) ??
      nextTurn().then(() => {
        this.#nextReads.delete(name);
        return this.broker.settingsOf(name);
      });
    this.#nextReads.set(name, read);
    return read;
  }
}
