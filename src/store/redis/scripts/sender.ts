import type { Redis } from 'ioredis';
import { onNextTick } from '../../../base/event-loop.js';
import { ignore } from '../../../base/maybe-promise.js';
import type { Argument } from './call.js';
import type { ScriptName, Sources } from './sources.js';

/** A Redis is near if it has ever answered within this. */
const NEAR_MS = 1;

/** What has been learnt on one socket. */
interface Link {
  /** The scripts that it has carried as text, and that its Redis should therefore know. */
  readonly known: Set<ScriptName>;
  isNear: boolean;
}

/** Writes scripts to their nodes, by digest where it can. */
export class ScriptSender {
  readonly #links = new WeakMap<object, Link>();

  constructor(private readonly sources: Sources) {}

  isNear(node: Redis | undefined): boolean {
    return node?.stream !== undefined && this.#links.get(node.stream)?.isNear === true;
  }

  /** The scripts of one tick leave in one write. */
  send(node: Redis, name: ScriptName, start: Argument[], args: Argument[], asText: boolean): Promise<unknown[]> {
    const { stream } = node;
    const link = this.#linkOf(stream);
    const { text, digest } = this.sources(name);
    const isByDigest = !asText && link.known.has(name);
    if (!isByDigest) link.known.add(name);
    if (stream.writableCorked === 0) {
      stream.cork();
      onNextTick(() => stream.uncork());
    }
    const sent = node.callBuffer(isByDigest ? 'evalsha' : 'eval', [isByDigest ? digest : text, ...start, ...args]);
    if (!link.isNear) {
      const sentAt = performance.now();
      sent.then(() => (link.isNear ||= performance.now() - sentAt < NEAR_MS), ignore);
    }
    return sent as Promise<unknown[]>;
  }

  #linkOf(stream: object): Link {
    let link = this.#links.get(stream);
    if (link === undefined) {
      link = { known: new Set(), isNear: false };
      this.#links.set(stream, link);
    }
    return link;
  }
}
