import type { BigIntStats } from 'node:fs';
import { stat } from 'node:fs/promises';
import { systemCode } from '../../../base/errors.js';

/** What is at the store's path is not what it left there, so it must neither serve nor mend it. */
export class FilesChanged extends Error {}

/** What stays the same when a file is renamed, and differs when it is replaced. */
export function identityOf({ dev, ino }: BigIntStats): string {
  return `${dev}:${ino}`;
}

export async function statIfThere(path: string): Promise<BigIntStats | undefined> {
  try {
    // An inode number can be too large for a double.
    return await stat(path, { bigint: true });
  } catch (error) {
    if (['ENOENT', 'ENOTDIR', 'ESTALE'].includes(systemCode(error) ?? '')) return undefined;
    throw error;
  }
}

/** Throws unless what was found at the path is the file with this identity. */
export function expectSame(path: string, found: BigIntStats | undefined, identity: string): BigIntStats {
  if (found === undefined) throw new FilesChanged(`${path} was removed or moved`);
  if (identityOf(found) !== identity) throw new FilesChanged(`${path} was replaced`);
  return found;
}
