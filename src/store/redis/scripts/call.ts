// What goes into a call of a script, and what comes out.
import type { OnSend } from '../connection/replication.js';

export type Argument = string | number | Buffer;

export interface RunOptions<R> {
  /** Shared by the scripts of one request, which then all take the time of the first. */
  readonly moment?: { micros?: string };
  readonly onSend?: OnSend;
  onLate?(result: R): void;
}

/** What a script has answered, and its time in microseconds. */
export interface Answer {
  readonly now: number;
  readonly result: unknown;
}
