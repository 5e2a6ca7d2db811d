// What goes into a call of a script, and what comes out.
import type { Redis } from 'ioredis';
import type { OnSend } from '../connection/replication.js';

export type Argument = string | number | Buffer;

export interface RunOptions<R> {
  /** Shared by the scripts of one request, which then all take the time of the first. */
  readonly moment?: { micros?: string };
  readonly onSend?: OnSend;
  /** It may store what only the latest layout can hold. */
  readonly needsLatestLayout?: boolean;
  onLate?(result: R): void;
}

/** A script's own results are never text, so that is how it asks to be run again. */
export function isAgain(result: unknown): result is Buffer {
  return Buffer.isBuffer(result);
}

/** One run of a script. Either `resolve` or `reject` is called, and after a timeout perhaps `resolveLate` too. */
export interface ScriptCall {
  /** When it began to wait. */
  readonly since: number;
  /** The time that the script must take in place of its own. */
  readonly time?: string;
  /** Called each time that it is sent. */
  argumentsFor(node: Redis): Argument[];
  /** `now` is the script's time in microseconds. */
  resolve(result: unknown, now: number): void;
  reject(error: unknown): void;
  resolveLate?(result: unknown): void;
  /** A later script has run while this one was turned away. It will still be sent again. */
  onOvertaken?(refusal: unknown): void;
}

/** The call of a script that serves one request. */
export function callOf<R>(
  args: Argument[],
  { moment, onSend, onLate }: RunOptions<R>,
  resolve: (result: R) => void,
  reject: (error: unknown) => void,
): ScriptCall {
  return {
    since: performance.now(),
    time: moment?.micros,
    argumentsFor(node) {
      onSend?.(node);
      return args;
    },
    resolve(result, now) {
      if (moment !== undefined && !isAgain(result)) moment.micros = `${now}`;
      resolve(result as R);
    },
    reject,
    resolveLate: (result) => isAgain(result) || onLate?.(result as R),
  };
}
