// Redis turns a command away, unrun, while its slot is being moved or its cluster is down, and when it
// has lost the script. So does a shard that is yet to be moved to this layout. Such a command may be
// sent again, but those behind it are already on their way.
//
// So at the first refusal the pipeline stops sending, and waits for every answer that is due. Then
// it sends the refused commands again, in their order, ahead of those that came meanwhile. If a later
// command has run after all, a refused push is not sent again, as it would land out of order: it fails.
//
// ASK is never followed. It leads to a node that has only some of the slot's keys, and a script needs
// them all. The slot's owner is asked until it says MOVED.

import type { Redis } from 'ioredis';
import { isReplyError, NotSent } from '../errors.js';
import type { Topology } from './topology.js';

const TURNED_AWAY = /^(MOVED|ASK|TRYAGAIN|CLUSTERDOWN|NOSCRIPT|NOLAYOUT)\b/;
/** How long a command may wait to be sent or sent again. */
const MAX_WAIT_MS = 2000;
const MAX_PAUSE_MS = 100;

interface RedisCommand<R> {
  /** When it began to wait. */
  readonly since: number;
  send(node: Redis, isResend: boolean): Promise<R>;
  resolve(result: R): void;
  reject(error: unknown): void;
  onTurnedAway?(refusal: Error): void;
  /** A later command has run while this one was turned away. It will still be sent again. */
  onOvertaken?(refusal: Error): void;
}

interface Entry {
  readonly command: RedisCommand<unknown>;
  /** Why it was last turned away. */
  refusal: Error | undefined;
}

/** Fails the entries whose time is over, and returns the others. */
function withoutOverdue(entries: Entry[], now: number, cause?: Error): Entry[] {
  const isOverdue = ({ command }: Entry): boolean => command.since + MAX_WAIT_MS <= now;
  for (const { command, refusal } of entries.filter(isOverdue)) command.reject(refusal ?? cause ?? new NotSent());
  return entries.filter((entry) => !isOverdue(entry));
}

/** Sends the commands for one key to its primary, and keeps their order through redirections. */
export class Pipeline {
  #refused: Entry[] = [];
  #unsent: Entry[] = [];
  #inFlight = 0;
  #node: Redis | undefined;
  #timer: NodeJS.Timeout | undefined;
  #pauseMs = 0;

  constructor(
    private readonly topology: Topology,
    private readonly key: string,
  ) {}

  run<R>(command: RedisCommand<R>): void {
    const entry = { command, refusal: undefined };
    const node = this.#readyNode();
    if (node === undefined && !this.topology.isCluster) command.reject(new NotSent());
    else if (node !== undefined && this.#isFlowing(node)) this.#send(entry, node);
    else {
      this.#unsent.push(entry);
      this.#resumeSoon();
    }
  }

  #readyNode(): Redis | undefined {
    const node = this.topology.primaryOf(this.key);
    return node?.status === 'ready' && node.stream.writable ? node : undefined;
  }

  #isFlowing(node: Redis): boolean {
    return this.#refused.length + this.#unsent.length === 0 && (this.#inFlight === 0 || node === this.#node);
  }

  #send(entry: Entry, node: Redis): void {
    this.#node = node;
    this.#inFlight++;
    entry.command.send(node, entry.refusal !== undefined).then(
      (result) => {
        this.#ended();
        entry.command.resolve(result);
      },
      (error) => {
        if (isReplyError(error) && TURNED_AWAY.test(error.message)) this.#turnedAway(entry, error);
        else {
          this.#ended();
          entry.command.reject(error);
        }
      },
    );
  }

  /** A command has run, or may have, so it has overtaken all that were refused before it. */
  #ended(): void {
    this.#inFlight--;
    this.#pauseMs = 0;
    for (const { command, refusal } of this.#refused) command.onOvertaken?.(refusal as Error);
  }

  #turnedAway(entry: Entry, refusal: Error): void {
    this.#inFlight--;
    entry.refusal = refusal;
    this.#refused.push(entry);
    entry.command.onTurnedAway?.(refusal);
    if (/^(MOVED|CLUSTERDOWN)/.test(refusal.message)) this.topology.refresh();
    this.#resumeSoon();
  }

  #resumeSoon(): void {
    this.#timer ??= setTimeout(() => this.#resume(), this.#pauseMs);
  }

  #resume(): void {
    this.#timer = undefined;
    this.#pauseMs = Math.min(this.#pauseMs * 2 + 2, MAX_PAUSE_MS);
    const now = performance.now();
    const cause = this.#refused.at(-1)?.refusal;
    this.#refused = withoutOverdue(this.#refused, now);
    this.#unsent = withoutOverdue(this.#unsent, now, cause);
    const node = this.#readyNode();
    if (node === undefined) this.topology.refresh();
    else if (this.#inFlight === 0) {
      for (const entry of [...this.#refused.splice(0), ...this.#unsent.splice(0)]) this.#send(entry, node);
    }
    if (this.#refused.length + this.#unsent.length > 0) this.#resumeSoon();
  }
}
