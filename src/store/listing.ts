import { refusal } from '../base/errors.js';
import type { Listed, ListState } from '../protocol/listing.js';
import type { MessageState, Status } from '../protocol/status.js';

/**
 * Names a message of a queue or of its dead queue. A key names its holder, its successor, the message that is done with it,
 * and its dead letters, newest first. With a `state`, it is the first of those in that state, and no other.
 */
export type Target = ({ readonly key: string } | { readonly id: number }) & { readonly state?: MessageState };

export type StoredStatus = Omit<Status, 'id'> & { readonly id: number };

export interface ListParams {
  /** Without a key, undefined is `ready`. With one, it is every state. */
  readonly state: ListState | undefined;
  /** The live message with this key, then its successor, then its dead letters, newest first. That is always one page. */
  readonly key: string | undefined;
  /** At least 1. */
  readonly count: number;
  /** A page ends before its values, errors and stacks pass this size, but has at least one message. */
  readonly bytes: number;
  readonly after: string | undefined;
}

/** Its value is its bytes as they were pushed, meta included, with no comma. */
export type StoredMessage = Omit<Listed<Buffer>, 'id' | 'meta'> & { readonly id: number };

export interface Page {
  readonly messages: StoredMessage[];
  /** Undefined if no message follows. It is safe in a URL and in a shell, and at most 200 characters. */
  readonly next: string | undefined;
}

export function badCursor(): Error {
  return refusal('invalid', 'after must be the cursor that an earlier list of the same state gave as next');
}
