// In a failover that is asked for, the old primary goes on taking writes, and the replicas that were not promoted go on
// confirming them. All those writes are lost. Only the sentinels know of it, so they are asked after each write.

import { lookup } from 'node:dns/promises';
import type { Redis } from 'ioredis';
import { pause } from '../../../base/abort.js';
import { nextTurn } from '../../../base/event-loop.js';
import type { Logger } from '../../../base/logger.js';
import { ignore } from '../../../base/maybe-promise.js';
import { isReplyError } from '../errors.js';
import { connectToNode, watchErrors } from './connect.js';
import { type Address, nameOf, type RedisTarget, sentinelsOf } from './url.js';

/** A sentinel that takes longer is left out until it has answered. */
const PATIENCE_MS = 300;
const DISCOVERY_MS = 5000;

interface Sentinel {
  readonly node: Redis;
  isOverdue: boolean;
}

interface View {
  /** A sentinel that has missed a failover has a lower one. */
  readonly epoch: number;
  readonly isSafe: boolean;
}

function fieldsOf(list: string[]): Record<string, string> {
  return Object.fromEntries(list.flatMap((name, at) => (at % 2 === 0 ? [[name, list[at + 1]]] : [])));
}

/** Connections to every sentinel of a primary: those in the URL, and those that they know. */
export class Sentinels {
  readonly #byName = new Map<string, Sentinel>();
  /** For each connection to a primary, whether an address that a sentinel has given leads to it. */
  readonly #matches = new WeakMap<object, Map<string, boolean>>();
  #discoverAt = 0;
  #hasWarned = false;
  #isClosed = false;

  constructor(
    private readonly target: RedisTarget,
    private readonly logger: Logger,
  ) {
    this.#keepOnly(target.nodes);
  }

  /** Whether a sentinel is replacing this primary, or has done so. If none answers, none can. */
  async areReplacing(primary: Redis): Promise<boolean> {
    if (performance.now() >= this.#discoverAt) void this.#discover();
    const views = await this.#askAll((node) => this.#viewOf(node, primary));
    const latest = Math.max(...views.map(({ epoch }) => epoch));
    return views.some(({ epoch, isSafe }) => epoch === latest && !isSafe);
  }

  close(): void {
    this.#isClosed = true;
    this.#keepOnly([]);
  }

  async #viewOf(node: Redis, primary: Redis): Promise<View> {
    const group = this.target.group as string;
    const [list, [host, port]] = await Promise.all([
      node.call('SENTINEL', 'MASTER', group) as Promise<string[]>,
      node.call('SENTINEL', 'GET-MASTER-ADDR-BY-NAME', group) as Promise<string[]>,
    ]);
    // During a failover, `MASTER` names the old primary to the end, and the other names the new one as soon as there is one.
    const fields = fieldsOf(list);
    const isLeaving = fields.flags.includes('failover_in_progress') && fields.ip === host && fields.port === port;
    const isSafe = !isLeaving && (await this.#leadsTo({ host, port: Number(port) }, primary));
    return { epoch: Number(fields['config-epoch']), isSafe };
  }

  async #leadsTo(address: Address, { stream }: Redis): Promise<boolean> {
    const known = this.#matches.get(stream) ?? new Map<string, boolean>();
    this.#matches.set(stream, known);
    if (address.port !== stream.remotePort) return false;
    if (known.get(address.host) === undefined) {
      const found = await lookup(address.host, { all: true });
      known.set(
        address.host,
        found.some((each) => each.address === stream.remoteAddress),
      );
    }
    return known.get(address.host) === true;
  }

  async #discover(): Promise<void> {
    this.#discoverAt = Infinity;
    const lists = await this.#askAll(
      (node) => node.call('SENTINEL', 'SENTINELS', this.target.group as string) as Promise<string[][]>,
    );
    const others = lists
      .flat()
      .map(fieldsOf)
      .map(({ ip, port }) => ({ host: ip, port: Number(port) }));
    if (lists.length > 0 && !this.#isClosed) this.#keepOnly([...this.target.nodes, ...others]);
    this.#discoverAt = performance.now() + (lists.length > 0 ? DISCOVERY_MS : 0);
  }

  /** Those that fail or are late are left out. */
  async #askAll<R>(ask: (node: Redis) => Promise<R>): Promise<R[]> {
    const answers: R[] = [];
    const awaited = new Set(
      [...this.#byName.values()].filter(({ node, isOverdue }) => node.status === 'ready' && !isOverdue),
    );
    const askOne = async (sentinel: Sentinel): Promise<void> => {
      await ask(sentinel.node).then((answer) => answers.push(answer), this.#warnIfRefused);
      sentinel.isOverdue = false;
      awaited.delete(sentinel);
    };
    const waiting = new AbortController();
    // The turn lets answers be read that came while this process was busy.
    await Promise.race([Promise.all([...awaited].map(askOne)), pause(PATIENCE_MS, waiting.signal).then(nextTurn)]);
    waiting.abort();
    for (const late of awaited) late.isOverdue = true;
    return [...answers];
  }

  readonly #warnIfRefused = (error: unknown): void => {
    if (this.#hasWarned || !isReplyError(error) || !/NOPERM|unknown/i.test(error.message)) return;
    this.#hasWarned = true;
    const text = 'a sentinel refuses a command, so SENTINEL FAILOVER can lose confirmed pushes';
    this.logger.warn({ error: error.message }, `${text}; allow +sentinel|master and +sentinel|sentinels`);
  };

  #keepOnly(addresses: Address[]): void {
    const wanted = new Map(addresses.map((address) => [nameOf(address), address]));
    for (const [name, { node }] of this.#byName) {
      if (wanted.has(name)) continue;
      node.disconnect();
      this.#byName.delete(name);
    }
    for (const [name, address] of wanted) {
      if (this.#byName.has(name)) continue;
      const node = watchErrors(connectToNode(sentinelsOf(this.target), address), ignore);
      this.#byName.set(name, { node, isOverdue: false });
    }
  }
}
