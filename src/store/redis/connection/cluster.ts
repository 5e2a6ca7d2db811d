import { Command, type Redis } from 'ioredis';
import { pause } from '../../../base/abort.js';
import { messageOf } from '../../../base/errors.js';
import { askOnce, connectToNode, watchErrors } from './connect.js';
import type { Topology, TopologyEvents } from './topology.js';
import { type Address, nameOf, type RedisTarget } from './url.js';

type SlotRange = [first: number, last: number, ...nodes: [host: string | null, port: number, ...unknown[]][]];

const MIN_REFRESH_GAP_MS = 100;
/** A primary that has lost its slots gets this long to answer what it has been sent. */
const RETIRE_MS = 1000;

/**
 * The primaries of a Redis Cluster. ioredis has a cluster client, but it resends redirected commands
 * each on its own, which changes their order, and it follows ASK into a slot that is only half there.
 */
export class Cluster implements Topology {
  readonly isCluster = true;
  readonly #connections = new Map<string, Redis>();
  readonly #slotByKey = new Map<string, number>();
  readonly #closing = new AbortController();
  #primaryBySlot: (Redis | undefined)[] = [];
  /** The primaries and replicas that were last heard of. */
  #members: Address[] = [];
  #isRefreshing = false;

  constructor(
    private readonly target: RedisTarget,
    private readonly events: TopologyEvents,
  ) {
    this.refresh();
  }

  primaryOf(key: string): Redis | undefined {
    let slot = this.#slotByKey.get(key);
    if (slot === undefined) {
      slot = new Command('get', [key]).getSlot() as number;
      this.#slotByKey.set(key, slot);
    }
    return this.#primaryBySlot[slot];
  }

  async askEveryNode<R>(ask: (node: Redis) => Promise<R>): Promise<R[]> {
    const outcomes = await Promise.allSettled(this.#members.map((address) => askOnce(this.target, address, ask)));
    return outcomes.flatMap((outcome) => (outcome.status === 'fulfilled' ? [outcome.value] : []));
  }

  refresh(): void {
    if (this.#isRefreshing) return;
    this.#isRefreshing = true;
    this.#askAround()
      .then(() => pause(MIN_REFRESH_GAP_MS, this.#closing.signal))
      .then(() => {
        this.#isRefreshing = false;
      });
  }

  close(): void {
    this.#closing.abort();
    for (const node of this.#connections.values()) node.disconnect();
  }

  /** In random order, so that a node with an outdated view is not believed for long. The seeds are always among them. */
  async #askAround(): Promise<void> {
    const candidates = [...this.target.nodes, ...this.#members];
    const causes = new Set<string>();
    while (candidates.length > 0 && !this.#closing.signal.aborted) {
      const [address] = candidates.splice(Math.floor(Math.random() * candidates.length), 1);
      try {
        const ranges = (await askOnce(this.target, address, (node) => node.cluster('SLOTS'))) as SlotRange[];
        if (ranges.length === 0) throw new Error(`${nameOf(address)}: it knows of no slots`);
        if (!this.#closing.signal.aborted) this.#adopt(ranges, address);
        return;
      } catch (error) {
        causes.add(messageOf(error));
      }
    }
    this.events.onError([...causes].slice(0, 3).join('; '));
  }

  #adopt(ranges: SlotRange[], informant: Address): void {
    const members = new Map<string, Address>();
    const retired = new Map(this.#connections);
    this.#primaryBySlot = new Array(16_384);
    for (const [first, last, ...nodes] of ranges) {
      // A node with no host of its own is reached as the one that was asked.
      const addresses = nodes.map(([host, port]) => ({ host: host || informant.host, port }));
      for (const address of addresses) members.set(nameOf(address), address);
      this.#primaryBySlot.fill(this.#connectionTo(addresses[0]), first, last + 1);
      retired.delete(nameOf(addresses[0]));
    }
    this.#members = [...members.values()];
    for (const [name, node] of retired) {
      this.#connections.delete(name);
      pause(RETIRE_MS, this.#closing.signal).then(() => node.disconnect());
    }
  }

  #connectionTo(address: Address): Redis {
    let node = this.#connections.get(nameOf(address));
    if (node === undefined) {
      const { onChange, onError } = this.events;
      node = watchErrors(connectToNode(this.target, address), onError).on('ready', onChange).on('close', onChange);
      this.#connections.set(nameOf(address), node);
    }
    return node;
  }
}
