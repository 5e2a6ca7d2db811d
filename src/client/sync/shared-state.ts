import type { MessagePort } from 'node:worker_threads';
import type { ErrorCode } from '../../base/errors.js';
import type { ConnectionSettings } from '../options.js';
import type { Call } from '../requests/call.js';

/** Counters that the helper thread bumps: for each message it posts, and twice a second while it lives. */
export const POSTED = 0;
export const PULSE = 1;

export interface HelperData {
  readonly entry: string;
  readonly settings: ConnectionSettings;
  readonly port: MessagePort;
  readonly counters: Int32Array;
}

export type ToHelper =
  Pick<Call, 'action' | 'queue' | 'args' | 'kwargs' | 'wait' | 'needs' | 'optionalKwargs'> | 'close';

/** `failure` means that the helper is no more. */
export type FromHelper =
  { results: Uint8Array[] } | { code: ErrorCode; message: string; isMisconfigured: boolean } | { failure: string };
