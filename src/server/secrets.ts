import { readFile } from 'node:fs/promises';
import { systemCode } from '../base/errors.js';
import { toUtf8 } from '../protocol/text.js';

/** It leaves the path out: the secret itself may be in its place. */
export function unreadable(flag: string, error: unknown): Error {
  return new Error(`cannot read the file that ${flag} names (${systemCode(error)})`);
}

export async function readFlagFile(flag: string, path: string): Promise<string> {
  const bytes = await readFile(path).catch((error) => {
    throw unreadable(flag, error);
  });
  return toUtf8(bytes, undefined).toString();
}

export async function readToken({
  token,
  tokenFile,
}: {
  token?: string;
  tokenFile?: string;
}): Promise<string | undefined> {
  if (tokenFile === undefined) return token;
  const text = (await readFlagFile('--token-file', tokenFile)).trim();
  if (text === '') throw new Error(`${tokenFile} is empty; put the token in it, or check --token-file`);
  return text;
}
