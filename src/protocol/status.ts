import { LIST_STATES } from './listing.js';

export const MESSAGE_STATES = [...LIST_STATES, 'done'] as const;

/** Where a message is. `dead` is in `QUEUE.dead`, and of one that is `done` only its key is left. */
export type MessageState = (typeof MESSAGE_STATES)[number];

/** The result of `status`. Times are in milliseconds since 1970. */
export interface Status {
  /** The same in every state. */
  id: string;
  /** `done` from its ack or pull until its `keepMs` has passed. */
  state: MessageState;
  /** How often it has been delivered. */
  attempt: number;
  /** The end of its delay or lease. */
  dueAt?: number | undefined;
  /** Why its last attempt failed, unless it is done. */
  error?: string | undefined;
  /** When it was acknowledged or pulled. */
  doneAt?: number | undefined;
}

/** What a push with `report` returns. */
export interface PushReport {
  /** That of the new message or, for a duplicate, of the message that has its key. */
  id: string;
  /** Nothing was stored, because its key was taken. */
  isDuplicate: boolean;
}

/** The most messages in a push with `report`. */
export const MAX_REPORTED = 100_000;
