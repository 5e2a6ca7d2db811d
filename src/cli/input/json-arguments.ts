// The checks of messages that `push` and `schedule` get as arguments.
import { show } from '../../base/checks.js';
import { RAW } from '../../client/codec.js';
import { UsageError } from '../exit.js';

function isJson(text: string): boolean {
  try {
    RAW.encodeOne(text);
    return true;
  } catch {
    return false;
  }
}

export function checkJson(messages: string[], consequence: string): void {
  const wrong = messages.find((message) => !isJson(message));
  if (wrong !== undefined) throw new UsageError(`${show(wrong)} is not valid JSON; ${consequence}`);
}

/** An object or array given without `--json` is stored as a string, which is seldom what a person meant. */
export function hintAtJson(messages: string[]): void {
  if (process.stderr.isTTY && messages.some((message) => /^\s*[[{]/.test(message) && isJson(message)))
    process.stderr.write('zenqueue: that was stored as a string; add --json to store it as JSON\n');
}
