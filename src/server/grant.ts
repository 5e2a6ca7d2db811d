// What the listeners know of tokens. The code of an access file is in `access/`, and is loaded only for one.
import type { Duplex } from 'node:stream';
import type { MaybePromise } from '../base/maybe-promise.js';
import type { Broker } from '../broker/broker.js';
import type { WaitKey } from '../broker/caller.js';
import type { Right, ServerInfo } from '../protocol/actions.js';
import type { Reply } from '../protocol/reply.js';
import type { ParsedRequest } from '../protocol/request.js';
import type { QueueScope } from '../store/queue-scope.js';

/** The tokens that a server accepts. */
export interface Tokens {
  /** Whether they differ in what they may do. */
  readonly hasGrants: boolean;
  /** Undefined for a wrong token. One that is admitted with no grant may do everything. */
  admit(offered: string | undefined): { readonly grant?: Grant } | undefined;
  /** The tokens that an AWS signature with this key id may be made with. */
  signersOf(keyId: string): readonly Signer[];
}

export interface Signer {
  readonly grant?: Grant;
  /** The first step of AWS's signing key, which is the only one that needs the token. */
  keyOfDay(day: string): Buffer;
}

/** The part of a connection that runs its waits. */
export interface WaitRunner {
  runWait(request: ParsedRequest, key: WaitKey, answer: (reply: Reply) => void): void;
  withdraw(key: WaitKey): void;
  cancel(key: WaitKey): void;
}

/** What one token of an access file may do. It follows the file, so a connection keeps the same one. */
export interface Grant {
  /** They name the token. */
  readonly logFields: object;
  /** Tokens with the same name, rights and queues have the same, so the successor of one may resume its sessions. */
  readonly identity: string;
  readonly isRemoved: boolean;
  readonly readsAllQueues: boolean;
  /** Undefined for all queues. */
  readonly scope: QueueScope | undefined;
  /** For what is not a native action: throws unless the token has one of the rights, on the queue if one is given. */
  require(action: string, rights: readonly Right[], queue: string | undefined): void;
  /** Logs that the token has run an action for admins. */
  noteChange(action: string, queue: string | undefined): void;
  /** Describes the grant for `hello`. Throws if a connection that has it offers another token. */
  greet(offered: string | undefined): ServerInfo['access'];
  /** Runs or refuses a request that never waits. */
  perform(broker: Broker, request: ParsedRequest): MaybePromise<Reply>;
  /** Runs or refuses a wait, and refuses it later if the token loses the right meanwhile. */
  wait(runner: WaitRunner, request: ParsedRequest, id: number | undefined, answer: (reply: Reply) => void): void;
  closeOnRemoval(socket: Duplex, windDown: () => void): void;
}
