import type { Broker } from '../../broker/broker.js';
import type { DeathLog } from '../../broker/death-log.js';
import type { Warnings } from '../../broker/warnings.js';
import type { Right } from '../../protocol/actions.js';
import type { Grant } from '../grant.js';
import type { Peer } from '../http/peer.js';
import type { SqsError } from './errors.js';
import type { Input } from './input.js';
import type { Queues } from './queues.js';

/** A function is called as the reply is written, so that large results are on the heap one at a time. */
export type Result = object | undefined | (() => object);

/** What the requests of one server share. */
export interface Shared {
  readonly broker: Broker;
  readonly queues: Queues;
  readonly deaths: DeathLog;
  readonly warnings: Warnings;
  /** By id, for the latest messages whose receivers asked: when each was first received. */
  readonly firstReceives: Map<string, number>;
  /** Gives the error for what was thrown, and logs it if it is a fault of the server's. */
  report(error: unknown): SqsError;
}

/** One request, as an action sees it. */
export interface Call {
  readonly shared: Shared;
  readonly input: Input;
  /** Of the queue. Empty for `ListQueues`. */
  readonly name: string;
  readonly grant: Grant | undefined;
  readonly peer: Peer;
  readonly isXml: boolean;
  /** The scheme and the host that the client has used. */
  origin(): string;
  /** Throws unless the token has one of the rights, on the call's queue or on this one. */
  require(rights: readonly Right[], queue?: string): void;
}
