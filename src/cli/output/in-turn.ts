import { fstatSync } from 'node:fs';
import { ignore } from '../../base/maybe-promise.js';
import type { StandardStream } from './standard-streams.js';

let isOneStream: boolean | undefined;
let lastWrite: Promise<unknown> = Promise.resolve();

function areOutputsOneStream(): boolean {
  const [output, errors] = [fstatSync(1), fstatSync(2)];
  return output.dev === errors.dev && output.ino === errors.ino;
}

/** After `2>&1`, a write to one output could land inside a write to the other that a full pipe has cut in two. */
export function writeInTurn(stream: StandardStream, data: string | Buffer): Promise<boolean> {
  isOneStream ??= areOutputsOneStream();
  if (!isOneStream) return stream.write(data);
  const writing = lastWrite.then(() => stream.write(data));
  lastWrite = writing.catch(ignore);
  return writing;
}
